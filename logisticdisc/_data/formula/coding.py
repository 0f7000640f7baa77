"""Let patsy choose each factor's contrasts, and name the columns of the design.

patsy never sees the rows, which may be many, or spread over Dask's partitions. It gets a
stand-in for each expression, with the same levels or the same number of columns.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy

from logisticdisc._data.designs import Term
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.factors import Factor
from logisticdisc._data.formula.parsing import (
    INTERCEPT,
    Formula,
    has_term,
    term_codes,
)
from logisticdisc._data.formula.products import Multiplicand, Product, compact_contrast
from logisticdisc._data.labels import Labels, Tally, as_level, check_factor, plain_index
from logisticdisc._data.messages import listing
from logisticdisc._numerics.limits import check_parameters

# What the rows show of a factor: the tally of its levels if it is categorical, and else
# its number of columns.
FactorSummary: TypeAlias = Tally | int

# The contrasts that single out one level, and the attribute that names it.
_CHOSEN_LEVEL = {patsy.Treatment: "reference", patsy.Sum: "omit"}


def build_design(
    formula: Formula, summaries: Sequence[FactorSummary], *, n_rows: int
) -> tuple[FormulaDesign, list[str]]:
    """Give the design, and any warnings, from a summary of each of a formula's factors."""
    notes = formula.notes.copy()
    stand_ins = {}
    for factor, summary in zip(formula.factors, summaries, strict=True):
        if isinstance(summary, Tally):
            levels = summary.used()
            contrast, contrast_notes = _with_level_resolved(
                summary.labels.contrast, levels, code=factor.code
            )
            notes += check_factor(factor.code, summary, n_rows) + contrast_notes
            stand_in = _StandIn(
                code=factor.code, n_cells=len(levels), levels=levels, contrast=contrast
            )
        else:
            stand_in = _StandIn(code=factor.code, n_cells=summary)
        stand_ins[factor.code] = stand_in
        if INTERCEPT in formula.terms and [factor.code] in formula.terms:
            _check_beside_intercept(factor)
        factor.learn_required(formula.environment, as_labels=isinstance(summary, Tally))
    _check_size(formula, stand_ins)
    return _design_from_patsy(formula, stand_ins), notes


@dataclass(eq=False, kw_only=True)
class _StandIn:
    """A factor by patsy's protocol, with an expression's name and values like its own.

    Attributes
    ----------
    n_cells : int
        The number of its levels if it is categorical, and else of its columns.
    levels, contrast
        None if it is numeric.
    """

    code: str
    n_cells: int
    levels: pd.Index | None = None
    contrast: object = None
    origin = None  # where in a formula patsy should point for an error

    @property
    def n_contrasts(self) -> int:
        """The number of its columns when it is coded against a reference."""
        return self.n_cells if self.levels is None else self.n_cells - 1

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        if self.levels is None:
            return np.zeros((1, self.n_cells))
        return patsy.builtins.C([], contrast=self.contrast, levels=self.levels.tolist())


def _with_level_resolved(
    contrast: object, levels: pd.Index, *, code: str
) -> tuple[object, list[str]]:
    """Make ``Treatment(2)`` mean the level 2, if the levels are numbers; give warnings.

    patsy reads a number that is not exactly a level as a position among them. Nor would
    it find an interval by its text.
    """
    contrast_class: type = type(contrast)
    if contrast_class not in _CHOSEN_LEVEL:
        return contrast, []
    chosen = getattr(contrast, _CHOSEN_LEVEL[contrast_class])
    if isinstance(chosen, str):
        return contrast_class(as_level(chosen, levels)), []
    if not isinstance(chosen, numbers.Real) or levels.dtype.kind not in "iuf":
        return contrast, []
    as_label = Labels(codes=np.zeros(1, int), levels=plain_index([chosen]))
    [position] = as_label.codes_on(levels)
    if position >= 0:
        return contrast_class(levels.tolist()[position]), []
    return contrast, [
        f"In {code!r}, {chosen} is not a level of the rows used, so it is read as a "
        f"position, counted from 0. Name one of the levels: {listing(levels)}."
    ]


def _check_beside_intercept(factor: Factor) -> None:
    """Refuse a main effect that has the intercept's name, or that adds up to it."""
    if factor.code == "Intercept":
        raise ValueError(
            "The column 'Intercept' has the name of the formula's own intercept. Leave "
            "it out if it is a column of ones, and else rename it."
        )
    if not factor.is_call_of("cr", "cc"):
        return
    state = factor.states[0]
    if state is not None and "constraints" in state and state["constraints"] is None:
        raise ValueError(
            f"The columns of {factor.code!r} add up to the intercept. Write "
            f"{factor.code[:-1]}, constraints='center'), or use rcs()."
        )


