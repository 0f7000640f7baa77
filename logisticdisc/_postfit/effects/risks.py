"""Each row's risks when variables are set to values, and their slopes along a variable.

Standardised risks, attributable fractions and marginal effects are averages of these.
Nothing here holds a row, so it can be sent to wherever the rows are.

Below, x is a row of the design, and z is the same row on the working columns.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.derivatives import Derivative
from logisticdisc._data.designs import Design
from logisticdisc._data.study import require_data
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.undetermined import Cone
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._parts.families.base import Family
from logisticdisc._typing import Array

_STEP = 1e-5  # of a central difference, in a linear predictor
_MAX_LOG_ODDS = 700  # a little more overflows exp
_MAX_WORKING_CLASSES = 40  # a family's working arrays are reckoned as k by at most this


def population_rows(fit: Fit, purpose: str) -> Rows:
    """Give the rows with their variables, or refuse to average risks over them."""
    fit.require("risks", purpose)
    fit.require("population", purpose)
    fit.require_limits(purpose)
    check_parameters(len(fit.theta), purpose, "Group the classes.")
    sample = require_data(fit.problem.sample, purpose)
    return sample.with_variables(fit.problem.study.design)


def working_directions(basis: Basis, columns: list[int], width: int) -> Array:
    """Give ``dz / dx`` for some columns of x, shape (columns, ``width``)."""
    matrix = basis.coefficients()
    if matrix is not None:
        return matrix[columns]
    identity_rows = np.zeros((len(columns), width))
    identity_rows[np.arange(len(columns)), columns] = 1.0
    return identity_rows


@dataclass(frozen=True, eq=False)
class Setting:
    """Some variables, set to the same values in every row.

    Attributes
    ----------
    subdesign : Subdesign
        The columns of the design that they enter.
    values : mapping
        The value of each.
    constant_row : array, shape (1, columns), or None
        Those columns, if no other variable enters them.
    """

    subdesign: Subdesign
    values: Mapping[Hashable, object]
    constant_row: Array | None

    @classmethod
    def of(cls, subdesign: Subdesign, values: Mapping[Hashable, object]) -> "Setting":
        """Set the variables of a subdesign, or some of them."""
        if not all(name in values for name in subdesign.variables):
            return cls(subdesign, values, constant_row=None)
        frame = pd.DataFrame({name: [value] for name, value in values.items()})
        return cls(subdesign, values, constant_row=subdesign.matrix(frame))

    @classmethod
    def actual(cls, design: Design) -> "Setting":
        """Leave every row as it is."""
        return cls(Subdesign.of(design, []), values={}, constant_row=None)

    def frame(self, block: Block) -> pd.DataFrame:
        """Give a block's variables, with these set."""
        frame: pd.DataFrame = block.columns["variables"]
        frame = frame[self.subdesign.variables].copy(deep=False)
        for name, value in self.values.items():
            frame[name] = value
        return frame

    def change(self, block: Block) -> Array:
        """Give how far the subdesign's columns move, in each row of a block."""
        actual = block.x[:, self.subdesign.columns]
        if not self.subdesign.columns:
            return actual
        if self.constant_row is not None:
            return self.constant_row - actual
        return self.subdesign.matrix(self.frame(block)) - actual


class Difference(NamedTuple):
    """The risk under one setting, less that under a ``base``."""

    setting: Setting
    base: Setting


# What is averaged: a risk, a difference of risks, or a risk's slope.
RiskFunction: TypeAlias = Setting | Difference | Derivative


class _Evaluated(NamedTuple):
    """A function's values (classes, m), and its weighted sum's gradient (classes, P)."""

    values: Array
    gradient: Array

    def less(self, other: "_Evaluated") -> "_Evaluated":
        return _Evaluated(self.values - other.values, self.gradient - other.gradient)


