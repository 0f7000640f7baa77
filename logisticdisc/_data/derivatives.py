"""Differentiate the columns of a design with respect to a raw variable.

A formula can run any code, so the derivative of a column f is the central difference

    (f(x + h) - f(x - h)) / 2h,

with x + h and x - h kept inside the range that was observed. Each row gets a step h of
its own, which is shortened until the answer settles: ``log1p(income)`` curves sharply
within 1 of zero, and hardly at all at 100,000.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.designs import Design
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._typing import Array

Magnitude: TypeAlias = float | pd.Timestamp | pd.Timedelta

_EPSILON = float(np.finfo(float).eps)
_FIRST_RELATIVE_STEP = _EPSILON**0.25  # about 1e-4, which leaves room to shorten it
_SHORTENING = 10  # what a step is divided by each time
_MAX_SHORTENINGS = 30
_RELATIVE_TOLERANCE = _FIRST_RELATIVE_STEP**1.5  # about 1e-6
# A slope under this share of the typical row's is judged as if it were that large.
_SMALL_SLOPE_SHARE = 1e-2
# Rounding error excuses a change in a slope of at most this share of it.
_MAX_ROUNDING_SHARE = 0.1

_DAY = pd.Timedelta(days=1)
_TIME_UNITS = [
    pd.Timedelta(seconds=1),
    pd.Timedelta(minutes=1),
    pd.Timedelta(hours=1),
    _DAY,
    pd.Timedelta(days=365, hours=6),
]
# Loose, as months and years differ in length. A step that is too short for the unit
# gives slopes that differ by a factor of 2.
_TIME_TOLERANCE = 0.3


class _Difference(NamedTuple):
    """Finite-difference slopes, (rows, columns), and bounds on their rounding errors."""

    slopes: Array
    rounding: Array


@dataclass(frozen=True, kw_only=True)
class Derivative:
    """The derivative of a design's columns with respect to one variable.

    Attributes
    ----------
    variable : hashable
        The variable's name.
    part : Subdesign
        The columns that depend on it.
    minimum, maximum
        Its range in the training rows.
    step : float, Timedelta or None
        For a number, its spread, which sets the scale of the first step. For a date or
        a duration, the step itself. None if each column is just the variable.
    """

    variable: Hashable
    part: Subdesign
    minimum: Magnitude
    maximum: Magnitude
    step: float | pd.Timedelta | None

    @classmethod
    def of(
        cls,
        design: Design,
        variable: Hashable,
        least: Magnitude,
        most: Magnitude,
        probe: pd.DataFrame | None,
    ) -> "Derivative | None":
        """Prepare the derivative, by choosing the scale of its steps.

        Parameters
        ----------
        design, variable
            What to differentiate, and by what.
        least, most
            The variable's range in the training rows.
        probe : DataFrame or None
            Some of those rows. None if the variable enters only as itself, though
            perhaps in interactions.

        Returns
        -------
        Derivative or None
            None for a time that the columns do not follow smoothly in any unit.
        """
        part = Subdesign.of(design.in_float64(variable), [variable])
        derivative = cls(
            variable=variable, part=part, minimum=least, maximum=most, step=None
        )
        if probe is None and part.variables == [variable]:
            return derivative
        if probe is None or probe[variable].isna().all():
            return replace(derivative, step=most - least)

        probe = probe.dropna(subset=[variable])
        if probe[variable].dtype.kind in "mM":
            unit = derivative.time_unit(probe)
            return None if unit is None else replace(derivative, step=unit)
        spread = np.ptp(np.quantile(probe[variable].to_numpy(float), [0.25, 0.75]))
        if spread == 0:  # most rows tie
            spread = float(most) - float(least)
        return replace(
            derivative, minimum=float(least), maximum=float(most), step=spread
        )

    def time_unit(self, rows: pd.DataFrame) -> pd.Timedelta | None:
        """Find the shortest unit of time in which the columns change smoothly.

        Times are mostly read in whole units, as by ``.dt.days``, so a shorter step would
        see only flats and jumps. A unit serves if steps of one and of two units give
        about the same slopes, in most of the rows that have any.
        """
        for unit in _TIME_UNITS:
            if 2 * unit <= self.maximum - self.minimum:
                short = self._slopes_in_time(rows, step=unit)
                long = self._slopes_in_time(rows, step=2 * unit)
                agree = np.isclose(short, long, rtol=_TIME_TOLERANCE, atol=0).all(
                    axis=1
                )
                has_slope = np.nan_to_num(long).any(axis=1)
                if (agree & has_slope).sum() > has_slope.sum() / 2:
                    return unit
        return None

    def at(self, frame: pd.DataFrame) -> Array:
        """Give each row's derivatives, per day for a time; NaN where there is none.

        They are 0 where the variable is missing. If each column is just the variable,
        one row of ones stands for all.
        """
        if self.step is None:
            return np.ones((1, len(self.part.columns)))
        frame = frame[self.part.variables]
        present = frame[self.variable].notna().to_numpy()
        slopes = np.zeros((len(frame), len(self.part.columns)))
        if not present.any():
            return slopes
        with np.errstate(all="ignore"):
            if isinstance(self.step, pd.Timedelta):
                slopes[present] = self._slopes_in_time(frame[present], step=self.step)
            else:
                slopes[present] = self._slopes_in_number(
                    frame[present], spread=self.step
                )
        return slopes

    def _columns_at(self, frame: pd.DataFrame, values: pd.Series | Array) -> Array:
        """Build the columns, with the variable set to these values."""
        changed = frame.copy(deep=False)
        changed[self.variable] = values
        return self.part.matrix(changed)

    def _slopes_in_time(self, frame: pd.DataFrame, *, step: pd.Timedelta) -> Array:
        """Give the change per day, over one step to each side that is in range."""
        times = frame[self.variable]
        step = step.as_unit("s")  # so that it leaves the column's own unit as it is
        earlier = (times - step).where(times - step >= self.minimum, times)
        later = (times + step).where(times + step <= self.maximum, times)
        days = ((later - earlier) / _DAY).to_numpy(float, na_value=np.nan)
        rise = self._columns_at(frame, later) - self._columns_at(frame, earlier)
        return rise / np.where(days > 0, days, np.nan)[:, None]

    def _slopes_in_number(self, frame: pd.DataFrame, *, spread: float) -> Array:
        """Shorten each row's step until its slopes settle; NaN if they never do."""
        values = frame[self.variable].to_numpy(float)
        # A step shorter than this is lost in the rounding of x itself.
        shortest = 8 * _EPSILON * np.abs(values)
        scales = np.clip(np.abs(values), spread, self.maximum - self.minimum)
        steps = np.maximum(_FIRST_RELATIVE_STEP * scales, _SHORTENING**2 * shortest)

        slopes = np.full((len(values), len(self.part.columns)), np.nan)
        unsettled = np.arange(len(values))
        previous = self._difference(frame, values, steps).slopes
        typical_slope = np.median(np.abs(np.nan_to_num(previous)).max(axis=1))
        for _ in range(_MAX_SHORTENINGS):
            steps[unsettled] /= _SHORTENING
            current = self._difference(
                frame.iloc[unsettled], values[unsettled], steps[unsettled]
            )
            settled = _has_settled(current, previous, typical_slope=typical_slope)
            slopes[unsettled[settled]] = current.slopes[settled]
            can_shorten = steps[unsettled] >= _SHORTENING * shortest[unsettled]
            continuing = ~settled & can_shorten
            if not continuing.any():
                break
            unsettled = unsettled[continuing]
            previous = current.slopes[continuing]
        return slopes

    def _difference(
        self, frame: pd.DataFrame, values: Array, steps: Array
    ) -> _Difference:
        """Give the slopes over one step to each side of ``values``, within the range."""
        lower = np.clip(values - steps, self.minimum, self.maximum)
        upper = np.clip(values + steps, self.minimum, self.maximum)
        at_lower = self._columns_at(frame, lower)
        at_upper = self._columns_at(frame, upper)
        run = (upper - lower)[:, None]
        slopes = (at_upper - at_lower) / run
        # A column is rounded in proportion to its own size, to the effect |x f'(x)| of
        # rounding x, and to the row's largest column, from which it may be computed.
        sizes = np.abs(at_upper) + np.abs(values[:, None] * slopes)
        sizes += np.abs(at_upper).max(axis=1, keepdims=True)
        return _Difference(slopes=slopes, rounding=4 * _EPSILON * sizes / run)


def _has_settled(
    current: _Difference, previous: Array, *, typical_slope: float
) -> Array:
    """Mark the rows whose slopes hardly changed when the step was shortened."""
    largest = np.abs(current.slopes).max(axis=1, keepdims=True)
    small = _SMALL_SLOPE_SHARE * typical_slope
    tolerance = _RELATIVE_TOLERANCE * np.maximum(largest, _FIRST_RELATIVE_STEP * small)
    rounding = np.minimum(
        current.rounding, _MAX_ROUNDING_SHARE * np.maximum(largest, small)
    )
    return np.asarray(
        (np.abs(current.slopes - previous) <= tolerance + rounding).all(axis=1)
    )
