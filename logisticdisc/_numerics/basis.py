"""Check the rank of a design, and choose well-conditioned working columns for it.

Newton's method does not depend on the columns' units, but collinearity costs it digits.
With ``G = X' W X``, the loss is measured by each column's variance inflation factor::

    VIF_j = G[j, j] G^-1[j, j]

Most designs have small ones, and serve as they are. One that does not, such as with a
timestamp or raw powers, is replaced by working columns that are centred and orthonormal::

    Z = (X - 1 centre') matrix

Everything is then computed on Z, and only reported on the user's columns. Centring
leaves the model as it was only if something absorbs the change of origin: the model's
own thresholds, or a combination c of the columns with ``X c = 1``. That is usually the
intercept, but it may be the sum of a factor's dummies.

The dummies of a `Coded` design are left alone, because mixing them would make them dense.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.blocks import Block, MemoryRows, RecodedRows, Rows
from logisticdisc._numerics.coded import Coded
from logisticdisc._numerics.column_stats import ColumnStats, Moments
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.rank import (
    check_extents,
    collinearity_error,
    gram_schmidt,
    quote_columns,
    triangular_factor,
)
from logisticdisc._typing import Array

_MAX_VIF = 1e5  # beyond this, the columns are recoded
_MAX_DUMMY_VIF = 1e9  # a small reference level inflates, but counts have no rounding

# To look for c, a column of ones is regressed on the design. If the residual mean
# square is above the first two limits there is no c, and below the third there is one.
# In between, the moments cannot tell, and the columns are recoded.
_NO_CONSTANT_ABOVE = 1e-7
_NO_CODED_CONSTANT_ABOVE = 1e-8
_CONSTANT_BELOW = 1e-11
_WHOLE_NUMBER_TOLERANCE = 1e-7  # how far rounding c to whole numbers may move X c

# Each of these is relative to the size of the terms that were added.
_ZERO_MEAN = 1e-9
_ZERO_COEFFICIENT = 1e-8
_ZERO_SUM_OF_SQUARES = 1e-26

# Regression on the dummies rounds a column as if it were this many times as large.
_REGRESSION_ROUNDING = 1e4

_NO_UNIT_COLUMN = -1


@dataclass(frozen=True)
class Basis:
    """The working columns ``z = (x - u centre) @ matrix``, or x if there is no matrix.

    u is ``x'c`` if there is a constant c, and otherwise 1. It is 1 on the training rows
    in either case, but ``x'c`` keeps the map linear, so that it holds for any new row.

    Attributes
    ----------
    constant : array or None
        The c with ``X c = 1``, if there is one.
    centre, matrix : array, optional
        As in the formula.
    unit : int
        If there is a constant, the working column that is replaced by u. It is -1 if
        none is, because the columns that make up u are left as they are.
    """

    constant: Array | None
    centre: Array | None = None
    matrix: Array | None = None
    unit: int = 0

    @property
    def _has_unit_column(self) -> bool:
        return self.constant is not None and self.unit != _NO_UNIT_COLUMN

    @cached_property
    def _changed_columns(self) -> Array | None:
        """The columns that are recoded, or None unless some are left as they are."""
        assert self.matrix is not None and self.centre is not None
        if self._has_unit_column:
            return None
        unchanged = (
            (np.count_nonzero(self.matrix, axis=0) == 1)
            & (self.matrix.diagonal() == 1)
            & (self.centre == 0)
        )
        return np.flatnonzero(~unchanged) if unchanged.any() else None

    def apply(self, x: Array) -> Array:
        """Turn rows of the design into rows of the working columns."""
        if self.matrix is None or self.centre is None:
            return x
        if self._changed_columns is not None:
            return self._apply_to_some(x, self._changed_columns)
        # The products are transposed so that each column of the result is contiguous.
        x = np.asarray(x)
        if self.constant is None:
            return (self.matrix.T @ (x - self.centre).T).T
        u = x @ self.constant
        z = self.matrix.T @ (x.T - self.centre[:, None] * u)
        z[self.unit] = u
        return z.T

    def _apply_to_some(self, x: Array, changed: Array) -> Array:
        """Recode only the ``changed`` columns, in a copy, and keep any codes as codes."""
        assert self.matrix is not None and self.centre is not None
        u = np.ones(len(x)) if self.constant is None else x @ self.constant
        # z shares its memory with ``dense``, so writing to that changes z.
        if isinstance(x, Coded) and self._keeps_codes(x):
            in_dense = np.flatnonzero(np.isin(x.places, changed))
            changed = x.places[in_dense]
            dense = x.dense.copy(order="F")
            z = Coded(dense, x.places, x.factors)
        else:
            in_dense = changed
            dense = np.array(x, dtype=float, order="F")
            z = dense
        dense.T[in_dense] -= self.centre[changed, None] * u
        dense[:, in_dense] = z @ self.matrix[:, changed]
        return z

    def _keeps_codes(self, x: Array) -> bool:
        """Tell whether x is coded, and only its dense columns change."""
        changed = self._changed_columns
        if changed is None or not isinstance(x, Coded):
            return False
        return set(changed) <= set(x.places)

    def recode(self, rows: Rows) -> Rows:
        """Give the same rows on the working columns."""
        if self.matrix is None:
            return rows
        if isinstance(rows, MemoryRows) and self._keeps_codes(rows.block.x):
            return rows.map(self._apply_to_block)  # once, since the copy is narrow
        return RecodedRows(
            rows, self._apply_to_block, keep_codes=self._changed_columns is not None
        )

    def _apply_to_block(self, block: Block) -> Block:
        return block._replace(x=self.apply(block.x))

    def coefficients(self) -> Array | None:
        """Give the matrix that turns working coefficients into the user's, if any.

        With a constant it is the M with ``Z = X M``. Without one, the model's
        thresholds must absorb the change of origin.
        """
        if self.matrix is None or self.constant is None:
            return self.matrix
        assert self.centre is not None
        intercepts = -self.centre @ self.matrix
        if self._has_unit_column:
            intercepts[self.unit] = 1.0
        return self.matrix + np.outer(self.constant, intercepts)

    def working_constant(self) -> Array | None:
        """Give the c with ``Z c = 1``, if there is one."""
        if self.matrix is None or not self._has_unit_column:
            return self.constant
        return np.eye(len(self.matrix))[self.unit]


def choose_basis(
    rows: Rows, names: Sequence[str], *, thresholds: bool, order: Array | None = None
) -> tuple[Basis, ColumnStats]:
    """Check the rank of a design and give its working basis, with the statistics on that.

    Parameters
    ----------
    rows : Rows
        The design.
    names : sequence of str
        Its columns' names, for messages.
    thresholds : bool
        Whether the model has intercepts of its own, outside the design.
    order : array, optional
        Recode even a well-conditioned design, so that a working column is centred
        and mixes only the columns up to its own in this order.
    """
    stats = ColumnStats.of(rows, skim=order is None)
    check_extents(stats.extent, names)

    basis = None
    if order is None and stats.factors:
        unchanged = _coded_identity_basis(stats, thresholds=thresholds)
        if unchanged is not None:
            return unchanged, stats
        basis = _orthonormal_to_dummies(
            rows.with_codes(), stats, names, thresholds=thresholds
        )
    elif order is None:
        unchanged = _identity_basis(stats, thresholds=thresholds)
        if unchanged is None and stats.is_skimmed:
            stats = ColumnStats.of(rows, skim=False)
            unchanged = _identity_basis(stats, thresholds=thresholds)
        if unchanged is not None:
            return unchanged, stats

    if basis is None:
        if order is None:
            order = np.arange(len(names))
        basis = _orthonormal(rows, stats, names, thresholds=thresholds, order=order)
    return basis, ColumnStats.of(basis.recode(rows))


# Designs that serve as they are


def _identity_basis(stats: ColumnStats, *, thresholds: bool) -> Basis | None:
    """Keep the columns as they are, if their moments prove them well conditioned.

    More rows can only lower the diagonal of ``G^-1``, and the columns' extents bound
    that of G. So the moments of some of the rows can be proof enough.
    """
    gram = np.asarray(stats.moments.gram)
    sums = stats.moments.sums
    total = stats.moments.total
    squares = stats.total * stats.extent**2 if stats.is_skimmed else gram.diagonal()
    if thresholds:  # they act as an intercept, which centres the columns
        gram = gram - sums[:, None] * sums / total
    root = inverse_root(gram)
    if root is None:
        return None
    with np.errstate(over="ignore"):
        inflation = np.square(root).sum(axis=1) * squares
    if not inflation.max(initial=0.0) < _MAX_VIF:
        return None
    if thresholds:
        return Basis(constant=None)

    projection = sums @ root
    residual_mean_square = 1 - projection @ projection / total
    if residual_mean_square > _NO_CONSTANT_ABOVE:
        return Basis(constant=None)
    ones = stats.ones
    return Basis(constant=ones.astype(float)) if ones.sum() == 1 else None


def _coded_identity_basis(stats: ColumnStats, *, thresholds: bool) -> Basis | None:
    """Keep the columns of a coded design as they are, if they are well conditioned."""
    max_vif: Array | float = _MAX_VIF
    if not stats.has_slopes:
        max_vif = np.where(stats.dummies, _MAX_DUMMY_VIF, _MAX_VIF)
    return _identity_within_vif(stats.moments, max_vif, thresholds=thresholds)


def _identity_within_vif(
    moments: Moments, max_vif: Array | float, *, thresholds: bool
) -> Basis | None:
    """Keep coded columns as they are, and find any constant, if each VIF is in bounds."""
    gram = Arrowhead.of(moments.gram)
    inverse = gram.inverse()
    if inverse is None:
        return None

    # Regress a column of ones on the design.
    coefficients = inverse @ moments.sums
    residual_mean_square = 1 - moments.sums @ coefficients / moments.total
    lacks_constant = residual_mean_square > _NO_CODED_CONSTANT_ABOVE

    variances = inverse.diagonal()
    if thresholds and lacks_constant:  # what an intercept beside the design adds
        variances += coefficients**2 / (residual_mean_square * moments.total)
    if not (variances * gram.diagonal() < max_vif).all():
        return None
    if lacks_constant:
        return Basis(constant=None)
    if thresholds:  # a constant in the design is collinear with them
        return None

    constant = np.round(coefficients) + 0.0  # the sum turns -0.0 into 0.0
    root_mean_squares = np.sqrt(gram.diagonal() / moments.total)
    rounding = np.abs(coefficients - constant) @ root_mean_squares
    if rounding < _WHOLE_NUMBER_TOLERANCE and residual_mean_square < _CONSTANT_BELOW:
        return Basis(constant=constant)
    return None


# Coded designs whose dense columns need recoding


@dataclass(frozen=True, kw_only=True)
class _SplitDesign:
    """A coded design as its dummies U, and its other columns V, centred.

    Attributes
    ----------
    dummies, others : array
        The positions of U and V in the design. Any column of ones is among the dummies.
    centre : array
        The means of the other columns.
    thresholds : bool
        Whether the model has intercepts of its own. U then ends with a column of ones.
    """

    dummies: Array
    others: Array
    centre: Array
    thresholds: bool

    def split(self, block: Block) -> tuple[Coded, Array]:
        """Give a block's U and V."""
        assert isinstance(block.x, Coded)
        u = block.x.take_columns(self.dummies)
        if self.thresholds:
            dense = np.column_stack([u.dense, np.ones(len(u))])
            u = Coded(dense, np.append(u.places, len(self.dummies)), u.factors)
        return u, block.x[:, self.others] - self.centre

    def products(self, block: Block) -> tuple[Moments, Array, Array]:
        """Give a block's moments of U, its ``V' W U``, and the diagonal of ``V' W V``."""
        u, v = self.split(block)
        counts = block.counts()
        moments = Moments(u.gram(counts), counts @ u, counts.sum())
        return moments, (v.T * counts) @ u, counts @ v**2