@dataclass(frozen=True, kw_only=True)
class Risks:
    """Functions of a fit's probabilities, for a block that has its raw variables.

    After separation there is a ``cone``, and the risks are their limits.
    """

    family: Family
    basis: Basis
    theta: Array
    functions: Sequence[RiskFunction]
    cone: Cone | None

    @classmethod
    def of(cls, fit: Fit, functions: Sequence[RiskFunction]) -> "Risks":
        """Take what is needed from a fit."""
        return cls(
            family=fit.problem.family,
            basis=fit.problem.basis,
            theta=fit.estimate.theta,
            functions=functions,
            cone=fit.cone,
        )

    @property
    def width(self) -> int:
        """How many numbers are held for each row."""
        k = self.family.k
        if self.cone is not None:  # each row's inequalities are written out
            return k * (len(self.functions) + len(self.theta))
        if self.family.is_binary_logit:
            return len(self.functions)
        return k * (len(self.functions) + min(k, _MAX_WORKING_CLASSES))

    def __call__(self, block: Block, weights: Array) -> tuple[Array, Array]:
        """Give each row's values (m, d), and the gradient of their weighted sum (d, P).

        They run through the functions, and within each through the classes. Of a binary
        logit's classes, only the event is computed.
        """
        kind = _BinaryLogitBlock if self.family.is_binary_logit else _Block
        rows = kind(self, block, weights)
        with np.errstate(all="ignore"):
            evaluated = [rows.evaluate(function) for function in self.functions]
        values = np.vstack([each.values for each in evaluated])
        return values.T, np.vstack([each.gradient for each in evaluated])


class _Block:
    """One block of rows, under any family."""

    def __init__(self, model: Risks, block: Block, weights: Array) -> None:
        self.model = model
        self.block = block
        self.weights = weights
        self.z = model.basis.apply(block.x)
        # A factor's levels come together, and are all set against one base.
        self._last_base: dict[Setting, _Evaluated] = {}

    def evaluate(self, function: RiskFunction) -> _Evaluated:
        if isinstance(function, Derivative):
            change = function.at(self.block.columns["variables"])
            return self.slopes(change, function.part.columns)
        risks = self.risks if self.model.cone is None else self.limiting_risks
        if isinstance(function, Setting):
            return risks(function)
        if function.base not in self._last_base:
            self._last_base = {function.base: risks(function.base)}
        return risks(function.setting).less(self._last_base[function.base])

    def directions(self, columns: list[int]) -> Array:
        return working_directions(self.model.basis, columns, self.z.shape[1])

    def _risks_at(self, z: Array, weights: Array) -> _Evaluated:
        family, theta, offset = self.model.family, self.model.theta, self.block.offset
        risks = np.exp(family.log_probabilities(theta, z, offset))
        gradient = family.class_gradients(theta, z, offset, risks * weights[:, None])
        return _Evaluated(risks.T, gradient)

    def _rows_under(self, setting: Setting) -> Array:
        move = setting.change(self.block) @ self.directions(setting.subdesign.columns)
        return self.z + move

    def risks(self, setting: Setting) -> _Evaluated:
        """Give the risks under a setting."""
        return self._risks_at(self._rows_under(setting), self.weights)

    def limiting_risks(self, setting: Setting) -> _Evaluated:
        """Give their limits after separation. A risk of 0 or 1 has no gradient."""
        family, theta, cone = self.model.family, self.model.theta, self.model.cone
        assert cone is not None
        z, offset = self._rows_under(setting), self.block.offset
        limit = cone.limit(family, theta, z, offset)
        risks = np.exp(limit.exact_logs)
        is_certain = (risks > 0).sum(axis=1) == 1
        risks[is_certain] = risks[is_certain] > 0
        weights = np.nan_to_num(risks) * (self.weights * ~is_certain)[:, None]
        gradient = np.zeros((family.k, len(theta)))
        for at, marked in ((theta, ~limit.is_short), (limit.far_theta, limit.is_short)):
            rows = np.flatnonzero(marked & weights.any(axis=1))
            if len(rows):
                own_offset = None if offset is None else offset[rows]
                gradient += family.class_gradients(
                    at, z[rows], own_offset, weights[rows]
                )
        if family.is_binary_logit:
            event = [1 - family.reference]
            return _Evaluated(risks.T[event], gradient[event])
        return _Evaluated(risks.T, gradient)

    @cached_property
    def _sensitivity(self) -> Array:
        """A bound on how fast a linear predictor moves with each working column."""
        # The spare last place takes the parameters that have no column, marked by -1.
        largest = np.zeros(self.z.shape[1] + 1)
        np.maximum.at(largest, self.model.family.columns, np.abs(self.model.theta))
        return largest[:-1] + 1 / np.maximum(np.abs(self.z).max(axis=0), 1.0)

    def slopes(self, change: Array, columns: list[int]) -> _Evaluated:
        """Give the risks' slopes along a variable that moves some columns by ``change``.

        They are central differences, over the same small move in each row's predictors.
        """
        move = change @ self.directions(columns)
        speed = np.abs(move) @ self._sensitivity
        move *= (_STEP / np.where(speed > 0, speed, 1.0))[:, None]
        per_unit = speed / (2 * _STEP)  # 1 over the whole step in the variable
        above = self._risks_at(self.z + move, self.weights * per_unit)
        below = self._risks_at(self.z - move, self.weights * per_unit)
        difference = above.less(below)
        return _Evaluated(difference.values * per_unit, difference.gradient)


