"""Read linear hypotheses, such as ``"x1 = x2"``, into a matrix and its values."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logisticdisc._data.frames import listing, near_match
from logisticdisc._typing import Array


def read_hypothesis(given: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Give R and q of ``R @ params = q``, from any form that statsmodels takes."""
    if isinstance(given, list | tuple) and given and isinstance(given[0], str):
        given = ", ".join(given)
    if isinstance(given, str):
        return _parse(given, names)
    values: Any = 0.0
    if isinstance(given, Mapping):
        values = list(given.values())
        given = pd.DataFrame(np.eye(len(given)), columns=list(given))
    elif hasattr(given, "coefs"):
        given, values = given.coefs, given.constants
    elif isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]):
        given, values = given
    if isinstance(given, pd.Series):
        given = given.to_frame().T
    if isinstance(given, pd.DataFrame) and given.columns.dtype.kind == "O":
        given = given.rename(columns=lambda name: _spelt(name, names))
        check_names(given.columns, names)
        given = given.reindex(columns=names, fill_value=0.0)
    matrix = np.atleast_2d(np.asarray(given, dtype=float))
    values = np.ravel(np.asarray(0.0 if values is None else values, dtype=float))
    if matrix.shape[1:] != (len(names),) or len(values) not in (1, len(matrix)):
        raise ValueError(
            f"A hypothesis needs a column for each of the {len(names)} parameters and "
            f"a value for each row; got shapes {matrix.shape} and {values.shape}."
        )
    return _checked(matrix, values * np.ones(len(matrix)))


def check_names(given: Iterable[Hashable], names: Sequence[str]) -> None:
    """Refuse labels that are not names of parameters."""
    known = set(names)
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f"There is no parameter {listing(unknown)}. {near_match(unknown[0], names)}"
            f"Choose from {listing(names)}."
        )


def _checked(matrix: Array, values: Array) -> tuple[Array, Array]:
    finite = np.isfinite(matrix).all() and np.isfinite(values).all()
    if not (finite and len(matrix) and matrix.any(axis=1).all()):
        raise ValueError(
            "Each row of a hypothesis must involve a parameter, with finite numbers."
        )
    return matrix, values


def _squeezed(text: str) -> str:
    return "".join(text.split()).replace('"', "'")


def _spelt(given: str, names: Collection[str]) -> str:
    """Give the one name that differs from this only in spaces and quotes, if any."""
    if given in names or not isinstance(given, str) or "(" not in given:
        return given
    alike = [name for name in names if _squeezed(name) == _squeezed(given)]
    return alike[0] if len(alike) == 1 else given


def _pattern(name: str) -> str:
    """Match a whole name; an expression, such as ``I(x ** 2)``, however it is spaced."""
    pattern = re.escape(name)
    if "(" in name:
        parts = re.findall(r"\w+|\S", name)
        pattern = r"\s*".join("['\"]" if p in "'\"" else re.escape(p) for p in parts)
    before, after = re.match(r"\w", name), re.search(r"\w$", name)
    return r"(?<![\w.])" * bool(before) + pattern + r"(?![\w.])" * bool(after)


def _parse(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    """Swap names for placeholders, longest first, because patsy cannot read all."""
    squeezed = _squeezed(text)
    places = {name: at for at, name in enumerate(names) if _squeezed(name) in squeezed}
    words = [_pattern(name) for name in sorted(places, key=len, reverse=True)]

    def placeholder(match: re.Match[str]) -> str:
        on_the_right = "=" in text[: match.start()].rpartition(",")[2]
        if on_the_right and re.fullmatch(r"[-+]?[\d.]+", match[0]):
            raise ValueError(
                f"In {text!r}, {match[0]} could be a number or the parameter of that "
                "name. Give the hypothesis as a matrix, or as {name: value}."
            )
        name = _spelt(match[0], places)
        return f" _{places[name]}_ " if name in places else name

    plain = re.sub("|".join(words) or "(?!)", placeholder, text)
    try:
        info = patsy.DesignInfo([f"_{place}_" for place in places.values()] or ["_"])
        parsed = info.linear_constraint(plain)
    except (patsy.PatsyError, ValueError):
        raise ValueError(
            f"Cannot read the hypothesis {text!r}. Write linear equations, separated "
            f"by commas, in the parameters {listing(names, 12)}."
        ) from None
    matrix = np.zeros((len(parsed.coefs), len(names)))
    matrix[:, list(places.values())] = parsed.coefs[:, : len(places)]
    return _checked(matrix, parsed.constants.ravel())


def describe_hypothesis(matrix: Array, values: Array, names: Sequence[str]) -> str:
    """Write ``matrix @ params = values`` out as equations."""
    equations = []
    for row, value in zip(matrix, values, strict=True):
        parts = [
            ("- " if row[at] < 0 else "+ ")
            + (f"{abs(row[at]):g} * " if abs(row[at]) != 1 else "")
            + names[at]
            for at in np.flatnonzero(row).tolist()
        ]
        equations.append(f"{' '.join(parts).removeprefix('+ ')} = {value + 0.0:g}")
    return ", ".join(equations)
