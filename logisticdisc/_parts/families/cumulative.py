"""The cumulative model for ordered classes (Walker and Duncan, 1967; McCullagh, 1980).

With the predictors ``t_j = theta_j - x'b - w'b_j`` of `thresholds`::

    P(Y <= j) = F(t_j)
    p_s = F(t_s) - F(t_{s-1})

So class s is a `Cell` of F, with the upper end t_s and the lower end t_{s-1}. The outer
classes have one infinite end. With the density f::

    d log p_s / d t_s      =  f(t_s) / p_s
    d log p_s / d t_{s-1}  = -f(t_{s-1}) / p_s

A row involves only the two thresholds of its class. So the thresholds' block of the
information is tridiagonal, and a fit with many classes need form no square matrix of them.

Where there are non-parallel columns w, the width ``t_s - t_{s-1}`` of a middle class
differs from row to row. The curves cross where it is negative, so the fit bounds it.
"""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from scipy import sparse

from logisticdisc._numerics.active_set import Bound, earliest
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.matrices import Bordered, Covariance, cross
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import SeparationBounds
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._parts.families.links import FAR, Cell, Link
from logisticdisc._parts.families.thresholds import (
    LINK_CURVATURE_RATIO,
    Thresholds,
    sparse_rows,
)
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

FEW_GRADES = 40  # with more classes, the information is kept as a `Bordered`
_MIN_WIDTH = 1e-8  # of a class where non-parallel curves meet: its log stays finite
_TINY_WIDTH = 1e-100  # stands for a width of 0 in a denominator

# Past these, a probability is exactly 0 or 1, and differences of logs have no digits left.
_MIN_LOG_PROBABILITY = -1e10
_MAX_LOGIT = 1e3


