"""The cumulative model with the asymmetric link of Aranda-Ordaz (1981).

The link has a parameter ``a >= 0``, the skew, which is estimated with the others::

    F(t) = 1 - (1 + a exp(t))^(-1/a)

It is the logit link at a = 1, and tends to cloglog as a falls to 0. Everything follows
from the cumulative hazard H and the hazard h::

    H = -log(1 - F) = log(1 + a exp(t)) / a
    h = dH/dt       = 1 / (exp(-t) + a)

The derivatives of H by a cancel badly near a = 0. So they are written with ``v = a h`` and
R, the remainder of the series of ``a H = -log(1 - v)``. With subscripts for derivatives::

    R    = (a H - v - v^2 / 2) / v^3 = 1/3 + v/4 + v^2/5 + ...
    H_a  = -h^2 (1/2 + v R)         H_tt = h^2 exp(-t)
    H_aa = 2 h^3 R                  H_ta = -h^2
"""

from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np

from logisticdisc._data.designs import Design
from logisticdisc._numerics.active_set import BOUND_TOLERANCE, Bound, earliest
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.limits import check_classes
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.families.capabilities import Divergence
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import (
    FAR,
    LINKS,
    MAX_EXPONENT,
    NEGLIGIBLE_EXPONENT,
    Cell,
    Link,
)
from logisticdisc._parts.families.location_scale import LocationScale, ShapeDerivatives
from logisticdisc._parts.families.thresholds import count_slope_columns
from logisticdisc._typing import Array, Facts, State

_LOGIT_SKEW = 1.0
_NEGLIGIBLE_SKEW = 1e-100  # below this the link is cloglog, and H would be 0 / 0
_MAX_LOG_HAZARD = 100.0  # in size, so that the cube of h neither overflows nor vanishes

# The 16 terms of R, highest power first, which give every digit up to this value of v.
_REMAINDER_SERIES = 1 / np.arange(18.0, 2.0, -1)
_MAX_V_FOR_SERIES = 0.1


class _CumulativeHazard(NamedTuple):
    """H, and its derivatives by t and by a."""

    value: Array
    by_t: Array
    by_a: Array
    by_t_twice: Array
    by_a_twice: Array


