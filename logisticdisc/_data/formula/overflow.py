"""Keep integers from overflowing in silence.

NumPy's integers wrap round: in an int8 column, the square of 50 is -60. So an operation
on integers is run again on floats, which do not wrap, and the results are compared.
"""

from collections.abc import Sequence

import numpy as np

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
    calls_user_function: bool,
) -> Operand:
    """Give ``result``, or the true result if integers wrapped round on the way to it."""
    if not any(map(_is_integer, operands)):
        return result
    if dtype_kind(result) == "f" and result.dtype == np.float16:
        # NumPy takes the logarithm of an int8, such as Stata's byte, to three digits.
        return run(*_integers_as(np.int64, operands))

    # The user's own code may have turned integers that wrapped into floats or booleans.
    may_hide_integers = calls_user_function and dtype_kind(result) in ("f", "b")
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
    return exact.astype(float)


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
