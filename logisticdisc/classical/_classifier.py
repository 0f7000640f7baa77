"""Fitted class densities as a classifier, by Bayes's theorem.

With priors pi_j and densities f_j, the probability of class j is proportional to
``pi_j f_j(x)``. The training cases are taken to have been drawn one by one: from the
whole population, or class by class if priors were stated.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Generic, TypeVar

import numpy as np

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._fitting.features import Feature
from logisticdisc._numerics.blocks import Block, Rows, row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.sampling.base import Units
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._postfit.prediction.classifier import Classifier, Overlap
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._postfit.prediction.scored import (
    class_weights,
    independent_units,
    independent_variance,
)
from logisticdisc._typing import Array, Priors
from logisticdisc.classical._densities import (
    BayesRule,
    Densities,
    DensityPrediction,
    read_incomplete,
)
from logisticdisc.classical._normal import Normal
from logisticdisc.classical._symptoms import Symptoms

D = TypeVar("D", bound=Densities)

_DEFAULT_RULE = "estimative"


def stated_priors(priors: Priors, study: Study) -> Array | None:
    """Put the user's priors in class order; None stands for the sample's proportions."""
    stated, _ = parse_priors(priors, prior_counts=None, classes=study.classes)
    return stated


class DensityClassifier(Classifier, Generic[D]):
    """Class densities and priors, with the means of fitting the densities again.

    Attributes
    ----------
    densities : Densities
        Those fitted to the training rows.
    fit_densities : callable
        Fits them to other rows, or raises ValueError.
    priors : array or None
        The model's priors, if it stated any.
    reference : int
        The class that odds are taken against.
    kept_overlaps : mapping
        The `overlap` under each rule, by the rule's name, once the rows have gone.
    """

    # The options that choose each of its rules.
    every_rule: ClassVar[tuple[dict[str, str], ...]] = ({},)

    def __init__(
        self,
        *,
        study: Study,
        sample: Sample | None,
        densities: D,
        fit_densities: Callable[[Rows], D],
        priors: Array | None,
        reference: int,
    ) -> None:
        super().__init__(
            study=study,
            sample=sample,
            fixed_totals=priors is not None,
            separated=False,
            has_sampling_weights=False,
        )
        self.densities = densities
        self.fit_densities = fit_densities
        self.priors = priors
        self.reference = reference
        self.kept_overlaps: Mapping[str, Overlap | None] = {}

    # The rule

    def require(self, feature: Feature, purpose: str) -> None:
        """Refuse nothing: such a fit has risks under any priors, and can be resampled."""

    def warn_of_sample_priors(self) -> None:
        """Give no warning: with no priors stated, the sample is taken as a cohort."""

    def _log_density(self, densities: D, **options: str) -> Callable[[Array], Array]:
        """Give the function from rows to their log density in each class."""
        return densities.log_densities

    def rule_of(self, densities: D, priors: Priors = None, **options: str) -> BayesRule:
        """Join some densities to the model's priors, unless others are given."""
        log_density = self._log_density(densities, **options)
        stated = self.priors if priors is None else stated_priors(priors, self.study)
        if stated is None:
            stated = self.study.counts / self.study.counts.sum()
        return BayesRule(log_density, priors=stated, reference=self.reference)

    def rule(self, priors: Priors = None, **options: str) -> BayesRule:
        """Give the fitted rule."""
        return self.rule_of(self.densities, priors, **options)

    def incomplete_reader(self) -> Callable[..., Cases]:
        """Give a reader that leaves missing values as NaN, to be integrated out."""
        return partial(read_incomplete, self.study)

    # The uncertainty of the rule

    def prediction(
        self, cases: Cases, which: str, priors: Priors, **options: str
    ) -> Prediction:
        """Predict, with large-sample standard errors that assume the model is true."""
        return DensityPrediction(
            densities=self.densities,
            rule=self.risk_rule("get_prediction", priors, options),
            known_priors=priors is not None or self.fixed_totals,
            cases=cases,
            classes=self.study.classes,
            which=which,
        )

    def probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, df: float, **options: str
    ) -> Array:
        """Give the limits of the class probabilities, shape (rows, classes, 2)."""
        prediction = self.prediction(cases, "prob", priors, **options)
        return prediction._limits(alpha, df)  # noqa: SLF001

    def ratio_covariance(self, cases: Cases, slopes: Array) -> Array | None:
        """Give it by the densities' own large-sample formula."""
        return self.densities.sum_covariance(cases.x, slopes)

    # The training rows, and how they were sampled

    def population_weights(self, priors: Priors) -> RowValues:
        """Give each case an equal part of its class's prior."""
        return partial(class_weights, self.rule(priors).priors / self.study.counts)

    def design_variance(self, values: RowValues, rows: Rows) -> Array:
        """Give the variance of a sum over independent cases."""
        return independent_variance(
            separate=self.fixed_totals,
            k=len(self.study.classes),
            values=values,
            rows=rows,
        )

    def resampling_units(self, block: Block) -> Units:
        """Give single cases, within their classes if the totals were fixed."""
        return independent_units(self.fixed_totals, block)

    def _refitted_densities(self, weights: Array) -> D:
        sample = require_data(self.sample, "Resampling")
        sample = replace(sample, variables=None)  # which would only be copied in vain
        return self.fit_densities(sample.reweighted(weights).rows)

    def refit(
        self, weights: Array, priors: Priors = None, **options: str
    ) -> tuple[BayesRule, bool]:
        """Fit again with new weights. The priors stay, and no such fit is separated."""
        densities = self._refitted_densities(weights)
        return self.rule_of(densities, priors, **options), False

    @abstractmethod
    def _left_out_log_densities(
        self, training: Block, rows: slice, **options: str
    ) -> Array:
        """Give the log densities of some ``rows``, each fitted without one of its cases."""

    def leave_one_out(
        self, priors: Priors = None, **options: str
    ) -> tuple[Array, Array]:
        """Give the log posteriors, by taking each case out of the fitted sums."""
        training = self.training_block("Leave-one-out")
        n_rows = len(training.y)
        n_classes, n_variables = self.densities.means.shape
        rule = self.rule(priors, **options)
        check_cells(n_rows, n_classes, what="Leave-one-out", remedy="Use fewer rows.")
        logs = [
            self._left_out_log_densities(training, rows, **options)
            for rows in row_slices(n_rows, n_classes * n_variables)
        ]
        separated = np.zeros(n_rows, dtype=bool)
        return rule.posterior(np.concatenate(logs)), separated

    def kept_overlap(self, **options: str) -> Overlap | None:
        """Give what `overlap` was before the rows were removed."""
        return self.kept_overlaps.get(_rule_name(options))

    def overlaps_to_keep(self) -> Mapping[str, Overlap | None]:
        """Give the `overlap` under each rule, to be kept when the rows are not."""
        if self.sample is None:
            return self.kept_overlaps
        return {
            _rule_name(options): self.overlap(**options) for options in self.every_rule
        }


