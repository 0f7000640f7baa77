"""Multivariate normal classes, held as triangular factors of their scatter.

The scatter is the matrix of sums of squares and products about the class's mean. One
pass over the rows gives it. Where it is too ill-conditioned for Cholesky's method, a
second pass gives its triangular factor by QR.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Study
from logisticdisc._numerics.basis import (
    check_extents,
    dependent_columns,
    triangular_factor,
)
from logisticdisc._numerics.blocks import Block, Rows, cross, row_slices
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._typing import Array
from logisticdisc.classical._densities import Densities, require_classes

_LEAST_KEPT = 1e-3  # share of a determinant, below which a downdate loses digits
_MOST_INFLATION = 1e5  # of a variance by collinearity; Cholesky then keeps 11 digits
_LEAST_SPREAD = 1e-13  # as a share of a column's size, before rounding is suspected


@dataclass(frozen=True)
class Normal(Densities):
    """Normal densities with one covariance matrix, or one for each class.

    Attributes
    ----------
    counts, centres, rests : array
        As in `Moments`.
    pooled : array, shape (p, p)
        Upper triangular R, with ``R'R`` the sum of the classes' scatters.
    separate : array of shape (k, p, p), or str
        The same for each class; or the reason why some class has none.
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
    def _factors(self) -> Array:
        """The factors in use: one, or k."""
        return self.pooled[None] if self.equal else np.asarray(self.separate)

    @cached_property
    def _whiteners(self) -> Array:
        return np.array([_inverse(factor).T for factor in self._factors])

    def _divisors(self, counts: Array) -> Array:
        """Give the covariances' degrees of freedom; classes are on the last axis."""
        own = counts - 1
        return own.sum(axis=-1, keepdims=True) if self.equal else own

    def covariances(self) -> Array:
        """Give the covariance matrix that each class's density has, (k, p, p)."""
        scatters = self._factors.transpose(0, 2, 1) @ self._factors
        matrices = scatters / self._divisors(self.counts)[:, None, None]
        return matrices.repeat(len(self.counts) // len(matrices), axis=0)

    def mean_covariances(self) -> Array:
        """Give the covariance of each class's means, shape (k, p, p)."""
        return self.covariances() / self.counts[:, None, None]

    def _whitened(self, x: Array) -> Array:
        """Give rows less each mean, in units whose scatter is 1: shape (k, p, m)."""
        deviations = x.T - self.centres[:, :, None]
        deviations -= self.rests[:, :, None]
        return self._whiteners @ deviations

    def _squares(self, x: Array) -> Array:
        return _squared_lengths(self._whitened(x))

    def distances(self, x: Array) -> Array:
        """Give the squared Mahalanobis distances from the means, shape (m, k)."""
        return self._squares(x) * self._divisors(self.counts)

    def atypicality(self, x: Array) -> Array:
        """Give the predictive probability of lying nearer to each mean."""
        p, squares = len(self.pooled), self._squares(x)
        freedom = self._divisors(self.counts) - p + 1
        shares = squares / (squares + 1 + 1 / self.counts)
        return special.betainc(p / 2, freedom / 2, shares)

    def log_densities(self, x: Array, predictive: bool = False) -> Array:
        """Give normal log densities, or the predictive t's, shape (m, k)."""
        if np.isnan(x).any():
            return self._marginal_logs(x, predictive)
        if self.equal and not predictive:
            return self._linear_logs(x)
        logdets = _log_determinant(self._factors)
        return self._logs(self._squares(x), logdets, self.counts, predictive)

    def _marginal_logs(self, x: Array, predictive: bool) -> Array:
        """Give each row the log densities of a fit to just the variables that it has."""
        patterns, groups = np.unique(~np.isnan(x), axis=0, return_inverse=True)
        logs = np.zeros((len(x), len(self.counts)))
        for code in np.flatnonzero(patterns.any(axis=1)):
            seen, rows = patterns[code], groups.ravel() == code
            factors = np.asarray(np.linalg.qr(self._factors[:, :, seen], mode="r"))
            marginal = replace(
                self,
                centres=self.centres[:, seen],
                rests=self.rests[:, seen],
                pooled=triangular_factor(*factors),
                separate=factors,
            )
            logs[rows] = marginal.log_densities(x[np.ix_(rows, seen)], predictive)
        return logs

    def _logs(
        self, squares: Array, logdets: Array, counts: Array, predictive: bool
    ) -> Array:
        """Give log densities from whitened squares and the scatters' determinants."""
        p, divisors = len(self.pooled), self._divisors(counts)
        if not predictive:
            return (p * np.log(divisors) - logdets - divisors * squares) / 2
        widening = 1 + 1 / counts
        decay = (divisors + 1) * np.log1p(squares / widening)
        scale = logdets + p * np.log(widening)
        return -special.betaln((divisors - p + 1) / 2, p / 2) - (scale + decay) / 2

    def _gaps(self, origin: int) -> Array:
        """Give the class means less one of them."""
        centres, rests = self.centres, self.rests
        return (centres - centres[origin]) + (rests - rests[origin])

    @cached_property
    def _sphere(self) -> tuple[Array, Array, Array]:
        """The map to unit pooled covariance, the means there, and half their D2."""
        matrix = self._whiteners[0].T * np.sqrt(self._divisors(self.counts))
        means = self._gaps(0) @ matrix
        return matrix, means, cdist(means, means, "sqeuclidean") / 2

    def _sphered(self, x: Array) -> Array:
        return ((x - self.centres[0]) - self.rests[0]) @ self._sphere[0]

    def _linear_logs(self, x: Array) -> Array:
        """Give log ratios against each row's nearest class.

        No large squares then cancel, however far off a row or another class lies.
        """
        z, (_, means, halves) = self._sphered(x), self._sphere
        nearest = (z @ means.T - halves[0]).argmax(axis=1)
        return (z - means[nearest]) @ means.T - halves[nearest]

    def log_covariances(self, x: Array) -> Array:
        """Give the large-sample covariance of each row's log densities, (m, k, k)."""
        distances, divisors = self.distances(x), self._divisors(self.counts)
        own, unit = distances / self.counts, np.eye(len(self.counts))
        if not self.equal:
            own += (distances * (distances - 2) + len(self.pooled)) / (2 * divisors)
            return own[:, :, None] * unit
        means = self._sphere[1]
        middles = self._sphered(x)[:, None] - means / 2
        mixed = middles @ means.T
        shared = (middles @ middles.transpose(0, 2, 1)) * (means @ means.T)
        shared += mixed * mixed.transpose(0, 2, 1)
        return own[:, :, None] * unit + shared / divisors

    def sum_covariance(self, x: Array, slopes: Array) -> Array:
        """Give the large-sample covariance of sums of the rows' log densities."""
        divisors, p = self._divisors(self.counts), len(self.pooled)
        by_means, by_scatters = np.zeros((2, 1, 1, 1))
        for part in row_slices(len(x), slopes[0].size * p):
            z = self._whitened(x[part]) * np.sqrt(divisors)[:, None, None]
            weighted = slopes[part].transpose(1, 2, 0)[:, :, None] * z  # (d, k, p, m)
            by_means = by_means + weighted.sum(axis=3)
            by_scatters = by_scatters + weighted @ z.transpose(0, 2, 1)
        by_scatters -= slopes.sum(axis=0)[:, :, None, None] * np.eye(p)
        if self.equal:
            by_scatters = by_scatters.sum(axis=1, keepdims=True)
        means = np.einsum("dkp,ekp,k->de", by_means, by_means, 1 / self.counts)
        return means + np.einsum(
            "dkpq,ekpq,k->de", by_scatters, by_scatters, 0.5 / divisors
        )

    def linear(self, reference: int) -> Array:
        """Give the log ratios' intercepts, then their slopes, shape (1 + p, k)."""
        if not self.equal:
            raise ValueError(
                "With covariance='unequal' the log odds are quadratic, so they have no "
                "linear coefficients. Use means and covariances, or covariance='equal'."
            )
        matrix = self._sphere[0]
        slopes = self._gaps(reference) @ matrix @ matrix.T
        midpoints = (self.means + self.means[reference]) / 2
        return np.vstack([-(slopes * midpoints).sum(axis=1), slopes.T])

    def left_out(self, block: Block, predictive: bool) -> tuple[Array, Array]:
        """Give each training row's log densities, from the fit without one case of it.

        A row is NaN if too few cases would be left. The mask marks further rows that
        carry nearly all the scatter in some direction, and so need a real refit.
        """
        p, taken = len(self.pooled), np.minimum(block.counts(), 1.0)[:, None]
        own = block.y[:, None] == np.arange(len(self.counts))
        counts = self.counts - own * taken
        whitened = self._whitened(block.x)
        squares = _squared_lengths(whitened)
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = (self.counts[block.y] / counts[own])[:, None]
            kept = 1 - taken * stretch * squares[own][:, None]
            logdets = _log_determinant(self._factors)
            if self.equal:
                mine = whitened[block.y, :, np.arange(len(own))]
                products = np.einsum("kpm,mp->mk", whitened, mine)
                others = squares + taken * stretch * products**2 / kept
            else:
                others, logdets = squares, logdets + np.where(own, np.log(kept), 0.0)
            squares = np.where(own, squares * stretch**2 / kept, others)
            logs = self._logs(squares, logdets, counts, predictive)
        enough = (self._divisors(counts) > p - (not self.equal)) & (counts > 0)
        possible = enough.all(axis=1)
        delicate = possible & (kept[:, 0] < _LEAST_KEPT)
        logs[delicate | ~possible] = np.nan
        return logs, delicate

    def _profiles(self, means: Array) -> list[tuple[Array, Array, Array]]:
        """Give the counts, errors and factor about ``means`` behind each covariance."""
        errors, parts = (self.centres - means) + self.rests, len(self._factors)
        groups = np.split(self.counts, parts), np.split(errors, parts), self._factors
        return [
            (counts, gaps, _widened(factor, counts, gaps))
            for counts, gaps, factor in zip(*groups, strict=True)
        ]

    def loglike(self, means: Array) -> float:
        """Give the log-likelihood, with the covariances maximised out."""
        return sum(
            _max_loglike(n.sum(), factor) for n, _, factor in self._profiles(means)
        )

    def score(self, means: Array) -> Array:
        """Give the gradient of `loglike`, shape (k, p)."""
        return np.vstack(
            [
                n.sum() * linalg.cho_solve((factor, False), n * gaps.T).T
                for n, gaps, factor in self._profiles(means)
            ]
        )

    def hessian(self, means: Array) -> Array:
        """Give the second derivatives of `loglike`, shape (k p, k p)."""
        blocks = []
        for n, gaps, factor in self._profiles(means):
            root = _inverse(factor)
            whitened = n[:, None] * gaps @ root
            pulls = whitened @ root.T
            block = np.kron(whitened @ whitened.T - np.diag(n), root @ root.T)
            block += np.einsum("ja,ib->iajb", pulls, pulls).reshape(block.shape)
            blocks.append(n.sum() * block)
        return linalg.block_diag(*blocks)

    def fitted_loglike(self) -> float:
        """Give `loglike` at the means as they are before rounding."""
        totals = [self.counts.sum()] if self.equal else self.counts
        return sum(map(_max_loglike, totals, self._factors))

    def null_loglike(self) -> float:
        """Give the greatest log-likelihood of one normal distribution for all."""
        gaps, total = self._gaps(0), self.counts.sum()
        gaps = gaps - self.counts @ gaps / total
        return _max_loglike(total, _widened(self.pooled, self.counts, gaps))

    def sizes(self) -> tuple[int, int]:
        """Count the free parameters of this model, and of that one distribution."""
        k, p = self.centres.shape
        triangle = p * (p + 1) // 2
        return k * p + len(self._factors) * triangle, p + triangle

    def box(self) -> tuple[float, int]:
        """Give Box's chi-square for equal covariances, and its degrees of freedom."""
        if isinstance(self.separate, str):
            raise ValueError(
                f"Box's test needs each class's covariance. {self.separate}"
            )
        (k, p), own = self.centres.shape, self.counts - 1
        logs = _log_determinant(self.separate) - p * np.log(own)
        pooled = _log_determinant(self.pooled) - p * np.log(own.sum())
        excess = (1 / own).sum() - 1 / own.sum()
        correction = 1 - excess * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (k - 1))
        if correction <= 0:  # only with fractional weights
            raise ValueError("Box's test needs more cases in the smallest class.")
        statistic = float(correction * own @ (pooled - logs))
        return max(statistic, 0.0), (k - 1) * p * (p + 1) // 2


