"""The latent distributions of the cumulative model, on the log scale."""

from typing import NamedTuple

import numpy as np
from scipy import special

from logisticdisc._typing import Array

FAR = 1e150  # stands for the infinite outer thresholds, and keeps 0 * inf away


class Cell(NamedTuple):
    """``log(F(u) - F(l))`` with its derivatives by the upper and lower ends.

    The negated Hessian is ``diag(upper_bend, lower_bend) + tie [[1, -1], [-1, 1]]``,
    a form in which nothing cancels when the cell is narrow.
    """

    log: Array
    upper: Array
    lower: Array
    upper_bend: Array
    lower_bend: Array
    tie: Array


class Link:
    """A distribution function F. Callers silence NumPy's floating-point warnings."""

    name = ""
    is_logistic = False  # whether differences of predictors are log odds ratios
    formula = ""  # F(t), as the summary prints it
    max_linear_predictor = 40.0  # beyond this, F is 0 or 1 as nearly as a fit can tell

    def log_cdf(self, t: Array) -> Array:
        """Give log F(t)."""
        raise NotImplementedError

    def log_sf(self, t: Array) -> Array:
        """Give log(1 - F(t))."""
        return self.log_cdf(-t)

    def log_pdf(self, t: Array) -> Array:
        """Give log F'(t)."""
        raise NotImplementedError

    def log_pdf_slope(self, t: Array) -> Array:
        """Give F''(t) / F'(t)."""
        raise NotImplementedError

    def quantile(self, p: Array) -> Array:
        """Invert F."""
        raise NotImplementedError

    def tails(self, upper: Array, lower: Array) -> tuple[Array, Array]:
        """Give the logs of two tail areas that differ by the cell, the larger first."""
        high = upper + lower > 0
        return (
            np.where(high, self.log_sf(lower), self.log_cdf(upper)),
            np.where(high, self.log_sf(upper), self.log_cdf(lower)),
        )

    def log_cell(self, upper: Array, lower: Array) -> Array:
        """Give log(F(upper) - F(lower)), from the nearer tail; NaN if negative."""
        larger, smaller = self.tails(upper, lower)
        return larger + np.log(-np.expm1(smaller - larger))

    def log_cells(self, ends: Array) -> Array:
        """Give the logs of the k cells that k - 1 ends make in each row, quietly."""
        inner = np.clip(ends, -FAR / 2, FAR / 2)
        ends = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (-FAR, FAR)))
        with np.errstate(all="ignore"):
            return self.log_cell(ends[:, 1:], ends[:, :-1])

    def binary(self, t: Array, below: Array) -> tuple[Array, Array, Array]:
        """Give the log of F(t) where ``below``, else of 1 - F(t); its slope; its bend."""
        cell = self.cell(np.where(below, t, FAR), np.where(below, -FAR, t))
        return (
            cell.log,
            np.where(below, cell.upper, cell.lower),
            np.where(below, cell.upper_bend, cell.lower_bend),
        )

    def cell(self, upper: Array, lower: Array) -> Cell:
        """Give the log probability of a cell, with derivatives."""
        log = self.log_cell(upper, lower)
        by_upper = np.exp(self.log_pdf(upper) - log)
        by_lower = -np.exp(self.log_pdf(lower) - log)
        both = by_upper + by_lower
        return Cell(
            log,
            by_upper,
            by_lower,
            by_upper * (both - self.log_pdf_slope(upper)),
            by_lower * (both - self.log_pdf_slope(lower)),
            -by_upper * by_lower,
        )


def logistic_parts(t: Array) -> tuple[Array, Array, Array]:
    """Give log F(t), 1 - F(t) and F'(t) for the logistic F, from one exponential."""
    bounded = np.maximum(t, -700.0)
    against = np.exp(-bounded)
    total = 1 + against
    below = 1 / total
    if t.size < 4096:
        logs = np.log1p(against)
    else:  # the same at half the cost: the log, and what rounding the total lost
        logs = np.log(total) + (against - (total - 1)) * below
    above = against * below
    return t - bounded - logs, above, above * below