def _check_size(formula: Formula, stand_ins: Mapping[str, _StandIn]) -> None:
    """Refuse a design that is too wide, before patsy builds its contrasts.

    There are two lower bounds on its width. With or without its margins, a term brings a
    column for each of its cells. And each term has at least its own contrasts.
    """
    terms = formula.terms + formula.scale
    n_cells = [math.prod(stand_ins[code].n_cells for code in term) for term in terms]
    n_contrasts = sum(
        math.prod(stand_ins[code].n_contrasts for code in term) for term in terms
    )
    largest_term = ":".join(terms[n_cells.index(max(n_cells))])
    check_parameters(
        max(n_contrasts, *n_cells),
        cause=f"The formula, with its term {largest_term!r},",
        remedy="Group its levels, or use fewer terms.",
    )


def _ask_patsy(
    formula: Formula, stand_ins: Mapping[str, _StandIn]
) -> list[patsy.DesignInfo]:
    """Give patsy's coding of the formula's terms, and then of any scale terms."""
    term_lists = [formula.terms]
    if formula.scale:
        # With an intercept, which is left out later, factors keep a reference level.
        term_lists.append([INTERCEPT, *formula.scale])
    try:
        return patsy.design_matrix_builders(
            [
                [patsy.Term([stand_ins[code] for code in term]) for term in terms]
                for terms in term_lists
            ],
            data_iter_maker=lambda: [{}],
            eval_env=patsy.EvalEnvironment([]),
        )
    except Exception as error:  # a contrast is the user's own code
        with_contrast = [
            code
            for code, stand_in in stand_ins.items()
            if stand_in.contrast is not None
        ]
        raise ValueError(
            f"Cannot code the factors {with_contrast}: {getattr(error, 'message', error)}. "
            "Check the contrast against the levels that have rows."
        ) from None


@dataclass
class _Layout:
    """The columns of a design, as they are gathered term by term."""

    factor_positions: dict[str, int]
    names: list[str] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)

    def add(
        self, coding: patsy.DesignInfo, terms: Sequence[patsy.Term], *, prefix: str = ""
    ) -> int:
        """Append the columns of some terms, and give their number."""
        n_before = len(self.names)
        for term in terms:
            names = coding.column_names[coding.term_slices[term]]
            if not names:  # the earlier terms span it
                continue
            start = len(self.names)
            self.terms.append(
                Term(
                    name=prefix + term.name(),
                    factors=term_codes(term),
                    columns=list(range(start, start + len(names))),
                )
            )
            self.names += [prefix + name for name in names]
            self.products += map(self._product, coding.term_codings[term])
        return len(self.names) - n_before

    def _product(self, block: patsy.SubtermInfo) -> Product:
        contrasts = {
            factor: compact_contrast(contrast.matrix)
            for factor, contrast in block.contrast_matrices.items()
        }
        return [
            Multiplicand(
                factor=self.factor_positions[factor.code],
                contrast=contrasts.get(factor),
            )
            for factor in block.factors
        ]


def _design_from_patsy(
    formula: Formula, stand_ins: Mapping[str, _StandIn]
) -> FormulaDesign:
    """Lay the columns out: the ordinary terms, the non-parallel ones, the scale ones."""
    coding, *scale_codings = _ask_patsy(formula, stand_ins)
    ordinary = []
    nonparallel = []
    for term in coding.terms:
        if has_term(formula.nonparallel, term_codes(term)):
            nonparallel.append(term)
        elif term.factors or not formula.own_intercept:
            ordinary.append(term)

    layout = _Layout({code: position for position, code in enumerate(stand_ins)})
    layout.add(coding, ordinary)
    n_nonparallel = layout.add(coding, nonparallel)
    n_scale = 0
    if formula.scale:
        [scale_coding] = scale_codings
        scale = [term for term in scale_coding.terms if term.factors]
        n_scale = layout.add(scale_coding, scale, prefix="scale:")

    return FormulaDesign(
        names=layout.names,
        terms=layout.terms,
        variables=formula.variables,
        n_nonparallel=n_nonparallel,
        n_scale=n_scale,
        formula=formula.text,
        environment=formula.environment,
        responses=formula.responses,
        factors=formula.factors,
        levels=[stand_in.levels for stand_in in stand_ins.values()],
        products=layout.products,
    )
