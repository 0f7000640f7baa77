"""The cumulative model with Aranda-Ordaz's curve, ``F(t) = 1 - (1 + a e^t)^(-1/a)``."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.bounds import Bound, first_bound
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._parts.families.base import Family, OutOfOrderError
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import FAR, LINKS, Cell, Link
from logisticdisc._parts.families.location_scale import LocationScale, Shape
from logisticdisc._parts.families.thresholds import layout
from logisticdisc._typing import Array, Facts, State

if TYPE_CHECKING:
    from logisticdisc._parts.objectives.likelihood import Likelihood

_LARGE = 10.0  # a skew to start from, besides 1
_ROUNDING = 1e-12  # by which a skew that is held at 0 may miss it
_SERIES = 1 / np.arange(18.0, 2.0, -1)  # of (-log(1 - v) - v - v^2 / 2) / v^3


class ArandaOrdaz(Link):
    """The curve at one value of a: cloglog at 0, the logit at 1, and NaN below 0.

    All follows from the cumulative hazard ``H = -log(1 - F) = log(1 + a e^t) / a``.
    """

    name = "skew"
    formula = "1 - (1 + skew exp(t))^(-1/skew)"

    def __init__(self, a: float) -> None:
        self.a = max(a, 0.0) if a >= -_ROUNDING else np.nan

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
        return cls(*layout(k, design), design.n_scale)

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the other parameters', and then ``skew``."""
        return [*super().names(classes, columns), "skew"]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation and the link, and say if the skew is on its boundary."""
        skew = "1 is the logit, and 0 is cloglog"
        if params[-1] <= _ROUNDING:
            skew = "0, on the boundary of its range: these are the cloglog estimates"
        return [*super().describe(classes, params), ("Skew", skew)]

    def contains(self, other: Family) -> bool:
        """Tell whether ``other`` has this link or the logit; cloglog is on the edge."""
        return isinstance(other, Cumulative) and other.link.name in ("skew", "logit")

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
    def is_bounded(self) -> bool:
        """The skew cannot fall below 0."""
        return True

    def blocking(self, rows: Rows, theta: Array, target: Array) -> Bound | None:
        """Give the first bound that is met on the way to ``target``, if any is."""
        crossing = super().blocking(rows, theta, target)
        if not target[-1] < min(theta[-1], -_ROUNDING):
            return crossing
        row = np.eye(self.size)[-1]
        return first_bound(crossing, Bound(theta[-1] / (theta - target)[-1], row, 0.0))

    def maximise(
        self,
        likelihood: "Likelihood",
        start: Array,
        subspace: Subspace | None,
        stop: Stopping,
    ) -> Optimum:
        """Maximise; and again from a large skew, if the data say little about it."""
        row = np.eye(self.size)[-1:]
        if not (
            start[self.columns >= 0].any()
            or (subspace and subspace.matrix[:, -1].any())
        ):
            # With no slopes the skew means nothing, so it waits until there are some.
            held = likelihood.subspace(row, start[-1:], subspace)
            brief = Stopping(maxiter=min(stop.maxiter, 3))
            start = self.climb(likelihood, start, held, brief).theta
        found = super().maximise(likelihood, start, subspace, stop)
        covariance = found.covariance
        if (
            not found.converged
            or covariance is None
            or covariance.diagonal()[-1] < 0.25
        ):
            return found
        shares = np.cumsum(likelihood.counts[:-1]) / likelihood.counts.sum()
        start = self._flat(ArandaOrdaz(_LARGE).quantile(shares), likelihood.stats)
        start[-1] = _LARGE
        start = subspace.nearest(start) if subspace else start
        other = self.climb(likelihood, start, subspace, replace(stop, watch=None))
        return other if other.value > found.value + 1e-7 else found

    def divergence(self, signs: Array) -> tuple[str, str] | None:
        """Tell of an infinite skew, which takes the slopes and thresholds with it."""
        if signs[-1] <= 0:
            return None
        return "the skew is infinite", "Use a link of fixed shape, such as link='logit'"

    def feasible(self, rows: Rows, theta: Array, subspace: Subspace) -> Array:
        """Put the thresholds in order, and bring a skew below 0 back to 1."""
        theta = super().feasible(rows, theta, subspace)
        if theta[-1] >= -_ROUNDING:
            return theta
        way = subspace.expand(subspace.contract(np.eye(self.size)[-1]))
        if not way[-1] > 0:
            raise OutOfOrderError("The skew cannot be below 0. Change the constraints.")
        return theta + way * (1 - theta[-1]) / way[-1]
