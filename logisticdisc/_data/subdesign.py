"""The terms and columns of a design that depend on some variables.

Contrasts, standardised risks and marginal effects all set some variables to values.
Only these columns are then built again.
"""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from logisticdisc._data.column_design import ColumnDesign, numeric_table
from logisticdisc._data.designs import Design, Term
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.factors import columns_read
from logisticdisc._data.formula.products import Multiplicand, Product
from logisticdisc._typing import Array


def variables_of(design: Design, terms: Sequence[Term]) -> list[Hashable]:
    """List the variables that some terms read, in the design's order."""
    if isinstance(design, FormulaDesign):
        codes = {code for term in terms for code in term.factors}
        factors = [factor for factor in design.factors if factor.code in codes]
        read = set(columns_read(factors))
    else:
        copied = _column_variables(design)
        read = {copied[column] for term in terms for column in term.columns}
    return [name for name in design.variables if name in read]


def terms_of(design: Design, variables: Collection[Hashable]) -> list[Term]:
    """List the terms that read any of some variables."""
    if isinstance(design, FormulaDesign):
        codes = _codes_reading(design, variables)
        return [term for term in design.terms if not codes.isdisjoint(term.factors)]
    copied = _column_variables(design)
    return [term for term in design.terms if copied[term.columns[0]] in variables]


def scale_terms(design: Design) -> list[Term]:
    """List the terms of a scale effect."""
    scale_start = len(design.names) - design.n_scale
    return [term for term in design.terms if term.columns[0] >= scale_start]


def with_nonlinear_parts(design: Design, terms: Sequence[Term]) -> list[Term]:
    """Follow each term that has an ``rcs`` spline by a term of its nonlinear columns."""
    nonlinear = design.nonlinear_columns()
    extended = []
    for term in terms:
        extended.append(term)
        if term.name in nonlinear:
            extended.append(
                Term(
                    name=f"{term.name}: nonlinear",
                    factors=term.factors,
                    columns=nonlinear[term.name],
                )
            )
    return extended


@dataclass(frozen=True, kw_only=True)
class Subdesign:
    """The columns that depend on some variables, which can be built without the rest.

    Attributes
    ----------
    columns : list of int
        Their positions in the whole design.
    variables : list
        All the variables that are read to build them.
    builder : FormulaDesign or list
        A formula's design, cut down to the blocks that hold these columns. For the
        design of an array, the variable that each column copies.
    kept : array
        The positions of these columns among those that `build` gives.
    omitted : array
        The positions there of any columns that the fit left out.
    """

    columns: list[int]
    variables: list[Hashable]
    builder: FormulaDesign | list[Hashable]
    kept: Array
    omitted: Array

    @classmethod
    def of(cls, design: Design, variables: Collection[Hashable]) -> "Subdesign":
        """Take every term that reads any of ``variables``."""
        terms = terms_of(design, variables)
        columns = sorted(column for term in terms for column in term.columns)
        if not isinstance(design, FormulaDesign):
            copied = _column_variables(design)
            return cls(
                columns=columns,
                variables=variables_of(design, terms),
                builder=[copied[column] for column in columns],
                kept=np.arange(len(columns)),
                omitted=np.arange(0),
            )
        # A factor is needed even if the fit left out all its columns.
        codes = _codes_reading(design, variables)
        codes |= {code for term in terms for code in term.factors}
        builder, built = _blocks_of(design, codes)
        return cls(
            columns=columns,
            variables=builder.variables,
            builder=builder,
            kept=np.searchsorted(built, design.built_positions()[columns]),
            omitted=np.flatnonzero(np.isin(built, design.omitted)),
        )

    def build(self, frame: pd.DataFrame) -> Array:
        """Give all the columns that the builder makes; NaN where a value is missing."""
        if isinstance(self.builder, list):
            return numeric_table(frame, self.builder)
        return self.builder.matrix(frame)

    def matrix(self, frame: pd.DataFrame) -> Array:
        """Build the columns for some rows."""
        return self.build(frame)[:, self.kept]


def _column_variables(design: Design) -> list[Hashable]:
    """Give the variable that each column copies, in a design that has no formula."""
    assert isinstance(design, ColumnDesign)
    return design.column_variables()


def _codes_reading(design: FormulaDesign, variables: Collection[Hashable]) -> set[str]:
    """Give the expressions that read any of some variables."""
    return {
        factor.code
        for factor in design.factors
        if any(name in variables for name in factor.columns)
    }


def _block_width(design: FormulaDesign, product: Product) -> int:
    return math.prod(
        design.factor_width(factor) if contrast is None else contrast.shape[1]
        for factor, contrast in product
    )


def _blocks_of(design: FormulaDesign, codes: set[str]) -> tuple[FormulaDesign, Array]:
    """Cut a design down to the blocks that multiply only some expressions.

    Also give the positions of its columns among those of all the blocks.
    """
    widths = [_block_width(design, product) for product in design.products]
    built = np.arange(design.n_built)
    positions = list(range(len(design.factors)))
    products = design.products
    # A spline's width is read from the names of its columns. If the fit left those out,
    # the blocks cannot be located, and all are kept.
    if sum(widths) == design.n_built:
        positions = [each for each in positions if design.factors[each].code in codes]
        is_chosen = [_multiplies_only(product, positions) for product in products]
        built = built[np.repeat(is_chosen, widths)]
        products = [each for each in products if _multiplies_only(each, positions)]

    factors = [design.factors[position] for position in positions]
    read = set(columns_read(factors))
    builder = replace(
        design,
        names=["" for _ in built],  # only their number matters
        terms=[],
        variables=[name for name in design.variables if name in read],
        factors=factors,
        levels=[design.levels[position] for position in positions],
        products=[
            [
                Multiplicand(positions.index(factor), contrast)
                for factor, contrast in each
            ]
            for each in products
        ],
        omitted=[],
    )
    return builder, built


def _multiplies_only(product: Product, factors: list[int]) -> bool:
    """Tell whether a block, other than the intercept, has no factors but these."""
    return bool(product) and all(each.factor in factors for each in product)
