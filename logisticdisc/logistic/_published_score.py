"""Read a published score's classes and coefficients, and match its terms to new data."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.classes import find_class
from logisticdisc._data.column_design import ColumnDesign
from logisticdisc._data.designs import Design, Term
from logisticdisc._data.formula.parsing import numeric_design
from logisticdisc._data.frames import as_frame, is_labelled, is_partitioned
from logisticdisc._data.labels import plain_index
from logisticdisc._data.messages import listing
from logisticdisc._postfit.prediction.scored import empty_partition
from logisticdisc._typing import Array, Data

# From terms to numbers, or from classes to such mappings.
Coefficients: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame

INTERCEPT = "Intercept"
_EXPRESSION = re.compile(r"[(:*]")  # a call, an interaction or a product


def read_classes(classes: Iterable[Hashable]) -> pd.Index:
    """Check the labels of the classes, whose order matters."""
    if isinstance(classes, str | set | Mapping) or not np.iterable(classes):
        raise TypeError("classes must be a list of the labels, the reference first.")
    labels = plain_index(list(classes))
    if len(labels) < 2 or labels.has_duplicates or labels.hasnans:
        raise ValueError(
            f"classes must be two or more different labels; got {listing(labels)}."
        )
    return labels


def read_coefficients(
    coefficients: Coefficients, classes: pd.Index
) -> tuple[list[Hashable], Array]:
    """Give the terms other than the intercept, and a table of coefficients.

    The table has a row for the intercept and then for each term, and a column for each
    class. The first column, which is the reference's, is 0.
    """
    equations = _equations(coefficients, classes)
    named = [term for equation in equations.values() for term, _ in equation.items()]
    terms = list(dict.fromkeys([INTERCEPT, *named]))
    table = np.zeros((len(terms), len(classes)))
    for code, equation in equations.items():
        values = dict(equation.items())
        if len(values) < len(equation):
            raise ValueError("coefficients names a term twice. Give each once.")
        for row, term in enumerate(terms):
            value = values.get(term)
            if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
                raise ValueError(
                    f"coefficients needs a finite number for {term!r}, and has "
                    f"{listing([value])}. Give 0 if the score has no such term."
                )
            table[row, code] = value
    return terms[1:], table


def _equations(
    coefficients: Coefficients, classes: pd.Index
) -> dict[int, Mapping[Hashable, object] | pd.Series]:
    """Give the coefficients of each class other than the reference, by its code."""
    if not isinstance(coefficients, Mapping | pd.Series | pd.DataFrame):
        raise TypeError(
            f"coefficients must map {INTERCEPT!r} and the names of columns to numbers; "
            f"got a {type(coefficients).__name__}."
        )
    items = list(coefficients.items())
    is_by_class = len(items) > 0 and all(hasattr(value, "items") for _, value in items)
    if not is_by_class:
        items = [(classes[1], coefficients)]
    codes = [find_class(classes, label, "coefficients") for label, _ in items]
    if sorted(codes) != list(range(1, len(classes))):
        raise ValueError(
            f"coefficients needs an equation for each of {listing(classes[1:])}, and "
            f"none for the reference, {listing(classes[:1])}. Give a frame of terms by "
            "those classes."
        )
    return {code: equation for code, (_, equation) in zip(codes, items, strict=True)}


def design_for(terms: list[Hashable], exog: Data) -> Design:
    """Give the design that builds the terms from ``exog``.

    Each is taken as a column, unless one that looks like an expression names no column.
    Then they are all evaluated, as in a formula.
    """
    names = [str(term) for term in terms]
    expressions = [name for name in names if _EXPRESSION.search(name)]
    table = empty_partition(exog) if is_partitioned(exog) else exog
    if expressions and is_labelled(table):
        if isinstance(table, pd.Series) and table.index.dtype.kind == "O":
            # One case, indexed by the names of its variables.
            frame = table.to_frame().T
        else:
            frame = as_frame(table, terms)
        if any(name not in frame.columns for name in expressions):
            return numeric_design(names, frame, caller={})
    return ColumnDesign(
        names=names,
        terms=[
            Term(name=name, factors=[name], columns=[column])
            for column, name in enumerate(names)
        ],
        variables=terms,
        n_nonparallel=0,
        sources=list(range(len(terms))),
        width=len(terms),
        named=True,
    )
