"""Describe a design, check its rank, and choose well-conditioned working columns.

Most designs serve as they are, because the solver does not depend on units. One that
is ill-conditioned, such as with a timestamp or raw powers, is centred and made
orthonormal. Everything is then computed on the working columns, and only reported on
the user's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.blocks import (
    Block,
    MemoryRows,
    RecodedRows,
    Rows,
    add,
    gram,
)
from logisticdisc._numerics.coded import Coded
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._typing import Array

_MOST_INFLATION = 1e5  # of a variance by collinearity, before columns are recoded
_MOST_DUMMY_INFLATION = 1e9  # a small reference level inflates, but counts are exact
_SKIMMED = 1024  # rows of a large block
_EPS = float(np.finfo(float).eps)


class Moments(NamedTuple):
    """The weighted sums of ``x x'``, of x and of 1, over some rows."""

    gram: Array | Arrowhead
    sums: Array
    total: float


class ColumnStats(NamedTuple):
    """What one pass learns about the rows.

    ``moments`` may cover only the first rows of each block. The rest covers all.
    If the design is `Coded`, ``factors`` has the columns of each set of dummies, and
    ``has_slopes`` says whether any of them is multiplied by a number.
    """

    moments: Moments
    sums: Array
    total: float
    offset_sum: float
    extent: Array  # the largest absolute value in each column
    offset_extent: float
    least_weight: float
    factors: tuple[Array, ...] = ()
    has_slopes: bool = False

    @classmethod
    def of(cls, rows: Rows, skim: bool = True) -> "ColumnStats":
        """Make the pass; unless ``skim``, the moments cover every row."""
        return rows.with_codes().reduce(partial(cls._of_block, skim), cls._merge)

    @property
    def stored_width(self) -> int:
        """How many numbers the design holds for each row."""
        return len(self.extent) - sum(len(columns) - 1 for columns in self.factors)

    @property
    def ones(self) -> Array:
        """Marks any column of ones."""
        return (self.extent == 1) & (np.abs(self.sums / self.total - 1) < 1e-14)

    @property
    def dummies(self) -> Array:
        """Marks the coded columns, and any column of ones."""
        marks = self.ones
        marks[np.concatenate(self.factors)] = True
        return marks

    @classmethod
    def _of_block(cls, skim: bool, block: Block) -> "ColumnStats":
        x, counts, offset = block.x, block.counts(), block.offset
        with np.errstate(over="ignore", invalid="ignore"):
            sums, total = counts @ x, float(counts.sum())
            if isinstance(x, Coded):
                moments = Moments(x.gram(block.weights), sums, total)
            elif skim and len(x) >= 4 * _SKIMMED:
                first, few = block.take(slice(_SKIMMED)), counts[:_SKIMMED]
                moments = Moments(
                    gram(first.x, first.weights), few @ first.x, few.sum()
                )
            else:
                moments = Moments(gram(x, block.weights), sums, total)
            rest = (
                0.0 if offset is None else float(np.abs(offset).max()),
                1.0 if block.weights is None else float(counts.min()),
            )
            own = (
                moments,
                sums,
                total,
                0.0 if offset is None else float(counts @ offset),
            )
            if not isinstance(x, Coded):
                return cls(*own, _extent(x), *rest)
            columns = tuple(factor.columns for factor in x.factors)
            has_slopes = any(factor.values is not None for factor in x.factors)
            return cls(*own, x.extent(), *rest, columns, has_slopes)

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
                self.factors,
                self.has_slopes,
            )


def _extent(x: Array) -> Array:
    """Give the largest absolute value in each column, with no copy of a large block."""
    if len(x) <= _SKIMMED:
        return np.maximum.reduce(np.abs(x))
    return np.maximum(x.max(axis=0), -x.min(axis=0))