def _log_determinant(factors: Array) -> Array:
    """Give ``log det(R'R)`` for triangular factors on the last two axes."""
    return 2 * np.log(np.abs(factors.diagonal(axis1=-2, axis2=-1))).sum(axis=-1)


def _inverse(factor: Array) -> Array:
    return linalg.lapack.dtrtri(factor)[0]


def _squared_lengths(whitened: Array) -> Array:
    return np.einsum("kpm,kpm->km", whitened, whitened).T


def _widened(factor: Array, counts: Array, gaps: Array) -> Array:
    """Give the factor of a scatter about points ``gaps`` away from the means."""
    return triangular_factor(factor, np.sqrt(counts)[:, None] * gaps)


def _max_loglike(total: float, factor: Array) -> float:
    """Give the normal log-likelihood at the covariance ``R'R / total``."""
    constant = len(factor) * (np.log(2 * np.pi / total) + 1)
    return float(-total / 2 * (constant + _log_determinant(factor)))


def fit_normal(rows: Rows, study: Study, equal: bool) -> Normal:
    """Estimate the means, the pooled factor and, where they exist, the classes' own."""
    names, k = study.design.names, len(study.classes)
    moments = Moments.of(rows, k)
    counts = moments.counts
    require_classes(study, counts)
    sizes = moments.sizes()
    check_extents(sizes.max(axis=0), names)
    lengths = sizes * np.sqrt(counts)[:, None]
    by_qr = cache(lambda: moments.factors(rows))

    def factor(codes: slice, where: str) -> Array | str:
        """Factor the scatter of some classes together, or say why it is singular."""
        scatter = moments.scatters[codes].sum(axis=0)
        length = np.linalg.norm(lengths[codes], axis=0)
        if (found := _safe_cholesky(scatter, length)) is not None:
            return found
        singular = scatter.diagonal() == 0
        if not singular.any():
            found = triangular_factor(*by_qr()[codes])
            singular = dependent_columns(found, length)
            if not singular.any():
                return found
        return _singular(names, singular, where)

    def separate() -> Array | str:
        if (few := counts <= len(names)).any():
            return (
                f"The class {listing(study.classes[few])} has too few cases "
                f"({counts[few][0]:g}) for a covariance matrix of its own: each needs "
                f"more than the {len(names)} columns, {listing(names)}."
            )
        factors = []
        for code in range(k):
            where = f"the class {listing(study.classes[[code]])}"
            factors.append(own := factor(slice(code, code + 1), where))
            if isinstance(own, str):
                return own
        return np.array(factors)

    if equal and counts.sum() <= k + len(names):
        raise ValueError(
            f"There are too few cases ({counts.sum():g}) for the classes "
            f"{listing(study.classes)} and the columns {listing(names)}: more than "
            f"{k + len(names)} are needed. Use fewer columns."
        )
    own = separate()
    if isinstance(own, str) and not equal:
        raise ValueError(f"{own} Use fewer columns, or covariance='equal'.")
    pooled = factor(slice(None), f"every class ({listing(study.classes)})")
    if isinstance(pooled, str):
        raise ValueError(f"{pooled} Remove a column.")
    return Normal(counts, moments.centres, moments.rests, pooled, own, equal)


