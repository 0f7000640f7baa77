"""Differentiate the columns of a design by a raw variable.

A formula can run any code, so the derivative is a difference. Each row gets a step of
its own, shortened until the answer settles: ``log1p(income)`` bends within 1 of zero,
and hardly at all at 100,000.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._typing import Array

Magnitude: TypeAlias = float | pd.Timestamp | pd.Timedelta

_MOST_SHORTENINGS = 30
_DAY = pd.Timedelta(days=1)
_TIME_STEPS = [pd.Timedelta(seconds=s) for s in (1, 60, 3600, 86_400, 31_557_600)]


@dataclass(frozen=True)
class Derivative:
    """The derivative of some columns, taken inside the range that was observed.

    Attributes
    ----------
    step : float, Timedelta or None
        The variable's spread; or for a date or a duration, the step to take. None if
        each column is the variable itself.
    """

    variable: Hashable
    part: Subdesign
    least: Magnitude
    most: Magnitude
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
        """Prepare it from some rows; no ``probe`` if the variable enters only as itself.

        Gives None for a time that the columns do not follow at any scale.
        """
        part = Subdesign.of(design.in_float64(variable), [variable])
        if probe is None and part.variables == [variable]:
            return cls(variable, part, least, most, None)
        if probe is None or probe[variable].isna().all():
            return cls(variable, part, least, most, most - least)
        probe, column = probe.dropna(subset=[variable]), probe[variable].dropna()
        if column.dtype.kind not in "mM":
            spread = np.ptp(np.quantile(column.to_numpy(float), [0.25, 0.75]))
            least, most = float(least), float(most)
            return cls(variable, part, least, most, spread or most - least)
        # Times are mostly read in whole units, as by .dt.days. Find the unit.
        for step in _TIME_STEPS:
            if 2 * step <= most - least:
                found = cls(variable, part, least, most, step)
                near, far = (found._by_time(probe, n * step) for n in (1, 2))
                agreed = np.isclose(near, far, rtol=0.3, atol=0).all(axis=1)
                moving = np.nan_to_num(far).any(axis=1)
                if 2 * (agreed & moving).sum() > moving.sum():
                    return found
        return None

    def at(self, frame: pd.DataFrame) -> Array:
        """Give each row's derivatives, per day for a time; NaN where there is none.

        One row stands for all, if they are the same.
        """
        if self.step is None:
            return np.ones((1, len(self.part.columns)))
        frame = frame[self.part.variables]
        present = frame[self.variable].notna().to_numpy()
        slopes = np.zeros((len(frame), len(self.part.columns)))
        if present.any():
            with np.errstate(all="ignore"):
                slopes[present] = (
                    self._by_time(frame[present], self.step)
                    if isinstance(self.step, pd.Timedelta)
                    else self._by_number(frame[present], self.step)
                )
        return slopes

    def _columns(self, frame: pd.DataFrame, values: pd.Series | Array) -> Array:
        changed = frame.copy(deep=False)
        changed[self.variable] = values
        return self.part.matrix(changed)

    def _by_time(self, frame: pd.DataFrame, step: pd.Timedelta) -> Array:
        values, step = frame[self.variable], step.as_unit("s")
        low = (values - step).where(values - step >= self.least, values)
        high = (values + step).where(values + step <= self.most, values)
        days = ((high - low) / _DAY).to_numpy(float, na_value=np.nan)
        rise = self._columns(frame, high) - self._columns(frame, low)
        return rise / np.where(days > 0, days, np.nan)[:, None]

    def _by_number(self, frame: pd.DataFrame, spread: float) -> Array:
        values, eps = frame[self.variable].to_numpy(float), float(np.finfo(float).eps)
        share, shortest = eps**0.25, 8 * eps * np.abs(values)
        steps = share * np.clip(np.abs(values), spread, self.most - self.least)
        steps = np.maximum(steps, 100 * shortest)

        def difference(rows: Array) -> tuple[Array, Array]:
            """Give the slopes over the rows' steps, and their rounding errors."""
            here, part = values[rows], frame.iloc[rows]
            low, high = (
                np.clip(here + way * steps[rows], self.least, self.most)
                for way in (-1, 1)
            )
            below, above = self._columns(part, low), self._columns(part, high)
            run = (high - low)[:, None]
            slopes = (above - below) / run
            sizes = np.abs(above) + np.abs(here[:, None] * slopes)
            return slopes, 4 * eps * (sizes + np.abs(above).max(axis=1)[:, None]) / run

        rows = np.arange(len(values))
        found = np.full((len(values), len(self.part.columns)), np.nan)
        last = difference(rows)[0]
        floor = 1e-2 * np.median(np.abs(np.nan_to_num(last)).max(axis=1))
        for _ in range(_MOST_SHORTENINGS):
            steps[rows] /= 10
            slopes, noise = difference(rows)
            scale = np.abs(slopes).max(axis=1, keepdims=True)
            allowed = share**1.5 * np.maximum(scale, share * floor)
            allowed = allowed + np.minimum(noise, 0.1 * np.maximum(scale, floor))
            settled = (np.abs(slopes - last) <= allowed).all(axis=1)
            found[rows[settled]] = slopes[settled]
            going = ~settled & (steps[rows] >= 10 * shortest[rows])
            rows, last = rows[going], slopes[going]
            if not len(rows):
                break
        return found
