"""The four measures of a rule's performance: with intervals, or less their optimism."""

from dataclasses import replace

import numpy as np
import pandas as pd

from logisticdisc._postfit.estimate import (
    IDENTITY,
    LOGIT,
    PROPORTION,
    Estimate,
    MixedScale,
)
from logisticdisc._postfit.inference.outcomes import check_alpha
from logisticdisc._postfit.prediction.curves import warn_if_near_bound
from logisticdisc._postfit.prediction.distribution import (
    AUC,
    CALIBRATION,
    MEASURES,
    Distribution,
)
from logisticdisc._postfit.prediction.resampling import Resampler
from logisticdisc._postfit.prediction.scored import EvaluationSet, Event, Scored
from logisticdisc._typing import Array, Seed
from logisticdisc.exceptions import SeparationWarning, _warn

_SCALES = MixedScale((PROPORTION, LOGIT, IDENTITY, IDENTITY))  # of the `MEASURES`
_MOST_SEPARATED = 0.1  # of the refits, before leaving them out flatters the slope
_REMEDY = "Fit with method='firth' or ridge=, or with fewer terms."


def estimate_performance(rows: EvaluationSet, event: Event) -> Estimate:
    """Give the measures, with the design's covariance. The rule is taken as given."""
    distribution = Distribution.over(rows, event)
    values = _measures(distribution, separated=rows.separated)
    influence = rows.influence(distribution.influence)
    covariance = rows.design_variance(influence, rows.sample.rows)
    estimate = Estimate.from_covariance(values, covariance, labels=MEASURES, df=rows.df)
    if distribution.cases.min() <= 1:  # DeLong's variance needs two cases on each side
        errors = estimate.errors.copy()
        errors[AUC] = np.nan
        estimate = replace(estimate, link_errors=errors)
    return estimate.on_scale(_SCALES)


def performance(rows: EvaluationSet, event: Event, alpha: float) -> pd.DataFrame:
    """Tabulate the measures, with their limits."""
    check_alpha(alpha)
    estimate = estimate_performance(rows, event)
    table = estimate.frame(alpha, columns=["estimate", "lower", "upper"])
    if rows.is_apparent:
        table.attrs["note"] = (
            "These are apparent figures, from the training rows. They are optimistic, "
            "which the intervals do not allow for, and maximum likelihood makes the "
            "calibration intercept about 0 and the slope about 1 by construction. Use "
            "validate(), or new data."
        )
    else:
        warn_if_near_bound(estimate.take([AUC]), alpha)
    return table


def _measures(distribution: Distribution, *, separated: bool) -> Array:
    """Give the measures, and say why if there is no calibration line."""
    values = distribution.measures()
    if separated:
        values[CALIBRATION] = np.nan
        _warn(
            "The fit is separated, so the size of its log odds is arbitrary, and they "
            f"have no calibration intercept or slope. {_REMEDY}",
            SeparationWarning,
        )
    elif np.isnan(values[CALIBRATION]).any():
        _warn(
            "The calibration intercept and slope have no finite estimate: in these rows "
            f"the scores are constant, or divide {distribution.event.name!r} from the "
            "rest. Judge the rule on more rows.",
            SeparationWarning,
        )
    return values


def validate(
    training: EvaluationSet,
    resampler: Resampler,
    event: Event,
    replicates: int,
    seed: Seed,
) -> pd.DataFrame:
    """Tabulate the measures, less Efron's bootstrap estimate of their optimism.

    A refit's optimism is its measure on its own resample, less that on all the rows.
    """
    apparent = _measures(
        Distribution.over(training, event), separated=training.separated
    )
    # Where rows are weighted to the priors, a resample is weighted to its rule's.
    priors = training.rule.priors
    is_weighted = priors is not None and np.allclose(
        _class_shares(resampler.rows), priors
    )
    by_refit = []
    both_sides = event.members, ~event.members
    refits = resampler.bootstrap(replicates, seed, needed=both_sides)
    for rows, counts, rule, separated in refits:
        resample = rows.reweighted(counts).take(np.flatnonzero(counts))
        if is_weighted and rule.priors is not None:
            resample = _weighted_to(rule.priors, resample)
        on_resample = Distribution.of(event, resample).measures()
        difference = on_resample - Distribution.of(event, rows).measures()
        if separated:
            difference[CALIBRATION] = np.nan
        by_refit.append(difference)
    tally = resampler.tally("estimates of optimism")
    differences = pd.DataFrame(by_refit, columns=MEASURES)
    if not np.isnan(apparent[CALIBRATION]).any():
        _warn_if_often_separated(differences["calibration_slope"])
    optimism = np.where(np.isnan(apparent), np.nan, differences.mean())
    table = pd.DataFrame(
        {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism},
        index=MEASURES,
    )
    table.attrs.update(tally)
    return table


def _warn_if_often_separated(slope_optimism: pd.Series) -> None:
    n_separated, n_refits = int(slope_optimism.isna().sum()), len(slope_optimism)
    if n_separated > _MOST_SEPARATED * n_refits:
        _warn(
            f"{n_separated:,} of the {n_refits:,} refits are separated. The calibration "
            f"intercept and slope leave them out, and so are still optimistic. {_REMEDY}",
            SeparationWarning,
        )


def _class_shares(rows: Scored) -> Array:
    totals = np.bincount(rows.y, weights=rows.weights, minlength=rows.logs.shape[1])
    return totals / totals.sum()


def _weighted_to(priors: Array, rows: Scored) -> Scored:
    """Weight some rows so that each class has its prior share."""
    factors = priors[rows.y] / _class_shares(rows)[rows.y]
    return rows._replace(inflation=rows.inflation * factors)
