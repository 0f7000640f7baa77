"""Attributable fractions: the share of a class that would go without an exposure.

The fraction is ``1 - R``, where R is the average risk without the exposure, over the
actual risk. If the study has no risks, R is the mean of ``1 / OR`` over the cases, where OR
is the odds ratio of a case's own exposure (Bruzzi and others, 1985). That assumes a rare
disease. Either way, the interval is made for log R.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from logisticdisc._data.messages import listing
from logisticdisc._data.settings import read_settings, require_not_offset
from logisticdisc._data.study import require_data
from logisticdisc._data.subdesign import Subdesign
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.undetermined import Cone
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import sum_by
from logisticdisc._parts.families.base import Family
from logisticdisc._postfit.effects.risks import Setting, working_directions
from logisticdisc._postfit.effects.standardization import risk_ratios, risks_under
from logisticdisc._postfit.estimate import (
    LOG,
    LOG_COMPLEMENT,
    Estimate,
    degrees_of_freedom,
)
from logisticdisc._typing import Array

_PURPOSE = "attributable_fraction"


def attributable_fraction(fit: Fit, unexposed: Mapping[Hashable, object]) -> Estimate:
    """Give the fraction of each class but the reference, against some variables' values."""
    problem = fit.problem
    setting = _read_setting(fit, unexposed)
    events = np.flatnonzero(np.arange(problem.family.k) != problem.family.reference)
    if problem.sampling.class_totals.lacks_priors or fit.refusal("risks"):
        ratios = _mean_inverse_odds_ratios(fit, setting).take(events).on_scale(LOG)
    else:
        settings = [Setting.actual(problem.study.design), setting]
        risks = risks_under(fit, settings, _PURPOSE).estimate
        actual = len(settings) * events
        ratios = risk_ratios(risks, exposed=actual + 1, base=actual)
    fractions = ratios.link_multiple(-1.0, scale=LOG_COMPLEMENT)
    return replace(fractions, labels=problem.study.classes[events].rename("class"))


def _read_setting(fit: Fit, unexposed: Mapping[Hashable, object]) -> Setting:
    study = fit.problem.study
    given = read_settings(unexposed, _PURPOSE)
    Variables(study.design, [], _PURPOSE).check(given)
    require_not_offset(study, given, _PURPOSE)
    if not given or any(len(values) > 1 for values in given.values()):
        raise ValueError(
            f"{_PURPOSE} needs the one value that each of some variables would have "
            "without the exposure, as in {'smoke': 0}."
        )
    values = {name: value for name, [value] in given.items()}
    return Setting.of(Subdesign.of(study.design, given), values)


@dataclass(frozen=True, kw_only=True)
class _InverseOddsRatios:
    """Each row's odds of its own class under a setting, over its actual odds."""

    family: Family
    basis: Basis
    theta: Array
    setting: Setting
    cone: Cone | None

    def __call__(self, block: Block) -> tuple[Array, Array]:
        """Give them (m,), and their derivatives by theta (m, P)."""
        self._require_estimated_columns(block)
        family, theta, offset = self.family, self.theta, block.offset
        actual = self.basis.apply(block.x)
        columns = self.setting.subdesign.columns
        directions = working_directions(self.basis, columns, actual.shape[1])
        unexposed = actual + self.setting.change(block) @ directions
        # A row's log odds are its own class's log probability, less the reference's.
        contrast = family.observed(block) - (np.arange(family.k) == family.reference)
        changes = family.log_probabilities(theta, unexposed, offset)
        changes = changes - family.log_probabilities(theta, actual, offset)
        ratios = np.exp((contrast * changes).sum(axis=1))
        log_gradient = family.scores(theta, unexposed, offset, contrast)
        log_gradient = log_gradient - family.scores(theta, actual, offset, contrast)
        if self.cone is not None:
            ratios = self._limits(self.cone, ratios, log_gradient)
        return ratios, ratios[:, None] * log_gradient

    def _limits(self, cone: Cone, ratios: Array, log_gradient: Array) -> Array:
        """Give 0 for the ratios that tend to it; refuse any other that is not finite."""
        is_finite = cone.is_finite(log_gradient)
        if (cone.signs(log_gradient[~is_finite]) >= 0).any():
            raise ValueError(
                f"{_PURPOSE} needs each case's odds ratio against {self.setting.values}, "
                "and this fit is separated, so some are 0 or not estimable. Use "
                "fit(method='firth'), which gives finite ones."
            )
        return np.where(is_finite, ratios, 0.0)

    def _require_estimated_columns(self, block: Block) -> None:
        """Refuse a setting that moves a column which the fit had to leave out."""
        subdesign = self.setting.subdesign
        if not subdesign.omitted.size:
            return
        unexposed = subdesign.build(self.setting.frame(block))[:, subdesign.omitted]
        actual = subdesign.build(block.columns["variables"])[:, subdesign.omitted]
        if (unexposed != actual).any():
            raise _matched_on_error(self.setting)