def _orthonormal_to_dummies(
    rows: Rows, stats: ColumnStats, names: Sequence[str], *, thresholds: bool
) -> Basis | None:
    """Leave the dummies U alone, and make the rest orthonormal to them and each other.

    The other columns V are replaced by their residuals ``V - U B`` from a regression on
    U, made orthonormal. For one factor, that is to centre them within its levels.

    Gives None if the dummies themselves need recoding, or hold no constant.
    """
    dummies = np.flatnonzero(stats.dummies)
    others = np.flatnonzero(~stats.dummies)
    design = _SplitDesign(
        dummies=dummies,
        others=others,
        centre=stats.sums[others] / stats.total,
        thresholds=thresholds,
    )
    moments, cross_products, squares = rows.reduce(design.products)

    max_vif = _MAX_VIF if stats.has_slopes else _MAX_DUMMY_VIF
    dummy_basis = _identity_within_vif(moments, max_vif, thresholds=False)
    if dummy_basis is None:
        _refuse_collinear_dummies(
            rows, design, gram=moments.gram, names=names, has_slopes=stats.has_slopes
        )
        return None
    if dummy_basis.constant is None:
        return None

    regression = moments.gram.inverse() @ cross_products.T
    on_dummies = regression[: len(dummies)]  # without the thresholds' column of ones

    def factor_of_residuals(block: Block) -> Array:
        u, v = design.split(block)
        residuals = v - u @ regression
        return triangular_factor(residuals * np.sqrt(block.counts())[:, None])

    factor = rows.reduce(factor_of_residuals, triangular_factor) / np.sqrt(stats.total)
    deviations = np.sqrt(squares / stats.total)
    raw_lengths = (
        np.hypot(design.centre, deviations) + _REGRESSION_ROUNDING * deviations
    )
    orthonormal = gram_schmidt(factor, raw_lengths, order=np.arange(len(others)))
    if orthonormal.relations:
        raise _collinear_with_dummies_error(
            design,
            names=names,
            relations=np.array(list(orthonormal.relations.values())),
            on_dummies=on_dummies,
            deviations=deviations,
        )

    matrix = np.eye(len(names))
    matrix[np.ix_(others, others)] = orthonormal.matrix
    matrix[np.ix_(dummies, others)] = -on_dummies @ orthonormal.matrix
    centre = np.zeros(len(names))
    centre[others] = design.centre
    if thresholds:
        centre[others] += regression[-1]
        return Basis(constant=None, centre=centre, matrix=matrix)
    constant = np.zeros(len(names))
    constant[dummies] = dummy_basis.constant
    return Basis(constant=constant, centre=centre, matrix=matrix, unit=_NO_UNIT_COLUMN)


