"""The model for ordered classes: ``P(Y <= j | x) = F(theta_j - x'b - w'b_j)``."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from logisticdisc._families.base import Family
from logisticdisc._families.links import FAR, Cell, Link
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block, cross, gram
from logisticdisc._numerics.matrices import Bordered
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._typing import Array

FEW_GRADES = 40  # with more, the information is kept as a `Bordered`


def threshold_names(classes: list[Any]) -> list[str]:
    """Name each threshold ``low|high``."""
    return [f"{low}|{high}" for low, high in itertools.pairwise(map(str, classes))]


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

    separating = np.log(0.64)  # then 0 lies inside the row's cell, for every link

    def __init__(self, k: int, p: int, q: int, link: Link) -> None:
        self.k, self.p, self.q, self.link = k, p, q, link
        cuts = np.arange(k - 1)[:, None]
        self.size = p + (k - 1) * (q + 1)
        self.slots = p + np.hstack([cuts * q + np.arange(q), cuts + (k - 1) * q])
        self.columns = np.arange(self.size)
        self.columns[self.slots] = np.append(np.arange(p, p + q), -1)
        self.banded = k > FEW_GRADES
        self.width = 1 if self.banded else p + q
        self.certain = link.certain

    def names(self, classes: list[Any], columns: list[str]) -> list[str]:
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

    def log_probabilities(self, predictors: Array) -> Array:
        """Give the log probabilities, shape (m, k); NaN where curves have crossed."""
        inner = np.clip(predictors, -FAR / 2, FAR / 2)
        ends = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (-FAR, FAR)))
        with np.errstate(all="ignore"):
            return self.link.log_cell(ends[:, 1:], ends[:, :-1])

    def derivatives(self, predictors: Array) -> Array:
        """Differentiate the log probabilities by the predictors: (m, k, k - 1)."""
        logs, cuts = self.log_probabilities(predictors), np.arange(self.k - 1)
        slopes = np.zeros((len(logs), self.k, self.k - 1))
        with np.errstate(all="ignore"):
            density = self.link.log_pdf(predictors)
            slopes[:, cuts, cuts] = np.exp(density - logs[:, :-1])
            slopes[:, cuts + 1, cuts] = -np.exp(density - logs[:, 1:])
        # There the logs have lost their digits, and the class its mass.
        slopes[logs < -1e10] = 0.0
        return slopes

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

    def curvature(self, bends: Array, x: Array) -> Array:
        """Turn second derivatives by each predictor, (m, k - 1), into a (P, P) sum."""
        rows = self.chain(bends, x)
        total = np.zeros((self.size, self.size))
        total[: self.p] = -x[:, : self.p].T @ rows
        total[:, : self.p] = total[: self.p].T.copy()
        own = self._own(x)
        for slot in self.slots:
            total[np.ix_(slot, slot)] = own.T @ rows[:, slot]
        return total

    def class_slopes(self, density: Array, x: Array) -> Array:
        """Differentiate each class's probability, summed over rows: shape (k, P).

        ``density`` holds F' at each predictor, times the row's weight in the sum.
        """
        by_cut = np.zeros((self.k + 1, self.size))
        by_cut[1:-1, : self.p] = -density.T @ x[:, : self.p]
        by_cut[np.arange(1, self.k)[:, None], self.slots] = density.T @ self._own(x)
        return np.diff(by_cut, axis=0)

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        y, rows = block.y.astype(np.intp), np.arange(len(block.y))
        with np.errstate(all="ignore"):
            cell = self._cell(theta, block._replace(y=y))
        slopes = np.zeros((len(y), self.k + 1))
        slopes[rows, y + 1], slopes[rows, y] = cell.upper, cell.lower
        return self.chain(slopes[:, 1:-1], block.x)

    def inequalities(self, block: Block) -> Any:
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

    def gaps(self, block: Block) -> Any:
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

    def reporting(self, basis: Basis) -> Any:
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