class Cumulative(Thresholds, Bounded):
    """Proportional odds under the logit link, or partial proportional odds with w.

    Attributes
    ----------
    is_banded : bool
        Whether there are so many classes that the tridiagonal form is worth using.
    """

    name = "cumulative"
    options = ("link", "skew", "nonparallel", "scale")
    equation = "P(Y <= j) = F({})"
    odds_event = "lying above any one threshold"

    def __init__(self, k: int, p: int, q: int, link: Link) -> None:
        super().__init__(k=k, p=p, q=q, link=link)
        self.is_banded = k > FEW_GRADES
        self.can_cross = q > 0 and k > 2

    @property
    def properties(self) -> Collection[Property]:
        """Its thresholds make binary models, which Brant's test compares."""
        return {*super().properties, Property.BINARY_SPLITS}

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return 1 if self.is_banded else self.p + self.q

    # Every class's probability, and its derivatives

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); NaN where curves have crossed."""
        return self.link.log_cells(self.predictors(theta, x, offset))

    def _neighbour_derivatives(
        self, theta: Array, x: Array, offset: Array | None, weights: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """Differentiate by each t_j the log probabilities of the classes next to it.

        They are ``f(t_j) / p_j`` for the class below, and ``-f(t_j) / p_{j+1}`` for the
        class above. Each has shape (m, k - 1), and is multiplied by its class's weight.
        """
        logs = self.log_probabilities(theta, x, offset)
        logs[logs < _MIN_LOG_PROBABILITY] = np.inf  # which makes the derivative 0
        weights = np.broadcast_to(weights, logs.shape)
        with np.errstate(all="ignore"):
            log_density = self.link.log_pdf(self.predictors(theta, x, offset))
            of_below = weights[:, :-1] * np.exp(log_density - logs[:, :-1])
            of_above = -weights[:, 1:] * np.exp(log_density - logs[:, 1:])
        return of_below, of_above

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        of_below, of_above = self._neighbour_derivatives(theta, x, offset)
        j = np.arange(self.k - 1)
        derivatives = np.zeros((len(x), self.k, self.k - 1))
        derivatives[:, j, j] = of_below
        derivatives[:, j + 1, j] = of_above
        return self.chain_rule(derivatives, x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        of_below, of_above = self._neighbour_derivatives(theta, x, offset, weights)
        return self.chain_rule(of_below + of_above, x)

    def class_gradients(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the rows, shape (k, P)."""
        of_below, of_above = self._neighbour_derivatives(theta, x, offset, weights)
        j = np.arange(self.k - 1)
        v = self._threshold_design(x)
        total = np.zeros((self.k, self.size))
        for classes, derivatives in ((j, of_below), (j + 1, of_above)):
            total[classes, : self.p] -= derivatives.T @ x[:, : self.p]
            total[classes[:, None], self.indices_by_threshold] += derivatives.T @ v
        return total

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P).

        A probability's second derivative by t_j is its first, times ``f'(t_j) / f(t_j)``.
        It has no mixed ones.
        """
        ratios = self.link.log_pdf_derivative(self.predictors(theta, x, offset))
        of_below, of_above = self._neighbour_derivatives(theta, x, offset, weights)
        second_derivatives = (of_below + of_above) * ratios
        return self._sum_outer_products(second_derivatives.T, x)

    def probability_logits(
        self, theta: Array, covariance: Covariance, cumulative: bool
    ) -> Callable[[Array, Array | None], tuple[Array, Array]] | None:
        """Give the route whose time is linear in the classes, if they are many."""
        if not self.is_banded or self.q:
            return None
        return partial(_banded_logits, self, theta, covariance, cumulative)

    # The likelihood, which needs only the class that each row has

    def _cell_ends(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """Give the upper and the lower end of each row's class."""
        y = block.y
        parallel_predictor = self._parallel_predictor(theta, block.x, block.offset)
        thresholds = np.concatenate([[-FAR], theta[self.threshold_indices], [FAR]])
        upper = thresholds[1:].take(y) - parallel_predictor
        lower = thresholds.take(y) - parallel_predictor
        if self.q:
            w = block.x[:, self.p : self.p + self.q]
            slopes = theta[self.indices_by_threshold[:, :-1]]
            slopes = np.pad(slopes, ((1, 1), (0, 0)))  # the infinite ends have none
            upper -= (w * slopes[y + 1]).sum(axis=1)
            lower -= (w * slopes[y]).sum(axis=1)
        return upper, lower

    def _chain_rule_from_ends(
        self, block: Block, by_upper: Array, by_lower: Array
    ) -> Array:
        """Turn derivatives by each row's two ends into those by b, b_j and theta_j."""
        y = block.y
        rows = np.arange(len(y))
        derivatives = np.zeros((len(y), self.k + 1))  # with the two infinite ends
        derivatives[rows, y + 1] = by_upper
        derivatives[rows, y] = by_lower
        return self.chain_rule(derivatives[:, 1:-1], block.x)

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        block = with_wide_codes(block)
        with np.errstate(all="ignore"):
            upper, lower = self._cell_ends(theta, block)
            cell = self.link.cell(upper, lower)
        return self._chain_rule_from_ends(block, cell.by_upper, cell.by_lower)

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        block = with_wide_codes(block)
        with np.errstate(all="ignore"):
            upper, lower = self._cell_ends(theta, block)
            return self.sum_cells(self.link.cell(upper, lower), block)

    def sum_cells(self, cell: Cell, block: Block) -> Evaluation:
        """Sum the rows' cells into the log-likelihood, the score and the information.

        The information has a corner for b, a border between b and the thresholds'
        parameters, and a band among those. b moves both ends of a cell alike, so the
        cell's coupling enters the band alone.
        """
        x = block.x[:, : self.p]
        y = block.y
        cell = Cell._make(map(block.weigh, cell))
        loglike = cell.log_probability.sum()

        score = np.empty(self.size)
        score[: self.p] = -((cell.by_upper + cell.by_lower) @ x)
        corner = gram(x, cell.upper_curvature + cell.lower_curvature)
        if self.q:
            information = np.zeros((self.size, self.size))
            information[: self.p, : self.p] = corner
            self._fill_nonparallel(cell, block, score=score, information=information)
            return Evaluation(loglike, score, information)

        score[self.p :] = self._sum_by_threshold(y, cell.by_upper, cell.by_lower)
        diagonal, off_diagonal = self._band(cell, y)
        bordered = Bordered(
            corner=corner,
            border=self._border(cell, y, x),
            main=diagonal,
            beside=off_diagonal,
        )
        if self.is_banded:
            return Evaluation(loglike, score, bordered)
        return Evaluation(loglike, score, np.asarray(bordered))

    def _sum_by_threshold(self, y: Array, at_upper: Array, at_lower: Array) -> Array:
        """Sum at each threshold the values of the rows whose class ends there."""
        from_below = np.bincount(y, weights=at_upper, minlength=self.k)[:-1]
        from_above = np.bincount(y, weights=at_lower, minlength=self.k)[1:]
        return from_below + from_above

    def _border(self, cell: Cell, y: Array, x: Array) -> Array:
        """Give the information between the thresholds and b, shape (k - 1, p).

        It is ``-C x``, where column i of C has the two curvatures of row i, at its two
        thresholds. C is built with a first and a last row for the infinite ends.
        """
        m = len(y)
        rows = np.arange(m)
        shape = (self.k + 1, m)
        if self.is_banded:
            positions = (np.concatenate([y + 1, y]), np.tile(rows, 2))
            values = np.concatenate([cell.upper_curvature, cell.lower_curvature])
            return -(sparse.coo_array((values, positions), shape=shape) @ x)[1:-1]

        curvatures = np.zeros(shape)
        flat = curvatures.ravel()  # a view: one index is faster than a pair
        at_lower = y * m + rows
        flat[at_lower] = cell.lower_curvature
        flat[at_lower + m] = cell.upper_curvature
        return -cross(curvatures[1:-1], x.T)

    def _band(self, cell: Cell, y: Array) -> tuple[Array, Array]:
        """Give the diagonal and the off-diagonal of the thresholds' information."""
        couplings = np.bincount(y, weights=cell.coupling, minlength=self.k)
        curvatures = self._sum_by_threshold(
            y, cell.upper_curvature, cell.lower_curvature
        )
        return curvatures + couplings[:-1] + couplings[1:], -couplings[1:-1]

    def _fill_nonparallel(
        self, cell: Cell, block: Block, *, score: Array, information: Array
    ) -> None:
        """Write the parts of the score and the information that involve b_j or theta_j.

        Each column of ``v = (-w, 1)`` has a parameter at every threshold. Their sums are
        those of the thresholds themselves, with the cells multiplied by that column.
        """
        b = slice(self.p)
        x = block.x[:, b]
        y = block.y
        v = self._threshold_design(block.x)
        columns = list(zip(v.T, self.indices_by_threshold.T, strict=True))
        for left, left_indices in columns:
            scaled = Cell._make(part * left for part in cell)
            score[left_indices] = self._sum_by_threshold(
                y, scaled.by_upper, scaled.by_lower
            )
            border = self._border(scaled, y, x)
            information[left_indices, b] = border
            information[b, left_indices] = border.T
            for right, right_indices in columns:
                scaled_twice = Cell._make(part * right for part in scaled)
                diagonal, off_diagonal = self._band(scaled_twice, y)
                information[left_indices, right_indices] = diagonal
                information[left_indices[1:], right_indices[:-1]] = off_diagonal
                information[left_indices[:-1], right_indices[1:]] = off_diagonal

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the thresholds of the cumulative proportions, plus the mean offset."""
        proportions = np.cumsum(counts[:-1]) / counts.sum()
        return self.without_slopes(self.link.quantile(proportions), stats)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Differentiate each row's upper end, its lower end negated, and any widths."""
        y = block.y
        with_upper = np.flatnonzero(y < self.k - 1)
        with_lower = np.flatnonzero(y > 0)
        of_ends = self._signed_gradients(
            x=block.x[np.concatenate([with_upper, with_lower])],
            thresholds=np.concatenate([y[with_upper], y[with_lower] - 1]),
            signs=np.repeat([1.0, -1.0], [len(with_upper), len(with_lower)]),
        )
        if not self.q:
            return of_ends
        return sparse.csr_array(sparse.vstack([of_ends, self.class_widths(block)]))

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the bounds for a margin, which is one predictor.

        In a narrow class, the first derivative is about ``1 / width`` and the second
        ``1 / width^2``, so their ratio grows as the class narrows.
        """
        widths = np.abs(np.diff(theta[self.threshold_indices]))
        narrowest = max(float(widths.min(initial=1.0)), _TINY_WIDTH)
        return SeparationBounds(
            margin_se=self._max_predictor_se(deviations),
            curvature_ratio=LINK_CURVATURE_RATIO + 4 / narrowest,
        )

    # Keeping the curves apart

    @property
    def increasing(self) -> Array:
        """The indices of the thresholds."""
        return self.threshold_indices

    @property
    def can_meet_bound(self) -> bool:
        """Whether the maximum may lie at the edge of the valid parameters."""
        return self.can_cross

    def class_widths(self, block: Block) -> sparse.csr_array:
        """Give sparse rows a: ``a'theta`` is the width of a middle class at a row.

        There is one for each distinct row of w, and within that for each middle class.
        """
        if self.q:
            v = np.unique(self._threshold_design(block.x), axis=0)
        else:
            v = np.ones((1, 1))
        of_lower_end = self.indices_by_threshold[:-1]
        of_upper_end = self.indices_by_threshold[1:]
        return sparse_rows(
            values=np.repeat(np.hstack([-v, v]), self.k - 2, axis=0),
            indices=np.tile(np.hstack([of_lower_end, of_upper_end]), (len(v), 1)),
            size=self.size,
        )

    def _widths(self, theta: Array, x: Array) -> Array:
        """Give the width of each middle class at each row, shape (m, k - 2)."""
        differences = np.diff(theta[self.indices_by_threshold], axis=0)
        return self._threshold_design(x) @ differences.T

    def crossings(self, theta: Array, block: Block) -> int:
        """Count the rows at which curves meet or cross, so that a class has no chance."""
        is_closed = self._widths(theta, block.x) < 2 * _MIN_WIDTH
        return int(is_closed.any(axis=1).sum())

    def first_bound(self, rows: Rows, theta: Array, target: Array) -> Bound | None:
        """Give the first bound that is met on the way to ``target``, if any is."""
        if not self.can_cross:
            return None
        of_block = partial(self._first_bound_in_block, theta, target)
        return earliest(*rows.reduce(of_block, _keep_earliest, width=self.k))

    def _first_bound_in_block(
        self, theta: Array, target: Array, block: Block
    ) -> list[Bound]:
        """List the bound of the class that first narrows to the least width, if any."""
        at_start = self._widths(theta, block.x)
        at_target = self._widths(target, block.x)
        # Half the least width, so that rounding cannot break a bound that is being held.
        is_violated = (at_target < _MIN_WIDTH / 2) & (at_target < at_start)
        rows, classes = np.nonzero(is_violated)
        if not len(rows):
            return []

        slack = at_start[rows, classes] - _MIN_WIDTH
        shares_of_step = slack / (at_start - at_target)[rows, classes]
        first = shares_of_step.argmin()
        gradients = self.class_widths(block.take([rows[first]])).toarray()
        bound = Bound(
            share=max(shares_of_step[first], 0.0),
            row=gradients[classes[first]],
            floor=_MIN_WIDTH,
        )
        return [bound]


def _keep_earliest(left: list[Bound], right: list[Bound]) -> list[Bound]:
    return sorted(left + right, key=lambda bound: bound.share)[:1]


def with_wide_codes(block: Block) -> Block:
    """Hold the classes as NumPy's index type: small codes would overflow in ``y * m``."""
    return block._replace(y=block.y.astype(np.intp, copy=False))


