"""Each row's risks when variables are set to values, and their slopes along a variable.

Standardised risks, attributable fractions and marginal effects are averages of these.
Nothing here holds a row, so it can be sent to wherever the rows are.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.design import Design
from logisticdisc._data.formula.derivatives import Derivative
from logisticdisc._data.study import require_data
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._parts.families.base import Family
from logisticdisc._typing import Array

_STEP = 1e-5  # in a linear predictor


def population_rows(fit: Fit, purpose: str) -> Rows:
    """Give the rows with their variables, or refuse to average risks over them."""
    fit.require("risks", purpose)
    fit.require("population", purpose)
    fit.require_finite(purpose)
    problem = fit.problem
    check_parameters(problem.family.size, purpose, "Group the classes.")
    return require_data(problem.sample, purpose).with_variables(problem.study.design)


def directions(basis: Basis, columns: list[int], width: int) -> Array:
    """Give how the ``width`` working columns move with each of some of the user's."""
    matrix = basis.coefficients()
    if matrix is None:
        return (np.arange(width) == np.array(columns, dtype=int)[:, None]).astype(float)
    return matrix[columns]


@dataclass(frozen=True, eq=False)
class Setting:
    """Some variables, set to the same values in every row; ``part`` is what they touch.

    ``row`` holds those columns, if no other variable enters them.
    """

    part: Subdesign
    values: Mapping[Hashable, object]
    row: Array | None

    @classmethod
    def of(cls, part: Subdesign, values: Mapping[Hashable, object]) -> "Setting":
        """Prepare it."""
        alone = all(name in values for name in part.variables)
        frame = pd.DataFrame({name: [value] for name, value in values.items()})
        return cls(part, values, part.matrix(frame) if alone else None)

    @classmethod
    def actual(cls, design: Design) -> "Setting":
        """Leave every row as it is."""
        return cls(Subdesign.of(design, []), {}, None)

    def frame(self, block: Block) -> pd.DataFrame:
        """Give a block's variables, with these set."""
        frame: pd.DataFrame = block.columns["variables"]
        frame = frame[self.part.variables].copy(deep=False)
        for name, value in self.values.items():
            frame[name] = value
        return frame

    def change(self, block: Block) -> Array:
        """Give how far the columns of a block's rows move."""
        old = block.x[:, self.part.columns]
        if not self.part.columns:
            return old
        return (
            self.part.matrix(self.frame(block)) if self.row is None else self.row
        ) - old


# A risk, the first's less the second's, or a slope.
Quantity: TypeAlias = Setting | tuple[Setting, Setting] | Derivative


@dataclass(frozen=True)
class Risks:
    """A fit's probabilities, as a function of a block with its raw variables."""

    family: Family
    basis: Basis
    theta: Array
    quantities: Sequence[Quantity]

    @classmethod
    def of(cls, fit: Fit, quantities: Sequence[Quantity]) -> "Risks":
        """Take what is needed from a fit."""
        return cls(
            fit.problem.family, fit.problem.basis, fit.estimate.theta, quantities
        )

    @property
    def n_classes(self) -> int:
        """How many classes are computed: of a binary logit's, only the event."""
        return 1 if self.family.is_binary_logit else self.family.k

    @property
    def width(self) -> int:
        """How many numbers are held for each row."""
        if self.family.is_binary_logit:
            return len(self.quantities)
        return self.family.k * (len(self.quantities) + min(self.family.k, 40))

    def __call__(self, block: Block, weights: Array) -> tuple[Array, Array]:
        """Give each row's values (m, d), and the derivatives of their weighted sum (d, P).

        They run through the quantities, and within each through the classes.
        """
        kind = _BinaryRows if self.family.is_binary_logit else _Rows
        rows, parts = kind(self, block, weights), []
        base: tuple[Setting, tuple[Array, Array]] | None = None
        with np.errstate(all="ignore"):
            for each in self.quantities:
                if isinstance(each, Derivative):
                    change = each.at(block.columns["variables"])
                    parts.append(rows.slopes(change, each.part.columns))
                elif isinstance(each, Setting):
                    parts.append(rows.risks(each))
                else:
                    if base is None or base[0] is not each[1]:
                        base = each[1], rows.risks(each[1])
                    values, slopes = rows.risks(each[0])
                    parts.append((values - base[1][0], slopes - base[1][1]))
        return np.vstack([p[0] for p in parts]).T, np.vstack([p[1] for p in parts])

    def every_class(self, values: Array, total: Array | float) -> Array:
        """Give values, whose first axis is d long, for all classes: (quantities, k, ...).

        A binary logit's other class has ``total`` less the event's.
        """
        values = values.reshape(len(self.quantities), self.n_classes, *values.shape[1:])
        if not self.family.is_binary_logit:
            return values
        return np.insert(values, [self.family.reference], total - values, axis=1)


