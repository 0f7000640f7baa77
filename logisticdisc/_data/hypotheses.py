"""Read linear hypotheses, such as ``"x1 = x2"``, into the R and q of ``R params = q``."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logisticdisc._data.messages import listing, near_match
from logisticdisc._typing import Array

_NOT_AFTER_WORD = r"(?<![\w.])"
_NOT_BEFORE_WORD = r"(?![\w.])"
_EITHER_QUOTE = "['\"]"
_NUMBER = re.compile(r"[-+]?[\d.]+")


def read_hypothesis(given: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Give R and q, for parameters with these names, from any form that statsmodels takes.

    That is: equations as text, or a list of them; a mapping from names to values; a
    patsy ``LinearConstraint``; R alone, for which q is 0; or the pair (R, q). R may be
    a frame or a Series that is labelled by the names.
    """
    if isinstance(given, list | tuple) and given and isinstance(given[0], str):
        given = ", ".join(given)
    if isinstance(given, str):
        return _parse_equations(given, names)

    left, right = _two_sides(given)
    matrix = _as_matrix(left, names)
    values = np.ravel(np.asarray(0.0 if right is None else right, dtype=float))
    if matrix.shape[1:] != (len(names),) or len(values) not in (1, len(matrix)):
        raise ValueError(
            f"A hypothesis needs a column for each of the {len(names)} parameters and "
            f"a value for each row; got shapes {matrix.shape} and {values.shape}."
        )
    values = values * np.ones(len(matrix))
    _check_equations(matrix, values)
    return matrix, values


def _two_sides(given: Any) -> tuple[object, object]:
    """Give R and q as the user wrote them; q is None if it was left out."""
    if isinstance(given, Mapping):
        identity = pd.DataFrame(np.eye(len(given)), columns=list(given))
        return identity, list(given.values())
    if hasattr(given, "coefs"):
        return given.coefs, given.constants
    # Two numbers are one row of R, and not a pair.
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    return given if is_pair else (given, None)


def _as_matrix(left: object, names: Sequence[str]) -> Array:
    """Give R as an array, with any named columns in the parameters' order."""
    if isinstance(left, pd.Series):
        left = left.to_frame().T
    if isinstance(left, pd.DataFrame) and left.columns.dtype.kind == "O":
        table = left.rename(columns=lambda name: _as_spelt_in(names, name))
        check_names(table.columns, names)
        left = table.reindex(columns=names, fill_value=0.0)
    return np.atleast_2d(np.asarray(left, dtype=float))


def check_names(given: Iterable[Hashable], names: Sequence[str]) -> None:
    """Refuse labels that are not names of parameters."""
    known = set(names)
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f"There is no parameter {listing(unknown)}. {near_match(unknown[0], names)}"
            f"Choose from {listing(names)}."
        )


def _check_equations(matrix: Array, values: Array) -> None:
    are_finite = np.isfinite(matrix).all() and np.isfinite(values).all()
    involve_parameters = len(matrix) > 0 and matrix.any(axis=1).all()
    if not (are_finite and involve_parameters):
        raise ValueError(
            "Each row of a hypothesis must involve a parameter, with finite numbers."
        )


def _normalised(text: str) -> str:
    """Drop spaces, and use one kind of quote."""
    return "".join(text.split()).replace('"', "'")


def _is_expression(name: object) -> bool:
    """Tell whether a name holds code, such as ``I(x ** 2)``, whose spacing is free."""
    return isinstance(name, str) and "(" in name


def _as_spelt_in(names: Collection[str], given: str) -> str:
    """Give the one name that differs from this only in spaces and quotes, or else this."""
    if given in names or not _is_expression(given):
        return given
    alike = [name for name in names if _normalised(name) == _normalised(given)]
    return alike[0] if len(alike) == 1 else given


def _name_pattern(name: str) -> str:
    """Give a regular expression for a whole name, however an expression is spaced."""
    if _is_expression(name):
        tokens = re.findall(r"\w+|\S", name)
        pattern = r"\s*".join(
            _EITHER_QUOTE if token in "'\"" else re.escape(token) for token in tokens
        )
    else:
        pattern = re.escape(name)
    if re.match(r"\w", name):
        pattern = _NOT_AFTER_WORD + pattern
    if re.search(r"\w$", name):
        pattern += _NOT_BEFORE_WORD
    return pattern


def _parse_equations(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    """Have patsy read the equations, with placeholders for names, as it cannot read all."""
    normalised = _normalised(text)
    positions = {
        name: position
        for position, name in enumerate(names)
        if _normalised(name) in normalised
    }
    placeholders = {name: f"_{position}_" for name, position in positions.items()}
    equations = _with_placeholders(text, placeholders)
    try:
        # patsy needs a name, even if the text has none.
        info = patsy.DesignInfo(list(placeholders.values()) if placeholders else ["_"])
        constraint = info.linear_constraint(equations)
    except (patsy.PatsyError, ValueError):
        raise ValueError(
            f"Cannot read the hypothesis {text!r}. Write linear equations, separated "
            f"by commas, in the parameters {listing(names, most=12)}."
        ) from None
    matrix = np.zeros((len(constraint.coefs), len(names)))
    matrix[:, list(positions.values())] = constraint.coefs[:, : len(positions)]
    values = constraint.constants.ravel()
    _check_equations(matrix, values)
    return matrix, values


def _with_placeholders(text: str, placeholders: Mapping[str, str]) -> str:
    """Replace each name in some equations by its placeholder."""
    if not placeholders:
        return text

    def substitute(match: re.Match[str]) -> str:
        written = match.group()
        _, _, equation_so_far = text[: match.start()].rpartition(",")
        if "=" in equation_so_far and _NUMBER.fullmatch(written):
            raise ValueError(
                f"In {text!r}, {written} could be a number or the parameter of that "
                "name. Give the hypothesis as a matrix, or as {name: value}."
            )
        name = _as_spelt_in(placeholders, written)
        return f" {placeholders[name]} " if name in placeholders else name

    # The longest go first, because one name can hold another, as "a:b" does.
    longest_first = sorted(placeholders, key=len, reverse=True)
    return re.sub("|".join(map(_name_pattern, longest_first)), substitute, text)


def describe_hypothesis(matrix: Array, values: Array, names: Sequence[str]) -> str:
    """Write ``matrix @ params = values`` out as equations."""
    equations = []
    for row, value in zip(matrix, values, strict=True):
        terms = [
            _signed_term(row[column], names[column])
            for column in np.flatnonzero(row).tolist()
        ]
        left = " ".join(terms).removeprefix("+ ")
        equations.append(f"{left} = {value + 0.0:g}")  # the sum turns -0.0 into 0.0
    return ", ".join(equations)


def _signed_term(coefficient: float, name: str) -> str:
    sign = "-" if coefficient < 0 else "+"
    if abs(coefficient) == 1:
        return f"{sign} {name}"
    return f"{sign} {abs(coefficient):g} * {name}"
