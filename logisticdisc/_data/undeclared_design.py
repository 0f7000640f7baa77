"""Notice a survey or a matched study that is being fitted as if it were neither."""

from functools import partial

import numpy as np
from scipy import special

from logisticdisc._data.designs import Design
from logisticdisc._data.study import Sample, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.coded import Coded
from logisticdisc._typing import Array
from logisticdisc.exceptions import MatchedSetsWarning, WeightsWarning, _warn

# A weight is whole if it is within this relative error of an integer. The error stops
# growing with the weight, or a large enough one could never be fractional.
_WHOLE_TOLERANCE = 1e-9
_MAX_WEIGHT_FOR_TOLERANCE = 1e3

_MIN_SETS = 9  # the columns of a factor with ten levels
_MIN_SHARE_OF_LEVELS = 0.75  # that must look like matched sets
_MAX_SHARE_BY_CHANCE = 0.5
_FALSE_ALARM_RATE = 0.002

# An intercept for each of so many strata may exaggerate the slopes by this share.
_MIN_STRATA = 5
_MAX_BIAS = 0.05
_MAX_THIN_LEVEL = 40  # observations; larger levels add next to nothing to that bias


def warn_of_undeclared_design(
    study: Study, sample: Sample, *, strata: Array | None = None
) -> None:
    """Warn of counts that are not whole, and of an intercept for each matched set.

    ``strata`` holds the class totals of any declared strata that have such intercepts.
    """
    if study.weights:
        _warn_of_fractional_weights(study, sample)
    message = _factor_of_matched_sets(study, sample, has_strata=strata is not None)
    if message is None and strata is not None and len(study.design.names) > len(strata):
        message = _small_strata("The matching has", strata)
    if message is not None:
        _warn(
            f"{message} To keep this model, {_how_to_silence(MatchedSetsWarning)}",
            MatchedSetsWarning,
        )


def _warn_of_fractional_weights(study: Study, sample: Sample) -> None:
    example = sample.rows.reduce(fractional_weight, max)
    if example == 0:
        return
    column = f" {study.weights!r}" if isinstance(study.weights, str) else ""
    _warn(
        f"freq_weights{column} holds numbers that are not whole, such as {example:.7g}. "
        "They are taken as counts of identical rows, which gives wrong standard "
        "errors and tests if they are sampling weights. For those, use MixtureLogit "
        "or OrdinalLogit with sampling=SurveyDesign(weights). If they are meant as "
        f"counts, {_how_to_silence(WeightsWarning)}",
        WeightsWarning,
    )


def _how_to_silence(category: type[Warning]) -> str:
    return f"call warnings.simplefilter('ignore', ld.exceptions.{category.__name__})."


def fractional_weight(block: Block) -> float:
    """Give the largest weight that is not a whole number, or 0 if there is none."""
    weights = block.counts()
    tolerance = _WHOLE_TOLERANCE * np.minimum(weights, _MAX_WEIGHT_FOR_TOLERANCE)
    is_fractional = np.abs(weights - np.rint(weights)) > tolerance
    return float(weights.max(where=is_fractional, initial=0.0))


def _factor_of_matched_sets(
    study: Study, sample: Sample, *, has_strata: bool
) -> str | None:
    """Say so, if the levels of some factor look like matched sets or small strata.

    If the study ``has_strata`` that were declared, there is no need to guess at those.
    The commonest class is taken as the controls, and every other row as a case.
    """
    n_cases = study.counts.sum() - study.counts.max()
    n_columns = len(study.design.names)
    # The levels must hold half the cases, one to a set; or half the rows, in thin strata.
    may_be_sets = n_cases <= 2 * n_columns
    may_be_strata = not has_strata and study.counts.sum() * _MAX_BIAS <= 2 * n_columns
    if not (may_be_sets or may_be_strata):
        return None
    factors = _large_factors(study.design)
    if not factors:
        return None
    count = partial(_count_controls_and_cases, control=int(study.counts.argmax()))
    controls, cases = sample.rows.with_codes().reduce(count)
    has_other_slopes = sum(bool(term.factors) for term in study.design.terms) > 1
    for name, columns in factors.items():
        if _look_matched(controls[columns], cases[columns], n_cases):
            return (
                f"{name} has one case in nearly every level, as matched sets do. A "
                "coefficient for each set exaggerates the other odds ratios, up to their "
                "square. Use MatchedLogit with sets=, and leave it out of the model."
            )
        if has_strata:
            continue
        totals = np.column_stack([controls[columns], cases[columns]])
        of_reference = [study.counts.max(), n_cases] - totals.sum(axis=0)
        if (of_reference >= 0).all():
            totals = np.vstack([totals, of_reference])
        sizes = totals.sum(axis=1)
        thin = totals[(sizes >= 2) & (sizes <= _MAX_THIN_LEVEL)]
        # Columns that hold more than all the observations are not the levels of a factor.
        hold_most_rows = 0.5 <= thin.sum() / study.counts.sum() <= 1
        if hold_most_rows and has_other_slopes and _look_frequency_matched(thin):
            return _small_strata(f"{name} looks frequency matched, with", thin)
    return None