class _Rows:
    """One block under any family. Values have shape (classes, m)."""

    def __init__(self, model: Risks, block: Block, weights: Array) -> None:
        self.model, self.block, self.weights = model, block, weights
        self.z = model.basis.apply(block.x)

    def _at(self, z: Array, weights: Array) -> tuple[Array, Array]:
        family, theta, offset = self.model.family, self.model.theta, self.block.offset
        shares = np.exp(family.log_probabilities(theta, z, offset))
        return shares.T, family.class_slopes(
            theta, z, offset, shares * weights[:, None]
        )

    def directions(self, columns: list[int]) -> Array:
        return directions(self.model.basis, columns, self.z.shape[1])

    def risks(self, setting: Setting) -> tuple[Array, Array]:
        move = setting.change(self.block) @ self.directions(setting.part.columns)
        return self._at(self.z + move, self.weights)

    @cached_property
    def _sensitivity(self) -> Array:
        """Bound how fast a linear predictor moves with each working column."""
        family, sizes = self.model.family, np.zeros(self.z.shape[1] + 1)
        np.maximum.at(sizes, family.columns, np.abs(self.model.theta))
        return sizes[:-1] + 1 / np.maximum(np.abs(self.z).max(axis=0), 1.0)

    def slopes(self, change: Array, columns: list[int]) -> tuple[Array, Array]:
        """Take a central difference, over the same small move in each row's predictors."""
        move = change @ self.directions(columns)
        speed = np.abs(move) @ self._sensitivity
        move *= (_STEP / np.where(speed > 0, speed, 1.0))[:, None]
        rate = speed / (2 * _STEP)
        above, by_above = self._at(self.z + move, self.weights * rate)
        below, by_below = self._at(self.z - move, self.weights * rate)
        return (above - below) * rate, by_above - by_below


class _BinaryRows(_Rows):
    """One block under ``logit P = z'theta``: exact, and with no copy of the design."""

    def _predictor(self, theta: Array) -> Array:
        offset = self.block.offset
        return self.z @ theta if offset is None else self.z @ theta + offset

    @cached_property
    def _odds(self) -> Array:
        return self._predictor(self.model.theta)

    @cached_property
    def _bends(self) -> tuple[Array, Array, Array]:
        """Give P' at each row; then P' and P'', times the row's weight."""
        risks, rest = special.expit(self._odds), special.expit(-self._odds)
        weighted = risks * rest * self.weights
        return risks * rest, weighted, weighted * (rest - risks)

    @cached_property
    def _sums(self) -> tuple[float, Array]:
        return self._bends[1].sum(), self._bends[2] @ self.z

    def risks(self, setting: Setting) -> tuple[Array, Array]:
        theta, columns, row = self.model.theta, setting.part.columns, setting.row
        if row is not None and self.model.basis.matrix is None:
            # No column is read by itself, so a factor of many levels stays as codes.
            others = theta.copy()
            others[columns] = 0.0
            risks, rates = self._risks(self._predictor(others) + row @ theta[columns])
            slopes = rates @ self.z
            slopes[columns] = rates.sum() * row[0]
            return risks, slopes[None]
        change, ways = setting.change(self.block), self.directions(columns)
        risks, rates = self._risks(self._odds + change @ (ways @ theta))
        return risks, (rates @ self.z + rates @ change @ ways)[None]

    def _risks(self, odds: Array) -> tuple[Array, Array]:
        """Give P, shape (1, m), and P' times each row's weight."""
        against = np.exp(-odds.clip(-700, 700))
        risks = 1 / (1 + against)
        return risks[None], risks * (risks * against) * self.weights

    def slopes(self, change: Array, columns: list[int]) -> tuple[Array, Array]:
        ways, (rates, weighted, bends) = self.directions(columns), self._bends
        speed = change @ (ways @ self.model.theta)
        if len(change) == 1:
            slopes = speed * self._sums[1] + self._sums[0] * change[0] @ ways
        else:
            slopes = (bends * speed) @ self.z + weighted @ change @ ways
        return (rates * speed)[None], slopes[None]
