"""Find the terms that matching has put in a model, though its formula leaves them out.

Each set has an intercept of its own, which takes up any function of what was matched on.
So in sets matched on sex, ``e + e:sex`` is the model ``e * sex``. Read as it is written,
it would claim that sex has no effect where e is 0, and a factor e would get a column too
many. So the term ``sex`` is added, and its columns are then dropped as constant.

In ``e + I(e * age)`` no term is missing, but age still has no effect of its own that the
data could show. Such a variable is only noted.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from logisticdisc._data.designs import Design
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.factors import columns_read
from logisticdisc._data.study import Sample, Study
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._parts.sampling.matched_reading import SetSummary, with_set_codes
from logisticdisc._typing import Array


def implied_terms(
    study: Study,
    sample: Sample,
    read_with: Callable[[list[str]], tuple[Study, Sample]],
) -> list[str]:
    """List the margins of interactions that are left out, and constant within the sets.

    ``read_with`` reads the rows again, with more terms in the formula.
    """
    margins = _missing_margins(study.design)
    if not margins:
        return []
    main_effects = [margin[0] for margin in margins if len(margin) == 1]
    if main_effects:
        try:
            study, sample = read_with(main_effects)
        except ValueError:  # such as a spline basis that cannot stand by an intercept
            return []
    matched_on = _constant_factors(study, sample)
    return [":".join(margin) for margin in margins if matched_on.issuperset(margin)]


def matched_variables(study: Study, sample: Sample) -> list[str]:
    """List what is constant within the sets, but shares an expression with a variable."""
    design = study.design
    if not isinstance(design, FormulaDesign):
        return []
    shared = columns_read([each for each in design.factors if len(each.columns) > 1])
    if not shared:
        return []
    rows = sample.with_variables(design).map(partial(_with_values_coded, shared))
    varies = _varies_within_sets(study, rows)
    return [str(name) for name, each in zip(shared, varies, strict=True) if not each]


def _with_values_coded(names: Sequence[Hashable], block: Block) -> Block:
    """Put in place of the design a number for each distinct value of some variables."""
    frame: pd.DataFrame = block.columns["variables"]
    codes = [pd.factorize(frame[name])[0] for name in names]
    return block._replace(x=np.column_stack(codes))


def _varies_within_sets(study: Study, rows: Rows) -> Array:
    n_classes = len(study.classes)
    coded = rows.map(partial(with_set_codes, n_classes))
    return SetSummary.of(coded, n_classes).column_varies


def _missing_margins(design: Design) -> list[tuple[str, ...]]:
    """List the products of some of an interaction's factors that are not terms."""
    present = {frozenset(term.factors) for term in design.terms}
    missing = {
        frozenset(margin): margin
        for term in design.terms
        for size in range(1, len(term.factors))
        for margin in combinations(term.factors, size)
        if frozenset(margin) not in present
    }
    return list(missing.values())


def _constant_factors(study: Study, sample: Sample) -> set[str]:
    """Give the expressions whose main effects are constant within every set."""
    column_varies = _varies_within_sets(study, sample.rows)
    return {
        term.factors[0]
        for term in study.design.terms
        if len(term.factors) == 1 and not column_varies[term.columns].any()
    }
