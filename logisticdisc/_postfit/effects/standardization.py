"""Standardised risks, and attributable fractions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.frames import listing
from logisticdisc._data.study import require_data
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._data.variables import Variables, read_settings, require_not_offset
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._parts.families.base import Family
from logisticdisc._postfit.effects.averages import (
    effect_limits,
    population_mean,
    prevalence_scaling,
)
from logisticdisc._postfit.effects.contrasts import product_index
from logisticdisc._postfit.effects.risks import (
    Risks,
    Setting,
    directions,
    population_rows,
)
from logisticdisc._typing import Array

_COLUMNS = ["estimate", "se", "lower", "upper"]
_FRACTION = "attributable_fraction"


def _average_risks(
    fit: Fit, settings: Sequence[Setting], purpose: str
) -> tuple[Array, Array, Array]:
    """Give risks (k, n), their covariance in each class (k, n, n), and the counts' part."""
    rows, risks = population_rows(fit, purpose), Risks.of(fit, settings)
    check_parameters(len(settings) * risks.n_classes, purpose, "Give fewer values.")
    found = population_mean(fit, risks, rows, risks.width)
    means = risks.every_class(found.mean, 1.0)
    if (undefined := np.isnan(means).any(axis=1)).any():
        values = settings[int(undefined.argmax())].values or "their own values"
        raise ValueError(
            f"{purpose} finds no risk for some rows at {values}: "
            "the formula gives a missing value, or non-parallel curves cross."
        )
    shape, k = (len(settings), risks.n_classes) * 2, fit.problem.family.k
    covariance, counted = (
        np.broadcast_to(np.einsum("asbs->sab", part.reshape(shape)), (k, *shape[::2]))
        for part in found[1:]
    )
    return means.T, covariance, counted


def _against_first(covariance: Array, first: Array, later: Array) -> Array:
    """Give the variances of ``later * risk - first * the first risk``, shape (k, n - 1)."""
    own = covariance.diagonal(axis1=1, axis2=2)
    terms = later**2 * own[:, 1:] + first**2 * own[:, :1]
    variances = terms - 2 * first * later * covariance[:, 0, 1:]
    return np.where(variances > 1e-13 * terms, variances, 0.0)


def _ratios(risks: Array, covariance: Array) -> tuple[Array, Array]:
    """Give each later risk over the first, and the standard error of its log."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = _against_first(covariance, 1 / risks[:, :1], 1 / risks[:, 1:])
        return risks[:, 1:] / risks[:, :1], np.sqrt(variances)


def standardize(
    fit: Fit, variable: Hashable, values: object, critical: float
) -> list[pd.DataFrame]:
    """Give the tables of risks, of their differences and of their ratios."""
    purpose, problem, design = "standardize", fit.problem, fit.problem.study.design
    population_rows(fit, purpose)
    variables = Variables(design, [problem.sample], purpose)
    levels = variables.compared(variable, values, least=1)
    require_not_offset(problem.study, [variable], purpose)
    part, count = Subdesign.of(design, [variable]), len(levels)
    settings = [Setting.of(part, {variable: level}) for level in levels]
    settings += [Setting.actual(design)] * problem.sampling.has_counts
    every, covariance, counted = _average_risks(fit, settings, purpose)
    risks, covariance, one = every[:, :count], covariance[:, :count, :count], np.ones(1)
    errors = np.sqrt(np.abs(covariance.diagonal(axis1=1, axis2=2)))
    differences = risks[:, 1:] - risks[:, :1]
    spread = np.sqrt(_against_first(covariance, one, one))
    from_counts = _against_first(counted[:, :count, :count], one, one)
    scaling = prevalence_scaling(
        differences, from_counts, every[:, -1:], counted[:, -1, -1:]
    )
    ratios, log_errors = _ratios(risks, covariance)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = np.nan_to_num(critical * errors / (risks * (1 - risks)))
        limits = [special.expit(special.logit(risks) + way * reach) for way in (-1, 1)]
        ends = [ratios * np.exp(way * critical * log_errors) for way in (-1, 1)]
    tables = [
        [risks, errors, *limits],
        [differences, spread, *effect_limits(differences, spread, scaling, critical)],
        [ratios, ratios * log_errors, *ends],
    ]
    classes = problem.study.classes.tolist()
    return [
        pd.DataFrame(
            np.stack(table, axis=2).reshape(-1, 4),
            product_index([classes, shown], ["class", "value"]),
            _COLUMNS,
        )
        for table, shown in zip(tables, (levels, levels[1:], levels[1:]), strict=True)
    ]


def attributable_fraction(fit: Fit, settings: object, critical: float) -> pd.DataFrame:
    """Give the share of each class that would go, if some variables had these values."""
    problem, design = fit.problem, fit.problem.study.design
    given = read_settings(settings, _FRACTION)
    Variables(design, [], _FRACTION).check(given)
    require_not_offset(problem.study, given, _FRACTION)
    if not given or any(len(values) > 1 for values in given.values()):
        raise ValueError(
            f"{_FRACTION} needs the one value that each of some variables would have "
            "without the exposure, as in {'smoke': 0}."
        )
    setting = Setting.of(
        Subdesign.of(design, given), {n: v for n, [v] in given.items()}
    )
    others = np.arange(problem.family.k) != problem.family.reference
    if problem.sampling.lacks_priors or fit.refusal("risks"):
        left, errors = _bruzzi(fit, setting)
    else:
        risks, covariance, _ = _average_risks(
            fit, [Setting.actual(design), setting], _FRACTION
        )
        left, errors = (part[others, 0] for part in _ratios(risks, covariance))
    with np.errstate(over="ignore"):
        limits = [1 - left * np.exp(way * critical * errors) for way in (1, -1)]
    index = problem.study.classes[others].rename("class")
    return pd.DataFrame(
        np.column_stack([1 - left, left * errors, *limits]), index, _COLUMNS
    )


@dataclass(frozen=True)
class _InverseOddsRatios:
    """Each row's odds of its own class under a setting, over its actual odds."""

    family: Family
    basis: Basis
    theta: Array
    setting: Setting

    def __call__(self, block: Block) -> tuple[Array, Array]:
        """Give them (m,), and their derivatives by theta (m, P)."""
        family, part, z = self.family, self.setting.part, self.basis.apply(block.x)
        if part.omitted.size:
            frames = self.setting.frame(block), block.columns["variables"]
            new, old = (part.build(frame)[:, part.omitted] for frame in frames)
            if (new != old).any():
                raise _matched_on(self.setting.values)
        moved = z + self.setting.change(block) @ directions(
            self.basis, part.columns, z.shape[1]
        )
        own = family.observed(block) - (np.arange(family.k) == family.reference)
        at = self.theta, moved, block.offset
        actual = self.theta, z, block.offset
        logs = family.log_probabilities(*at) - family.log_probabilities(*actual)
        ratios = np.exp((own * logs).sum(axis=1))
        return ratios, ratios[:, None] * (
            family.scores(*at, own) - family.scores(*actual, own)
        )


