"""Notice a survey or a matched study that is being fitted as if it were neither."""

from functools import partial

import numpy as np
from scipy import special

from logisticdisc._data.study import Sample, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.coded import Coded
from logisticdisc._typing import Array
from logisticdisc.exceptions import MatchedSetsWarning, WeightsWarning, _warn

_FEWEST_COLUMNS = 9  # those of a factor with ten levels


def warn_of_undeclared_design(study: Study, sample: Sample) -> None:
    """Warn of counts that are not whole, and of a dummy for each matched set."""
    if study.weights and (found := sample.rows.reduce(fractional_weight, max)):
        named = f" {study.weights!r}" if isinstance(study.weights, str) else ""
        _warn(
            f"freq_weights{named} holds numbers that are not whole, such as {found:.7g}. "
            "They are taken as counts of identical rows, which gives wrong standard "
            "errors and tests if they are sampling weights. For those, use MixtureLogit "
            "or OrdinalLogit with sampling=SurveyDesign(weights). If they are meant as "
            f"counts, {_silence(WeightsWarning)}",
            WeightsWarning,
        )
    if found := _factor_of_sets(study, sample):
        _warn(
            f"{found} has one case in nearly every level, as matched sets do. A "
            "coefficient for each set exaggerates the other odds ratios, up to their "
            "square. Use MatchedLogit with sets=, and leave it out of the model. To "
            f"keep this model, {_silence(MatchedSetsWarning)}",
            MatchedSetsWarning,
        )


def _silence(category: type[Warning]) -> str:
    return f"call warnings.simplefilter('ignore', ld.exceptions.{category.__name__})."


def fractional_weight(block: Block) -> float:
    """Give the largest weight that is not a whole number, or 0 if there is none."""
    weights = block.counts()
    fractional = np.abs(weights - np.rint(weights)) > 1e-9 * np.minimum(weights, 1e3)
    return float(weights.max(where=fractional, initial=0.0))


def _factor_of_sets(study: Study, sample: Sample) -> str | None:
    """Name a factor whose levels hold one case each more often than chance allows.

    Without matching, that is so of half the levels at most, however rare the cases.
    """
    design, cases = study.design, study.counts.sum() - study.counts.max()
    if cases > 2 * len(design.names):
        return None
    factors = {repr(term.name): term.columns for term in design.terms}
    if all(len(columns) == 1 for columns in factors.values()):
        factors = {"A set of dummy columns": list(range(len(design.names)))}
    factors = {name: at for name, at in factors.items() if len(at) >= _FEWEST_COLUMNS}
    if not factors:
        return None
    counts = sample.rows.with_codes().reduce(
        partial(_level_counts, int(study.counts.argmax()))
    )
    for name, columns in factors.items():
        controls, own = counts[:, columns]
        levels = int((controls + own > 0).sum())
        like_sets = int(((own == 1) & (controls > 0)).sum())
        often = like_sets >= max(0.75 * levels, cases / 2, _FEWEST_COLUMNS)
        if often and special.bdtrc(like_sets - 1, levels, 0.5) < 0.002:
            return name
    return None


def _level_counts(commonest: int, block: Block) -> Array:
    """Count the controls, and then the cases, at which each column is 1."""
    sides = np.array([block.y == commonest, block.y != commonest])
    ones = (
        x.mapped(lambda values: values == 1)
        if isinstance(x := block.x, Coded)
        else x == 1
    )
    return (sides * block.counts()) @ ones
