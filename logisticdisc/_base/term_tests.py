"""What the Wald test of a term means, when an interaction contains the term."""

import ast
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from logisticdisc._base.noted_frame import with_note
from logisticdisc._data.designs import Design, Term
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.settings import value_text
from logisticdisc._data.subdesign import scale_terms, variables_of
from logisticdisc._data.variables import reference_levels


class NotedTermTests(WaldTestResults):
    """statsmodels' table of the tests of terms, which prints with notes under it."""

    def __init__(
        self, table: pd.DataFrame, *, distribution: str, notes: Sequence[str]
    ) -> None:
        super().__init__(
            statistic=None, distribution=distribution, dist_args=None, table=table
        )
        self.table = with_note(table, " ".join(notes))

    def __repr__(self) -> str:
        return str(self)


def interaction_notes(design: Design, terms: Sequence[Term]) -> list[str]:
    """Say, of each term inside an interaction, where its effect is being tested."""
    if not isinstance(design, FormulaDesign):
        return []
    interactions = [term for term in design.terms if len(_multiplied(term)) > 1]
    if not interactions:
        return []
    origins = _origins(design)
    of_scale = scale_terms(design)
    notes = []
    for term in terms:
        others = dict.fromkeys(
            factor
            for interaction in interactions
            if (interaction in of_scale) == (term in of_scale)
            for factor in _other_factors(design, term, interaction)
        )
        places = [
            f"{factor} is {origin}"
            for factor in others
            if (origin := origins.get(factor, "0"))
        ]
        if places:
            where = " and ".join(places)
            notes.append(f"The row of {term.name} tests its effect only where {where}.")
    if notes:
        notes.append(
            "To test a variable together with its interactions, use combine_terms=; for "
            "its effect at other values, use contrast()."
        )
    return notes


def _multiplied(term: Term) -> list[str]:
    """List what a term multiplies: x and z, for ``x:z`` and for ``I(x * z)`` alike."""
    parts = []
    for code in term.factors:
        match ast.parse(code, mode="eval").body:
            case ast.Call(ast.Name("I"), [ast.BinOp(op=ast.Mult()) as product]):
                parts += _sides_of_product(product)
            case _:
                parts.append(code)
    return list(dict.fromkeys(parts))


def _sides_of_product(node: ast.expr) -> list[str]:
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return _sides_of_product(left) + _sides_of_product(right)
        case ast.Constant():
            return []
    return [ast.unparse(node)]


def _other_factors(design: Design, term: Term, interaction: Term) -> list[str]:
    """List an interaction's other factors, if it contains a term.

    A term also stands for its variables in another form, unless that form is a term too.
    So ``x:g`` contains ``rcs(x, 4)``, but not the square in ``x + I(x**2)``.
    """
    own, factors = _multiplied(term), _multiplied(interaction)
    if own and set(own) < set(factors):
        return [factor for factor in factors if factor not in own]
    if term not in design.terms:  # the nonlinear part of a spline
        return []
    variables = set(variables_of(design, [term]))
    in_other_form = [
        factor
        for factor in interaction.factors
        if variables.issuperset(variables_of(design, [term._replace(factors=[factor])]))
    ]
    covered = variables_of(design, [term._replace(factors=in_other_form)])
    is_a_term = any(set(each.factors) == set(in_other_form) for each in design.terms)
    if not variables or set(covered) != variables or is_a_term:
        return []
    return [factor for factor in interaction.factors if factor not in in_other_form]


def _origins(design: FormulaDesign) -> dict[str, str]:
    """Say where the columns of each factor that has levels are all 0.

    The text is empty if they never are, as when each level has a column.
    """
    origins: dict[str, str] = {}
    for position, contrast in itertools.chain.from_iterable(design.products):
        if contrast is None:
            continue
        code = design.factors[position].code
        n_levels, n_columns = contrast.shape
        if n_columns == n_levels:
            origins.setdefault(code, "")
        elif np.allclose(contrast.sum(axis=0), 0):  # as under Sum, Helmert or Poly
            origins[code] = "averaged over its levels"
        else:
            origins[code] = "0"
    for code, level in reference_levels(design).items():
        origins[code] = f"at its reference level, {value_text(level)}"
    return origins
