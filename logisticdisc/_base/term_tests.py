"""What the Wald test of a term means, when an interaction contains the term."""

from collections.abc import Sequence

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
    interactions = [term for term in design.terms if len(term.factors) > 1]
    if not interactions:
        return []
    origins = _origins(design)
    notes = []
    for term in terms:
        others = _interacting_factors(design, term, interactions)
        if others:
            where = " and ".join(origins[factor] for factor in others)
            notes.append(f"The row of {term.name} tests its effect only where {where}.")
    if notes:
        notes.append(
            "To test a variable together with its interactions, use combine_terms=; for "
            "its effect at other values, use contrast()."
        )
    return notes


def _interacting_factors(
    design: Design, term: Term, interactions: Sequence[Term]
) -> list[str]:
    """List the other factors of the interactions that contain a term.

    Terms are compared by their variables, so that ``x:g`` contains ``rcs(x, 4)``.
    """
    own = set(variables_of(design, [term]))
    if not own:
        return []
    of_scale = scale_terms(design)
    is_of_scale = term in of_scale
    others = []
    for interaction in interactions:
        in_same_predictor = (interaction in of_scale) == is_of_scale
        if not (in_same_predictor and own < set(variables_of(design, [interaction]))):
            continue
        for factor in interaction.factors:
            alone = interaction._replace(factors=[factor])
            if not own.issuperset(variables_of(design, [alone])):
                others.append(factor)
    return list(dict.fromkeys(others))


def _origins(design: FormulaDesign) -> dict[str, str]:
    """Say, for each factor of the formula, what it means that its columns are all 0."""
    references = reference_levels(design)
    origins = {}
    for factor, levels in zip(design.factors, design.levels, strict=True):
        if levels is None:
            origin = "0"
        elif factor.code in references:
            origin = f"at its reference level, {value_text(references[factor.code])}"
        else:  # as under Sum, Helmert or Poly
            origin = "averaged over its levels"
        origins[factor.code] = f"{factor.code} is {origin}"
    return origins