def _matched_on_error(setting: Setting) -> ValueError:
    return ValueError(
        f"{_PURPOSE} needs the odds ratios of {listing(setting.values)}, and the study's "
        "matching leaves some of them unknown. Set only variables that it did not match on."
    )


def _mean_inverse_odds_ratios(fit: Fit, setting: Setting) -> Estimate:
    """Give Bruzzi's R for every class."""
    fit.require("fraction by odds ratios", _PURPOSE)
    fit.require_limits(_PURPOSE)
    problem = fit.problem
    family, sampling, counts = problem.family, problem.sampling, problem.study.counts
    rows = require_data(problem.sample, _PURPOSE).with_variables(problem.study.design)
    stratum_columns = family.columns[problem.is_nuisance_intercept]
    if np.isin(setting.subdesign.columns, stratum_columns).any():
        raise _matched_on_error(setting)
    inverse_odds_ratios = _InverseOddsRatios(
        family=family,
        basis=problem.basis,
        theta=fit.estimate.theta,
        setting=setting,
        cone=fit.recession_cone,
    )
    width = family.k * len(fit.theta)

    def totals(block: Block) -> tuple[Array, Array, Array]:
        ratios, gradients = inverse_odds_ratios(block)
        class_weights = block.weigh(family.observed(block).T)
        cells = sampling.class_totals.cells(block)
        return (
            sum_by(cells, (class_weights * ratios).T, sampling.class_totals.n_cells),
            sum_by(cells, class_weights.T, sampling.class_totals.n_cells),
            class_weights @ gradients,
        )

    cell_sums, cell_sizes, gradient = rows.reduce(totals, width=width)
    means = cell_sums.sum(axis=0) / counts
    influence_on_theta = fit.influence()
    if np.isnan(means).any():
        raise ValueError(f"The formula has no value for some rows at {setting.values}.")

    def with_ratios(block: Block) -> Block:
        ratios, _ = inverse_odds_ratios(block)
        return block.with_columns(ratios=ratios)

    def influence(block: Block) -> Array:
        deviations = family.observed(block) * (block.columns["ratios"][:, None] - means)
        return (deviations + influence_on_theta(block) @ gradient.T) / counts

    # The influences need the rows as the likelihood has them, with each set's together.
    within = fit.variance(
        influence, sampling.working_rows(rows.map(with_ratios)), width
    )
    # Matching fixed the cases of each stratum for the fit. But the fraction needs them to
    # fall into the strata as the population's cases do, and that was left to chance.
    squares = np.square(cell_sums - cell_sizes * means)
    between = (squares / np.where(cell_sizes > 0, cell_sizes, np.inf)).sum(axis=0)
    covariance = within + np.diag(between / counts**2)
    if fit.separation:  # the delta method says nothing of a mean of limits alone
        covariance[np.diag(~gradient.any(axis=1))] = np.nan
    return Estimate.from_covariance(means, covariance, df=degrees_of_freedom(fit))