def _matched_on(names: Mapping[Hashable, object]) -> ValueError:
    return ValueError(
        f"{_FRACTION} needs the odds ratios of {listing(names)}, and the study's matching "
        "leaves some of them unknown. Set only variables that it did not match on."
    )


def _bruzzi(fit: Fit, setting: Setting) -> tuple[Array, Array]:
    """Give each class's mean inverse odds ratio, and the standard error of its log."""
    fit.require_finite(_FRACTION)
    problem, family, sampling = fit.problem, fit.problem.family, fit.problem.sampling
    rows = require_data(problem.sample, _FRACTION).with_variables(problem.study.design)
    if np.isin(
        setting.part.columns, family.columns[problem.is_nuisance_intercept]
    ).any():
        raise _matched_on(setting.values)
    inverse = _InverseOddsRatios(family, problem.basis, fit.estimate.theta, setting)
    k, counts, width = family.k, problem.study.counts, family.k * family.size

    def totals(block: Block) -> tuple[Array, Array, Array]:
        (ratios, slopes), own = inverse(block), block.weigh(family.observed(block).T)
        cells, count = sampling.cells(block), sampling.n_cells
        sums = sum_by(cells, (own * ratios).T, count)
        return sums, sum_by(cells, own.T, count), own @ slopes

    sums, sizes, slopes = rows.reduce(totals, width=width)
    means, influence = sums.sum(axis=0) / counts, fit.influence()
    if np.isnan(means).any():
        raise ValueError(f"The formula has no value for some rows at {setting.values}.")

    # The influences need the rows as the likelihood has them, with each set's together.
    rows = sampling.working_rows(
        rows.map(lambda b: b.with_columns(ratios=inverse(b)[0]))
    )

    def influences(block: Block) -> Array:
        own = family.observed(block) * (block.columns["ratios"][:, None] - means)
        return (own + influence(block) @ slopes.T) / counts

    # Matching fixed the cases of each stratum for the fit. But the fraction needs them to
    # fall into the strata as the population's cases do, and that was left to chance.
    between = np.square(sums - sizes * means) / np.where(sizes > 0, sizes, np.inf)
    variances = (
        fit.variance(influences, rows, width).diagonal()
        + between.sum(axis=0) / counts**2
    )
    others = np.arange(k) != family.reference
    return means[others], (np.sqrt(variances) / means)[others]