class ArandaOrdaz(Link):
    """The link at one value of a. It is NaN if a is below 0 by more than rounding."""

    name = "skew"
    formula = "1 - (1 + skew exp(t))^(-1/skew)"

    def __init__(self, a: float) -> None:
        self.a = max(a, 0.0) if a >= -BOUND_TOLERANCE else np.nan

    def log_sf(self, t: Array) -> Array:
        """Give log(1 - F(t)), which is -H."""
        if self.a < _NEGLIGIBLE_SKEW:
            return LINKS["cloglog"].log_sf(t)
        return -np.logaddexp(0.0, t + np.log(self.a)) / self.a

    def log_cdf(self, t: Array) -> Array:
        """Give log F(t), which far down is t, to rounding error."""
        is_far_down = t < NEGLIGIBLE_EXPONENT - np.log1p(self.a)
        return np.where(is_far_down, t, np.log(-np.expm1(self.log_sf(t))))

    def log_pdf(self, t: Array) -> Array:
        """Give log f(t), which is ``-H + log h``."""
        return self.log_sf(t) - np.logaddexp(-t, np.log(self.a))

    def log_pdf_derivative(self, t: Array) -> Array:
        """Give f'(t) / f(t)."""
        return 1 - (1 + self.a) * self._hazard(t)

    def quantile(self, p: Array) -> Array:
        """Invert F."""
        cumulative_hazard = -np.log1p(-p)
        if self.a == 0:
            return np.log(cumulative_hazard)
        return np.log(np.expm1(self.a * cumulative_hazard) / self.a)

    def _hazard(self, t: Array) -> Array:
        return 1 / (np.exp(-np.clip(t, -MAX_EXPONENT, _MAX_LOG_HAZARD)) + self.a)

    def _cumulative_hazard(self, t: Array) -> _CumulativeHazard:
        """Give H and its derivatives, by the formulas in the module's docstring."""
        value = -self.log_sf(t)
        hazard = self._hazard(t)
        squared = hazard * hazard
        v = self.a * hazard
        remainder = np.where(
            v < _MAX_V_FOR_SERIES,
            np.polyval(_REMAINDER_SERIES, v),
            (self.a * value - v - v * v / 2) / (v * v * v),
        )
        return _CumulativeHazard(
            value=value,
            by_t=hazard,
            by_a=-squared * (0.5 + v * remainder),
            by_t_twice=squared * np.exp(-np.clip(t, -MAX_EXPONENT, MAX_EXPONENT)),
            by_a_twice=2 * squared * hazard * remainder,
        )

    def cell_with_skew(
        self, upper: Array, lower: Array
    ) -> tuple[Cell, ShapeDerivatives]:
        """Give the log probability of a cell, with derivatives by its ends and by a.

        It is ``-H(l) + log(1 - exp(-d))``, where ``d = H(u) - H(l)``. The last term has
        the derivatives ``odds`` and ``-odds (1 + odds)`` by d, where
        ``odds = 1 / (exp(d) - 1)`` is that of lying above the cell against lying in it.
        """
        is_top = upper > FAR / 2
        # Far down F is exp(t), and a shift of both ends changes no derivative.
        shift = np.maximum(-_MAX_LOG_HAZARD - upper, 0.0)
        high = self._cumulative_hazard(np.where(is_top, 0.0, upper + shift))
        low = self._cumulative_hazard(lower + shift)

        odds = np.where(is_top, 0.0, 1 / np.expm1(high.value - low.value))
        odds_plus_1 = 1 + odds
        d_curvature = odds * odds_plus_1
        d_by_a = high.by_a - low.by_a

        cell = Cell(
            log_probability=self.log_cell(upper, lower),
            by_upper=odds * high.by_t,
            by_lower=-odds_plus_1 * low.by_t,
            upper_curvature=d_curvature * high.by_t * (high.by_t - low.by_t)
            - odds * high.by_t_twice,
            lower_curvature=d_curvature * low.by_t * (low.by_t - high.by_t)
            + odds_plus_1 * low.by_t_twice,
            coupling=d_curvature * high.by_t * low.by_t,
        )

        by_skew = odds * high.by_a - odds_plus_1 * low.by_a
        with_upper = high.by_t * (d_curvature * d_by_a + odds * high.by_t)
        with_lower = -low.by_t * (d_curvature * d_by_a + odds_plus_1 * low.by_t)
        skew_curvature = (
            d_curvature * d_by_a * d_by_a
            - odds * high.by_a_twice
            + odds_plus_1 * low.by_a_twice
        )
        return cell, ShapeDerivatives(
            gradient=by_skew[None],
            with_upper=with_upper[None],
            with_lower=with_lower[None],
            curvature=skew_curvature[None, None],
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
        super().__init__(k=k, p=p, q=q, r=r, link=ArandaOrdaz(_LOGIT_SKEW))
        self.columns = np.append(self.columns, -1)
        if not r:
            self.equation = Cumulative.equation

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, if there is a regressor to trace the curve."""
        check_classes(k, "link='skew'")
        if not design.names:
            raise ValueError(
                "link='skew' needs a regressor: with none, every curve fits alike."
            )
        p, q = count_slope_columns(k, design)
        return cls(k=k, p=p, q=q, r=design.n_scale)

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the other parameters', and then ``skew``."""
        return [*super().names(classes, columns), "skew"]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation and the link, and say if the skew is on its boundary."""
        if params[-1] <= BOUND_TOLERANCE:
            meaning = "0, on the boundary of its range: these are the cloglog estimates"
        else:
            meaning = "1 is the logit, and 0 is cloglog"
        return [*super().describe(classes, params), ("Skew", meaning)]

    def contains(self, other: Family) -> bool:
        """Tell whether ``other`` has this link or the logit.

        Cloglog does not count: on the boundary, the likelihood ratio is not chi-square.
        """
        if not isinstance(other, Cumulative):
            return False
        return other.link.is_logistic or isinstance(other.link, ArandaOrdaz)

    # The skew as a shape predictor

    def link_at(self, theta: Array) -> ArandaOrdaz:
        """Give F at these parameters."""
        return ArandaOrdaz(float(theta[-1]))

    def _link_cell(
        self, theta: Array, upper: Array, lower: Array
    ) -> tuple[Cell, ShapeDerivatives]:
        return self.link_at(theta).cell_with_skew(upper, lower)

    def _shape_designs(self, x: Array) -> list[Array]:
        """Add a constant column, because the skew is the same at every row."""
        return [*super()._shape_designs(x), np.ones((len(x), 1))]

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the logit's start."""
        theta = super().start(counts, stats, basis)
        theta[-1] = _LOGIT_SKEW
        return theta

    @property
    def can_meet_bound(self) -> bool:
        """The skew cannot fall below 0."""
        return True

    @property
    def non_negative(self) -> dict[str, int]:
        """The skew, which is the last parameter."""
        return {"skew": self.size - 1}

    def first_bound(self, rows: Rows, theta: Array, target: Array) -> Bound | None:
        """Give the first bound that is met on the way to ``target``, if any is."""
        crossing = super().first_bound(rows, theta, target)
        skew = theta[-1]
        target_skew = target[-1]
        falls_below_zero = target_skew < min(skew, -BOUND_TOLERANCE)
        if not falls_below_zero:
            return crossing
        zero_skew = Bound(
            share=skew / (skew - target_skew),
            row=np.eye(self.size)[-1],
            floor=0.0,
        )
        return earliest(crossing, zero_skew)

    def divergence(self, signs: Array) -> Divergence | None:
        """Tell of an infinite skew, which takes the slopes and thresholds with it."""
        if signs[self.size - 1] <= 0:
            return None
        return Divergence(
            cause="the skew is infinite",
            remedy="Use a link of fixed shape, such as link='logit'",
        )
