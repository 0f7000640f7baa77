"""Find the columns of a design that are collinear, whatever their units, and name them.

Gram and Schmidt's method takes the columns in turn, and removes from each its projection
on the earlier ones. What is left is a combination ``X m`` of the columns. It counts as
0, and the column as dependent, if it is no longer than its own rounding error::

    |X m| <= sum_j |m_j| (1e-11 s_j + 8 eps t_j)

Here ``s_j`` is the length of column j after centring, and ``t_j`` its length before.
The second term is the error with which the data were stored. So a timestamp that varies
only in its last digits is kept, and a total that was computed from its parts is not.

Only lengths and angles matter, so R of a QR decomposition can stand in for the rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from logisticdisc._typing import Array

_RELATIVE_TOLERANCE = 1e-11
_STORAGE_ERROR = 8 * float(np.finfo(float).eps)
_MIN_CONTRIBUTION = 100  # rounding errors, for a column to count as part of a relation
# Squares, and sums of their products, stay well within the range of floats.
_MIN_EXTENT = 1e-100
_MAX_EXTENT = 1e100
_MAX_NAMES_SHOWN = 12


class Orthonormalised(NamedTuple):
    """What `gram_schmidt` finds in some columns X.

    Attributes
    ----------
    independent : array of bool
        Marks the columns that do not depend on earlier ones.
    matrix : array
        The independent columns of ``X @ matrix`` are orthonormal, and the rest are 0.
    relations : dict
        For each dependent column, the m with ``X m = 0`` in which it has the weight 1.
    """

    independent: Array
    matrix: Array
    relations: dict[int, Array]


def gram_schmidt(centred: Array, raw_lengths: Array, order: Array) -> Orthonormalised:
    """Make centred columns orthonormal, in some order, setting aside dependent ones.

    ``raw_lengths`` holds their lengths before centring, which set the rounding error.
    """
    size = len(order)
    lengths = np.linalg.norm(centred, axis=0)
    column_errors = _RELATIVE_TOLERANCE * lengths + _STORAGE_ERROR * raw_lengths
    unit_vectors = np.zeros((size, len(centred)))
    matrix = np.zeros((size, size))
    independent = np.zeros(size, dtype=bool)
    relations = {}
    for column in order:
        # Throughout, residual = centred @ combination.
        residual = centred[:, column]
        combination = np.zeros(size)
        combination[column] = 1.0
        for _ in range(2):  # the second sweep removes the first one's rounding error
            projections = unit_vectors @ residual
            residual = residual - projections @ unit_vectors
            combination = combination - matrix @ projections
        length = np.linalg.norm(residual)
        error = np.abs(combination) @ column_errors
        if length > error:
            independent[column] = True
            unit_vectors[column] = residual / length
            matrix[:, column] = combination / length
        else:
            negligible = np.abs(combination) * lengths <= _MIN_CONTRIBUTION * error
            combination[negligible] = 0.0
            combination[column] = 1.0
            relations[int(column)] = combination
    return Orthonormalised(independent, matrix, relations)


def dependent_columns(centred: Array, sizes: Array) -> Array:
    """Mark the centred columns that are constant, or take part in a collinearity.

    ``sizes`` holds their lengths before centring.
    """
    relations = gram_schmidt(centred, sizes, order=np.arange(len(sizes))).relations
    involved = np.zeros(len(sizes), dtype=bool)
    for relation in relations.values():
        involved |= relation != 0
    return involved


def triangular_factor(*parts: Array) -> Array:
    """Give R of the QR decomposition of some matrices, stacked.

    The factors of two blocks, stacked, have the factor of all their rows. So this also
    serves to combine blocks. Unlike ``X' X``, it does not square the condition number.
    """
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def check_extents(extent: Array, names: Sequence[str]) -> None:
    """Refuse columns of zeros, and those whose squares might leave the float range.

    ``extent`` holds the largest absolute value in each column.
    """
    if extent.min(initial=1.0) > _MIN_EXTENT and extent.max(initial=1.0) < _MAX_EXTENT:
        return
    if not extent.all():
        raise ValueError(
            f"The design has only zeros in {quote_columns(names, extent == 0)}. Remove "
            "the term, or merge levels so that every combination occurs."
        )
    extreme = (extent <= _MIN_EXTENT) | (extent >= _MAX_EXTENT)
    raise ValueError(
        f"The values of {quote_columns(names, extreme)} are of a size beyond 1e-100 to "
        "1e100. Rescale them."
    )


def collinearity_error(
    columns: str, *, too_few_rows: bool = False, several_relations: bool = False
) -> ValueError:
    """Give the error for some collinear columns, which are quoted already."""
    cause = " (there are fewer rows than columns)" if too_few_rows else ""
    or_more = ", or more" if several_relations else ""
    return ValueError(
        f"The columns {columns} are collinear or constant{cause}, so their coefficients "
        f"cannot be told apart. Remove one of them{or_more}."
    )


def quote_columns(names: Sequence[str], mask: Array) -> str:
    """Quote the first few of the marked columns, for a message."""
    quoted = [repr(name) for name, marked in zip(names, mask, strict=True) if marked]
    text = ", ".join(quoted[:_MAX_NAMES_SHOWN])
    if len(quoted) > _MAX_NAMES_SHOWN:
        text += f" and {len(quoted) - _MAX_NAMES_SHOWN} more"
    return text
