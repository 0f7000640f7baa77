"""Transforms that learn from the data, such as ``center`` and ``bs``.

patsy calls these stateful. What one has learned, its state, is kept here as a dict of
plain values, which can be saved. The built-in transforms are patsy's and ``rcs``; the
user can write others with ``patsy.stateful_transform``.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from logisticdisc._data.cleaning import find_missing
from logisticdisc._data.formula.operations import Operand, by_position
from logisticdisc._data.formula.splines import (
    PATSY_SPLINES,
    SPLINE_ARGUMENTS,
    Transform,
    check_inside_bounds,
    check_spline_size,
    fixing_arguments,
)
from logisticdisc._data.formula.user_functions import handles_missing, read_contents
from logisticdisc._data.frames import as_numbers
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array, State

_ArgumentKey: TypeAlias = int | str  # a position or a keyword

_SCALINGS = (patsy.center, patsy.standardize)
_BUILT_IN = (*_SCALINGS, patsy.te, *SPLINE_ARGUMENTS)
# Rows are repeated by their weights, to about this many at most, to bound the memory.
_MAX_REPEATED_ROWS = 2_000_000


class NoFiniteRows(Exception):
    """A transform had no row to work on. ``values`` holds NaN or inf for each row."""

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        self.values = values


def is_stateful(function: object) -> bool:
    """Tell whether a function follows patsy's protocol for transforms that learn."""
    return hasattr(function, "__patsy_stateful_transform__")


def is_built_in(function: object) -> bool:
    """Tell a transform of patsy's or ours from anything else."""
    return is_stateful(function) and _original(function) in _BUILT_IN


def _class_of(function: Operand) -> type:
    """Give the class that does a transform's learning."""
    return function.__patsy_stateful_transform__


def _original(function: Operand) -> Transform:
    """Give the built-in transform for a copy of it, such as Dask's pickling makes."""
    transform_class = _class_of(function)
    for built_in in _BUILT_IN:
        if _class_of(built_in) is transform_class:
            return built_in
    return function


@dataclass(frozen=True, kw_only=True)
class Moments:
    """A summary of some weighted values, which adds up over partitions.

    For two sets of rows with total weights w1 and w2, whose means differ by d, the sum
    of squares of both is ``S1 + S2 + d**2 w1 w2 / (w1 + w2)``.

    Attributes
    ----------
    total_weight : float
        The sum of the weights.
    mean, sum_of_squares : array
        The weighted mean, and the weighted sum of squares about it.
    extremes : array
        The minimum, and then the maximum.
    """

    total_weight: float
    mean: Array
    sum_of_squares: Array
    extremes: Array

    @classmethod
    def of(cls, values: Array, weights: Array | None) -> "Moments":
        """Summarise some rows."""
        if weights is None:
            weights = np.ones(len(values))
        mean = np.average(values, axis=0, weights=weights)
        return cls(
            total_weight=weights.sum(),
            mean=mean,
            sum_of_squares=weights @ (values - mean) ** 2,
            extremes=_extremes(values),
        )

    def __add__(self, other: "Moments") -> "Moments":
        total_weight = self.total_weight + other.total_weight
        difference = other.mean - self.mean
        between = difference**2 * self.total_weight * other.total_weight / total_weight
        return Moments(
            total_weight=total_weight,
            mean=self.mean + difference * other.total_weight / total_weight,
            sum_of_squares=self.sum_of_squares + other.sum_of_squares + between,
            extremes=_extremes(np.concatenate([self.extremes, other.extremes])),
        )


def _extremes(values: Array) -> Array:
    return np.array([values.min(axis=0), values.max(axis=0)])


class _Arguments(NamedTuple):
    """The positional arguments and the keywords of a call."""

    args: list[Operand]
    kwargs: dict[str, Operand]

    @classmethod
    def split(cls, arguments: Mapping[_ArgumentKey, Operand]) -> "_Arguments":
        return cls(
            args=[value for key, value in arguments.items() if isinstance(key, int)],
            kwargs={
                key: value for key, value in arguments.items() if isinstance(key, str)
            },
        )


