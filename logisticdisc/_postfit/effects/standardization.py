"""Standardised risks, with their differences and ratios.

The standardised risk at a value v is the population's average risk if everyone had that
value, and kept their other variables.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from logisticdisc._data.settings import require_not_offset
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._postfit.effects.averages import (
    Average,
    average_risks,
    errors_from_prevalence,
)
from logisticdisc._postfit.effects.contrasts import product_index
from logisticdisc._postfit.effects.risks import Setting, population_rows
from logisticdisc._postfit.estimate import LOG, LOGIT, Estimate, ScaledByPrevalence
from logisticdisc._typing import Array
from logisticdisc.exceptions import SeparationWarning, _warn

_PURPOSE = "standardize"


class Standardized(NamedTuple):
    """Risks by class and value; and each later value's risk against the first's."""

    risks: Estimate
    differences: Estimate
    ratios: Estimate


def values_to_set(
    fits: Sequence[Fit], variable: Hashable, values: object
) -> list[Hashable]:
    """Give the user's values of a variable; or the usual ones, over all imputations."""
    for fit in fits:
        population_rows(fit, _PURPOSE)  # a fit that cannot be averaged is refused first
    samples = [fit.problem.sample for fit in fits]
    variables = Variables(fits[0].problem.study.design, samples, _PURPOSE)
    return variables.compared(variable, values, least=1)


def standardize(
    fit: Fit, variable: Hashable, values: Sequence[Hashable]
) -> Standardized:
    """Give the standardised risks at some values of a variable."""
    study, has_counts = fit.problem.study, fit.problem.sampling.class_totals.has_counts
    require_not_offset(study, [variable], _PURPOSE)
    subdesign = Subdesign.of(study.design, [variable])
    settings = [Setting.of(subdesign, {variable: value}) for value in values]
    if has_counts:
        settings.append(Setting.actual(study.design))
    average = risks_under(fit, settings, _PURPOSE)

    classes = study.classes.tolist()
    positions = np.arange(len(average.estimate)).reshape(len(classes), len(settings))
    n_later = len(values) - 1
    later = positions[:, 1 : len(values)].ravel()
    first = positions[:, 0].repeat(n_later)
    differences = risk_differences(average.estimate, later, first)
    if has_counts:
        relative_errors = errors_from_prevalence(
            effects=risk_differences(average.from_counts, later, first),
            prevalences=average.from_counts.take(positions[:, -1].repeat(n_later)),
        )
        differences = replace(differences, interval=ScaledByPrevalence(relative_errors))

    risks = average.estimate.take(positions[:, : len(values)].ravel()).on_scale(LOGIT)
    ratios = risk_ratios(average.estimate, later, first)
    labels = product_index([classes, values], ["class", "value"])
    later_labels = product_index([classes, values[1:]], ["class", "value"])
    return Standardized(
        risks=replace(risks, labels=labels),
        differences=replace(differences, labels=later_labels),
        ratios=replace(ratios, labels=later_labels),
    )


def risks_under(fit: Fit, settings: Sequence[Setting], purpose: str) -> Average:
    """Give each class's average risk under each setting, or refuse if one is undefined.

    After separation, one that has no limit is NaN.
    """
    rows, family = population_rows(fit, purpose), fit.problem.family
    n_computed = len(settings) if family.is_binary_logit else len(settings) * family.k
    check_parameters(n_computed, purpose, "Give fewer values.")
    average = average_risks(fit, settings, rows=rows)
    undefined = np.isnan(average.estimate.values).reshape(family.k, -1).any(axis=0)
    if undefined.any():
        values = settings[int(undefined.argmax())].values
        where = values if values else "their own values"
        finding = f"{purpose} finds no risk for some rows at {where}"
        if not fit.separation:
            raise ValueError(
                f"{finding}: the formula gives a missing value, or non-parallel curves "
                "cross."
            )
        _warn(
            f"{finding}, so their average is NaN. The fit is separated, and their log odds "
            "are infinity less infinity, unless the formula gives a missing value. For "
            "finite estimates use fit(method='firth').",
            SeparationWarning,
        )
    return average


def risk_differences(risks: Estimate, exposed: Array, base: Array) -> Estimate:
    """Give the risks at the positions ``exposed``, less those at the positions ``base``."""

    def differences(point: pd.Series) -> Array:
        values = point.to_numpy()
        return values[exposed] - values[base]

    def jacobian(point: pd.Series) -> sparse.csr_array:
        ones = np.ones(len(exposed))
        return _picking(exposed, ones, len(point)) - _picking(base, ones, len(point))

    return risks.delta_method(differences, jacobian=jacobian)


def risk_ratios(risks: Estimate, exposed: Array, base: Array) -> Estimate:
    """Give the risks at the positions ``exposed``, over those at the positions ``base``."""

    def log_ratios(point: pd.Series) -> Array:
        values = point.to_numpy()
        return np.log(values[exposed] / values[base])

    def jacobian(point: pd.Series) -> sparse.csr_array:
        slopes, size = 1 / point.to_numpy(), len(point)
        return _picking(exposed, slopes[exposed], size) - _picking(
            base, slopes[base], size
        )

    # The logarithm is differentiated, and not the ratio, whose variance could overflow.
    logs = risks.delta_method(log_ratios, jacobian=jacobian)
    return logs.link_multiple(1.0, scale=LOG)


def _picking(columns: Array, entries: Array, width: int) -> sparse.csr_array:
    """Give a matrix whose i-th row has one entry, in ``columns[i]``."""
    row_starts = np.arange(len(columns) + 1)
    return sparse.csr_array((entries, columns, row_starts), shape=(len(columns), width))