def _singular(names: list[str], singular: Array, where: str) -> str:
    shown = listing([names[at] for at in np.flatnonzero(singular)], 12)
    fault = (
        f"column {shown} is constant"
        if singular.sum() == 1
        else f"columns {shown} are collinear or constant"
    )
    return f"Within {where}, the {fault}, so the covariance matrix is singular."


class Moments(NamedTuple):
    """What one pass learns about k classes and p variables.

    Attributes
    ----------
    counts : array, shape (k,)
        The total weights.
    centres, rests : array, shape (k, p)
        A mean is their sum. The second keeps the digits that the first has no room
        for when a column lies far from 0.
    scatters : array, shape (k, p, p)
    """

    counts: Array
    centres: Array
    rests: Array
    scatters: Array

    @classmethod
    def of(cls, rows: Rows, k: int) -> "Moments":
        """Make the pass."""
        return rows.reduce(partial(cls._of_block, k), cls._merge)

    @classmethod
    def _of_block(cls, k: int, block: Block) -> "Moments":
        p = block.x.shape[1]
        own = cls(np.zeros(k), np.zeros((k, p)), np.zeros((k, p)), np.zeros((k, p, p)))
        with np.errstate(over="ignore", invalid="ignore"):
            for code, columns, weights in _classes(k, block):
                own.counts[code] = total = weights.sum()
                own.centres[code] = centre = columns @ weights / total
                columns -= centre[:, None]
                own.rests[code] = columns @ weights / total
                weighted = columns if block.weights is None else columns * weights
                own.scatters[code] = cross(weighted, columns)
            own.scatters[:] -= _outer(own.counts, own.rests)
        return own

    def _merge(self, other: "Moments") -> "Moments":
        counts = self.counts + other.counts
        share = other.counts / np.where(counts > 0, counts, 1.0)
        mine, theirs = self.counts[:, None] > 0, other.counts[:, None] > 0
        centres = np.where(mine, self.centres, other.centres)
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = theirs * ((other.centres - centres) + (other.rests - self.rests))
            scatters = self.scatters + other.scatters
            scatters += _outer(self.counts * share, gaps)
            rests = self.rests + share[:, None] * gaps
            moved = centres + rests
            return Moments(counts, moved, rests - (moved - centres), scatters)

    def sizes(self) -> Array:
        """Give each column's root mean square in each class, shape (k, p)."""
        squares = np.abs(self.scatters.diagonal(axis1=1, axis2=2))
        sizes = np.hypot(self.centres, np.sqrt(squares / self.counts[:, None]))
        return np.where(np.isnan(sizes), np.inf, sizes)

    def factors(self, rows: Rows) -> Array:
        """Give upper triangular R with ``R'R`` each scatter, by a pass of QR."""
        on_block = partial(_block_factors, self.centres, self.rests)
        return rows.reduce(on_block, _merge_factors)