def _look_frequency_matched(totals: Array) -> bool:
    """Tell whether levels agree in their share of cases more closely than by chance.

    That is the lower tail of Pearson's statistic, for a table of levels by two classes.
    """
    expected = np.outer(totals.sum(axis=1), totals.sum(axis=0)) / totals.sum()
    if len(totals) < _MIN_SETS or not expected.all():
        return False
    statistic = ((totals - expected) ** 2 / expected).sum()
    return bool(special.chdtr(len(totals) - 1, statistic) < _FALSE_ALARM_RATE)


def _small_strata(opening: str, totals: Array) -> str | None:
    """Say so, if an intercept for each row of a table of class totals biases the slopes.

    A stratum of n observations, ``n_s`` in class s, holds information in proportion to
    ``v = n - sum_s n_s^2 / n``. Fitting its intercepts understates that by the factor
    ``(n - 1) / n``, so small slopes are too large by the share::

        sum v / sum v (n - 1) / n  -  1
    """
    totals = totals[(totals > 0).sum(axis=1) > 1]
    if len(totals) < _MIN_STRATA:
        return None
    sizes = totals.sum(axis=1)
    information = sizes - (totals**2).sum(axis=1) / sizes
    understated = information @ (1 - 1 / np.maximum(sizes, 2))
    bias = information.sum() / understated - 1
    if bias <= _MAX_BIAS:
        return None
    return (
        f"{opening} {len(totals):,} strata of about {sizes.mean():.0f} observations. An "
        f"intercept for each exaggerates the other log odds ratios, by {bias:.0%} or so. "
        "Use MatchedLogit with the strata as sets=, and leave them out of the model."
    )


def _large_factors(design: Design) -> dict[str, list[int]]:
    """Give the columns of each term that has many, under its name for the warning."""
    factors = {repr(term.name): term.columns for term in design.terms}
    if all(len(columns) == 1 for columns in factors.values()):
        # The user may have made the dummies, and then each is a term of its own.
        factors = {"A set of dummy columns": list(range(len(design.names)))}
    return {
        name: columns for name, columns in factors.items() if len(columns) >= _MIN_SETS
    }


def _look_matched(controls: Array, cases: Array, n_cases: float) -> bool:
    """Tell whether levels with these counts have one case more often than by chance.

    Without matching, a level has one case and some controls with a probability of 1/2
    at most, however rare the cases. So the number of such levels is tested against a
    binomial distribution.
    """
    n_levels = int((controls + cases > 0).sum())
    n_like_sets = int(((cases == 1) & (controls > 0)).sum())
    if n_like_sets < max(_MIN_SHARE_OF_LEVELS * n_levels, n_cases / 2, _MIN_SETS):
        return False
    p_value = special.bdtrc(n_like_sets - 1, n_levels, _MAX_SHARE_BY_CHANCE)
    return bool(p_value < _FALSE_ALARM_RATE)


def _count_controls_and_cases(block: Block, *, control: int) -> Array:
    """Count the controls, and then the cases, at which each column is 1."""
    x = block.x
    is_one = x.mapped(lambda values: values == 1) if isinstance(x, Coded) else x == 1
    in_group = np.array([block.y == control, block.y != control])
    return (in_group * block.counts()) @ is_one
