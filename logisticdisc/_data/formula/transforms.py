"""Transforms that learn from the data, such as ``center`` and ``bs``.

What a transform has learned is a dict of plain values. For patsy's splines that is the
public arguments that pin them down, so a saved fit does not depend on patsy's internals.
Only `_pinned` reads those, and tests guard it.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from logisticdisc._data.formula.steps import handles_gaps, read_functions
from logisticdisc._data.frames import as_numbers, find_gaps, listing
from logisticdisc._data.labels import Labels
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._typing import Array, State

Transform: TypeAlias = Callable[..., Any]  # as patsy.stateful_transform gives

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
                f"it needs a whole number of knots, 3 or more, not {knots!r}"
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
        final_cube = np.maximum(inside - before, 0) ** 3
        cubes = np.maximum(inside - starts, 0) ** 3
        cubes -= final_cube * (last - starts) / (last - before)
        # Past the last knot the cubes cancel, so the line is written out.
        lines = 3 * (last - starts) * (before - starts) * (x[:, None] - inside)
        return np.column_stack([x, (cubes + lines) / (last - first) ** 2])


rcs = patsy.stateful_transform(_RestrictedCubicSpline)
_SCALINGS = (patsy.center, patsy.standardize)
_SPLINES = {  # their arguments after the column
    rcs: ("knots",),
    patsy.bs: ("df", "knots", "degree", "include_intercept", *_BOUNDS),
    patsy.cr: ("df", "knots", *_BOUNDS, "constraints"),
    patsy.cc: ("df", "knots", *_BOUNDS, "constraints"),
}
_BUILT_IN = (*_SCALINGS, patsy.te, *_SPLINES)


def is_stateful(function: object) -> bool:
    """Tell whether a function follows patsy's protocol for learning transforms."""
    return hasattr(function, "__patsy_stateful_transform__")


def _class_of(function: Any) -> type:
    """Give the class that does a transform's learning."""
    return function.__patsy_stateful_transform__


def _original(function: Any) -> Transform:
    """Give patsy's own function for a copy of it, such as Dask's pickling makes."""
    kind = _class_of(function)
    return next((f for f in _BUILT_IN if _class_of(f) is kind), function)


