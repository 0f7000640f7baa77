"""The distribution functions F of the ordinal families, on the log scale.

An ordinal class can be read as an interval, or cell, in which a latent variable with the
distribution F has fallen (McCullagh, 1980). With the lower end l, the upper end u and the
density f, a cell has the probability::

    P = F(u) - F(l)

A `Link` gives ``log P`` and its first two derivatives by the ends, without losing digits
in either tail.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from logisticdisc._typing import Array

FAR = 1e150  # stands for the infinite outer thresholds, and keeps 0 * inf away
MAX_EXPONENT = 700.0  # exp overflows at 709
NEGLIGIBLE_EXPONENT = -37  # below this, 1 + exp(t) rounds to 1
_MAX_FACTOR_EXPONENT = 300.0  # a product of two such exponentials is still finite

_MIN_SIZE_FOR_FAST_LOG = 4096  # on fewer values, the extra calls cost more than log1p
_CLOGLOG_UPPER_TAIL = 5  # beyond this, log(1 - F) is below -148


class Cell(NamedTuple):
    """``log P``, for ``P = F(u) - F(l)``, with its derivatives by the two ends.

    The negated Hessian by (u, l) is held in a form in which nothing cancels when the cell
    is narrow::

        diag(upper_curvature, lower_curvature) + coupling [[1, -1], [-1, 1]]

    Attributes
    ----------
    log_probability : array
        ``log P``.
    by_upper, by_lower : array
        The first derivatives, ``f(u) / P`` and ``-f(l) / P``.
    upper_curvature : array
        ``by_upper (by_upper + by_lower - f'(u) / f(u))``.
    lower_curvature : array
        ``by_lower (by_upper + by_lower - f'(l) / f(l))``.
    coupling : array
        The mixed second derivative, ``-by_upper by_lower``.
    """

    log_probability: Array
    by_upper: Array
    by_lower: Array
    upper_curvature: Array
    lower_curvature: Array
    coupling: Array


class BinaryTerms(NamedTuple):
    """A binary outcome's log probability, its derivative, and minus its second."""

    log_probability: Array
    derivative: Array
    curvature: Array


class Link:
    """A distribution function F. Callers silence NumPy's floating-point warnings.

    Attributes
    ----------
    name : str
        What users call it.
    is_logistic : bool
        Whether differences of predictors are log odds ratios.
    formula : str
        F(t), as the summary prints it.
    max_linear_predictor : float
        Beyond this, F is 0 or 1 as nearly as a fit can tell.
    """

    name = ""
    is_logistic = False
    formula = ""
    max_linear_predictor = 40.0

    def log_cdf(self, t: Array) -> Array:
        """Give log F(t)."""
        raise NotImplementedError

    def log_sf(self, t: Array) -> Array:
        """Give log(1 - F(t)). This form is for a symmetric distribution."""
        return self.log_cdf(-t)

    def log_pdf(self, t: Array) -> Array:
        """Give log f(t), where f = F'."""
        raise NotImplementedError

    def log_pdf_derivative(self, t: Array) -> Array:
        """Give f'(t) / f(t)."""
        raise NotImplementedError

    def quantile(self, p: Array) -> Array:
        """Invert F."""
        raise NotImplementedError

    def _log_tail_areas(self, upper: Array, lower: Array) -> tuple[Array, Array]:
        """Give the logs of two tail areas that differ by the cell, the larger first.

        They are of the tail that is nearer to the cell, where they have more digits.
        """
        in_upper_tail = upper + lower > 0
        larger = np.where(in_upper_tail, self.log_sf(lower), self.log_cdf(upper))
        smaller = np.where(in_upper_tail, self.log_sf(upper), self.log_cdf(lower))
        return larger, smaller

    def log_cell(self, upper: Array, lower: Array) -> Array:
        """Give ``log(F(upper) - F(lower))``; NaN if the difference is negative."""
        larger, smaller = self._log_tail_areas(upper, lower)
        return larger + np.log(-np.expm1(smaller - larger))

    def log_cells(self, ends: Array) -> Array:
        """Give the logs of the k cells that k - 1 ends make in each row, quietly."""
        inner = np.clip(ends, -FAR / 2, FAR / 2)
        ends = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (-FAR, FAR)))
        with np.errstate(all="ignore"):
            return self.log_cell(upper=ends[:, 1:], lower=ends[:, :-1])

    def binary(self, t: Array, below: Array) -> BinaryTerms:
        """Give log F(t) where ``below``, and else log(1 - F(t)), with derivatives by t."""
        cell = self.cell(upper=np.where(below, t, FAR), lower=np.where(below, -FAR, t))
        return BinaryTerms(
            log_probability=cell.log_probability,
            derivative=np.where(below, cell.by_upper, cell.by_lower),
            curvature=np.where(below, cell.upper_curvature, cell.lower_curvature),
        )

    def cell(self, upper: Array, lower: Array) -> Cell:
        """Give the log probability of a cell, with derivatives by its ends."""
        log_probability = self.log_cell(upper, lower)
        by_upper = np.exp(self.log_pdf(upper) - log_probability)
        by_lower = -np.exp(self.log_pdf(lower) - log_probability)
        by_shift = by_upper + by_lower
        return Cell(
            log_probability=log_probability,
            by_upper=by_upper,
            by_lower=by_lower,
            upper_curvature=by_upper * (by_shift - self.log_pdf_derivative(upper)),
            lower_curvature=by_lower * (by_shift - self.log_pdf_derivative(lower)),
            coupling=-by_upper * by_lower,
        )