def _refuse_collinear_dummies(
    rows: Rows,
    design: _SplitDesign,
    *,
    gram: Arrowhead,
    names: Sequence[str],
    has_slopes: bool,
) -> None:
    """Raise if the dummies are exactly collinear, and not merely ill conditioned."""
    null = gram.null_space()
    aliased = np.zeros(len(names), dtype=bool)
    aliased[design.dummies] = null[: len(design.dummies)].any(axis=1)
    if not aliased.any():
        return
    if has_slopes:
        # Products of slopes, unlike counts, are rounded. So check on the rows that a
        # random combination of the null vectors does vanish.
        combination = null @ np.random.default_rng(0).uniform(1, 2, null.shape[1])

        def sum_of_squares(block: Block) -> float:
            u, _ = design.split(block)
            return block.counts() @ (u @ combination) ** 2

        size_of_terms = combination**2 @ gram.diagonal()
        if not rows.reduce(sum_of_squares) < _ZERO_SUM_OF_SQUARES * size_of_terms:
            return
    raise collinearity_error(quote_columns(names, aliased))


def _collinear_with_dummies_error(
    design: _SplitDesign,
    *,
    names: Sequence[str],
    relations: Array,
    on_dummies: Array,
    deviations: Array,
) -> ValueError:
    """Name the other columns that are collinear, and then any dummies that take part.

    Each row m of ``relations`` has ``V m = U B m``, where B is ``on_dummies``.
    """
    aliased_others = np.zeros(len(names), dtype=bool)
    aliased_others[design.others] = relations.any(axis=0)
    columns = quote_columns(names, aliased_others)

    dummy_coefficients = (relations @ on_dummies.T).T
    negligible = _ZERO_COEFFICIENT * (np.abs(relations) @ deviations)
    aliased_dummies = np.zeros(len(names), dtype=bool)
    aliased_dummies[design.dummies] = (np.abs(dummy_coefficients) > negligible).any(
        axis=1
    )
    if aliased_dummies.any():
        columns += f", {quote_columns(names, aliased_dummies)}"
    return collinearity_error(columns, several_relations=len(relations) > 1)


