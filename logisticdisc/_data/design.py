"""The designs under one name: how rows of data become rows of numbers, now and later.

Plain pickles of release 0.2.0 look for these classes here, so the names must stay.
"""

from logisticdisc._data.base_design import Design, Term
from logisticdisc._data.column_design import ColumnDesign, numeric_array, numeric_table
from logisticdisc._data.formula.design import FormulaDesign

__all__ = [
    "ColumnDesign",
    "Design",
    "FormulaDesign",
    "Term",
    "numeric_array",
    "numeric_table",
]