class _Logit(Link):
    name = "logit"
    is_logistic = True
    formula = "1 / (1 + exp(-t))"

    def log_cdf(self, t: Array) -> Array:
        return np.minimum(t, 0.0) - np.log1p(np.exp(-np.abs(t)))

    def log_pdf(self, t: Array) -> Array:
        return 2 * self.log_cdf(np.abs(t)) - np.abs(t)

    def log_pdf_slope(self, t: Array) -> Array:
        return -np.tanh(t / 2)

    def quantile(self, p: Array) -> Array:
        return special.logit(p)

    def binary(self, t: Array, below: Array) -> tuple[Array, Array, Array]:
        signs = 2.0 * below - 1
        log, other, bend = logistic_parts(t * signs)
        return log, other * signs, bend

    def cell(self, upper: Array, lower: Array) -> Cell:
        # The cell's probability factors as F(u) F(-l) (1 - exp(l - u)).
        log_upper, above, upper_bend = logistic_parts(np.minimum(upper, 300.0))
        log_lower, below, lower_bend = logistic_parts(np.minimum(-lower, 300.0))
        share = -np.expm1(np.maximum(lower - upper, -300.0))
        odds = 1 / share - 1
        log = log_upper + log_lower + np.log(share)
        return Cell(
            log, above + odds, -below - odds, upper_bend, lower_bend, odds / share
        )


class _Probit(Link):
    name = "probit"
    formula = "the standard normal distribution function at t"
    max_linear_predictor = 9.0

    def log_cdf(self, t: Array) -> Array:
        return special.log_ndtr(t)

    def log_pdf(self, t: Array) -> Array:
        return -(t * t + np.log(2 * np.pi)) / 2

    def log_pdf_slope(self, t: Array) -> Array:
        return -t

    def quantile(self, p: Array) -> Array:
        return special.ndtri(p)

    def tails(self, upper: Array, lower: Array) -> tuple[Array, Array]:
        # By symmetry, which halves the calls of the slowest function.
        larger, smaller = np.minimum(upper, -lower), np.minimum(lower, -upper)
        return self.log_cdf(larger), self.log_cdf(smaller)


class _Cloglog(Link):
    name = "cloglog"
    formula = "1 - exp(-exp(t))"

    def log_cdf(self, t: Array) -> Array:
        return np.where(t < -37, t, np.log(-np.expm1(self.log_sf(t))))

    def log_sf(self, t: Array) -> Array:
        # Continued by a line where the exponential would overflow.
        return -np.exp(np.minimum(t, 300.0)) * np.maximum(t - 299.0, 1.0)

    def log_pdf(self, t: Array) -> Array:
        return t + self.log_sf(t)

    def log_pdf_slope(self, t: Array) -> Array:
        return 1 + self.log_sf(t)

    def quantile(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def cell(self, upper: Array, lower: Array) -> Cell:
        cell = super().cell(upper, lower)
        # Far up the tail, the general formulas take differences of huge logs.
        if (far := np.flatnonzero(lower > 5)).size:
            high, low = -self.log_sf(upper[far]), -self.log_sf(lower[far])
            gap = np.minimum(high - low, 700.0)
            odds = np.where(gap < 700, 1 / np.expm1(gap), 0.0)
            up, down = high * odds, low * (1 + odds)
            cell.upper[far], cell.lower[far], cell.tie[far] = up, -down, up * down
            cell.upper_bend[far] = up * (gap * (1 + odds) - 1)
            cell.lower_bend[far] = down * (1 - gap * odds)
        return cell


class _Loglog(Link):
    name = "loglog"
    formula = "exp(-exp(-t))"
    _mirror = _Cloglog()

    def log_cdf(self, t: Array) -> Array:
        return self._mirror.log_sf(-t)

    def log_sf(self, t: Array) -> Array:
        return self._mirror.log_cdf(-t)

    def log_pdf(self, t: Array) -> Array:
        return self._mirror.log_pdf(-t)

    def log_pdf_slope(self, t: Array) -> Array:
        return -self._mirror.log_pdf_slope(-t)

    def quantile(self, p: Array) -> Array:
        return -np.log(-np.log(p))

    def cell(self, upper: Array, lower: Array) -> Cell:
        log, low, high, low_bend, high_bend, tie = self._mirror.cell(-lower, -upper)
        return Cell(log, -high, -low, high_bend, low_bend, tie)


class _Cauchit(Link):
    name = "cauchit"
    formula = "1/2 + arctan(t) / pi"
    max_linear_predictor = 1e8

    def log_cdf(self, t: Array) -> Array:
        return np.log(np.arctan2(1.0, -t) / np.pi)

    def log_pdf(self, t: Array) -> Array:
        return -np.log(np.pi * (1 + t * t))

    def log_pdf_slope(self, t: Array) -> Array:
        return -2 * t / (1 + t * t)

    def quantile(self, p: Array) -> Array:
        return np.tan(np.pi * (p - 0.5))


LINKS = {
    link.name: link for link in (_Logit(), _Probit(), _Cloglog(), _Loglog(), _Cauchit())
}