@dataclass(frozen=True, kw_only=True)
class TransformCall:
    """One call of a transform on a table.

    Attributes
    ----------
    function : callable
        The transform.
    arguments : dict
        Its arguments, by position or keyword.
    per_row : list
        The keys of those that have a value for each row.
    usable : array
        Marks the rows to learn from and to transform: those that have a positive
        weight, and arguments that the transform can take.
    weights : array or None
        Each row's weight. None stands for ones.
    index : Index
        The labels of the rows.
    """

    function: Transform
    arguments: dict[_ArgumentKey, Operand]
    per_row: list[_ArgumentKey]
    usable: Array
    weights: Array | None
    index: pd.Index

    @classmethod
    def of(
        cls,
        function: Transform,
        *,
        args: Sequence[object],
        kwargs: Mapping[str, object],
        index: pd.Index,
        weights: Array | None,
    ) -> "TransformCall":
        """Find the arguments that have a value for each row, and the usable rows."""
        function = _original(function)
        n_rows = len(index)
        arguments = _keyed_arguments(function, args, kwargs)
        built_in = is_built_in(function)
        per_row = [
            key
            for key, value in arguments.items()
            if _has_length(value, n_rows)
            and _may_be_column(key, value, built_in=built_in)
        ]
        if not per_row:
            raise ValueError("it needs a column as its first argument")
        given = _Arguments.split(arguments)
        check_spline_size(function, args=given.args, kwargs=given.kwargs, n_rows=n_rows)

        usable = np.ones(n_rows, dtype=bool) if weights is None else weights > 0
        if built_in:
            for key in per_row:
                arguments[key] = _as_float_array(arguments[key])
                usable &= np.isfinite(arguments[key].reshape(n_rows, -1)).all(axis=1)
        elif not handles_missing(read_contents([function]).names):
            for key in per_row:
                usable &= ~find_missing(arguments[key])
        return cls(
            function=function,
            arguments=arguments,
            per_row=per_row,
            usable=usable,
            weights=weights,
            index=index,
        )

    @property
    def kwargs(self) -> dict[str, Operand]:
        """The keyword arguments."""
        return _Arguments.split(self.arguments).kwargs

    def _arguments_on(self, indices: Array) -> _Arguments:
        """Give the arguments, with only some rows of those that have rows."""
        taken = {key: by_position(self.arguments[key])[indices] for key in self.per_row}
        return _Arguments.split(self.arguments | taken)

    def learns_from_moments(self) -> bool:
        """Tell whether the `Moments` of the argument are all that it needs to learn."""
        if self.function in SPLINE_ARGUMENTS:
            # Given its knots, a spline learns only its bounds, unless it is centred.
            is_centred = isinstance(self.kwargs.get("constraints"), str)
            return np.iterable(self.kwargs.get("knots")) and not is_centred
        return self.function in _SCALINGS

    def moments(self) -> Moments | None:
        """Summarise the argument, or give None if there is no row to learn from."""
        if not self.usable.any():
            return None
        weights = None if self.weights is None else self.weights[self.usable]
        return Moments.of(self.arguments[0][self.usable], weights)

    def learn(self) -> State | None:
        """Learn as if each row were repeated by its weight; None if no row is usable."""
        if self.learns_from_moments():
            moments = self.moments()
            if moments is None:
                return None
            return state_from_moments(self.function, moments, self.kwargs)
        if not self.usable.any():
            return None
        indices = np.flatnonzero(self.usable)
        if self.weights is not None:
            indices = np.repeat(indices, _repeats(self.weights[indices]))
        return _memorize(self.function, self._arguments_on(indices))

    def apply(self, state: State | None) -> Operand:
        """Transform the rows. Those that it cannot take are NaN, or stay infinite."""
        if state is None or not self.usable.any():
            raise NoFiniteRows(self._placeholders())
        if self.function in _SCALINGS:
            return self._scaled(state)
        indices = np.flatnonzero(self.usable)
        args, kwargs = self._arguments_on(indices)
        if self.function is patsy.bs:
            check_inside_bounds(args[0], state)
        if is_built_in(self.function):
            values = self.function(*args, **(kwargs | state))
        else:
            transform = _class_of(self.function)()
            for name, value in state.items():
                setattr(transform, name, value)
            values = transform.transform(*args, **kwargs)
        return self._on_all_rows(values, indices)

    def _scaled(self, state: State) -> Array | pd.Series:
        """Centre or standardize all the rows."""
        args, kwargs = _Arguments.split(self.arguments)
        if self.function is patsy.center:
            kwargs = {"rescale": False}
        values = _standardize(state, *args, **kwargs)
        return pd.Series(values, index=self.index) if values.ndim == 1 else values

    def _on_all_rows(self, values: Operand, indices: Array) -> Operand:
        """Put the values of the usable rows, at ``indices``, among all the rows."""
        n_rows = len(self.usable)
        if np.ndim(values) == 2:
            matrix = np.outer(self._placeholders(), np.ones(np.shape(values)[1]))
            matrix[indices] = values
            return matrix
        if np.ndim(values) == 0:
            # patsy's own C() gives an object that holds the column.
            if len(indices) == n_rows:
                return values
            labels = Labels.of_present(pd.Series(values.data))
            codes = np.full(n_rows, -1)
            codes[indices] = labels.codes
            return replace(labels, codes=codes, marked=True, contrast=values.contrast)
        column = pd.Series(values).set_axis(indices).reindex(range(n_rows))
        return column.set_axis(self.index)

    def _placeholders(self) -> Array:
        """Give each row the value that it has if it is not transformed.

        That is NaN. But an infinite argument gives inf, so that its row is refused and
        not dropped as if it were missing.
        """
        values = np.full(len(self.usable), np.nan)
        if is_built_in(self.function):
            for key in self.per_row:
                infinite = np.isinf(self.arguments[key].reshape(len(values), -1))
                values[infinite.any(axis=1)] = np.inf
        return values