def logistic_parts(t: Array) -> tuple[Array, Array, Array]:
    """Give log F(t), 1 - F(t) and f(t) for the logistic F, from one exponential.

    The last two are also the derivative of log F, and minus its second derivative.
    """
    bounded = np.maximum(t, -MAX_EXPONENT)
    odds_against = np.exp(-bounded)
    total = 1 + odds_against
    cdf = 1 / total
    if t.size < _MIN_SIZE_FOR_FAST_LOG:
        log_total = np.log1p(odds_against)
    else:
        # The same at half the cost: the plain log, corrected for the rounding of total.
        log_total = np.log(total) + (odds_against - (total - 1)) * cdf
    sf = odds_against * cdf
    # Below the bound, log F(t) goes on falling as t does.
    return t - bounded - log_total, sf, sf * cdf


class _Logit(Link):
    """The logistic distribution, for which ``f = F (1 - F)``."""

    name = "logit"
    is_logistic = True
    formula = "1 / (1 + exp(-t))"

    def log_cdf(self, t: Array) -> Array:
        return np.minimum(t, 0.0) - np.log1p(np.exp(-np.abs(t)))

    def log_pdf(self, t: Array) -> Array:
        return 2 * self.log_cdf(np.abs(t)) - np.abs(t)

    def log_pdf_derivative(self, t: Array) -> Array:
        return -np.tanh(t / 2)

    def quantile(self, p: Array) -> Array:
        return special.logit(p)

    def binary(self, t: Array, below: Array) -> BinaryTerms:
        signs = 2.0 * below - 1  # because 1 - F(t) = F(-t)
        log_probability, complement, density = logistic_parts(t * signs)
        return BinaryTerms(log_probability, complement * signs, density)

    def cell(self, upper: Array, lower: Array) -> Cell:
        """Use the factors of ``P = F(u) F(-l) w``, where ``w = 1 - exp(l - u)``.

        The derivative of log w by u is ``1 / w - 1``, and by l it is minus that.
        """
        limit = _MAX_FACTOR_EXPONENT
        log_upper, above, upper_density = logistic_parts(np.minimum(upper, limit))
        log_lower, below, lower_density = logistic_parts(np.minimum(-lower, limit))
        width_factor = -np.expm1(np.maximum(lower - upper, -limit))
        by_width = 1 / width_factor - 1
        return Cell(
            log_probability=log_upper + log_lower + np.log(width_factor),
            by_upper=above + by_width,
            by_lower=-below - by_width,
            upper_curvature=upper_density,
            lower_curvature=lower_density,
            coupling=by_width / width_factor,
        )


class _Probit(Link):
    """The standard normal distribution."""

    name = "probit"
    formula = "the standard normal distribution function at t"
    max_linear_predictor = 9.0

    def log_cdf(self, t: Array) -> Array:
        return special.log_ndtr(t)

    def log_pdf(self, t: Array) -> Array:
        return -(t * t + np.log(2 * np.pi)) / 2

    def log_pdf_derivative(self, t: Array) -> Array:
        return -t

    def quantile(self, p: Array) -> Array:
        return special.ndtri(p)

    def _log_tail_areas(self, upper: Array, lower: Array) -> tuple[Array, Array]:
        # Reflect a cell of the upper tail, which halves the calls of the slow log_ndtr.
        larger = np.minimum(upper, -lower)
        smaller = np.minimum(lower, -upper)
        return self.log_cdf(larger), self.log_cdf(smaller)