def _banded_logits(
    family: Cumulative,
    theta: Array,
    covariance: Covariance,
    cumulative: bool,
    x: Array,
    offset: Array | None,
) -> tuple[Array, Array]:
    """Give logits and their standard errors, in time that is linear in the classes.

    The slopes must be parallel. A probability ``P = F(u) - F(l)`` then moves with x'b and
    two thresholds only, and the delta method needs just the covariances of those three::

        d logit P = high d theta_upper - low d theta_lower - (high - low) d x'b

    where ``high = f(u) / (P (1 - P))``, and low is the same with f(l). If ``cumulative``,
    P is that of the class or any below it, and l is infinite.
    """
    link = family.link
    p = family.p
    infinite = np.full((len(x), 1), FAR)
    ends = np.hstack([-infinite, family.predictors(theta, x, offset), infinite])
    upper = ends[:, 1:]
    lower = -infinite if cumulative else ends[:, :-1]

    with np.errstate(all="ignore"):
        log_inside = link.log_cell(upper, lower)
        log_outside = np.logaddexp(link.log_cdf(lower), link.log_sf(upper))
        logits = log_inside - log_outside
        high = np.exp(link.log_pdf(upper) - log_inside - log_outside)
        low = np.exp(link.log_pdf(lower) - log_inside - log_outside)

        # The infinite ends are constants, so their covariances are padded in as zeros.
        cov_with_slopes = covariance @ np.eye(family.size, p)
        var_predictor = ((x @ cov_with_slopes[:p]) * x).sum(axis=1, keepdims=True)
        cov_predictor_ends = np.pad(x @ cov_with_slopes[p:].T, ((0, 0), (1, 1)))
        cov_predictor_upper = cov_predictor_ends[:, 1:]
        cov_predictor_lower = cov_predictor_ends[:, :-1]
        var_ends = np.pad(covariance.diagonal(0)[p:], 1)
        cov_upper_lower = np.pad(covariance.diagonal(1)[p:], 1)

        by_shift = high - low
        variance = (
            by_shift**2 * var_predictor
            - 2 * by_shift * (high * cov_predictor_upper - low * cov_predictor_lower)
            + high**2 * var_ends[1:]
            - 2 * high * low * cov_upper_lower
            + low**2 * var_ends[:-1]
        )
        errors = np.where(np.abs(logits) < _MAX_LOGIT, np.sqrt(np.abs(variance)), 0.0)
    return logits, errors
