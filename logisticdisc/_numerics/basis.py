"""ColumnStats a design, check its rank, and choose well-conditioned working columns.

Most designs serve as they are, because the solver does not depend on units. One that
is ill-conditioned, such as with a timestamp or raw powers, is centred and made
orthonormal. Everything is then computed on the working columns, and only reported on
the user's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from logisticdisc._numerics.blocks import Block, RecodedRows, Rows, add, gram
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._typing import Array

_MOST_INFLATION = 1e5  # of a variance by collinearity, before columns are recoded
_SKIMMED = 1024  # rows of a large block
_EPS = float(np.finfo(float).eps)


class Moments(NamedTuple):
    """The weighted sums of ``x x'``, of x and of 1, over some rows."""

    gram: Array
    sums: Array
    total: float


class ColumnStats(NamedTuple):
    """What one pass learns about the rows.

    ``moments`` may cover only the first rows of each block. The rest covers all.
    """

    moments: Moments
    sums: Array
    total: float
    offset_sum: float
    extent: Array  # the largest absolute value in each column
    offset_extent: float
    least_weight: float

    @classmethod
    def of(cls, rows: Rows, skim: bool = True) -> "ColumnStats":
        """Make the pass; unless ``skim``, the moments cover every row."""
        return rows.reduce(partial(cls._of_block, skim), cls._merge)

    @classmethod
    def _of_block(cls, skim: bool, block: Block) -> "ColumnStats":
        x, counts, offset = block.x, block.counts(), block.offset
        with np.errstate(over="ignore", invalid="ignore"):
            sums, total = counts @ x, float(counts.sum())
            if skim and len(x) >= 4 * _SKIMMED:
                first, few = block.take(slice(_SKIMMED)), counts[:_SKIMMED]
                moments = Moments(
                    gram(first.x, first.weights), few @ first.x, few.sum()
                )
            else:
                moments = Moments(gram(x, block.weights), sums, total)
            return cls(
                moments,
                sums,
                total,
                0.0 if offset is None else float(counts @ offset),
                np.maximum(x.max(axis=0), -x.min(axis=0)),
                0.0 if offset is None else float(np.abs(offset).max()),
                1.0 if block.weights is None else float(counts.min()),
            )

    def _merge(self, other: "ColumnStats") -> "ColumnStats":
        with np.errstate(over="ignore", invalid="ignore"):
            return ColumnStats(
                add(self.moments, other.moments),
                self.sums + other.sums,
                self.total + other.total,
                self.offset_sum + other.offset_sum,
                np.maximum(self.extent, other.extent),
                max(self.offset_extent, other.offset_extent),
                min(self.least_weight, other.least_weight),
            )


@dataclass(frozen=True)
class Basis:
    """The working columns ``z = (x - u centre) @ matrix``, or x if there is no matrix.

    Attributes
    ----------
    constant : array or None
        The c with ``X c = 1``. Then u is ``x'c``, and working column ``unit`` is u
        itself. Without it, u is 1.
    """

    constant: Array | None
    centre: Array | None = None
    matrix: Array | None = None
    unit: int = 0

    def apply(self, x: Array) -> Array:
        """Recode rows of the design."""
        if self.matrix is None or self.centre is None:
            return x
        if self.constant is None:
            return (self.matrix.T @ (x - self.centre).T).T
        level = x @ self.constant
        z = self.matrix.T @ (x.T - self.centre[:, None] * level)
        z[self.unit] = level
        return z.T

    def recode(self, rows: Rows) -> Rows:
        """Give the same rows on the working columns."""
        if self.matrix is None:
            return rows
        return RecodedRows(rows, lambda block: block._replace(x=self.apply(block.x)))

    def coefficients(self) -> Array | None:
        """Give the matrix that turns working coefficients into the user's."""
        if self.matrix is None or self.constant is None:
            return self.matrix
        levels = -self.centre @ self.matrix  # type: ignore[operator]
        levels[self.unit] = 1.0
        return self.matrix + np.outer(self.constant, levels)

    def working_constant(self) -> Array | None:
        """Give the c with ``Z c = 1``."""
        if self.matrix is None or self.constant is None:
            return self.constant
        return np.eye(len(self.constant))[self.unit]


