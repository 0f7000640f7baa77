"""Keep integers from overflowing in silence.

NumPy's integers wrap round: in an int8 column, the square of 50 is -60. So an operation
on integers is run again on floats, which do not wrap, and the results are compared.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from logisticdisc._data.formula.operations import (
    Operand,
    Operation,
    as_floats,
    differing_rows,
    dtype_kind,
    is_numeric,
)

# Far more than rounding in floats, and far less than the error of wrapping round.
_ROUNDING_TOLERANCE = 1e-6


def without_overflow(
    run: Operation,
    operands: Sequence[Operand],
    result: Operand,
    *,
    has_inner_steps: bool,
) -> Operand:
    """Give ``result``, or the true result if integers wrapped round on the way to it.

    An operator or a ufunc converts its operands first, so it can wrap only if its result
    is an integer. An operation that ``has_inner_steps``, as ``diff`` or the user's own
    function has, may have turned integers that wrapped into floats or booleans.
    """
    if not any(map(_is_integer, operands)):
        return result
    if dtype_kind(result) == "f" and result.dtype == np.float16:
        # NumPy takes the logarithm of an int8, such as Stata's byte, to three digits.
        return run(*_integers_as(np.int64, operands))

    if isinstance(result, SeriesGroupBy | pd.DataFrame):
        # The arithmetic comes in a later step, whose operand cannot be converted.
        return (
            run(*map(widened, operands)) if any(map(_is_narrow, operands)) else result
        )

    may_hide_integers = has_inner_steps and dtype_kind(result) in ("f", "b")
    if not (_is_integer(result) or may_hide_integers):
        return result

    in_floats = _try_in(float, run, operands)
    if in_floats is not None and _agree(result, in_floats):
        return result
    # Floats can also differ by rounding. Python's integers are slow, but exact.
    exact = _try_in(object, run, operands)
    if exact is None:
        return result if in_floats is None else in_floats
    if _agree(result, exact):
        return result
    in_int64 = _try_in(np.int64, run, operands)
    if in_int64 is not None and _agree(in_int64, exact):
        return in_int64
    if isinstance(exact, pd.Series):  # whose objects may include pd.NA
        return pd.Series(as_floats(exact), index=exact.index)
    return exact.astype(float)


def widened(value: Operand) -> Operand:
    """Give small or unsigned integers as 64 signed bits; anything else as it is."""
    if not _is_narrow(value):
        return value
    if value.dtype.itemsize == 8 and (as_floats(value) >= 2.0**63).any():
        return value.astype(float)
    return value.astype(np.int64 if isinstance(value.dtype, np.dtype) else "Int64")


def _is_narrow(value: Operand) -> bool:
    """Tell whether a value has an integer dtype that lacks some of int64's range."""
    if not _is_integer(value) or isinstance(value.dtype, pd.SparseDtype):
        return False
    return bool(value.dtype.kind == "u" or value.dtype.itemsize < 8)


def check_cast(value: Operand, result: Operand) -> None:
    """Refuse a cast to integers that are too small for the values."""
    if is_numeric(value) and _is_integer(result):
        change = abs(value.astype(float) - result.astype(float))
        if (change >= 1).any():  # dropping a fraction changes a value by less
            raise ValueError(
                f"its values overflow {result.dtype}. Cast to a wider type"
            )


def _is_integer(value: object) -> bool:
    return dtype_kind(value) in ("i", "u")


def _integers_as(dtype: type, operands: Sequence[Operand]) -> list[Operand]:
    return [value.astype(dtype) if _is_integer(value) else value for value in operands]


def _try_in(dtype: type, run: Operation, operands: Sequence[Operand]) -> Operand:
    """Run with the integers in another dtype; give None if the operation refuses it."""
    try:
        return run(*_integers_as(dtype, operands))
    except Exception:  # as x & 1 does on floats
        return None


def _agree(left: Operand, right: Operand) -> bool:
    """Tell whether two results are equal, but for rounding."""
    first = as_floats(left)
    second = as_floats(right)
    if np.array_equal(first, second):  # the usual case, and quicker to test
        return True
    return not differing_rows(first, second, rtol=_ROUNDING_TOLERANCE).any()
