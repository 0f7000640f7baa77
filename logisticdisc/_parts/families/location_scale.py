"""The location-scale model: ``P(Y <= j) = F((theta_j - x'b - w'b_j) / exp(z'g))``."""

from collections.abc import Collection, Hashable
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Block, RecodedRows, Rows, gram
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import Family, SeparationBounds
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import FAR, LINKS, Cell, Link
from logisticdisc._parts.families.thresholds import dimensions
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State

# With its mean this many standard deviations from 0, a column of z is centred: the
# scale at 0, which is the unit of all the slopes, could leave the range of a float.
_FARTHEST = 100.0
_MOST_LOG_SCALE = 100.0


class Shape(NamedTuple):
    """A cell's derivatives by some more predictors, e of them, that shape the curve.

    ``slopes`` has shape (e, m). So have ``upper`` and ``lower``, the negated mixed
    derivatives with the cell's ends. ``bends``, (e, e, m), is the negated Hessian.
    """

    slopes: Array
    upper: Array
    lower: Array
    bends: Array


class LocationScale(Cumulative, Nonlinear):
    """The design ends with r columns z, and the parameters with their g."""

    name = "location-scale"
    chosen_by = "scale"
    equation = "P(Y <= j) = F(({}) / exp(z'g))"
    unidentified = (
        "The terms of scale= cannot be told from the slopes, as when a factor is also in "
        "nonparallel=, or there are only two classes. Take terms out of scale=."
    )

    def __init__(self, k: int, p: int, q: int, r: int, link: Link) -> None:
        super().__init__(k, p, q, link)
        self.r, self.banded = r, False
        self._location = Cumulative(k, p, q, link)
        self._g = slice(self.size, self.size + r)
        self.columns = np.append(self.columns, p + q + np.arange(r))

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it with a ``link``."""
        check_classes(k, "scale=")
        return cls(*dimensions(k, design), design.n_scale, LINKS[options["link"]])

    @property
    def properties(self) -> Collection[Property]:
        """Few: no one odds ratio describes a term, and the predictors are not linear."""
        return {Property.IDENTIFIED_WITHOUT_SLOPES}

    @property
    def explanations(self) -> Explanations:
        """Blame the scale, where the link itself would give odds ratios."""
        explanations = dict(super().explanations)
        explanations[Property.LINEAR_PREDICTORS] = (
            "is not possible with scale= or link='skew'. Use method='newton'."
        )
        if self.link.is_logistic:
            explanations[Property.ODDS_RATIOS] = (
                "is not possible with scale=: an odds ratio then differs from row to row, "
                "and from threshold to threshold. Use conf_int(), get_margeff() or "
                "standardize()."
            )
        return explanations

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.size + 16

    @property
    def nonlinear(self) -> Array:
        """The places of the parameters that shape the curve."""
        return np.arange(self._g.start, self.size)

    @property
    def slopes(self) -> Array:
        """The parameter of each column in the location, and -1 for each column of z."""
        return np.pad(super().slopes, ((0, 0), (0, self.r)), constant_values=-1)

    def contains(self, other: Family) -> bool:
        """Tell whether ``other`` is this family, or the same with no scale."""
        return isinstance(other, Cumulative) and type(other.link) is type(self.link)

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the cumulative model's, and then each ``scale:term``."""
        return super().names(classes, columns) + columns[self.p + self.q :]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation and the link, and say what g means."""
        meaning = "exp(g) multiplies the latent spread; g > 0 favours the outer classes"
        return super().describe(classes, params) + [("Scale", meaning)] * bool(self.r)

    def notes(self, basis: Basis, design: Design) -> list[str]:
        """Say where the scale is 1, if that is not at z = 0."""
        if basis.centre is None:
            return []
        pairs = [*zip(design.names, basis.centre, strict=True)][self.p + self.q :]
        return [
            f"{name} lies far from 0 for its spread, so it is measured from its mean, "
            f"{origin:.12g}. The slopes and thresholds refer to the scale there."
            for name, origin in pairs
            if origin
        ]

    def blocks(self) -> dict[str, Array]:
        """Give the places of the slopes, the thresholds, and what shapes the curve."""
        scale, link = np.split(self.nonlinear, [self.r])
        return self._location.blocks() | {"scale": scale, "link": link}

    # Probabilities and their derivatives

    def link_at(self, theta: Array) -> Link:
        """Give F, which may have parameters of its own."""
        return self.link

    def _z(self, x: Array) -> Array:
        return x[:, self.p + self.q :]

    def _shrinkage(self, theta: Array, x: Array) -> Array:
        """Give ``1 / exp(z'g)``."""
        logs = self._z(x) @ theta[self._g]
        return np.exp(-np.clip(logs, -_MOST_LOG_SCALE, _MOST_LOG_SCALE))

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); NaN where curves have crossed."""
        with np.errstate(over="ignore"):
            ends = (
                self.predictors(theta, x, offset) * self._shrinkage(theta, x)[:, None]
            )
        return self.link_at(theta).log_cells(ends)

    def _standard(self, theta: Array, upper: Array, lower: Array) -> tuple[Cell, Shape]:
        """Evaluate cells of F, with derivatives by any parameters of its own."""
        none = np.zeros((0, len(upper)))
        return self.link.cell(upper, lower), Shape(none, none, none, none[:, None])

    def _shaping(self, x: Array) -> list[Array]:
        """Give the columns that make each predictor of a `Shape`."""
        return [self._z(x)]

    def _terms(self, theta: Array, block: Block) -> tuple[Cell, Shape]:
        """Evaluate each row's cell, by its unscaled ends, the log scale, and F's shape."""
        top, bottom = block.y == self.k - 1, block.y == 0
        shrinkage = self._shrinkage(theta, block.x)
        upper, lower = (
            np.where(outer, 0.0, np.clip(end * shrinkage, -1e50, 1e50))
            for outer, end in zip((top, bottom), self._ends(theta, block), strict=True)
        )
        cell, own = self._standard(theta, upper + top * FAR, lower - bottom * FAR)
        # Both ends fall with the log scale, each at the rate of its own size.
        tied = cell.tie * (upper - lower)
        by_upper = cell.upper - cell.upper_bend * upper - tied
        by_lower = cell.lower - cell.lower_bend * lower + tied
        bends = np.empty((len(own.slopes) + 1,) * 2 + upper.shape)
        bends[0, 0], bends[1:, 1:] = -(by_upper * upper + by_lower * lower), own.bends
        bends[0, 1:] = bends[1:, 0] = -(own.upper * upper + own.lower * lower)
        shape = Shape(
            np.vstack([-(cell.upper * upper + cell.lower * lower), own.slopes]),
            np.vstack([by_upper, own.upper]) * shrinkage,
            np.vstack([by_lower, own.lower]) * shrinkage,
            bends,
        )
        first = (part * shrinkage for part in cell[1:3])
        second = (part * shrinkage**2 for part in cell[3:])
        return Cell(cell.log, *first, *second), shape

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        block = block._replace(y=block.y.astype(np.intp))
        with np.errstate(all="ignore"):
            cell, shape = self._terms(theta, block)
        pairs = zip(shape.slopes, self._shaping(block.x), strict=True)
        more = [slope[:, None] * columns for slope, columns in pairs]
        return np.hstack([self._by_row(block, cell.upper, cell.lower), *more])

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        block = block._replace(y=block.y.astype(np.intp, copy=False))
        with np.errstate(all="ignore"):
            cell, shape = self._terms(theta, block)
            value, score, corner = self._location.total(cell, block)
            shape = Shape._make(map(block.weigh, shape))
            shaping = self._shaping(block.x)
            scores, borders, bends = [score], [], []
            for at, columns in enumerate(shaping):
                scores.append(shape.slopes[at] @ columns)
                if columns.size:
                    mixed = self._by_row(block, shape.upper[at], shape.lower[at])
                    borders.append(columns.T @ mixed)
                pairs = zip(shape.bends[at], shaping, strict=True)
                bends.append([(columns.T * bend) @ other for bend, other in pairs])
        border = np.vstack(borders)
        matrix = np.block([[np.asarray(corner), border.T], [border, np.block(bends)]])
        return Evaluation(value, np.concatenate(scores), matrix)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        blocks = (Block(x, np.full(len(x), s), None, offset) for s in range(self.k))
        slopes = np.stack([self.row_scores(theta, block) for block in blocks], axis=1)
        # There the logs have lost their digits, and the class its mass.
        slopes[self.log_probabilities(theta, x, offset) < -1e4] = 0.0
        return slopes

    scores = Family.scores
    class_slopes = Family.class_slopes

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P)."""
        total = np.zeros((self.size, self.size))
        for s, share in enumerate(weights.T):
            block = Block(x, np.full(len(x), s), share, offset).take(share != 0)
            if len(block.y):
                total += gram(self.row_scores(theta, block), block.weights)
                total -= self.evaluate(theta, block).information
        return total

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Choose the working columns of the location, and apart from them those of z."""
        if not self.r:
            return super().choose_basis(rows, design)
        width = self.p + self.q
        first, _ = super().choose_basis(_columns(rows, slice(width)), design)
        z, names = _columns(rows, slice(width, None)), design.names[width:]
        last, _ = choose_basis(z, names, thresholds=True, order=np.arange(self.r))
        assert last.centre is not None and last.matrix is not None
        deviations = np.linalg.norm(np.linalg.inv(last.matrix), axis=0)
        origin = last.centre * (np.abs(last.centre) > _FARTHEST * deviations)
        kept = first.matrix is None or first.centre is None
        if kept and not origin.any():
            return first, ColumnStats.of(rows)
        basis = Basis(
            None,
            np.append(np.zeros(width) if kept else first.centre, origin),  # type: ignore[arg-type]
            linalg.block_diag(np.eye(width) if kept else first.matrix, np.eye(self.r)),
        )
        return basis, ColumnStats.of(basis.recode(rows))

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None."""
        if basis.matrix is None or basis.centre is None:
            return None
        part = slice(self.p + self.q)
        first = Basis(None, basis.centre[part], basis.matrix[part, part])
        blocks = [self._location.reporting(first), sparse.eye(len(self.nonlinear))]
        return sparse.csr_array(sparse.block_diag(blocks))

    def rescaled(self, theta: Array, row: Array) -> Array:
        """Multiply the slopes and the thresholds by the scale at a row."""
        moved = theta.copy()
        moved[: self._g.start] /= self._shrinkage(theta, row[None])
        return moved

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Gauge the Newton step, which stays long on any way to infinity."""
        bounds = super().separation_bounds(theta, deviations)
        of_shape = float(deviations[self.nonlinear].sum())
        return bounds._replace(margin_se=bounds.margin_se + of_shape)


def _columns(rows: Rows, part: slice) -> Rows:
    return RecodedRows(rows, lambda block: block._replace(x=block.x[:, part]))
