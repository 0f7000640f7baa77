"""Checks, made as a model is fitted, that the study is what the call says."""

import numpy as np
import pandas as pd

from logisticdisc._data.design_labels import label_notes
from logisticdisc._data.labels import plain_index
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling import SeparateSamples
from logisticdisc._parts.sampling.class_totals import reciprocals
from logisticdisc._postfit.inference.omitted_strata import omitted_strata, strata_pvalue
from logisticdisc._postfit.inference.separation import FitWarning
from logisticdisc.exceptions import InputWarning, SmallSampleWarning

_LEVEL = 0.01  # of the test for strata that are left out, so that false alarms are rare
_MOST_STRATA_TESTED = 200  # since the test is a fit with a column for each

# In simulations, known priors spoil the intervals of three or more classes if they put
# this many constraints on the slopes, and a cell has fewer rows than this for each.
_MANY_CONSTRAINTS = 3
_ROWS_PER_CONSTRAINT = 15
_AS_GOOD_AS_KNOWN = 100  # the ratio of the counts to the sample


def design_cautions(fit: Fit) -> list[FitWarning]:
    """Give the warnings that the design deserves."""
    cautions = []
    if not fit.cov_estimator.has(Property.UNCLUSTERED):
        cautions += _cautions_on_clusters(fit)
    sampling = fit.problem.sampling
    if isinstance(sampling, SeparateSamples) and not sampling.closed_form:
        cautions += _cautions_on_strata(fit, sampling)
    return cautions


def _cautions_on_clusters(fit: Fit) -> list[FitWarning]:
    """Point out labels in ``groups`` that look like slips of typing."""
    if fit.problem.sampling.has(Property.DESIGN_BASED_VARIANCE):
        return []  # its clusters are the design's, and were checked as they were read
    rows = require_data(fit.problem.sample, "Fitting").rows.with_codes()
    labels = rows.reduce(_text_labels, lambda left, right: left | right)
    notes = label_notes(plain_index(labels), role="groups")
    return [FitWarning(note, InputWarning) for note in notes]


def _text_labels(block: Block) -> dict[object, None]:
    """Give a block's distinct cluster labels, in order, unless they are numbers."""
    labels = block.columns.get("groups")
    if labels is None or labels.dtype.kind not in "OSU":
        return {}
    return dict.fromkeys(pd.unique(labels).tolist())


def _cautions_on_strata(fit: Fit, sampling: SeparateSamples) -> list[FitWarning]:
    """Check a fit in which the strata's priors, or counts, constrain the slopes."""
    n_strata = len(sampling.totals)
    counts = sampling.counts
    is_whole_cohort = counts is not None and np.array_equal(counts, sampling.totals)
    if n_strata == 1 or is_whole_cohort or not (fit.converged or fit.separation):
        return []
    cautions = []
    n_omitted = n_strata - 1
    if n_strata <= _MOST_STRATA_TESTED:
        omitted = omitted_strata(fit.problem, n_strata)
        n_omitted = len(omitted)
        pvalue = strata_pvalue(fit, omitted, level=_LEVEL) if n_omitted else np.nan
        if pvalue < _LEVEL:
            cautions.append(_strata_matter(sampling, pvalue))
    return cautions + _cautions_on_small_cells(fit, sampling, n_omitted)


def _strata_matter(sampling: SeparateSamples, pvalue: float) -> FitWarning:
    shown = "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"
    return FitWarning(
        f"The strata seem to affect the risk beyond the model's terms ({shown}). This "
        "fit assumes that they do not, so its odds ratios and risks may be biased. Add "
        f"{sampling.strata_term} to the model. Or, for odds ratios that are not adjusted "
        "for the strata, weigh each row by its cell's count over the number sampled, and "
        "fit a cohort's model with sampling=SurveyDesign(weights, strata=cells).",
        InputWarning,
    )


def _cautions_on_small_cells(
    fit: Fit, sampling: SeparateSamples, n_omitted: int
) -> list[FitWarning]:
    """Warn if known priors put many constraints on the slopes, for the rows in a cell.

    Each stratum after the first has ``k - 1`` priors to meet. If it has a column in the
    model, that meets one in each equation.
    """
    totals, counts = sampling.totals, sampling.counts
    family = fit.problem.family
    are_known = counts is None or counts.sum() >= _AS_GOOD_AS_KNOWN * totals.sum()
    if family.k == 2 or not are_known:
        return []
    n_later = len(totals) - 1
    n_constraints = n_later * (family.k - 1) - (n_later - n_omitted) * len(
        family.slopes
    )
    cell_size = np.count_nonzero(totals) / reciprocals(totals).sum()  # harmonic mean
    are_small = cell_size < _ROWS_PER_CONSTRAINT * n_constraints
    if n_constraints < _MANY_CONSTRAINTS or not are_small:
        return []
    return [
        FitWarning(
            f"The model must meet the priors of {len(totals):,} strata, from about "
            f"{cell_size:.0f} rows of each class in each. With so few, the slopes' "
            "intervals are too narrow: at 95% they may cover 90% or less. Merge strata, "
            f"or fit SeparateSampleLogit with {sampling.strata_term} in the model.",
            SmallSampleWarning,
        )
    ]
