"""Multivariate normal classes, held as triangular factors of their scatter.

There are k classes and p variables, and class j has ``n_j`` cases and the mean ``m_j``.
Its covariance is ``S = W / d``. The scatter ``W = R'R`` is either the class's own, with
``d = n_j - 1`` degrees of freedom, or the sum of all, with ``d = n - k``.

A row x has the whitened deviation ``u_j = R'^-1 (x - m_j)``. Its squared Mahalanobis
distance from the class is ``D_j^2 = d |u_j|^2``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from logisticdisc._data.messages import listing
from logisticdisc._data.study import Study
from logisticdisc._numerics.blocks import Block, Rows, row_slices
from logisticdisc._numerics.rank import check_extents, triangular_factor
from logisticdisc._typing import Array
from logisticdisc.classical._densities import Densities, require_classes
from logisticdisc.classical._scatter import ScatterFactors, class_moments

# If leaving a row out multiplies a determinant by less, the downdate loses digits.
_MIN_DETERMINANT_RATIO = 1e-3


class _Sphering(NamedTuple):
    """Coordinates with the first mean at 0, in which the pooled covariance is I.

    Attributes
    ----------
    matrix : array, shape (p, p)
        Takes rows of deviations to those coordinates. It times its transpose is S^-1.
    means : array, shape (k, p)
        The class means there.
    half_distances : array, shape (k, k)
        Half the squared distance between each pair of them.
    """

    matrix: Array
    means: Array
    half_distances: Array


class _Profile(NamedTuple):
    """The classes that share one covariance, when they are given other means mu.

    Attributes
    ----------
    counts, residuals : array
        ``n_j`` and ``m_j - mu_j``, for each of those classes.
    factor : array, shape (p, p)
        That of their scatter about mu.
    """

    counts: Array
    residuals: Array
    factor: Array


@dataclass(frozen=True, kw_only=True)
class Normal(Densities):
    """Normal densities with one covariance matrix, or one for each class.

    Attributes
    ----------
    centres, rests : array, shape (k, p)
        A mean is their sum: they are the centres and remainders of `ClassMoments`.
    pooled : array, shape (p, p)
        Upper triangular R, with ``R'R`` the sum of the classes' scatters.
    separate : array of shape (k, p, p), or str
        The same for each class; or the reason why some class has none.
    equal : bool
        Whether the densities use the pooled covariance.
    """

    centres: Array
    rests: Array
    pooled: Array
    separate: Array | str
    equal: bool

    @property
    def means(self) -> Array:
        """The class means."""
        return self.centres + self.rests

    def at(self, means: Array) -> Self:
        """Give the same densities with other means."""
        return replace(self, centres=means, rests=np.zeros_like(means))

    @property
    def _n_variables(self) -> int:
        return len(self.pooled)

    @property
    def _factors(self) -> Array:
        """The factors R in use, shape (1, p, p) or (k, p, p)."""
        return self.pooled[None] if self.equal else np.asarray(self.separate)

    @cached_property
    def _whiteners(self) -> Array:
        """``R'^-1`` for each of those."""
        return np.array([_triangular_inverse(factor).T for factor in self._factors])

    def _df_given(self, counts: Array) -> Array:
        """Give d for each covariance, from class counts that lie on the last axis."""
        by_class = counts - 1
        return by_class.sum(axis=-1, keepdims=True) if self.equal else by_class

    @property
    def _df(self) -> Array:
        """The degrees of freedom d of each covariance, shape (1,) or (k,)."""
        return self._df_given(self.counts)

    def covariances(self) -> Array:
        """Give the covariance matrix that each class's density has, (k, p, p)."""
        scatters = self._factors.transpose(0, 2, 1) @ self._factors
        matrices = scatters / self._df[:, None, None]
        return matrices.repeat(len(self.counts), axis=0) if self.equal else matrices

    def mean_covariances(self) -> Array:
        """Give the covariance of each class's means, shape (k, p, p)."""
        return self.covariances() / self.counts[:, None, None]

    def _whitened(self, x: Array) -> Array:
        """Give ``u_j`` for m rows, shape (k, p, m)."""
        deviations = x.T - self.centres[:, :, None]
        deviations -= self.rests[:, :, None]
        return self._whiteners @ deviations

    def _whitened_squares(self, x: Array) -> Array:
        """Give ``|u_j|^2``, shape (m, k)."""
        return _squared_lengths(self._whitened(x))

    def distances(self, x: Array) -> Array:
        """Give the squared Mahalanobis distances from the means, shape (m, k)."""
        return self._whitened_squares(x) * self._df

    def atypicality(self, x: Array) -> Array:
        """Give the predictive probability of lying nearer to each mean.

        For a new member of class j, ``|u_j|^2 / (|u_j|^2 + 1 + 1 / n_j)`` has the beta
        distribution with parameters ``p / 2`` and ``(d - p + 1) / 2``.
        """
        p = self._n_variables
        squares = self._whitened_squares(x)
        statistics = squares / (squares + 1 + 1 / self.counts)
        return special.betainc(p / 2, (self._df - p + 1) / 2, statistics)

    def log_densities(self, x: Array, predictive: bool = False) -> Array:
        """Give normal log densities, or the predictive t's, shape (m, k)."""
        if np.isnan(x).any():
            return self._marginal_log_densities(x, predictive=predictive)
        if self.equal and not predictive:
            return self._log_ratios_to_nearest(x)
        return self._log_densities_from(
            squares=self._whitened_squares(x),
            log_determinants=_log_determinant(self._factors),
            counts=self.counts,
            predictive=predictive,
        )

    def _marginal_log_densities(self, x: Array, *, predictive: bool) -> Array:
        """Give each row the log densities of a fit to just the variables that it has."""
        patterns, row_patterns = np.unique(~np.isnan(x), axis=0, return_inverse=True)
        logs = np.zeros((len(x), len(self.counts)))
        for pattern in np.flatnonzero(patterns.any(axis=1)):
            observed = patterns[pattern]
            rows = row_patterns.ravel() == pattern
            factors = np.asarray(np.linalg.qr(self._factors[:, :, observed], mode="r"))
            marginal = replace(
                self,
                centres=self.centres[:, observed],
                rests=self.rests[:, observed],
                pooled=triangular_factor(*factors),
                separate=factors,
            )
            logs[rows] = marginal.log_densities(x[np.ix_(rows, observed)], predictive)
        return logs

    def _log_densities_from(
        self,
        *,
        squares: Array,
        log_determinants: Array,
        counts: Array,
        predictive: bool,
    ) -> Array:
        """Give log densities, less a common constant, from ``|u_j|^2`` and ``log |W|``.

        The predictive density is a multivariate t on ``d - p + 1`` degrees of freedom.
        With ``g = 1 + 1 / n_j``, it is proportional to
        ``|g W|^(-1/2) (1 + |u_j|^2 / g)^(-(d + 1) / 2) / B((d - p + 1) / 2, p / 2)``.
        """
        p = self._n_variables
        df = self._df_given(counts)
        if not predictive:
            return (p * np.log(df) - log_determinants - df * squares) / 2
        inflation = 1 + 1 / counts
        log_scale = log_determinants + p * np.log(inflation)
        log_decay = (df + 1) * np.log1p(squares / inflation)
        return -special.betaln((df - p + 1) / 2, p / 2) - (log_scale + log_decay) / 2

    def _mean_differences(self, origin: int) -> Array:
        """Give the class means less that of the class ``origin``."""
        centres, rests = self.centres, self.rests
        return (centres - centres[origin]) + (rests - rests[origin])

    @cached_property
    def _sphering(self) -> _Sphering:
        matrix = self._whiteners[0].T * np.sqrt(self._df)
        means = self._mean_differences(origin=0) @ matrix
        return _Sphering(matrix, means, cdist(means, means, "sqeuclidean") / 2)

    def _sphered(self, x: Array) -> Array:
        return ((x - self.centres[0]) - self.rests[0]) @ self._sphering.matrix

    def _log_ratios_to_nearest(self, x: Array) -> Array:
        """Give log densities under a pooled covariance, measured from the nearest class.

        They are linear in x. No large squares then cancel, however far off a row or
        another class lies.
        """
        z = self._sphered(x)
        _, means, half_distances = self._sphering
        nearest = (z @ means.T - half_distances[0]).argmax(axis=1)
        return (z - means[nearest]) @ means.T - half_distances[nearest]

    def log_covariances(self, x: Array) -> Array:
        """Give the large-sample covariance of each row's log densities, (m, k, k).

        The error of ``m_j`` gives the variance ``D_j^2 / n_j``, and that of a class's own
        S adds ``(D_j^4 - 2 D_j^2 + p) / 2d``.
        """
        distances = self.distances(x)
        variances = distances / self.counts
        identity = np.eye(len(self.counts))
        if not self.equal:
            p = self._n_variables
            variances += (distances * (distances - 2) + p) / (2 * self._df)
            return variances[:, :, None] * identity

        # In sphered coordinates, the log ratio against the first class is
        # ``a_j' S^-1 m_j``, where ``a_j = x - m_j / 2``. The error of a pooled S gives
        # these the covariances ``(a_i'a_j m_i'm_j + a_i'm_j a_j'm_i) / d``.
        means = self._sphering.means
        a = self._sphered(x)[:, None] - means / 2
        a_by_means = a @ means.T
        products = (a @ a.transpose(0, 2, 1)) * (means @ means.T)
        products += a_by_means * a_by_means.transpose(0, 2, 1)
        return variances[:, :, None] * identity + products / self._df

    def sum_covariance(self, x: Array, slopes: Array) -> Array:
        """Give the large-sample covariance of sums of the rows' log densities.

        Take the sum of ``c_ij log f_j(x_i)``, and put ``z_ij = S^(-1/2) (x_i - m_j)``.
        Each mean adds the variance ``|sum_i c_ij z_ij|^2 / n_j``. Each covariance adds
        ``tr(M^2) / 2d``, where M sums ``c_ij (z_ij z_ij' - I)`` over the rows and over
        the classes that share it. ``slopes`` holds the c of each sum, (m, sums, k).
        """
        p = self._n_variables
        _, n_sums, k = slopes.shape
        by_means = np.zeros((n_sums, k, p))
        by_covariances = np.zeros((n_sums, k, p, p))
        for rows in row_slices(len(x), n_sums * k * p):
            z = self._whitened(x[rows]) * np.sqrt(self._df)[:, None, None]
            # Shape (sums, k, p, m).
            weighted = slopes[rows].transpose(1, 2, 0)[:, :, None] * z
            by_means += weighted.sum(axis=3)
            by_covariances += weighted @ z.transpose(0, 2, 1)
        by_covariances -= slopes.sum(axis=0)[:, :, None, None] * np.eye(p)
        if self.equal:
            by_covariances = by_covariances.sum(axis=1, keepdims=True)
        from_means = np.einsum("skp,tkp,k->st", by_means, by_means, 1 / self.counts)
        from_covariances = np.einsum(
            "skpq,tkpq,k->st", by_covariances, by_covariances, 0.5 / self._df
        )
        return from_means + from_covariances

    def linear(self, reference: int) -> Array:
        """Give the log ratios' intercepts, then their slopes, shape (1 + p, k).

        Against the reference r, they are ``-b_j'(m_j + m_r) / 2`` and
        ``b_j = S^-1 (m_j - m_r)``.
        """
        if not self.equal:
            raise ValueError(
                "With covariance='unequal' the log odds are quadratic, so they have no "
                "linear coefficients. Use means and covariances, or covariance='equal'."
            )
        matrix = self._sphering.matrix
        slopes = self._mean_differences(origin=reference) @ matrix @ matrix.T
        midpoints = (self.means + self.means[reference]) / 2
        intercepts = -(slopes * midpoints).sum(axis=1)
        return np.vstack([intercepts, slopes.T])

    def left_out(self, block: Block, predictive: bool) -> tuple[Array, Array]:
        """Give each training row's log densities, from the fit without one case of it.

        Take the weight w out of class c, and put ``a = n_c / (n_c - w)``. That multiplies
        the determinant of the class's W by ``h = 1 - w a |u_c|^2``, and its ``|u_c|^2``
        by ``a^2 / h``. If W is pooled, each other ``|u_j|^2`` gains
        ``w a (u_j'u_c)^2 / h``.

        Returns
        -------
        logs : ndarray of shape (m, k)
            A row is NaN if too few cases would be left, or if it needs a refit.
        needs_refit : ndarray of shape (m,)
            Marks the rows that carry nearly all the scatter in some direction.
        """
        w = np.minimum(block.counts(), 1.0)[:, None]
        is_own_class = block.y[:, None] == np.arange(len(self.counts))
        counts_left = self.counts - is_own_class * w
        u = self._whitened(block.x)
        squares = _squared_lengths(u)
        log_determinants = _log_determinant(self._factors)

        with np.errstate(divide="ignore", invalid="ignore"):
            a = (self.counts[block.y] / counts_left[is_own_class])[:, None]
            h = 1 - w * a * squares[is_own_class][:, None]
            if self.equal:  # the determinant is common to all classes, so h cancels
                own_u = u[block.y, :, np.arange(len(block.y))]
                products = np.einsum("kpm,mp->mk", u, own_u)
                other_squares = squares + w * a * products**2 / h
            else:
                other_squares = squares
                log_ratios = np.where(is_own_class, np.log(h), 0.0)
                log_determinants = log_determinants + log_ratios
            logs = self._log_densities_from(
                squares=np.where(is_own_class, squares * a**2 / h, other_squares),
                log_determinants=log_determinants,
                counts=counts_left,
                predictive=predictive,
            )

        # As in a fit: n > k + p for a pooled covariance, and n_j > p for separate ones.
        min_df = self._n_variables if self.equal else self._n_variables - 1
        has_enough = (self._df_given(counts_left) > min_df) & (counts_left > 0)
        is_possible = has_enough.all(axis=1)
        needs_refit = is_possible & (h[:, 0] < _MIN_DETERMINANT_RATIO)
        logs[needs_refit | ~is_possible] = np.nan
        return logs, needs_refit

    def _profiles(self, means: Array) -> list[_Profile]:
        """Describe each covariance's classes, if they had these ``means``."""
        all_residuals = (self.centres - means) + self.rests
        n_covariances = len(self._factors)
        groups = zip(
            np.split(self.counts, n_covariances),
            np.split(all_residuals, n_covariances),
            self._factors,
            strict=True,
        )
        return [
            _Profile(counts, residuals, _shifted_factor(factor, counts, residuals))
            for counts, residuals, factor in groups
        ]

    def loglike(self, means: Array) -> float:
        """Give the log-likelihood, with the covariances maximised out."""
        return sum(
            _max_loglike(profile.counts.sum(), profile.factor)
            for profile in self._profiles(means)
        )

    def score(self, means: Array) -> Array:
        """Give the gradient of `loglike`, shape (k, p).

        If N cases share the scatter T about ``means``, that for class j is ``N g_j``,
        where ``g_j = n_j T^-1 r_j`` and ``r_j`` is its residual.
        """
        scores = []
        for counts, residuals, factor in self._profiles(means):
            is_lower = False
            g = linalg.cho_solve((factor, is_lower), counts * residuals.T).T
            scores.append(counts.sum() * g)
        return np.vstack(scores)

    def hessian(self, means: Array) -> Array:
        """Give the second derivatives of `loglike`, shape (k p, k p).

        In the notation of `score`, the block of two classes that share a covariance is
        ``N ((n_i r_i'g_j - n_i [i = j]) T^-1 + g_j g_i')``.
        """
        blocks = []
        for counts, residuals, factor in self._profiles(means):
            root = _triangular_inverse(factor)  # times its transpose, it is T^-1
            whitened = counts[:, None] * residuals @ root
            g = whitened @ root.T
            block = np.kron(whitened @ whitened.T - np.diag(counts), root @ root.T)
            block += np.einsum("ja,ib->iajb", g, g).reshape(block.shape)
            blocks.append(counts.sum() * block)
        return linalg.block_diag(*blocks)

    def fitted_loglike(self) -> float:
        """Give `loglike` at the means, with the digits that `means` has no room for."""
        totals = [self.counts.sum()] if self.equal else self.counts
        return sum(map(_max_loglike, totals, self._factors))

    def null_loglike(self) -> float:
        """Give the greatest log-likelihood of one normal distribution for all."""
        total = self.counts.sum()
        differences = self._mean_differences(origin=0)
        residuals = differences - self.counts @ differences / total
        return _max_loglike(total, _shifted_factor(self.pooled, self.counts, residuals))

    def sizes(self) -> tuple[int, int]:
        """Count the free parameters of this model, and of that one distribution."""
        k, p = self.centres.shape
        per_covariance = p * (p + 1) // 2
        return k * p + len(self._factors) * per_covariance, p + per_covariance

    def box(self) -> tuple[float, int]:
        """Give Box's chi-square for equal covariances, and its degrees of freedom.

        It is ``sum(d_j log(|S| / |S_j|))``, times his correction for small samples.
        """
        if isinstance(self.separate, str):
            raise ValueError(
                f"Box's test needs each class's covariance. {self.separate}"
            )
        k, p = self.centres.shape
        class_df = self.counts - 1
        pooled_df = class_df.sum()
        class_logs = _log_determinant(self.separate) - p * np.log(class_df)
        pooled_log = _log_determinant(self.pooled) - p * np.log(pooled_df)
        reciprocals = (1 / class_df).sum() - 1 / pooled_df
        correction = 1 - reciprocals * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (k - 1))
        if correction <= 0:  # only with fractional weights
            raise ValueError("Box's test needs more cases in the smallest class.")
        statistic = float(correction * class_df @ (pooled_log - class_logs))
        return max(statistic, 0.0), (k - 1) * p * (p + 1) // 2


