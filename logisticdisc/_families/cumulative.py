"""The model for ordered classes: ``P(Y <= j | x) = F(theta_j - x'b - w'b_j)``."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import optimize, sparse

from logisticdisc._data.design import Design
from logisticdisc._families.base import Family, OutOfOrderError, threshold_names
from logisticdisc._families.links import FAR, LINKS, Cell, Link
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Block, Rows, cross, gram
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import Bordered, Covariance
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._typing import Array, Facts, State

FEW_GRADES = 40  # with more, the information is kept as a `Bordered`


class Cumulative(Family):
    """The design is p columns x, then q columns w with a slope for each threshold.

    Parameters run b, then each b_j, then the thresholds. An offset adds to ``x'b``.

    Attributes
    ----------
    slots : array, shape (k - 1, q + 1)
        Where each threshold's b_j and theta_j are among the parameters.
    banded : bool
        Whether there are so many classes that the thresholds' band is worth using.
    """

    name = "cumulative"
    separating = np.log(0.64)  # then 0 lies inside the row's cell, for every link

    def __init__(self, k: int, p: int, q: int, link: Link) -> None:
        self.k, self.p, self.q, self.link = k, p, q, link
        cuts = np.arange(k - 1)[:, None]
        self.slots = p + np.hstack([cuts * q + np.arange(q), cuts + (k - 1) * q])
        self.columns = np.arange(p + (k - 1) * (q + 1))
        self.columns[self.slots] = np.append(np.arange(p, p + q), -1)
        self.banded = k > FEW_GRADES
        self.can_cross = q > 0
        self.certain = link.certain

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it with a ``link``."""
        q = design.n_nonparallel
        return cls(k, len(design.names) - q, q, LINKS[options["link"]])

    def to_state(self) -> State:
        """Give the link."""
        return {"link": self.link.name}

    @property
    def refusals(self) -> Mapping[str, str]:
        """Only the logit link has odds ratios."""
        lacks = dict(super().refusals)
        if self.link.name != "logit":
            lacks["odds ratios"] = (
                f"is not possible under link={self.link.name!r}: the slopes are not log "
                "odds ratios. Use conf_int() or get_margeff(), or fit with link='logit'."
            )
        return lacks

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return 1 if self.banded else self.p + self.q

    @property
    def slopes(self) -> Array:
        """The parameter of each column: once, or at each threshold if any differs."""
        own = self.slots[: None if self.q else 1, :-1]
        return np.hstack([np.tile(np.arange(self.p), (len(own), 1)), own])

    @property
    def increasing(self) -> Array:
        """The places of the thresholds."""
        return self.slots[:, -1]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation and the link."""
        own = " - w'b_j" * bool(self.q)
        model = f"P(Y <= j) = F(threshold_j - x'b{own}); b > 0 means higher classes"
        return [
            ("Model", model),
            ("Link", f"{self.link.name}: F(t) = {self.link.formula}"),
        ]

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the slopes, then any ``low|high:term``, then the thresholds."""
        cuts = threshold_names(classes)
        own = [f"{cut}:{column}" for cut in cuts for column in columns[self.p :]]
        return [*columns[: self.p], *own, *cuts]

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the thresholds of the cumulative proportions, plus the mean offset."""
        shares = np.cumsum(counts[:-1]) / counts.sum()
        theta = np.zeros(self.size)
        theta[1 - self.k :] = (
            self.link.quantile(shares) + stats.offset_sum / stats.total
        )
        return theta

    def _own(self, x: Array) -> Array:
        """Give what a threshold's own parameters multiply: ``[-w, 1]``."""
        return np.column_stack([-x[:, self.p :], np.ones(len(x))])

    def score(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``x'b``, with the offset."""
        score = x[:, : self.p] @ theta[: self.p]
        return score if offset is None else score + offset

    def predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the arguments of F, shape (m, k - 1)."""
        return (
            self._own(x) @ theta[self.slots].T - self.score(theta, x, offset)[:, None]
        )

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); NaN where curves have crossed."""
        inner = np.clip(self.predictors(theta, x, offset), -FAR / 2, FAR / 2)
        ends = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (-FAR, FAR)))
        with np.errstate(all="ignore"):
            return self.link.log_cell(ends[:, 1:], ends[:, :-1])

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

    def chain(self, slopes: Array, x: Array) -> Array:
        """Turn derivatives by the predictors, (m, ..., k - 1), into (m, ..., P)."""
        shared = np.einsum("m...,mp->m...p", slopes.sum(axis=-1), -x[:, : self.p])
        own = np.einsum("m...j,mq->m...jq", slopes, -x[:, self.p :])
        own = own.reshape(*slopes.shape[:-1], (self.k - 1) * self.q)
        return np.concatenate([shared, own, slopes], axis=-1)

    def _cell(self, theta: Array, block: Block) -> Cell:
        """Evaluate each row between its own two thresholds."""
        y, score = block.y, self.score(theta, block.x, block.offset)
        ends = np.concatenate([[-FAR], theta[1 - self.k :], [FAR]])
        upper, lower = ends[1:].take(y) - score, ends.take(y) - score
        if self.q:
            slopes = np.pad(theta[self.slots[:, :-1]], ((1, 1), (0, 0)))
            upper -= (block.x[:, self.p :] * slopes[y + 1]).sum(axis=1)
            lower -= (block.x[:, self.p :] * slopes[y]).sum(axis=1)
        return self.link.cell(upper, lower)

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
        x, y = block.x[:, : self.p], block.y
        with np.errstate(all="ignore"):
            cell = Cell._make(map(block.weigh, self._cell(theta, block)))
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
        rows = self.chain(np.add(*self._by_end(theta, x, offset, weights)) * slope, x)
        total = np.zeros((self.size, self.size))
        total[: self.p] = -x[:, : self.p].T @ rows
        total[:, : self.p] = total[: self.p].T.copy()
        own = self._own(x)
        for slot in self.slots:
            total[np.ix_(slot, slot)] = own.T @ rows[:, slot]
        return total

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
        y, rows = block.y.astype(np.intp), np.arange(len(block.y))
        with np.errstate(all="ignore"):
            cell = self._cell(theta, block._replace(y=y))
        slopes = np.zeros((len(y), self.k + 1))
        slopes[rows, y + 1], slopes[rows, y] = cell.upper, cell.lower
        return self.chain(slopes[:, 1:-1], block.x)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give each row's upper predictor, and its lower one negated."""
        upper, lower = np.flatnonzero(block.y < self.k - 1), np.flatnonzero(block.y > 0)
        x = block.x[np.concatenate([upper, lower])]
        cuts = np.concatenate([block.y[upper], block.y[lower] - 1])
        values = np.hstack([-x[:, : self.p], self._own(x)])
        values[len(upper) :] *= -1
        places = np.hstack([np.tile(np.arange(self.p), (len(x), 1)), self.slots[cuts]])
        starts = np.arange(len(x) + 1) * values.shape[1]
        return sparse.csr_array(
            (values.ravel(), places.ravel(), starts), (len(x), self.size)
        )

    def gaps(self, block: Block) -> sparse.csr_array:
        """Give sparse rows a: ``a'theta`` is the width of a middle class at a row."""
        middle = (block.y > 0) & (block.y < self.k - 1)
        own, y = self._own(block.x[middle]), block.y[middle]
        places = np.hstack([self.slots[y - 1], self.slots[y]])
        starts = np.arange(len(y) + 1) * places.shape[1]
        return sparse.csr_array(
            (np.hstack([-own, own]).ravel(), places.ravel(), starts),
            (len(y), self.size),
        )

    def reach(self, theta: Array, deviations: Array) -> tuple[float, float]:
        """Bound what the proof of a finite maximum needs."""
        margin = deviations[: self.p].sum() + deviations[self.slots].sum(axis=1).max()
        narrowest = np.abs(np.diff(theta[1 - self.k :])).min(initial=1.0)
        return float(margin), 1e3 + 4 / max(float(narrowest), 1e-100)

    def feasible(self, rows: Rows, theta: Array, subspace: Subspace) -> Array:
        """Put each row's two thresholds in order, if the constraints touch them."""
        if not subspace.matrix[:, self.p :].any():
            return theta
        return _in_order(self, rows, theta, subspace)

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        # A column with slopes of its own must not mix in the others. It is always
        # centred, because the thresholds need not be in order where it is 0.
        order = np.roll(np.arange(len(design.names)), self.q) if self.q else None
        return choose_basis(rows, design.names, thresholds=True, order=order)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None."""
        if basis.matrix is None or basis.centre is None:
            return None
        # A working column of x may mix in w, and centring moves the thresholds.
        full = np.vstack([basis.matrix, basis.centre @ basis.matrix])
        p, cuts = self.p, self.k - 1
        own = np.column_stack([full[p:, p:], np.eye(self.q + 1)[-1]])
        by_threshold = sparse.csr_array(
            sparse.hstack(
                [
                    sparse.csr_array(np.tile(full[p:, :p], (cuts, 1))),
                    sparse.kron(sparse.eye(cuts), own),
                ]
            )
        )
        order = np.argsort(self.slots.ravel())
        lower = by_threshold[order][:, np.concatenate([np.arange(p), p + order])]
        upper = sparse.csr_array(np.pad(full[:p, :p], ((0, 0), (0, self.size - p))))
        return sparse.csr_array(sparse.vstack([upper, lower]))


def _in_order(
    family: Cumulative, rows: Rows, theta: Array, subspace: Subspace
) -> Array:
    # Widen the narrowest gap as far as the constraints allow, up to 1. The linear
    # program holds only the rows that have been found wanting.
    trial, least, active = theta, 0.0, np.zeros((0, family.size))
    while (found := _narrow_gaps(rows, family, trial, least)).shape[0]:
        active = np.vstack([active, found.toarray()])
        gaps = subspace.contract(active.T).T
        result = optimize.linprog(
            np.append(np.zeros(gaps.shape[1]), -1.0),
            A_ub=np.column_stack([-gaps, np.ones(len(gaps))]),
            b_ub=active @ theta,
            bounds=[(None, None)] * gaps.shape[1] + [(None, 1.0)],
        )
        if result.status == 0:
            trial = theta + subspace.expand(result.x[:-1])
            least = (active @ trial).min() / 2
        if result.status != 0 or least <= 0:
            raise OutOfOrderError(
                "The constraints put the thresholds out of order. Change them."
            )
    return trial


def _narrow_gaps(
    rows: Rows, family: Cumulative, theta: Array, least: float
) -> sparse.csr_array:
    """Give the narrowest of the rows' gaps that are no wider than ``least``."""

    def narrowest(*parts: sparse.csr_array) -> sparse.csr_array:
        gaps = sparse.csr_array(sparse.vstack(parts))
        widths, first = np.unique(gaps @ theta, return_index=True)
        return gaps[first[widths <= least][: 200 + family.k]]

    return rows.reduce(lambda block: narrowest(family.gaps(block)), narrowest)


def _banded_logits(
    family: Cumulative,
    theta: Array,
    covariance: Any,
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
