"""The location-scale model (McCullagh, 1980).

It is the cumulative model, with a latent spread that depends on r more columns z. With the
predictors ``t_j = theta_j - x'b - w'b_j`` of `thresholds`::

    P(Y <= j) = F(t_j / exp(z'g))

The design ends with z, and g follows the cumulative model's parameters, which are called
the location. F may have a parameter too, as in `skew`. That and the log scale z'g are the
shape predictors: they alter the curve, where the location only moves it.

A row's log probability L is that of a cell with the scaled ends u and l. Both fall with
the log scale e, at the rates ``du/de = -u`` and ``dl/de = -l``. With subscripts for
derivatives::

    L_e  = -(u L_u + l L_l)
    L_ue = -(L_u + u L_uu + l L_ul)       and likewise for l
    L_ee = -(u L_ue + l L_le)

A derivative by an unscaled end is that by the scaled end, times ``exp(-e)``.
"""

from collections.abc import Collection, Hashable
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis, choose_basis
from logisticdisc._numerics.blocks import Block, RecodedRows, Rows, gram
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import Family, SeparationBounds
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.families.cumulative import Cumulative, with_wide_codes
from logisticdisc._parts.families.links import FAR, LINKS, Cell, Link
from logisticdisc._parts.families.thresholds import count_slope_columns
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State

# With its mean more than this many standard deviations from 0, a column of z is centred:
# the scale at 0, which is the unit of all the slopes, could leave the range of a float.
_MAX_UNCENTRED_MEAN = 100.0

# These keep the products of a few scales and ends finite.
_MAX_LOG_SCALE = 100.0
_MAX_SCALED_END = 1e50

# Below this a class has no mass, and the logs that make its derivatives have no digits.
_MIN_LOG_PROBABILITY = -1e4


class ShapeDerivatives(NamedTuple):
    """The derivatives of the cells' log probabilities by n shape predictors.

    Attributes
    ----------
    gradient : array, shape (n, m)
        The first derivatives.
    with_upper, with_lower : array, shape (n, m)
        Minus the mixed second derivatives with each end of the cell.
    curvature : array, shape (n, n, m)
        Minus the second derivatives among the shape predictors.
    """

    gradient: Array
    with_upper: Array
    with_lower: Array
    curvature: Array


