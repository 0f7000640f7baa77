"""Marginal effects with some variables held, on the risks or on their logarithms.

An average effect sets those variables in every row, and averages the rows' effects. An
effect at a point averages the rows of the design instead, and is the effect at that one
row. For variables that enter as they are, that is statsmodels' row of means. A number that
the formula transforms is set first, so its columns agree with each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.derivatives import Derivative
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._postfit.effects.averages import Average, population_mean
from logisticdisc._postfit.effects.held_values import as_population
from logisticdisc._postfit.effects.risks import (
    Difference,
    Risks,
    Setting,
    _Block,
    _Evaluated,
)
from logisticdisc._postfit.estimate import Estimate
from logisticdisc._postfit.estimate.parameters import function_of_parameters
from logisticdisc._typing import Array


@dataclass(frozen=True, kw_only=True)
class DerivativeByLog(Derivative):
    """The derivative with respect to the variable's logarithm: x times that by x."""

    def at(self, frame: pd.DataFrame) -> Array:
        """Give each row's derivatives; 0 where the variable is missing."""
        values = frame[self.variable].to_numpy(float, na_value=np.nan)
        return super().at(frame) * np.nan_to_num(values)[:, None]


class _LogBlock(_Block):
    """One block of rows, with the logarithms of the risks in their place."""

    def _risks_at(self, z: Array, weights: Array) -> _Evaluated:
        family, theta, offset = self.model.family, self.model.theta, self.block.offset
        logs = family.log_probabilities(theta, z, offset)
        by_class = np.repeat(weights[:, None], family.k, axis=1)
        return _Evaluated(logs.T, family.class_gradients(theta, z, offset, by_class))


@dataclass(frozen=True)
class HeldEffects:
    """Some effects on every class. They run through the classes, then the functions."""

    risks: Risks
    functions: Sequence[Difference | Derivative]
    held: Setting
    on_logs: bool

    @classmethod
    def of(
        cls,
        fit: Fit,
        functions: Sequence[Difference | Derivative],
        held: Setting,
        *,
        on_logs: bool,
    ) -> "HeldEffects":
        """Take what is needed from a fit."""
        return cls(Risks.of(fit, functions), functions, held, on_logs=on_logs)

    def averaged(self, fit: Fit, rows: Rows, *, hold_rows: bool) -> Average:
        """Average the rows' effects over the population."""
        width = self.risks.width * self.risks.family.k
        return population_mean(fit, self, rows=rows, width=width, hold_rows=hold_rows)

    def at_point(self, fit: Fit, rows: Rows) -> Average:
        """Give the effects at the population's average row, which is taken as given."""
        model = fit.problem.without_data()  # which can travel to the rows
        x, offset, *moves = rows.map(partial(as_population, model)).reduce(self._sums)
        point = Block(x=x[None], y=np.zeros(1, dtype=int), offset=np.array([offset]))
        block = self._block(point, weights=np.ones(1))
        with np.errstate(all="ignore"):
            values, gradient = _by_class(
                [
                    _effect_of_move(block, function, move)
                    for function, move in zip(self.functions, moves, strict=True)
                ]
            )
        estimate = function_of_parameters(fit, values[0], gradient)
        totals = model.sampling.class_totals
        from_counts = np.zeros((len(estimate), len(estimate)))
        if totals.has_counts:
            by_cell = np.zeros((totals.n_cells, len(estimate)))
            from_counts += totals.variance_from_counts(
                model, fit.optimum, by_cell, gradient
            )
        return Average(estimate, Estimate.from_covariance(values[0], from_counts))

    def __call__(self, block: Block, weights: Array) -> tuple[Array, Array]:
        """Give each row's effects (m, d), and the gradient of their weighted sum."""
        rows = self._block(self._with_held_values(block), weights)
        with np.errstate(all="ignore"):
            return _by_class([rows.evaluate(each) for each in self.functions])

    def _block(self, block: Block, weights: Array) -> _Block:
        kind = _LogBlock if self.on_logs else _Block
        return kind(self.risks, block, weights)

    def _with_held_values(self, block: Block) -> Block:
        """Set the held variables in every row, and build their columns again."""
        held = self.held
        if not held.values:
            return block
        x = np.array(block.x, dtype=float)
        x[:, held.subdesign.columns] += held.change(block)
        if not np.isfinite(x).all():
            raise ValueError(
                f"The formula has no value at {dict(held.values)}. Give others in atexog."
            )
        frame: pd.DataFrame = block.columns["variables"]
        frame = frame.copy(deep=False)
        for name, value in held.values.items():
            frame[name] = value
        return block._replace(x=x).with_columns(variables=frame)

    def _sums(self, block: Block) -> tuple[Array, ...]:
        """Give the weighted sums of the design, of any offset, and of each effect's move.

        A slope's move is the derivative of its columns. A difference has two moves.
        """
        block, shares = self._with_held_values(block), block.counts()

        def total(values: Array) -> Array:
            return shares @ np.broadcast_to(values, (len(shares), values.shape[1]))

        moves = [
            total(function.at(block.columns["variables"]))
            if isinstance(function, Derivative)
            else np.array([total(side.change(block)) for side in function])
            for function in self.functions
        ]
        offset = 0.0 if block.offset is None else shares @ block.offset
        return total(block.x), np.asarray(offset), *moves


def _effect_of_move(
    point: _Block, function: Difference | Derivative, move: Array
) -> _Evaluated:
    """Give an effect at one row, from the average move of the columns that it changes."""
    if isinstance(function, Derivative):
        return point.slopes(move[None], function.part.columns)
    columns = point.block.x[:, function.setting.subdesign.columns]
    setting, base = (
        replace(side, constant_row=columns + own)
        for side, own in zip(function, move, strict=True)
    )
    return point.evaluate(Difference(setting, base))


def _by_class(evaluated: Sequence[_Evaluated]) -> tuple[Array, Array]:
    """Give values (m, d) and a gradient (d, P), by class and within that by function."""
    values = np.stack([each.values for each in evaluated], axis=1)
    gradient = np.stack([each.gradient for each in evaluated], axis=1)
    n_effects = values.shape[0] * values.shape[1]
    return values.reshape(n_effects, -1).T, gradient.reshape(n_effects, -1)