class GaussianClassifier(DensityClassifier[Normal]):
    """Normal classes, under the estimative rule or the predictive one."""

    rule_options = ("rule",)
    every_rule = ({"rule": "estimative"}, {"rule": "predictive"})

    def _log_density(
        self, densities: Normal, **options: str
    ) -> Callable[[Array], Array]:
        return partial(densities.log_densities, predictive=_is_predictive(options))

    def prediction(
        self, cases: Cases, which: str, priors: Priors, **options: str
    ) -> Prediction:
        """Predict with standard errors, which only the estimative rule has."""
        if _is_predictive(options):
            raise ValueError(
                "The predictive rule has already averaged over the estimates' error, so "
                "it has no intervals. Use rule='estimative'."
            )
        return super().prediction(cases, which, priors, **options)

    def _left_out_log_densities(
        self, training: Block, rows: slice, **options: str
    ) -> Array:
        predictive = _is_predictive(options)
        logs, needs_refit = self.densities.left_out(training.take(rows), predictive)
        # The formula loses its digits at a row that carries nearly all of some scatter.
        for index in np.flatnonzero(needs_refit):
            row = rows.start + index
            weights = training.counts().copy()
            weights[row] -= min(weights[row], 1.0)
            try:
                densities = self._refitted_densities(weights)
            except ValueError:
                continue  # singular without this row, which stays NaN
            logs[index] = densities.log_densities(training.x[[row]], predictive)
        return logs


class IndependenceClassifier(DensityClassifier[Symptoms]):
    """Binary symptoms that are independent within each class."""

    def _left_out_log_densities(
        self, training: Block, rows: slice, **options: str
    ) -> Array:
        return self.densities.left_out(training.take(rows))


def _rule_name(options: Mapping[str, str]) -> str:
    return options.get("rule", _DEFAULT_RULE)


def _is_predictive(options: Mapping[str, str]) -> bool:
    rule = _rule_name(options)
    choose("rule", rule, ("estimative", "predictive"))
    return rule == "predictive"
