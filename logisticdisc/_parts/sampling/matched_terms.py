"""Find the terms that matching has put in a model, though its formula leaves them out.

Each set has an intercept of its own, which takes up any function of what was matched on.
So in sets matched on sex, ``e + e:sex`` is the model ``e * sex``. Read as it is written,
it would claim that sex has no effect where e is 0, and a factor e would get a column too
many. So the term ``sex`` is added, and its columns are then dropped as constant.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations

from logisticdisc._data.designs import Design
from logisticdisc._data.study import Sample, Study
from logisticdisc._parts.sampling.matched_reading import SetSummary, with_set_codes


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
    n_classes = len(study.classes)
    rows = sample.rows.map(partial(with_set_codes, n_classes))
    column_varies = SetSummary.of(rows, n_classes).column_varies
    return {
        term.factors[0]
        for term in study.design.terms
        if len(term.factors) == 1 and not column_varies[term.columns].any()
    }