class _Cloglog(Link):
    """The distribution of the smallest extreme value, with cumulative hazard exp(t)."""

    name = "cloglog"
    formula = "1 - exp(-exp(t))"

    def log_cdf(self, t: Array) -> Array:
        # Far down, F(t) is exp(t) to rounding error.
        return np.where(t < NEGLIGIBLE_EXPONENT, t, np.log(-np.expm1(self.log_sf(t))))

    def log_sf(self, t: Array) -> Array:
        # This is -exp(t), continued by its tangent where it could overflow.
        limit = _MAX_FACTOR_EXPONENT
        return -np.exp(np.minimum(t, limit)) * np.maximum(t - (limit - 1), 1.0)

    def log_pdf(self, t: Array) -> Array:
        return t + self.log_sf(t)

    def log_pdf_derivative(self, t: Array) -> Array:
        return 1 + self.log_sf(t)

    def quantile(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def cell(self, upper: Array, lower: Array) -> Cell:
        """Mend the general form far up the tail, where it subtracts huge logs.

        There it is better to differentiate ``log P = -exp(l) + log(1 - exp(-d))``, where
        ``d = exp(u) - exp(l)``. The derivative by d is ``1 / (exp(d) - 1)``, which is the
        odds of lying above the cell against lying in it.
        """
        cell = super().cell(upper, lower)
        far = np.flatnonzero(lower > _CLOGLOG_UPPER_TAIL)
        if not far.size:
            return cell

        upper_hazard = -self.log_sf(upper[far])
        lower_hazard = -self.log_sf(lower[far])
        d = np.minimum(upper_hazard - lower_hazard, MAX_EXPONENT)
        odds = np.where(d < MAX_EXPONENT, 1 / np.expm1(d), 0.0)
        upper_ratio = upper_hazard * odds  # f(u) / P
        lower_ratio = lower_hazard * (1 + odds)  # f(l) / P

        cell.by_upper[far] = upper_ratio
        cell.by_lower[far] = -lower_ratio
        cell.upper_curvature[far] = upper_ratio * (d * (1 + odds) - 1)
        cell.lower_curvature[far] = lower_ratio * (1 - d * odds)
        cell.coupling[far] = upper_ratio * lower_ratio
        return cell


class _Loglog(Link):
    """The mirror image of the cloglog link G: ``F(t) = 1 - G(-t)``."""

    name = "loglog"
    formula = "exp(-exp(-t))"
    _mirror = _Cloglog()

    def log_cdf(self, t: Array) -> Array:
        return self._mirror.log_sf(-t)

    def log_sf(self, t: Array) -> Array:
        return self._mirror.log_cdf(-t)

    def log_pdf(self, t: Array) -> Array:
        return self._mirror.log_pdf(-t)

    def log_pdf_derivative(self, t: Array) -> Array:
        return -self._mirror.log_pdf_derivative(-t)

    def quantile(self, p: Array) -> Array:
        return -np.log(-np.log(p))

    def cell(self, upper: Array, lower: Array) -> Cell:
        mirrored = self._mirror.cell(upper=-lower, lower=-upper)
        return Cell(
            log_probability=mirrored.log_probability,
            by_upper=-mirrored.by_lower,
            by_lower=-mirrored.by_upper,
            upper_curvature=mirrored.lower_curvature,
            lower_curvature=mirrored.upper_curvature,
            coupling=mirrored.coupling,
        )


class _Cauchit(Link):
    """The standard Cauchy distribution."""

    name = "cauchit"
    formula = "1/2 + arctan(t) / pi"
    max_linear_predictor = 1e8

    def log_cdf(self, t: Array) -> Array:
        # Unlike the formula above, arctan2 keeps its digits in the lower tail.
        return np.log(np.arctan2(1.0, -t) / np.pi)

    def log_pdf(self, t: Array) -> Array:
        return -np.log(np.pi * (1 + t * t))

    def log_pdf_derivative(self, t: Array) -> Array:
        return -2 * t / (1 + t * t)

    def quantile(self, p: Array) -> Array:
        return np.tan(np.pi * (p - 0.5))


LINKS = {
    link.name: link for link in (_Logit(), _Probit(), _Cloglog(), _Loglog(), _Cauchit())
}