def choose_basis(
    rows: Rows, names: Sequence[str], *, thresholds: bool, order: Array | None = None
) -> tuple[Basis, ColumnStats]:
    """Check the rank of a design and give its working basis, with a survey on that.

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
    if order is None:
        basis = _unchanged(stats, thresholds)
        if basis is None and stats.moments.total != stats.total:
            stats = ColumnStats.of(rows, skim=False)
            basis = _unchanged(stats, thresholds)
        if basis is not None:
            return basis, stats
        order = np.arange(len(names))
    basis = _orthonormal(rows, stats, names, thresholds, order)
    return basis, ColumnStats.of(basis.recode(rows))


def _unchanged(stats: ColumnStats, thresholds: bool) -> Basis | None:
    """Give the columns as they are, if the survey proves them well conditioned.

    More rows only add to the moments, so a share of the rows can be proof enough.
    """
    product, sums, total = stats.moments
    skimmed = total != stats.total
    squares = stats.total * stats.extent**2 if skimmed else product.diagonal()
    root = inverse_root(
        product - sums[:, None] * sums / total if thresholds else product
    )
    if root is None:
        return None
    with np.errstate(over="ignore"):
        inflation = np.square(root).sum(axis=1) * squares
    if not inflation.max(initial=0.0) < _MOST_INFLATION:
        return None
    if thresholds or 1 - (sums @ root) @ (sums @ root) / total > 1e-7:
        return Basis(None)  # no combination of the columns is constant
    ones = (stats.extent == 1) & (np.abs(stats.sums / stats.total - 1) < 1e-14)
    return Basis(ones.astype(float)) if ones.sum() == 1 else None


def check_extents(extent: Array, names: Sequence[str]) -> None:
    """Refuse columns of zeros, and those whose squares might leave the float range."""
    if extent.min(initial=1.0) > 1e-100 and extent.max(initial=1.0) < 1e100:
        return
    if not extent.all():
        raise ValueError(
            f"The design has only zeros in {_listing(names, extent == 0)}. Remove "
            "the term, or merge levels so that every combination occurs."
        )
    extreme = (extent <= 1e-100) | (extent >= 1e100)
    raise ValueError(
        f"The values of {_listing(names, extreme)} are of a size beyond 1e-100 to "
        "1e100. Rescale them."
    )


def _listing(names: Sequence[str], chosen: Array) -> str:
    shown = [repr(name) for name, marked in zip(names, chosen, strict=True) if marked]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" * (len(shown) > 12))


def triangular_factor(*parts: Array) -> Array:
    """Give R of the QR decomposition of some matrices, stacked."""
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def _orthonormal(
    rows: Rows, stats: ColumnStats, names: Sequence[str], thresholds: bool, order: Array
) -> Basis:
    size, centre = len(names), stats.sums / stats.total

    def factor(block: Block) -> Array:
        columns = np.column_stack([np.ones(len(block.y)), block.x - centre])
        return triangular_factor(columns * np.sqrt(block.counts())[:, None])

    whole = rows.reduce(factor, triangular_factor) / np.sqrt(stats.total)
    centre_error, centred = whole[0, 1:] / whole[0, 0], whole[1:, 1:]
    sizes = np.sqrt(stats.moments.gram.diagonal() / stats.total)
    kept, matrix, relations = _gram_schmidt(centred, sizes, order)
    constant, unit = None, 0
    aliased = np.zeros(size, dtype=bool)
    for column, relation in relations.items():
        level = (centre + centre_error) @ relation
        is_level = abs(level) > 1e-9 * (np.abs(relation) @ sizes)
        if is_level and constant is None and not thresholds:
            constant = np.array([float(f"{value:.13g}") for value in relation / level])
            unit = column
        else:
            aliased |= relation != 0
            if is_level and constant is not None:
                aliased |= constant != 0
    if aliased.any():
        few = " (there are fewer rows than columns)" * (len(whole) < size)
        raise ValueError(
            f"The columns {_listing(names, aliased)} are collinear or constant{few}, "
            "so their coefficients cannot be told apart. Remove one of them"
            + (", or more." if len(relations) > 1 + (constant is not None) else ".")
        )
    if constant is None and not thresholds:  # nothing can absorb a change of origin
        raw = triangular_factor(centred, centre + centre_error)
        return Basis(None, np.zeros(size), linalg.solve_triangular(raw, np.eye(size)))
    return Basis(constant, centre * kept, matrix, unit)


def dependent_columns(centred: Array, sizes: Array) -> Array:
    """Mark the centred columns that are constant or collinear, whatever their units.

    ``sizes`` holds their lengths before centring, which set the rounding error.
    """
    relations = _gram_schmidt(centred, sizes, np.arange(len(sizes)))[2]
    return np.any([np.zeros(len(sizes)), *relations.values()], axis=0)


def _gram_schmidt(
    columns: Array, sizes: Array, order: Array
) -> tuple[Array, Array, dict[int, Array]]:
    """Make centred columns orthonormal, setting aside those that depend on others.

    Returns the mask of kept columns, the matrix that recodes them, and for each other
    column the combination that vanishes.
    """
    size = len(order)
    spreads = np.linalg.norm(columns, axis=0)
    units, matrix = np.zeros((size, len(columns))), np.zeros((size, size))
    kept, relations = np.zeros(size, dtype=bool), {}
    for column in order:
        rest, mix = columns[:, column], np.zeros(size)
        mix[column] = 1.0
        for _ in range(2):  # the second sweep removes the first one's rounding error
            shares = units @ rest
            rest, mix = rest - shares @ units, mix - matrix @ shares
        length = np.linalg.norm(rest)
        noise = np.abs(mix) @ (1e-11 * spreads + 8 * _EPS * sizes)
        if length > noise:
            kept[column], units[column], matrix[:, column] = (
                True,
                rest / length,
                mix / length,
            )
        else:
            mix[np.abs(mix) * spreads <= 100 * noise] = 0.0
            mix[column] = 1.0
            relations[int(column)] = mix
    return kept, matrix, relations
