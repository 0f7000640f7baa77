"""The cumulative model with Aranda-Ordaz's curve, ``F(t) = 1 - (1 + a e^t)^(-1/a)``."""

from collections.abc import Hashable
from typing import Self

import numpy as np

from logisticdisc._data.design import Design
from logisticdisc._numerics.active_set import BOUND_TOLERANCE, Bound, earliest
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.limits import check_classes
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.families.capabilities import (
    Divergence,
)
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import FAR, LINKS, Cell, Link
from logisticdisc._parts.families.location_scale import LocationScale, Shape
from logisticdisc._parts.families.thresholds import dimensions
from logisticdisc._typing import Array, Facts, State

_SERIES = 1 / np.arange(18.0, 2.0, -1)  # of (-log(1 - v) - v - v^2 / 2) / v^3


class ArandaOrdaz(Link):
    """The curve at one value of a: cloglog at 0, the logit at 1, and NaN below 0.

    All follows from the cumulative hazard ``H = -log(1 - F) = log(1 + a e^t) / a``.
    """

    name = "skew"
    formula = "1 - (1 + skew exp(t))^(-1/skew)"

    def __init__(self, a: float) -> None:
        self.a = max(a, 0.0) if a >= -BOUND_TOLERANCE else np.nan

    def log_sf(self, t: Array) -> Array:
        """Give log(1 - F(t))."""
        if self.a < 1e-100:
            return LINKS["cloglog"].log_sf(t)
        return -np.logaddexp(0.0, t + np.log(self.a)) / self.a

    def log_cdf(self, t: Array) -> Array:
        """Give log F(t)."""
        return np.where(
            t < -37 - np.log1p(self.a), t, np.log(-np.expm1(self.log_sf(t)))
        )

    def log_pdf(self, t: Array) -> Array:
        """Give log F'(t)."""
        return self.log_sf(t) - np.logaddexp(-t, np.log(self.a))

    def log_pdf_slope(self, t: Array) -> Array:
        """Give F''(t) / F'(t)."""
        return 1 - (1 + self.a) * self._hazard(t)

    def quantile(self, p: Array) -> Array:
        """Invert F."""
        total = -np.log1p(-p)
        return np.log(np.expm1(self.a * total) / self.a if self.a else total)

    def _hazard(self, t: Array) -> Array:
        return 1 / (np.exp(-np.clip(t, -700.0, 100.0)) + self.a)

    def _derivatives(self, t: Array) -> tuple[Array, ...]:
        """Give H, and its derivatives by t, by a, by t twice, and by a twice."""
        total, hazard = -self.log_sf(t), self._hazard(t)
        v = self.a * hazard
        direct = (self.a * total - v - v * v / 2) / (v * v * v)
        rest = np.where(v < 0.1, np.polyval(_SERIES, v), direct)
        square = hazard * hazard
        twice = square * np.exp(-np.clip(t, -700.0, 700.0))
        return (
            total,
            hazard,
            -square * (0.5 + v * rest),
            twice,
            2 * square * hazard * rest,
        )

    def shaped_cell(self, upper: Array, lower: Array) -> tuple[Cell, Shape]:
        """Give the log probability of a cell, with derivatives by its ends and by a."""
        log, top = self.log_cell(upper, lower), upper > FAR / 2
        # Far down F is exp(t), and a shift of both ends changes no derivative.
        lift = np.maximum(-100.0 - upper, 0.0)
        high, up, up_a, up_tt, up_aa = self._derivatives(
            np.where(top, 0.0, upper + lift)
        )
        low, down, down_a, down_tt, down_aa = self._derivatives(lower + lift)
        # The log probability is -low + log(1 - exp(low - high)).
        odds = np.where(top, 0.0, 1 / np.expm1(high - low))
        more, bend, spread = 1 + odds, odds * (1 + odds), up_a - down_a
        cell = Cell(
            log,
            odds * up,
            -more * down,
            bend * up * (up - down) - odds * up_tt,
            bend * down * (down - up) + more * down_tt,
            bend * up * down,
        )
        return cell, Shape(
            (odds * up_a - more * down_a)[None],
            (up * (bend * spread + odds * up))[None],
            (-down * (bend * spread + more * down))[None],
            (bend * spread * spread - odds * up_aa + more * down_aa)[None, None],
        )


class Skew(LocationScale):
    """The last parameter is a, which is at least 0. There need be no scale terms."""

    name = "skew"
    chosen_by = "skew"
    unidentified = (
        "The skew, or a term of scale=, cannot be told from the slopes: the model fits "
        "each group alike under every curve. Use link='logit', or fewer terms."
    )

    def __init__(self, k: int, p: int, q: int, r: int) -> None:
        super().__init__(k, p, q, r, ArandaOrdaz(1.0))
        self.columns = np.append(self.columns, -1)
        if not r:
            self.equation = self._location.equation

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, if there is a regressor to trace the curve."""
        check_classes(k, "link='skew'")
        if not design.names:
            raise ValueError(
                "link='skew' needs a regressor: with none, every curve fits alike."
            )
        return cls(*dimensions(k, design), design.n_scale)

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the other parameters', and then ``skew``."""
        return [*super().names(classes, columns), "skew"]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation and the link, and say if the skew is on its boundary."""
        skew = "1 is the logit, and 0 is cloglog"
        if params[-1] <= BOUND_TOLERANCE:
            skew = "0, on the boundary of its range: these are the cloglog estimates"
        return [*super().describe(classes, params), ("Skew", skew)]

    def contains(self, other: Family) -> bool:
        """Tell whether ``other`` has this link or the logit; cloglog is on the edge."""
        if not isinstance(other, Cumulative):
            return False
        return other.link.is_logistic or isinstance(other.link, ArandaOrdaz)

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the logit's start."""
        return np.append(super().start(counts, stats, basis)[:-1], 1.0)

    def link_at(self, theta: Array) -> ArandaOrdaz:
        """Give F at these parameters."""
        return ArandaOrdaz(float(theta[-1]))

    def _standard(self, theta: Array, upper: Array, lower: Array) -> tuple[Cell, Shape]:
        return self.link_at(theta).shaped_cell(upper, lower)

    def _shaping(self, x: Array) -> list[Array]:
        return [*super()._shaping(x), np.ones((len(x), 1))]

    @property
    def can_meet_bound(self) -> bool:
        """The skew cannot fall below 0."""
        return True

    def first_bound(self, rows: Rows, theta: Array, target: Array) -> Bound | None:
        """Give the first bound that is met on the way to ``target``, if any is."""
        crossing = super().first_bound(rows, theta, target)
        if not target[-1] < min(theta[-1], -BOUND_TOLERANCE):
            return crossing
        row = np.eye(self.size)[-1]
        return earliest(crossing, Bound(theta[-1] / (theta - target)[-1], row, 0.0))

    @property
    def non_negative(self) -> dict[str, int]:
        """The skew, which is the last parameter."""
        return {"skew": self.size - 1}

    def divergence(self, signs: Array) -> Divergence | None:
        """Tell of an infinite skew, which takes the slopes and thresholds with it."""
        if signs[self.size - 1] <= 0:
            return None
        return Divergence(
            cause="the skew is infinite",
            remedy="Use a link of fixed shape, such as link='logit'",
        )
