"""The model for ordered classes: ``P(Y <= j | x) = F(theta_j - x'b - w'b_j)``."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from scipy import sparse

from logisticdisc._numerics.active_set import Bound, earliest
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block, Rows, cross, gram
from logisticdisc._numerics.matrices import Bordered, Covariance
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import SeparationBounds
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._parts.families.links import FAR, Cell, Link
from logisticdisc._parts.families.thresholds import Thresholds, sparse_rows
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

FEW_GRADES = 40  # with more, the information is kept as a `Bordered`
_LEAST_WIDTH = 1e-8  # of a class where non-parallel curves meet: its log stays finite


class Cumulative(Thresholds, Bounded):
    """Proportional odds under the logit link, or partial proportional odds with w.

    Attributes
    ----------
    banded : bool
        Whether there are so many classes that the thresholds' band is worth using.
    """

    name = "cumulative"
    options = ("link", "skew", "nonparallel", "scale")
    equation = "P(Y <= j) = F({})"
    odds = "lying above any one threshold"

    def __init__(self, k: int, p: int, q: int, link: Link) -> None:
        super().__init__(k, p, q, link)
        self.banded = k > FEW_GRADES
        self.can_cross = q > 0 and k > 2

    @property
    def properties(self) -> Collection[Property]:
        """Its thresholds make binary models, which Brant's test compares."""
        return {*super().properties, Property.BINARY_SPLITS}

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return 1 if self.banded else self.p + self.q

    @property
    def increasing(self) -> Array:
        """The places of the thresholds."""
        return self.slots[:, -1]

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the thresholds of the cumulative proportions, plus the mean offset."""
        return self.without_slopes(
            self.link.quantile(np.cumsum(counts[:-1]) / counts.sum()), stats
        )

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); NaN where curves have crossed."""
        return self.link.log_cells(self.predictors(theta, x, offset))

    def _by_end(
        self, theta: Array, x: Array, offset: Array | None, weights: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """Differentiate the logs of the classes below and above each threshold by it."""
        logs = self.log_probabilities(theta, x, offset)
        # There the logs have lost their digits, and the class its mass.
        logs[logs < -1e10] = np.inf
        weights = np.broadcast_to(weights, logs.shape)
        with np.errstate(all="ignore"):
            density = self.link.log_pdf(self.predictors(theta, x, offset))
            return (
                weights[:, :-1] * np.exp(density - logs[:, :-1]),
                -weights[:, 1:] * np.exp(density - logs[:, 1:]),
            )

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        slopes, cuts = np.zeros((len(x), self.k, self.k - 1)), np.arange(self.k - 1)
        slopes[:, cuts, cuts], slopes[:, cuts + 1, cuts] = self._by_end(
            theta, x, offset
        )
        return self.chain(slopes, x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        return self.chain(np.add(*self._by_end(theta, x, offset, weights)), x)

    def _ends(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """Give each row's predictors at its own two thresholds, the upper first."""
        y, score = block.y, self.score(theta, block.x, block.offset)
        ends = np.concatenate([[-FAR], theta[self.increasing], [FAR]])
        upper, lower = ends[1:].take(y) - score, ends.take(y) - score
        if self.q:
            w = block.x[:, self.p : self.p + self.q]
            slopes = np.pad(theta[self.slots[:, :-1]], ((1, 1), (0, 0)))
            upper -= (w * slopes[y + 1]).sum(axis=1)
            lower -= (w * slopes[y]).sum(axis=1)
        return upper, lower

    def _by_threshold(self, y: Array, upper: Array, lower: Array) -> Array:
        """Sum values at each row's upper and lower thresholds."""
        return np.bincount(y, upper, self.k)[:-1] + np.bincount(y, lower, self.k)[1:]

    def _border(self, y: Array, upper: Array, lower: Array, x: Array) -> Array:
        """Sum multiples of x at each row's two thresholds, shape (k - 1, p)."""
        rows = np.arange(len(y))
        if self.banded:
            places = np.concatenate([y + 1, y]), np.tile(rows, 2)
            values = np.concatenate([upper, lower])
            return (sparse.coo_array((values, places), (self.k + 1, len(y))) @ x)[1:-1]
        spread = np.zeros((self.k + 1, len(y)))
        flat, places = spread.ravel(), y * len(y) + rows
        flat[places], flat[places + len(y)] = lower, upper
        return cross(spread[1:-1], x.T)

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        block = block._replace(y=block.y.astype(np.intp, copy=False))
        with np.errstate(all="ignore"):
            return self.total(self.link.cell(*self._ends(theta, block)), block)

    def total(self, cell: Cell, block: Block) -> Evaluation:
        """Sum the rows' cells, with their derivatives by the parameters."""
        x, y = block.x[:, : self.p], block.y
        cell = Cell._make(map(block.weigh, cell))
        score = np.empty(self.size)
        score[: self.p] = -((cell.upper + cell.lower) @ x)
        corner = gram(x, cell.upper_bend + cell.lower_bend)
        if self.q:
            information = self._nonparallel(cell, block, corner, score)
            return Evaluation(cell.log.sum(), score, information)
        score[self.p :] = self._by_threshold(y, cell.upper, cell.lower)
        border = -self._border(y, cell.upper_bend, cell.lower_bend, x)
        matrix = Bordered(corner, border, *self._band(cell, y))
        return Evaluation(
            cell.log.sum(), score, matrix if self.banded else np.asarray(matrix)
        )

    def _band(self, cell: Cell, y: Array) -> tuple[Array, Array]:
        """Give the tridiagonal information of the thresholds."""
        ties = np.bincount(y, cell.tie, self.k)
        bends = self._by_threshold(y, cell.upper_bend, cell.lower_bend)
        return bends + ties[:-1] + ties[1:], -ties[1:-1]

    def _nonparallel(
        self, cell: Cell, block: Block, corner: Array, score: Array
    ) -> Array:
        """Fill in the rest of ``score``, and give the whole information."""
        x, y, own = block.x[:, : self.p], block.y, self._own(block.x).T
        information = np.zeros((self.size, self.size))
        information[: self.p, : self.p] = corner
        for first, here in zip(own, self.slots.T, strict=True):
            part = Cell._make(value * first for value in cell)
            score[here] = self._by_threshold(y, part.upper, part.lower)
            border = -self._border(y, part.upper_bend, part.lower_bend, x)
            information[here, : self.p], information[: self.p, here] = border, border.T
            for second, there in zip(own, self.slots.T, strict=True):
                main, beside = self._band(Cell._make(v * second for v in part), y)
                information[here, there] = main
                information[here[1:], there[:-1]] = beside
                information[here[:-1], there[1:]] = beside
        return information

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P)."""
        slope = self.link.log_pdf_slope(self.predictors(theta, x, offset))
        bends = np.add(*self._by_end(theta, x, offset, weights)) * slope
        return self._products(bends.T, x)

    def class_slopes(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the rows, shape (k, P)."""
        total, cuts = np.zeros((self.k, self.size)), np.arange(self.k - 1)
        for side, slopes in enumerate(self._by_end(theta, x, offset, weights)):
            total[cuts + side, : self.p] -= slopes.T @ x[:, : self.p]
            total[(cuts + side)[:, None], self.slots] += slopes.T @ self._own(x)
        return total

    def probability_logits(
        self, theta: Array, covariance: Covariance, cumulative: bool
    ) -> Callable[[Array, Array | None], tuple[Array, Array]] | None:
        """Give the route that is linear in the classes, if they are many."""
        if not self.banded or self.q:
            return None
        return partial(_banded_logits, self, theta, covariance, cumulative)

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        block = block._replace(y=block.y.astype(np.intp))
        with np.errstate(all="ignore"):
            cell = self.link.cell(*self._ends(theta, block))
        return self._by_row(block, cell.upper, cell.lower)

    def _by_row(self, block: Block, upper: Array, lower: Array) -> Array:
        """Turn derivatives by each row's two ends into those by b, b_j and theta_j."""
        y, rows = block.y, np.arange(len(block.y))
        slopes = np.zeros((len(y), self.k + 1))
        slopes[rows, y + 1], slopes[rows, y] = upper, lower
        return self.chain(slopes[:, 1:-1], block.x)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give each row's upper predictor, its lower one negated, and any `class_widths`."""
        upper, lower = np.flatnonzero(block.y < self.k - 1), np.flatnonzero(block.y > 0)
        rows = self._rows(
            block.x[np.concatenate([upper, lower])],
            np.concatenate([block.y[upper], block.y[lower] - 1]),
            np.repeat([1.0, -1.0], [len(upper), len(lower)]),
        )
        return (
            sparse.csr_array(sparse.vstack([rows, self.class_widths(block)]))
            if self.q
            else rows
        )

    def class_widths(self, block: Block) -> sparse.csr_array:
        """Give sparse rows a: ``a'theta`` is the width of a middle class at a row."""
        own = np.unique(self._own(block.x), axis=0) if self.q else np.ones((1, 1))
        places = np.hstack([self.slots[:-1], self.slots[1:]])
        values = np.repeat(np.hstack([-own, own]), len(places), axis=0)
        return sparse_rows(values, np.tile(places, (len(own), 1)), self.size)

    def _widths(self, theta: Array, x: Array) -> Array:
        """Give the width of each middle class at each row, shape (m, k - 2)."""
        return self._own(x) @ np.diff(theta[self.slots], axis=0).T

    def crossings(self, theta: Array, block: Block) -> int:
        """Count the rows at which curves meet or cross, so that a class has no chance."""
        return int((self._widths(theta, block.x) < 2 * _LEAST_WIDTH).any(axis=1).sum())

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Bound a margin's standard error, and a row's curvature over its slope."""
        narrowest = np.abs(np.diff(theta[self.increasing])).min(initial=1.0)
        return SeparationBounds(
            margin_se=self._margin(deviations),
            curvature_ratio=1e3 + 4 / max(float(narrowest), 1e-100),
        )

    @property
    def can_meet_bound(self) -> bool:
        """Whether the maximum may lie at the edge of the valid parameters."""
        return self.can_cross

    def first_bound(self, rows: Rows, theta: Array, target: Array) -> Bound | None:
        """Give the first bound that is met on the way to ``target``, if any is."""
        if not self.can_cross:
            return None
        meeting = partial(self._first_meeting, theta, target)
        return earliest(*rows.reduce(meeting, _earliest, width=self.k))

    def _first_meeting(self, theta: Array, target: Array, block: Block) -> list[Bound]:
        here, there = self._widths(theta, block.x), self._widths(target, block.x)
        rows, cuts = np.nonzero((there < _LEAST_WIDTH / 2) & (there < here))
        if not len(rows):
            return []
        shares = (here[rows, cuts] - _LEAST_WIDTH) / (here - there)[rows, cuts]
        first = shares.argmin()
        gaps = self.class_widths(block.take([rows[first]])).toarray()
        return [Bound(max(shares[first], 0.0), gaps[cuts[first]], _LEAST_WIDTH)]


def _earliest(left: list[Bound], right: list[Bound]) -> list[Bound]:
    return sorted(left + right, key=lambda bound: bound.share)[:1]


def _banded_logits(
    family: Cumulative,
    theta: Array,
    covariance: Covariance,
    cumulative: bool,
    z: Array,
    offset: Array | None,
) -> tuple[Array, Array]:
    """Give logits and their errors for parallel slopes, in time linear in the classes.

    A probability moves with the slopes and two neighbouring thresholds only.
    """
    link, p, outer = family.link, family.p, np.full((len(z), 1), FAR)
    ends = np.hstack([-outer, family.predictors(theta, z, offset), outer])
    upper, lower = ends[:, 1:], -outer if cumulative else ends[:, :-1]
    with np.errstate(all="ignore"):
        inside = link.log_cell(upper, lower)
        rest = np.logaddexp(link.log_cdf(lower), link.log_sf(upper))
        high, low = (np.exp(link.log_pdf(t) - inside - rest) for t in (upper, lower))
        by_slopes = covariance @ np.eye(family.size, p)
        own = ((z @ by_slopes[:p]) * z).sum(axis=1, keepdims=True)
        mixed = np.pad(z @ by_slopes[p:].T, ((0, 0), (1, 1)))
        main, beside = (np.pad(covariance.diagonal(at)[p:], 1) for at in (0, 1))
        variance = (
            (high - low) ** 2 * own
            - 2 * (high - low) * (high * mixed[:, 1:] - low * mixed[:, :-1])
            + high**2 * main[1:]
            - 2 * high * low * beside
            + low**2 * main[:-1]
        )
        centre = inside - rest
        # Beyond this a probability is exactly 0 or 1, and the logs lose their digits.
        return centre, np.where(np.abs(centre) < 1e3, np.sqrt(np.abs(variance)), 0.0)