class _LogisticDerivatives(NamedTuple):
    """P' and P'' by the log odds, at each row; ``weighted`` is times the row's weight."""

    first: Array
    weighted_first: Array
    weighted_second: Array


class _BinaryLogitBlock(_Block):
    """One block under ``logit P = z'theta``: exact, and with no copy of the design."""

    def _log_odds_at(self, theta: Array) -> Array:
        offset = self.block.offset
        return self.z @ theta if offset is None else self.z @ theta + offset

    @cached_property
    def _log_odds(self) -> Array:
        return self._log_odds_at(self.model.theta)

    @cached_property
    def _derivatives(self) -> _LogisticDerivatives:
        risks = special.expit(self._log_odds)
        complements = special.expit(-self._log_odds)
        first = risks * complements
        weighted = first * self.weights
        return _LogisticDerivatives(
            first=first,
            weighted_first=weighted,
            weighted_second=weighted * (complements - risks),
        )

    @cached_property
    def _sum_of_first(self) -> float:
        return self._derivatives.weighted_first.sum()

    @cached_property
    def _sum_of_second_by_z(self) -> Array:
        return self._derivatives.weighted_second @ self.z

    def risks(self, setting: Setting) -> _Evaluated:
        """Give P, whose gradient is ``P' z``."""
        theta, columns = self.model.theta, setting.subdesign.columns
        if setting.constant_row is not None and self.model.basis.matrix is None:
            # No column is read by itself, so a factor of many levels stays as codes.
            others = theta.copy()
            others[columns] = 0.0
            log_odds = self._log_odds_at(others) + setting.constant_row @ theta[columns]
            risks, weighted_first = self._logistic(log_odds)
            gradient = weighted_first @ self.z
            gradient[columns] = weighted_first.sum() * setting.constant_row[0]
        else:
            change = setting.change(self.block)
            directions = self.directions(columns)
            log_odds = self._log_odds + change @ (directions @ theta)
            risks, weighted_first = self._logistic(log_odds)
            gradient = weighted_first @ self.z + weighted_first @ change @ directions
        return _Evaluated(risks[None], gradient[None])

    def _logistic(self, log_odds: Array) -> tuple[Array, Array]:
        """Give P, and P' times each row's weight, from one exponential."""
        odds_against = np.exp(-log_odds.clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        risks = 1 / (1 + odds_against)
        return risks, risks * (risks * odds_against) * self.weights

    def slopes(self, change: Array, columns: list[int]) -> _Evaluated:
        """Give ``P' s``, where ``s = dz'theta``. Its gradient is ``P'' s z + P' dz``."""
        directions = self.directions(columns)
        derivatives = self._derivatives
        speed = change @ (directions @ self.model.theta)
        if len(change) == 1:  # all rows move alike, so all variables share two sums
            gradient = speed * self._sum_of_second_by_z
            gradient += self._sum_of_first * change[0] @ directions
        else:
            gradient = (derivatives.weighted_second * speed) @ self.z
            gradient += derivatives.weighted_first @ change @ directions
        return _Evaluated((derivatives.first * speed)[None], gradient[None])