def is_built_in(function: object) -> bool:
    """Tell a transform of patsy's or ours from anything else."""
    return is_stateful(function) and _original(function) in _BUILT_IN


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
    """One call of a transform on a table.

    Attributes
    ----------
    arguments : dict
        By position or keyword. Those in ``per_row`` have a value for each row.
    rows : array
        Marks the rows to learn from: those that are used, and have their arguments.
    """

    function: Transform
    arguments: dict[int | str, Any]
    per_row: list[int | str]
    rows: Array
    weights: Array | None
    index: pd.Index

    @classmethod
    def of(
        cls,
        function: Transform,
        args: Sequence[object],
        kwargs: Mapping[str, object],
        index: pd.Index,
        weights: Array | None,
    ) -> "Call":
        """Find the arguments that have a value for each row, and the rows to learn from."""
        function, size = _original(function), len(index)
        arguments: dict[int | str, Any] = dict([*enumerate(args), *kwargs.items()])
        if not args and "x" in arguments:
            arguments = {0: arguments.pop("x"), **arguments}
        for place, name in enumerate(_SPLINES.get(function, ()), 1):
            if place in arguments:
                arguments[name] = arguments.pop(place)
        built_in = is_built_in(function)
        per_row = [
            key
            for key, value in arguments.items()
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical)
            and np.shape(value)[:1] == (size,)
            and (
                isinstance(key, int) or (not built_in and isinstance(value, pd.Series))
            )
        ]
        if not per_row:
            raise ValueError("it needs a column as its first argument")
        _check_size(function, *_split(arguments), size)
        rows = np.ones(size, dtype=bool) if weights is None else weights > 0
        for key in per_row:
            if built_in:
                if np.ndim(arguments[key]) == 1:
                    arguments[key] = as_numbers(arguments[key], "its argument")
                arguments[key] = np.asarray(arguments[key], dtype=float)
                rows &= np.isfinite(arguments[key].reshape(size, -1)).all(axis=1)
            elif not handles_gaps(read_functions([function])[0]):
                rows &= ~find_gaps(arguments[key])
        return cls(function, arguments, per_row, rows, weights, index)

    @property
    def kwargs(self) -> dict[str, Any]:
        """The keyword arguments."""
        return _split(self.arguments)[1]

    def _on(self, rows: Array) -> tuple[list[Any], dict[str, Any]]:
        given = self.arguments
        return _split(
            given | {k: getattr(given[k], "iloc", given[k])[rows] for k in self.per_row}
        )

    def is_mergeable(self) -> bool:
        """Tell whether the `Moments` of the argument are all that is to be learned."""
        if self.function in _SPLINES:
            centred = isinstance(self.kwargs.get("constraints"), str)
            return np.iterable(self.kwargs.get("knots")) and not centred
        return self.function in _SCALINGS

    def moments(self) -> Moments | None:
        """Summarise the argument, or give None if there is no row to learn from."""
        if not self.rows.any():
            return None
        weights = None if self.weights is None else self.weights[self.rows]
        return Moments.of(self.arguments[0][self.rows], weights)

    def learn(self) -> State | None:
        """Learn as if each row were repeated by its weight."""
        if self.is_mergeable() or not self.rows.any():
            moments = self.moments()
            return learn_from(self.function, moments, self.kwargs) if moments else None
        rows = np.flatnonzero(self.rows)
        if self.weights is not None:
            weights = self.weights[rows]
            if (weights % 1).any() or weights.sum() > max(_MOST_REPEATS, len(rows)):
                weights = np.ceil(weights * (_MOST_REPEATS / weights.sum()))
            rows = np.repeat(rows, weights.astype(np.intp))
        return _memorize(self.function, *self._on(rows))

    def apply(self, state: State | None) -> Any:
        """Transform the rows. Those that it cannot take are NaN, or stay infinite."""
        if state is None or not self.rows.any():
            raise NoFiniteRows(self._left_out())
        if self.function in _SCALINGS:
            args, kwargs = _split(self.arguments)
            options = {"rescale": False} if self.function is patsy.center else kwargs
            values = _standardize(state, *args, **options)
            return pd.Series(values, self.index) if values.ndim == 1 else values
        rows = np.flatnonzero(self.rows)
        args, kwargs = self._on(rows)
        if is_built_in(self.function):
            if self.function is patsy.bs:
                _check_inside(args[0], *(state[bound] for bound in _BOUNDS))
            values = self.function(*args, **(kwargs | state))
        else:
            transform = _class_of(self.function)()
            for name, value in state.items():
                setattr(transform, name, value)
            values = transform.transform(*args, **kwargs)
        if np.ndim(values) == 2:
            whole = np.outer(self._left_out(), np.ones(np.shape(values)[1]))
            whole[rows] = values
            return whole
        if np.ndim(values) == 0 and len(rows) < len(self.rows):  # as from C()
            codes = np.full(len(self.rows), -1)
            labels = Labels.of_present(pd.Series(values.data))
            codes[rows] = labels.codes
            return replace(labels, codes=codes, marked=True, contrast=values.contrast)
        if np.ndim(values) == 0:
            return values
        column = pd.Series(values).set_axis(rows).reindex(range(len(self.rows)))
        return column.set_axis(self.index)

    def _left_out(self) -> Array:
        """Give inf where a built-in transform has an infinite argument, and else NaN."""
        values = np.full(len(self.rows), np.nan)
        for key in self.per_row if is_built_in(self.function) else ():
            infinite = np.isinf(self.arguments[key].reshape(len(values), -1))
            values[infinite.any(axis=1)] = np.inf
        return values


def _split(arguments: Mapping[int | str, Any]) -> tuple[list[Any], dict[str, Any]]:
    """Give the positional arguments and the keywords."""
    args = [value for key, value in arguments.items() if isinstance(key, int)]
    kwargs = {key: value for key, value in arguments.items() if isinstance(key, str)}
    return args, kwargs


def _check_size(
    function: Transform, args: list[Any], kwargs: Mapping[str, Any], rows: int
) -> None:
    """Refuse a spline that is past the limits, before patsy builds it."""
    if function is patsy.te:
        width = math.prod(math.prod(np.shape(arg)[1:]) for arg in args)
    elif function in _SPLINES:
        knots: Any = kwargs.get("knots")
        width = kwargs.get("df") or (knots if np.isscalar(knots) else np.size(knots))
    else:
        return
    check_parameters(width, "the spline", "Use fewer knots.")
    check_cells(rows, width, "the spline", "Use fewer knots.")


class NoFiniteRows(Exception):
    """A transform had no row to work on; the argument holds its NaN and inf."""


def learn_from(
    function: Transform, moments: Moments, kwargs: Mapping[str, object]
) -> State:
    """Give the state of a mergeable transform."""
    function = _original(function)
    if function in _SCALINGS:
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


def _memorize(
    function: Transform, args: Sequence[object], kwargs: Mapping[str, object]
) -> State:
    transform = _class_of(function)()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    if function in (*_SPLINES, patsy.te) and function is not rcs:
        return _pinned(function, transform)
    slots = (
        name
        for kind in type(transform).__mro__
        for name, part in vars(kind).items()
        if inspect.ismemberdescriptor(part)
    )
    names = [*getattr(transform, "__dict__", ()), *slots]
    return {
        name: getattr(transform, name) for name in names if hasattr(transform, name)
    }


def _pinned(function: Transform, learned: Any) -> State:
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
    state: State,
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
