"""The four measures of a rule's performance: with intervals, or less their optimism."""

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._postfit.prediction.curves import Distribution, half_width
from logisticdisc._postfit.prediction.resampling import Resampler
from logisticdisc._postfit.prediction.scored import EvaluationSet, Event, Scored
from logisticdisc._typing import Array, Seed
from logisticdisc.exceptions import SeparationWarning, _warn

_MEASURES = ["auc", "brier", "calibration_intercept", "calibration_slope"]
_MOST_SEPARATED = 0.1  # of the refits, before leaving them out flatters the slope
_REMEDY = "Fit with method='firth' or ridge=, or with fewer terms."


def performance(rows: EvaluationSet, event: Event, alpha: float) -> pd.DataFrame:
    """Tabulate the measures, with limits from the design's variance."""
    width, found = half_width(alpha, rows.df), Distribution.over(rows, event)
    values = _measures(found, rows.separated)
    errors = rows.standard_errors(found.influence)
    if found.cases.min() <= 1:
        errors[0] = np.nan
    limits = values[:, None] + np.outer(errors, [-width, width])
    limits[0] = limits[0].clip(0.0, 1.0)
    if 0 < (brier := values[1]) < 1:
        moves = (limits[1] - brier) / (brier * (1 - brier))
        limits[1] = special.expit(special.logit(brier) + moves)
    table = pd.DataFrame(
        np.column_stack([values, limits]), _MEASURES, ["estimate", "lower", "upper"]
    )
    if rows.is_training:
        table.attrs["note"] = (
            "These are the training rows, where maximum likelihood makes the calibration "
            "intercept about 0 and the slope about 1 by construction. Use validate(), or "
            "new data."
        )
    return table


def _measures(found: Distribution, separated: bool) -> Array:
    """Give the measures, and say why if there is no calibration line."""
    values = found.measures()
    if separated:
        values[2:] = np.nan
        _warn(
            "The fit is separated, so the size of its log odds is arbitrary, and they "
            f"have no calibration intercept or slope. {_REMEDY}",
            SeparationWarning,
        )
    elif np.isnan(values[2]):
        _warn(
            "The calibration intercept and slope have no finite estimate: in these rows "
            f"the scores are constant, or divide {found.event.name!r} from the rest. "
            "Judge the rule on more rows.",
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
    """Tabulate the measures, less Efron's bootstrap estimate of their optimism."""
    apparent = _measures(Distribution.over(training, event), training.separated)
    # Where rows are weighted to the priors, a resample is weighted to its rule's.
    priors, gaps = training.rule.priors, []
    weighted = priors is not None and np.allclose(_shares(resampler.rows), priors)
    for rows, drawn, rule, separated in resampler.bootstrap(replicates, seed):
        own = rows.reweighted(drawn).take(np.flatnonzero(drawn))
        if weighted and rule.priors is not None:
            factors = rule.priors[own.y] / _shares(own)[own.y]
            own = own._replace(inflation=own.inflation * factors)
        on_own, on_all = (Distribution.of(event, r).measures() for r in (own, rows))
        gaps.append(np.where([0, 0, separated, separated], np.nan, on_own - on_all))
    tally, found = resampler.tally("estimates of optimism"), pd.DataFrame(gaps)
    lost = int(found[3].isna().sum())
    if lost > _MOST_SEPARATED * len(found) and not np.isnan(apparent[3]):
        _warn(
            f"{lost:,} of the {len(found):,} refits are separated. The calibration "
            f"intercept and slope leave them out, and so are still optimistic. {_REMEDY}",
            SeparationWarning,
        )
    optimism = np.where(np.isnan(apparent), np.nan, found.mean())
    table = pd.DataFrame(
        {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism},
        _MEASURES,
    )
    table.attrs.update(tally)
    return table


def _shares(rows: Scored) -> Array:
    totals = np.bincount(rows.y, rows.weights, rows.logs.shape[1])
    return totals / totals.sum()