# Any design


def _orthonormal(
    rows: Rows,
    stats: ColumnStats,
    names: Sequence[str],
    *,
    thresholds: bool,
    order: Array,
) -> Basis:
    """Centre all the columns and make them orthonormal, or refuse collinear ones.

    A relation m among the centred columns means that ``X m`` is constant. One relation
    whose constant is not 0 is the design's intercept. Any other is a collinearity.
    """
    size = len(names)
    centre = stats.sums / stats.total

    def factor_of_block(block: Block) -> Array:
        columns = np.column_stack([np.ones(len(block.y)), block.x - centre])
        return triangular_factor(columns * np.sqrt(block.counts())[:, None])

    # The leading column of ones takes up the rounding error of the centre.
    factor = rows.reduce(factor_of_block, triangular_factor) / np.sqrt(stats.total)
    means = centre + factor[0, 1:] / factor[0, 0]
    centred = factor[1:, 1:]
    raw_lengths = np.sqrt(stats.moments.gram.diagonal() / stats.total)
    independent, matrix, relations = gram_schmidt(centred, raw_lengths, order)

    constant = None
    unit = 0
    aliased = np.zeros(size, dtype=bool)
    for column, relation in relations.items():
        mean = means @ relation
        is_intercept = abs(mean) > _ZERO_MEAN * (np.abs(relation) @ raw_lengths)
        if is_intercept and constant is None and not thresholds:
            constant = _without_rounding_error(relation / mean)
            unit = column
        else:
            aliased |= relation != 0
            if is_intercept and constant is not None:  # it repeats the first intercept
                aliased |= constant != 0
    if aliased.any():
        n_collinearities = len(relations) if constant is None else len(relations) - 1
        raise collinearity_error(
            quote_columns(names, aliased),
            too_few_rows=len(factor) < size,
            several_relations=n_collinearities > 1,
        )

    if constant is None and not thresholds:  # nothing can absorb a change of origin
        uncentred = triangular_factor(centred, means)
        matrix = linalg.solve_triangular(uncentred, np.eye(size))
        return Basis(constant=None, centre=np.zeros(size), matrix=matrix)
    return Basis(
        constant=constant, centre=centre * independent, matrix=matrix, unit=unit
    )


def _without_rounding_error(values: Array) -> Array:
    """Round to 13 significant digits, so that 0.9999999999999998 becomes 1."""
    return np.array([float(f"{value:.13g}") for value in values])
