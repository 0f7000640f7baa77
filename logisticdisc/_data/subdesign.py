"""The columns of a design that some variables touch.

Contrasts, standardised risks and marginal effects all set some variables to values.
Only these columns are then built again.
"""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from logisticdisc._data.design import (
    ColumnDesign,
    Design,
    FormulaDesign,
    Term,
    numeric_table,
)
from logisticdisc._typing import Array


def variables_of(design: Design, terms: Sequence[Term]) -> list[Hashable]:
    """List the variables that some terms read, in the design's order."""
    if isinstance(design, FormulaDesign):
        codes = {code for term in terms for code in term.factors}
        read = {name for f in design.factors if f.code in codes for name in f.columns}
    else:
        sources = _sources(design)
        read = {sources[at] for term in terms for at in term.columns}
    return [name for name in design.variables if name in read]


def terms_of(design: Design, variables: Collection[Hashable]) -> list[Term]:
    """List the terms that read any of some variables."""
    if not isinstance(design, FormulaDesign):
        sources = _sources(design)
        return [term for term in design.terms if sources[term.columns[0]] in variables]
    codes = {f.code for f in design.factors if any(n in variables for n in f.columns)}
    return [term for term in design.terms if not codes.isdisjoint(term.factors)]


def scale_terms(design: Design) -> list[Term]:
    """List the terms of a scale effect."""
    first = len(design.names) - design.n_scale
    return [term for term in design.terms if term.columns[0] >= first]


def with_nonlinear_parts(design: Design, terms: Sequence[Term]) -> list[Term]:
    """Follow each term that has an ``rcs`` spline by the part of it that bends."""
    bends, listed = design.nonlinear_columns(), []
    for term in terms:
        listed.append(term)
        if term.name in bends:
            listed.append(
                Term(f"{term.name}: nonlinear", term.factors, bends[term.name])
            )
    return listed


def _sources(design: Design) -> list[Hashable]:
    """Give the variable that each column of an array's design copies."""
    assert isinstance(design, ColumnDesign)
    labels = dict(zip(design.sources, design.variables, strict=False))
    return [labels[at] for at in design.sources]


@dataclass(frozen=True)
class Subdesign:
    """The columns that some variables touch, which can be built without the rest.

    Attributes
    ----------
    columns : list of int
        Their places in the whole design.
    variables : list
        All that is read to build them.
    builder : FormulaDesign or list
        It builds these at the places ``kept``, and at ``omitted`` those that the fit
        left out. For an array, it lists the variable of each column.
    """

    columns: list[int]
    variables: list[Hashable]
    builder: FormulaDesign | list[Hashable]
    kept: Array
    omitted: Array

    @classmethod
    def of(cls, design: Design, variables: Collection[Hashable]) -> "Subdesign":
        """Cut out every term that reads any of ``variables``."""
        terms = terms_of(design, variables)
        columns = sorted(at for term in terms for at in term.columns)
        if not isinstance(design, FormulaDesign):
            sources, kept = _sources(design), np.arange(len(columns))
            copied = [sources[at] for at in columns]
            return cls(columns, variables_of(design, terms), copied, kept, kept[:0])
        codes = {code for term in terms for code in term.factors}
        codes |= {f.code for f in design.factors if set(f.columns) & set(variables)}
        builder, built = _cut(design, codes)
        wanted = np.delete(np.arange(_n_built(design)), design.omitted)[columns]
        omitted = np.flatnonzero(np.isin(built, design.omitted))
        kept = np.searchsorted(built, wanted)
        return cls(columns, builder.variables, builder, kept, omitted)

    def build(self, frame: pd.DataFrame) -> Array:
        """Give all that the builder makes; NaN where a value is missing."""
        if isinstance(self.builder, list):
            return numeric_table(frame, self.builder)
        return self.builder.matrix(frame)

    def matrix(self, frame: pd.DataFrame) -> Array:
        """Build the columns for some rows."""
        return self.build(frame)[:, self.kept]


def _n_built(design: FormulaDesign) -> int:
    return len(design.names) + len(design.omitted)


def _cut(design: FormulaDesign, codes: set[str]) -> tuple[FormulaDesign, Array]:
    """Keep the products of some expressions; also give their places among all."""
    sizes = [
        math.prod(
            design.width(at) if table is None else table.shape[1]
            for at, table in product
        )
        for product in design.products
    ]
    built, products = np.arange(_n_built(design)), design.products
    factors = [*range(len(design.factors))]
    if sum(sizes) == len(built):  # else a spline was left out, and its width is unknown
        factors = [at for at in factors if design.factors[at].code in codes]
        chosen = [bool(p) and all(at in factors for at, _ in p) for p in products]
        built = built[np.repeat(chosen, sizes)]
        products = [p for p, keep in zip(products, chosen, strict=True) if keep]
    read = {name for at in factors for name in design.factors[at].columns}
    builder = replace(
        design,
        names=[""] * len(built),
        terms=[],
        variables=[name for name in design.variables if name in read],
        factors=[design.factors[at] for at in factors],
        levels=[design.levels[at] for at in factors],
        products=[[[factors.index(at), table] for at, table in p] for p in products],
        omitted=[],
    )
    return builder, built