def state_from_moments(
    function: Transform, moments: Moments, kwargs: Mapping[str, object]
) -> State:
    """Give the state of a transform that needs only the moments of its argument."""
    function = _original(function)
    if function in _SCALINGS:
        return {
            "total": moments.total_weight,
            "mean": moments.mean,
            "squares": moments.sum_of_squares,
        }
    return _memorize(function, _Arguments(args=[moments.extremes], kwargs=dict(kwargs)))


def same_state(left: object, right: object) -> bool:
    """Tell whether two things that were learned are equal, but for rounding."""
    if isinstance(left, dict) and isinstance(right, dict):
        if left.keys() != right.keys():
            return False
        return all(same_state(left[key], right[key]) for key in left)
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(same_state, left, right))
    first = np.asarray(left)
    second = np.asarray(right)
    if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, rtol=1e-12, atol=0)
    return np.array_equal(first, second)


def _keyed_arguments(
    function: Transform, args: Sequence[object], kwargs: Mapping[str, object]
) -> dict[_ArgumentKey, Operand]:
    """Key the column by its position, 0, and a spline's options by their names."""
    arguments: dict[_ArgumentKey, Operand] = dict([*enumerate(args), *kwargs.items()])
    if not args and "x" in arguments:
        column = arguments.pop("x")
        arguments = {0: column, **arguments}
    for position, name in enumerate(SPLINE_ARGUMENTS.get(function, ()), start=1):
        if position in arguments:
            arguments[name] = arguments.pop(position)
    return arguments


def _has_length(value: Operand, n_rows: int) -> bool:
    """Tell whether a value is an array or a table with so many rows."""
    is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical)
    return is_array and np.shape(value)[:1] == (n_rows,)


def _may_be_column(key: _ArgumentKey, value: object, *, built_in: bool) -> bool:
    """Tell data from an option, such as knots, that is as long as the table by chance."""
    if isinstance(key, int):
        return True
    return not built_in and isinstance(value, pd.Series)


def _as_float_array(argument: Operand) -> Array:
    if np.ndim(argument) == 1:
        argument = as_numbers(argument, "its argument")
    return np.asarray(argument, dtype=float)


def _repeats(weights: Array) -> Array:
    """Give how often to repeat each row: by its weight, or in proportion to it."""
    are_whole = not (weights % 1).any()
    too_many = weights.sum() > max(_MAX_REPEATED_ROWS, len(weights))
    if too_many or not are_whole:
        weights = np.ceil(weights * (_MAX_REPEATED_ROWS / weights.sum()))
    return weights.astype(np.intp)


def _memorize(function: Transform, arguments: _Arguments) -> State:
    """Let a transform learn by patsy's protocol, and give its state."""
    transform = _class_of(function)()
    transform.memorize_chunk(*arguments.args, **arguments.kwargs)
    transform.memorize_finish()
    if function in PATSY_SPLINES:
        return fixing_arguments(function, transform)
    return _attributes(transform)


def _attributes(instance: object) -> State:
    """Give the attributes that are set on an object, those in ``__slots__`` included."""
    slots = [
        name
        for base in type(instance).__mro__
        for name, member in vars(base).items()
        if inspect.ismemberdescriptor(member)
    ]
    names = [*getattr(instance, "__dict__", ()), *slots]
    return {name: getattr(instance, name) for name in names if hasattr(instance, name)}


def _standardize(
    state: State,
    x: Array,
    center: bool = True,
    rescale: bool = True,
    ddof: int = 0,
) -> Array:
    """Give ``(x - mean) / sd``. The options are those of patsy's ``standardize``."""
    if center:
        x = x - state["mean"]
    if not rescale:
        return x
    if not np.all(state["squares"]):
        raise ValueError("its column is constant")
    return x / np.sqrt(state["squares"] / (state["total"] - ddof))