class LocationScale(Cumulative, Nonlinear):
    """The cumulative model, with a scale.

    Attributes
    ----------
    r : int
        The number of columns of z.
    """

    name = "location-scale"
    chosen_by = "scale"
    equation = "P(Y <= j) = F(({}) / exp(z'g))"
    unidentified = (
        "The terms of scale= cannot be told from the slopes, as when a factor is also in "
        "nonparallel=, or there are only two classes. Take terms out of scale=."
    )

    def __init__(self, k: int, p: int, q: int, r: int, link: Link) -> None:
        super().__init__(k=k, p=p, q=q, link=link)
        self.r = r
        self.is_banded = False
        self._location = Cumulative(k=k, p=p, q=q, link=link)
        self._g = slice(self._location.size, self._location.size + r)
        self.columns = np.append(self.columns, p + q + np.arange(r))

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it with a ``link``."""
        check_classes(k, "scale=")
        p, q = count_slope_columns(k, design)
        return cls(k=k, p=p, q=q, r=design.n_scale, link=LINKS[options["link"]])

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
        """How many numbers `evaluate` holds for each row: a gradient, and its cell's."""
        return self.size + 16

    @property
    def nonlinear(self) -> Array:
        """The indices of g, and of any parameter of F."""
        return np.arange(self._location.size, self.size)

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
        facts = super().describe(classes, params)
        if not self.r:
            return facts
        meaning = "exp(g) multiplies the latent spread; g > 0 favours the outer classes"
        return [*facts, ("Scale", meaning)]

    def notes(self, basis: Basis, design: Design) -> list[str]:
        """Say where the scale is 1, if that is not at z = 0."""
        if basis.centre is None:
            return []
        z = slice(self.p + self.q, None)
        return [
            f"{name} lies far from 0 for its spread, so it is measured from its mean, "
            f"{origin:.12g}. The slopes and thresholds refer to the scale there."
            for name, origin in zip(design.names[z], basis.centre[z], strict=True)
            if origin
        ]

    def blocks(self) -> dict[str, Array]:
        """Give the indices of the slopes, the thresholds, g, and any parameter of F."""
        scale, link = np.split(self.nonlinear, [self.r])
        return self._location.blocks() | {"scale": scale, "link": link}

    # What a family with a parameter in F replaces

    def link_at(self, theta: Array) -> Link:
        """Give F, which may have parameters of its own."""
        return self.link

    def _link_cell(
        self, theta: Array, upper: Array, lower: Array
    ) -> tuple[Cell, ShapeDerivatives]:
        """Evaluate cells of F, with derivatives by its parameters: here, by none."""
        m = len(upper)
        no_derivatives = ShapeDerivatives(
            gradient=np.zeros((0, m)),
            with_upper=np.zeros((0, m)),
            with_lower=np.zeros((0, m)),
            curvature=np.zeros((0, 0, m)),
        )
        return self.link.cell(upper, lower), no_derivatives

    def _shape_designs(self, x: Array) -> list[Array]:
        """Give, for each shape predictor, the columns that its parameters multiply."""
        return [self._z(x)]

    # Probabilities and their derivatives

    def _z(self, x: Array) -> Array:
        return x[:, self.p + self.q :]

    def _inverse_scale(self, theta: Array, x: Array) -> Array:
        """Give ``1 / exp(z'g)``."""
        log_scale = self._z(x) @ theta[self._g]
        return np.exp(-np.clip(log_scale, -_MAX_LOG_SCALE, _MAX_LOG_SCALE))

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); NaN where curves have crossed."""
        with np.errstate(over="ignore"):
            inverse_scale = self._inverse_scale(theta, x)
            ends = self.predictors(theta, x, offset) * inverse_scale[:, None]
        return self.link_at(theta).log_cells(ends)

    def _row_derivatives(
        self, theta: Array, block: Block
    ) -> tuple[Cell, ShapeDerivatives]:
        """Differentiate each row's cell by its unscaled ends and the shape predictors.

        The log scale is the first of those. The module's docstring has the formulas.
        """
        is_top = block.y == self.k - 1
        is_bottom = block.y == 0
        inverse_scale = self._inverse_scale(theta, block.x)
        upper, lower = self._cell_ends(theta, block)
        upper = _scaled_end(upper, inverse_scale, is_infinite=is_top)
        lower = _scaled_end(lower, inverse_scale, is_infinite=is_bottom)
        cell, of_link = self._link_cell(
            theta, upper=upper + is_top * FAR, lower=lower - is_bottom * FAR
        )

        # L_e, -L_ue and -L_le.
        by_log_scale = -(cell.by_upper * upper + cell.by_lower * lower)
        coupled = cell.coupling * (upper - lower)
        with_upper = cell.by_upper - cell.upper_curvature * upper - coupled
        with_lower = cell.by_lower - cell.lower_curvature * lower + coupled

        n_shapes = 1 + len(of_link.gradient)
        with_link = -(of_link.with_upper * upper + of_link.with_lower * lower)
        curvature = np.empty((n_shapes, n_shapes, len(upper)))
        curvature[0, 0] = -(with_upper * upper + with_lower * lower)
        curvature[0, 1:] = with_link
        curvature[1:, 0] = with_link
        curvature[1:, 1:] = of_link.curvature

        shape = ShapeDerivatives(
            gradient=np.vstack([by_log_scale, of_link.gradient]),
            with_upper=np.vstack([with_upper, of_link.with_upper]) * inverse_scale,
            with_lower=np.vstack([with_lower, of_link.with_lower]) * inverse_scale,
            curvature=curvature,
        )
        return _by_unscaled_ends(cell, inverse_scale), shape

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        block = with_wide_codes(block)
        with np.errstate(all="ignore"):
            cell, shape = self._row_derivatives(theta, block)
        designs = self._shape_designs(block.x)
        scores = [self._chain_rule_from_ends(block, cell.by_upper, cell.by_lower)]
        for derivative, design in zip(shape.gradient, designs, strict=True):
            scores.append(derivative[:, None] * design)
        return np.hstack(scores)

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        block = with_wide_codes(block)
        with np.errstate(all="ignore"):
            cell, shape = self._row_derivatives(theta, block)
            location = self._location.sum_cells(cell, block)
            shape = ShapeDerivatives._make(map(block.weigh, shape))
            designs = self._shape_designs(block.x)

            scores = [location.score]
            with_location = []
            among_shapes = []
            for i, design in enumerate(designs):
                scores.append(shape.gradient[i] @ design)
                if design.size:
                    mixed = self._chain_rule_from_ends(
                        block, shape.with_upper[i], shape.with_lower[i]
                    )
                    with_location.append(design.T @ mixed)
                pairs = zip(shape.curvature[i], designs, strict=True)
                among_shapes.append(
                    [(design.T * curvature) @ other for curvature, other in pairs]
                )

        border = np.vstack(with_location)
        information = np.block(
            [
                [np.asarray(location.information), border.T],
                [border, np.block(among_shapes)],
            ]
        )
        return Evaluation(location.value, np.concatenate(scores), information)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P).

        That of class s is the score that the rows would have, if all were of class s.
        """
        by_class = [
            self.row_scores(theta, Block(x=x, y=np.full(len(x), s), offset=offset))
            for s in range(self.k)
        ]
        jacobian = np.stack(by_class, axis=1)
        jacobian[self.log_probabilities(theta, x, offset) < _MIN_LOG_PROBABILITY] = 0.0
        return jacobian

    # The cumulative model's faster forms know nothing of the scale.
    scores = Family.scores
    class_gradients = Family.class_gradients

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, as ``J J' + (log p)''``."""
        total = np.zeros((self.size, self.size))
        for s, of_class in enumerate(weights.T):
            block = Block(x=x, y=np.full(len(x), s), weights=of_class, offset=offset)
            block = block.take(of_class != 0)
            if len(block.y):
                total += gram(self.row_scores(theta, block), block.weights)
                total -= self.evaluate(theta, block).information
        return total

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Choose the working columns of the location, and centre any far column of z."""
        if not self.r:
            return super().choose_basis(rows, design)
        width = self.p + self.q
        location, _ = super().choose_basis(_select_columns(rows, slice(width)), design)
        origin = self._origin_of_z(rows, design)

        if location.matrix is not None and location.centre is not None:
            centre = location.centre
            matrix = location.matrix
        elif origin.any():
            centre = np.zeros(width)
            matrix = np.eye(width)
        else:
            return location, ColumnStats.of(rows)
        basis = Basis(
            constant=None,
            centre=np.append(centre, origin),
            matrix=linalg.block_diag(matrix, np.eye(self.r)),
        )
        return basis, ColumnStats.of(basis.recode(rows))

    def _origin_of_z(self, rows: Rows, design: Design) -> Array:
        """Check the rank of z, and give the mean of each far column, and 0 for the rest."""
        z = slice(self.p + self.q, None)
        # Giving an order makes it recode, and so reveal the means and the spreads.
        basis, _ = choose_basis(
            _select_columns(rows, z),
            design.names[z],
            thresholds=True,
            order=np.arange(self.r),
        )
        assert basis.centre is not None and basis.matrix is not None
        deviations = np.linalg.norm(np.linalg.inv(basis.matrix), axis=0)
        is_far = np.abs(basis.centre) > _MAX_UNCENTRED_MEAN * deviations
        return basis.centre * is_far

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None."""
        if basis.matrix is None or basis.centre is None:
            return None
        columns = slice(self.p + self.q)
        location = Basis(
            constant=None,
            centre=basis.centre[columns],
            matrix=basis.matrix[columns, columns],
        )
        blocks = [self._location.reporting(location), sparse.eye(len(self.nonlinear))]
        return sparse.csr_array(sparse.block_diag(blocks))

    # What the solvers need to know

    def rescaled(self, theta: Array, row: Array) -> Array:
        """Multiply the slopes and the thresholds by the scale at a row."""
        rescaled = theta.copy()
        rescaled[: self._location.size] /= self._inverse_scale(theta, row[None])
        return rescaled

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Add the shape's standard errors to those of the location.

        With predictors that are not linear this is no proof. It measures the Newton step,
        which stays long on any path to infinity.
        """
        bounds = super().separation_bounds(theta, deviations)
        of_shape = float(deviations[self.nonlinear].sum())
        return bounds._replace(margin_se=bounds.margin_se + of_shape)


def _scaled_end(end: Array, inverse_scale: Array, *, is_infinite: Array) -> Array:
    """Divide an end by the scale; give 0 for an infinite one, which no scale moves."""
    scaled = np.clip(end * inverse_scale, -_MAX_SCALED_END, _MAX_SCALED_END)
    return np.where(is_infinite, 0.0, scaled)


def _by_unscaled_ends(cell: Cell, inverse_scale: Array) -> Cell:
    """Turn a cell's derivatives by its scaled ends into those by the unscaled ones."""
    squared = inverse_scale**2
    return Cell(
        log_probability=cell.log_probability,
        by_upper=cell.by_upper * inverse_scale,
        by_lower=cell.by_lower * inverse_scale,
        upper_curvature=cell.upper_curvature * squared,
        lower_curvature=cell.lower_curvature * squared,
        coupling=cell.coupling * squared,
    )


def _select_columns(rows: Rows, columns: slice) -> Rows:
    return RecodedRows(rows, lambda block: block._replace(x=block.x[:, columns]))