def _classes(k: int, block: Block) -> Iterator[tuple[int, Array, Array]]:
    """Give each class's code, a copy of its rows as (p, m), and their weights."""
    order = np.argsort(block.y, kind="stable")
    ends = np.searchsorted(block.y[order], np.arange(k + 1))
    columns, weights = block.x.T.take(order, axis=1), block.counts()[order]
    for code in np.flatnonzero(np.diff(ends)).tolist():
        own = slice(ends[code], ends[code + 1])
        yield code, columns[:, own], weights[own]


def _outer(weights: Array, vectors: Array) -> Array:
    return (weights[:, None] * vectors)[:, :, None] * vectors[:, None, :]


def _block_factors(centres: Array, rests: Array, block: Block) -> Array:
    k, p = centres.shape
    factors = np.zeros((k, p, p))
    for code, columns, weights in _classes(k, block):
        deviations = (columns.T - centres[code]) - rests[code]
        factor = np.linalg.qr(deviations * np.sqrt(weights)[:, None], mode="r")
        factors[code, : len(factor)] = factor
    return factors


def _merge_factors(left: Array, right: Array) -> Array:
    return np.asarray(np.linalg.qr(np.concatenate([left, right], axis=1), mode="r"))


def _safe_cholesky(scatter: Array, lengths: Array) -> Array | None:
    """Give a scatter's factor, if that is accurate and plainly of full rank.

    ``lengths`` holds the columns' lengths before centring.
    """
    root = inverse_root(scatter)
    if root is None:
        return None
    floor = scatter.diagonal() / _MOST_INFLATION + (_LEAST_SPREAD * lengths) ** 2
    with np.errstate(over="ignore"):
        if not (np.square(root).sum(axis=1) * floor < 1).all():
            return None
    return np.linalg.cholesky(scatter).T