@dataclass(frozen=True)
class Basis:
    """The working columns ``z = (x - u centre) @ matrix``, or x if there is no matrix.

    Attributes
    ----------
    constant : array or None
        The c with ``X c = 1``. Then u is ``x'c``, and working column ``unit`` is u
        itself, unless that is -1: then the columns that make up u are left as they
        are. Without it, u is 1.
    """

    constant: Array | None
    centre: Array | None = None
    matrix: Array | None = None
    unit: int = 0

    def apply(self, x: Array) -> Array:
        """Recode rows of the design."""
        if self.matrix is None or self.centre is None:
            return x
        if self._mixed is not None:
            return self._apply_to_mixed(x)
        x = np.asarray(x)
        if self.constant is None:
            return (self.matrix.T @ (x - self.centre).T).T
        level = x @ self.constant
        z = self.matrix.T @ (x.T - self.centre[:, None] * level)
        z[self.unit] = level
        return z.T

    @cached_property
    def _mixed(self) -> Array | None:
        """The columns that change, if most do not, as a factor's dummies do not."""
        assert self.matrix is not None and self.centre is not None
        if self.constant is not None and self.unit >= 0:
            return None
        same = (np.count_nonzero(self.matrix, axis=0) == 1) & (self.centre == 0)
        same &= self.matrix.diagonal() == 1
        return np.flatnonzero(~same) if same.any() else None

    def _apply_to_mixed(self, x: Array) -> Array:
        mixed = self._mixed
        assert self.matrix is not None and self.centre is not None and mixed is not None
        level = np.ones(len(x)) if self.constant is None else x @ self.constant
        if isinstance(x, Coded) and self._keeps_codes(x):
            own = np.flatnonzero(np.isin(x.places, mixed))
            mixed, dense = x.places[own], x.dense.copy(order="F")
            z = Coded(dense, x.places, x.factors)
        else:
            own = mixed
            z = dense = np.array(x, dtype=float, order="F")
        dense.T[own] -= self.centre[mixed, None] * level
        dense[:, own] = z @ self.matrix[:, mixed]
        return z

    def recode(self, rows: Rows) -> Rows:
        """Give the same rows on the working columns."""
        if self.matrix is None:
            return rows
        if isinstance(rows, MemoryRows) and self._keeps_codes(rows.block.x):
            return rows.map(self._on_block)  # once, since the copy is narrow
        return RecodedRows(rows, self._on_block, keep_codes=self._mixed is not None)

    def _on_block(self, block: Block) -> Block:
        return block._replace(x=self.apply(block.x))

    def _keeps_codes(self, x: Array) -> bool:
        mixed = self._mixed
        return isinstance(x, Coded) and mixed is not None and {*mixed} <= {*x.places}

    def coefficients(self) -> Array | None:
        """Give the matrix that turns working coefficients into the user's."""
        if self.matrix is None or self.constant is None:
            return self.matrix
        levels = -self.centre @ self.matrix  # type: ignore[operator]
        if self.unit >= 0:
            levels[self.unit] = 1.0
        return self.matrix + np.outer(self.constant, levels)

    def working_constant(self) -> Array | None:
        """Give the c with ``Z c = 1``."""
        if self.matrix is None or self.constant is None or self.unit < 0:
            return self.constant
        return np.eye(len(self.constant))[self.unit]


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
    if order is None and stats.factors:
        if basis := _coded_unchanged(stats, thresholds):
            return basis, stats
        if basis := _within_levels(rows.with_codes(), stats, names, thresholds):
            return basis, ColumnStats.of(basis.recode(rows))
        order = np.arange(len(names))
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
    """Give the columns as they are, if their moments prove them well conditioned.

    More rows only add to the moments, so a share of the rows can be proof enough.
    """
    product, (_, sums, total) = np.asarray(stats.moments.gram), stats.moments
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
    ones = stats.ones
    return Basis(ones.astype(float)) if ones.sum() == 1 else None


def _coded_unchanged(stats: ColumnStats, thresholds: bool) -> Basis | None:
    """Give the columns of a coded design as they are, if they are well conditioned."""
    exact = stats.dummies & (not stats.has_slopes)
    most = np.where(exact, _MOST_DUMMY_INFLATION, _MOST_INFLATION)
    return _within_inflation(stats.moments, most, thresholds)


def _within_inflation(
    moments: Moments, most: Array | float, thresholds: bool
) -> Basis | None:
    """Give columns unchanged, with any constant, unless a variance is too inflated."""
    product, sums, total = Arrowhead.of(moments.gram), moments.sums, moments.total
    if (inverse := product.inverse()) is None:
        return None
    variances, constant = inverse.diagonal(), inverse @ sums
    unexplained = 1 - sums @ constant / total
    if thresholds and unexplained > 1e-8:
        variances += constant**2 / (unexplained * total)
    if not (variances * product.diagonal() < most).all():
        return None
    if unexplained > 1e-8:
        return Basis(None)
    whole = np.round(constant) + 0.0
    exact = np.abs(constant - whole) @ np.sqrt(product.diagonal() / total) < 1e-7
    return Basis(whole) if exact and unexplained < 1e-11 and not thresholds else None


