"""Transforms that learn from the data, such as ``center`` and ``bs``.

What a transform has learned is a dict of plain values. For patsy's splines that is the
public arguments that pin them down, so a saved fit does not depend on patsy's internals.
Only `_pinned` reads those, and tests guard it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from logisticdisc._data.frames import as_numbers, listing
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._typing import Array

_MOST_REPEATS = 2_000_000
_BOUNDS = ("lower_bound", "upper_bound")


class _RestrictedCubicSpline:
    """Harrell's restricted cubic spline: x itself, then a column for each inner knot.

    ``knots`` is how many to place at quantiles of x, or a list of where they are.
    """

    def memorize_chunk(self, x: Array, knots: ArrayLike = 5) -> None:
        if np.ndim(knots):
            self.knots = np.sort(np.asarray(knots, dtype=float))
        elif isinstance(knots, int | np.integer) and knots >= 3:
            tail = 0.1 if knots == 3 else 0.05 if knots < 7 else 0.025
            self.knots = np.quantile(x, np.linspace(tail, 1 - tail, knots))
        else:
            raise ValueError(
                f"it needs a whole number of knots, 3 or more, not {knots}"
            )

    def memorize_finish(self) -> None:
        knots = self.knots
        if len(knots) < 3 or not (np.isfinite(knots).all() and np.diff(knots).all()):
            raise ValueError(
                f"it needs 3 or more different knots, and has {listing(knots)}. Ask "
                "for fewer, or place them yourself with knots=[...]"
            )

    def transform(self, x: Array, knots: ArrayLike = 5) -> Array:
        first, *_, before, last = self.knots
        starts, inside = self.knots[:-2], np.minimum(x, last)[:, None]
        cubes = np.maximum(inside - starts, 0) ** 3 - np.maximum(
            inside - before, 0
        ) ** 3 * (last - starts) / (last - before)
        # Past the last knot the cubes cancel, so the line is written out.
        lines = 3 * (last - starts) * (before - starts) * (x[:, None] - inside)
        return np.column_stack([x, (cubes + lines) / (last - first) ** 2])


rcs = patsy.stateful_transform(_RestrictedCubicSpline)
_SPLINES = {  # their arguments after the column
    rcs: ("knots",),
    patsy.bs: ("df", "knots", "degree", "include_intercept", *_BOUNDS),
    patsy.cr: ("df", "knots", *_BOUNDS, "constraints"),
    patsy.cc: ("df", "knots", *_BOUNDS, "constraints"),
}


def is_stateful(function: Any) -> bool:
    """Tell whether a function follows patsy's protocol for learning transforms."""
    return hasattr(function, "__patsy_stateful_transform__")


def _original(function: Any) -> Any:
    """Give patsy's own function for a copy of it, such as Dask's pickling makes."""
    kind = function.__patsy_stateful_transform__
    known = (patsy.center, patsy.standardize, patsy.te, *_SPLINES)
    return next((f for f in known if f.__patsy_stateful_transform__ is kind), function)


@dataclass(frozen=True)
class Moments:
    """What can be merged over partitions: total, mean, sum of squares, and range."""

    total: float
    mean: Array
    squares: Array
    ends: Array

    @classmethod
    def of(cls, values: Array, weights: Array | None) -> "Moments":
        """Summarise some rows."""
        weights = np.ones(len(values)) if weights is None else weights
        mean = np.average(values, axis=0, weights=weights)
        ends = np.array([values.min(axis=0), values.max(axis=0)])
        return cls(weights.sum(), mean, weights @ (values - mean) ** 2, ends)

    def __add__(self, other: "Moments") -> "Moments":
        total, gap = self.total + other.total, other.mean - self.mean
        between = gap**2 * self.total * other.total / total
        ends = np.concatenate([self.ends, other.ends])
        return Moments(
            total,
            self.mean + gap * other.total / total,
            self.squares + other.squares + between,
            np.array([ends.min(axis=0), ends.max(axis=0)]),
        )