def _log_determinant(factors: Array) -> Array:
    """Give ``log det(R'R)`` for triangular factors on the last two axes."""
    return 2 * np.log(np.abs(factors.diagonal(axis1=-2, axis2=-1))).sum(axis=-1)


def _triangular_inverse(factor: Array) -> Array:
    inverse, _ = linalg.lapack.dtrtri(factor)
    return inverse


def _squared_lengths(whitened: Array) -> Array:
    """Take deviations of shape (k, p, m) to their squared lengths, shape (m, k)."""
    return np.einsum("kpm,kpm->km", whitened, whitened).T


def _shifted_factor(factor: Array, counts: Array, residuals: Array) -> Array:
    """Give the factor of ``W + sum(n_j r_j r_j')``: the scatter about ``m_j - r_j``."""
    return triangular_factor(factor, np.sqrt(counts)[:, None] * residuals)


def _max_loglike(total: float, factor: Array) -> float:
    """Give the normal log-likelihood at the covariance ``R'R / total``."""
    constant = len(factor) * (np.log(2 * np.pi / total) + 1)
    return float(-total / 2 * (constant + _log_determinant(factor)))


def fit_normal(rows: Rows, study: Study, equal: bool) -> Normal:
    """Estimate the means, the pooled factor and, where they exist, the classes' own."""
    names, classes = study.design.names, study.classes
    moments = class_moments(rows, len(classes))
    counts = moments.counts
    require_classes(study, counts)
    check_extents(moments.root_mean_squares().max(axis=0), names)
    too_few = len(classes) + len(names)
    if equal and counts.sum() <= too_few:
        raise ValueError(
            f"There are too few cases ({counts.sum():g}) for the classes "
            f"{listing(classes)} and the columns {listing(names)}: more than "
            f"{too_few} are needed. Use fewer columns."
        )

    factors = ScatterFactors(rows, moments, names)
    separate = _separate_factors(factors, study, counts)
    if isinstance(separate, str) and not equal:
        raise ValueError(f"{separate} Use fewer columns, or covariance='equal'.")
    pooled = factors.factor(slice(None), f"every class ({listing(classes)})")
    if isinstance(pooled, str):
        raise ValueError(f"{pooled} Remove a column.")
    return Normal(
        counts=counts,
        centres=moments.centres,
        rests=moments.remainders,
        pooled=pooled,
        separate=separate,
        equal=equal,
    )


def _separate_factors(
    factors: ScatterFactors, study: Study, counts: Array
) -> Array | str:
    """Give each class's own factor, or the reason why some class has none."""
    names, classes = study.design.names, study.classes
    is_small = counts <= len(names)
    if is_small.any():
        return (
            f"The class {listing(classes[is_small])} has too few cases "
            f"({counts[is_small][0]:g}) for a covariance matrix of its own: each needs "
            f"more than the {len(names)} columns, {listing(names)}."
        )
    by_class = []
    for code in range(len(classes)):
        description = f"the class {listing(classes[[code]])}"
        factor = factors.factor(slice(code, code + 1), description)
        if isinstance(factor, str):
            return factor
        by_class.append(factor)
    return np.array(by_class)