def _within_levels(
    rows: Rows, stats: ColumnStats, names: Sequence[str], thresholds: bool
) -> Basis | None:
    """Leave the dummies alone, and make the rest orthonormal to them and each other.

    Gives None if the dummies themselves need recoding, or hold no constant.
    """
    dummies, rest = np.flatnonzero(stats.dummies), np.flatnonzero(~stats.dummies)
    centre = stats.sums[rest] / stats.total

    def split(block: Block) -> tuple[Coded, Array]:
        assert isinstance(block.x, Coded)
        u = block.x.take_columns(dummies)
        if thresholds:
            dense = np.column_stack([u.dense, np.ones(len(u))])
            u = Coded(dense, np.append(u.places, len(dummies)), u.factors)
        return u, block.x[:, rest] - centre

    def products(block: Block) -> tuple[Moments, Array, Array]:
        (u, r), counts = split(block), block.counts()
        moments = Moments(u.gram(counts), counts @ u, counts.sum())
        return moments, (r.T * counts) @ u, counts @ r**2

    def factor(block: Block) -> Array:
        u, r = split(block)
        return triangular_factor((r - u @ means) * np.sqrt(block.counts())[:, None])

    def vanishes(null: Array) -> bool:
        """Check on the rows: products of slopes, unlike counts, are rounded."""
        mix = null @ np.random.default_rng(0).uniform(1, 2, null.shape[1])
        left = rows.reduce(lambda block: block.counts() @ (split(block)[0] @ mix) ** 2)
        return bool(left < 1e-26 * (mix**2 @ moments.gram.diagonal()))

    moments, sums, squares = rows.reduce(products)
    most = _MOST_INFLATION if stats.has_slopes else _MOST_DUMMY_INFLATION
    found, aliased = _within_inflation(moments, most, False), np.zeros(len(names), bool)
    if found is None:
        null = moments.gram.null_space()
        aliased[dummies] = null[: len(dummies)].any(axis=1)
        if aliased.any() and (not stats.has_slopes or vanishes(null)):
            raise _collinear(_listing(names, aliased))
    if found is None or found.constant is None:
        return None
    means = moments.gram.inverse() @ sums.T
    within = rows.reduce(factor, triangular_factor) / np.sqrt(stats.total)
    spreads = np.sqrt(squares / stats.total)
    sizes = np.hypot(centre, spreads) + 1e4 * spreads  # the means are rounded too
    _, mixing, relations = _gram_schmidt(within, sizes, np.arange(len(rest)))
    if relations:
        table = np.array([*relations.values()])
        aliased[rest] = table.any(axis=0)
        shown, aliased[rest] = _listing(names, aliased), False
        moved = (
            1e-8 * (abs(table) @ spreads) < np.abs(table @ means[: len(dummies)].T).T
        )
        aliased[dummies] = moved.any(axis=1)
        shown += f", {_listing(names, aliased)}" * bool(aliased.any())
        raise _collinear(shown, several=len(relations) > 1)
    matrix, origin = np.eye(len(names)), np.zeros(len(names))
    matrix[np.ix_(rest, rest)] = mixing
    matrix[np.ix_(dummies, rest)] = -means[: len(dummies)] @ mixing
    origin[rest] = centre + means[-1] if thresholds else centre
    if thresholds:
        return Basis(None, origin, matrix)
    constant = np.zeros(len(names))
    constant[dummies] = found.constant
    return Basis(constant, origin, matrix, -1)


def _collinear(columns: str, few: bool = False, several: bool = False) -> ValueError:
    cause = " (there are fewer rows than columns)" * few
    return ValueError(
        f"The columns {columns} are collinear or constant{cause}, so their coefficients "
        f"cannot be told apart. Remove one of them{', or more' * several}."
    )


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
        several = len(relations) > 1 + (constant is not None)
        raise _collinear(_listing(names, aliased), len(whole) < size, several)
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