@dataclass(frozen=True)
class Call:
    """One call of a transform, reduced to the rows where its arguments are finite."""

    function: Any
    args: list[Any]
    kwargs: dict[str, Any]
    per_row: list[int]
    unusable: Array  # 0 in a finite row; else NaN or inf, as the result will be

    @classmethod
    def of(cls, function: Any, args: Any, kwargs: dict[str, Any], rows: int) -> "Call":
        """Find the arguments that have a value for each row, and their finite rows."""
        function, args, kwargs = _original(function), list(args), dict(kwargs)
        if not args and "x" in kwargs:
            args = [kwargs.pop("x")]
        if function in _SPLINES:
            kwargs |= dict(zip(_SPLINES[function], args[1:], strict=False))
            args = args[:1]
        per_row = [
            place
            for place, arg in enumerate(args)
            if isinstance(arg, np.ndarray | pd.Series | pd.DataFrame)
            and len(arg) == rows
        ]
        if not per_row:
            raise ValueError("it needs a column as its first argument")
        _check_size(function, args, kwargs, rows)
        unusable = np.zeros(rows)
        for place in per_row:
            if np.ndim(args[place]) == 1:
                args[place] = as_numbers(args[place], "its argument")
            args[place] = np.asarray(args[place], dtype=float)
            table = args[place].reshape(rows, -1)
            unusable += np.abs(np.where(np.isfinite(table), 0.0, table)).sum(axis=1)
        call = cls(function, args, kwargs, per_row, unusable)
        return cls(function, call._on(unusable == 0), kwargs, per_row, unusable)

    def _on(self, rows: Any) -> list[Any]:
        return [
            arg[rows] if at in self.per_row else arg for at, arg in enumerate(self.args)
        ]

    def is_mergeable(self) -> bool:
        """Tell whether the `Moments` of the argument are all that is to be learned."""
        if self.function in _SPLINES:
            centred = isinstance(self.kwargs.get("constraints"), str)
            return np.ndim(self.kwargs.get("knots")) > 0 and not centred
        return self.function in (patsy.center, patsy.standardize)

    def moments(self, weights: Array | None) -> Moments | None:
        """Summarise the argument, or give None if no row is finite."""
        finite = self.unusable == 0
        if not finite.any():
            return None
        return Moments.of(self.args[0], None if weights is None else weights[finite])

    def learn(self, weights: Array | None) -> dict[str, Any] | None:
        """Learn as if each row were repeated by its weight."""
        if self.is_mergeable() or self.unusable.all():
            moments = self.moments(weights)
            if moments is None:
                return None
            return learn_from(self.function, moments, self.kwargs)
        if weights is None:
            return _memorize(self.function, self.args, self.kwargs)
        weights = weights[self.unusable == 0]
        if (weights % 1).any() or weights.sum() > _MOST_REPEATS:
            weights = np.ceil(weights * (_MOST_REPEATS / weights.sum()))
        repeated = np.repeat(np.arange(len(weights)), weights.astype(np.intp))
        return _memorize(self.function, self._on(repeated), self.kwargs)

    def apply(self, state: dict[str, Any] | None) -> Array:
        """Transform the finite rows, and pass the others on as they are."""
        finite = self.unusable == 0
        if state is None or not finite.any():
            raise NoFiniteRows(self.unusable)
        if self.function is patsy.center:
            values = _standardize(state, self.args[0], rescale=False)
        elif self.function is patsy.standardize:
            values = _standardize(state, *self.args, **self.kwargs)
        elif self.function in (*_SPLINES, patsy.te):
            if self.function is patsy.bs:
                _check_inside(self.args[0], *(state[bound] for bound in _BOUNDS))
            values = np.asarray(self.function(*self.args, **(self.kwargs | state)))
        else:  # the user's own
            transform = self.function.__patsy_stateful_transform__()
            vars(transform).update(state)
            values = np.asarray(transform.transform(*self.args, **self.kwargs))
        if finite.all():
            return values
        whole = np.multiply.outer(self.unusable, np.ones(values.shape[1:]))
        whole[finite] = values
        return whole


def _check_size(function: Any, args: list[Any], kwargs: Any, rows: int) -> None:
    """Refuse a spline that is past the limits, before patsy builds it."""
    if function is patsy.te:
        width = math.prod(math.prod(np.shape(arg)[1:]) for arg in args)
    elif function in _SPLINES:
        knots = kwargs.get("knots")
        width = kwargs.get("df") or (knots if np.isscalar(knots) else np.size(knots))
    else:
        return
    check_parameters(width, "the spline", "Use fewer knots.")
    check_cells(rows, width, "the spline", "Use fewer knots.")


class NoFiniteRows(Exception):
    """A transform had no row to work on; the argument holds its NaN and inf."""


def learn_from(function: Any, moments: Moments, kwargs: Any) -> dict[str, Any]:
    """Give the state of a mergeable transform."""
    function = _original(function)
    if function in (patsy.center, patsy.standardize):
        return {
            "total": moments.total,
            "mean": moments.mean,
            "squares": moments.squares,
        }
    return _memorize(function, [moments.ends], kwargs)


def same_state(left: object, right: object) -> bool:
    """Tell whether two things that were learned are equal, but for rounding."""
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(
            same_state(left[k], right[k]) for k in left
        )
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(same_state, left, right))
    ours, theirs = np.asarray(left), np.asarray(right)
    if ours.shape == theirs.shape and ours.dtype.kind == theirs.dtype.kind == "f":
        return np.allclose(ours, theirs, rtol=1e-12, atol=0)
    return np.array_equal(ours, theirs)


def _memorize(function: Any, args: Any, kwargs: Any) -> dict[str, Any]:
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    if function in (*_SPLINES, patsy.te) and function is not rcs:
        return _pinned(function, transform)
    return dict(vars(transform))


def _pinned(function: Any, learned: Any) -> dict[str, Any]:
    """Give the arguments with which a spline has nothing left to learn."""
    if function is patsy.te:
        return {"constraints": learned._constraints}
    knots, ends = learned._all_knots, 1 + getattr(learned, "_degree", 0)
    state = {"df": None, "knots": knots[ends:-ends]}
    state |= dict(zip(_BOUNDS, knots[[0, -1]].tolist(), strict=True))
    return (
        state if function is patsy.bs else state | {"constraints": learned._constraints}
    )


def _standardize(
    state: dict[str, Any],
    x: Array,
    center: bool = True,
    rescale: bool = True,
    ddof: int = 0,
) -> Array:
    x = x - state["mean"] if center else x
    if rescale and not np.all(state["squares"]):
        raise ValueError("its column is constant")
    return x / np.sqrt(state["squares"] / (state["total"] - ddof)) if rescale else x


def _check_inside(x: Array, low: float, high: float) -> None:
    if x.min() < low or x.max() > high:
        raise ValueError(
            f"the value {x.min() if x.min() < low else x.max():g} is outside the "
            f"spline's range, {low:g} to {high:g}. Refit with wider lower_bound= and "
            "upper_bound=, or with cr(), which extends as a line"
        )
