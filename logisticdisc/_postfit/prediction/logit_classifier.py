"""A logit fit as a classifier."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.priors import resolve_priors
from logisticdisc._fitting.features import Feature
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.refit import refitted_rule
from logisticdisc._fitting.rule import LogitRule
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._parts.covariance.sandwich import clustered_units, groups_of
from logisticdisc._parts.sampling.base import Units
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._postfit.inference.shrinkage import warn_if_shrunk
from logisticdisc._postfit.prediction.classifier import Classifier, Overlap
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._postfit.prediction.leave_out import left_out
from logisticdisc._postfit.prediction.prevalence import delta_covariance
from logisticdisc._postfit.prediction.which import is_risk
from logisticdisc._typing import Array, Priors
from logisticdisc.exceptions import _warn


class LogitClassifier(Classifier):
    """The rule of a `Fit`, which is resampled and weighted as its design says.

    It has one rule, and so no options.
    """

    def __init__(self, fit: Fit) -> None:
        sampling = fit.problem.sampling
        super().__init__(
            study=fit.problem.study,
            sample=fit.problem.sample,
            fixed_totals=sampling.as_sampled().class_totals.are_fixed,
            separated=bool(fit.separation),
            has_sampling_weights=sampling.has_sampling_weights,
        )
        self.fit = fit
        self._warned_of_priors = False

    def _stated_priors(self, priors: Priors) -> Array | None:
        """Put the user's priors in class order, if any were given."""
        if priors is None:
            return None
        return resolve_priors(priors, self.study.classes, self.study.counts)

    def require(self, feature: Feature, purpose: str) -> None:
        """Refuse ``purpose`` unless every part of the fit has the feature."""
        self.fit.require(feature, purpose)

    def rule(self, priors: Priors = None, **options: str) -> LogitRule:
        """Give the fitted rule. After separation it knows which rows have no limit."""
        rule = self.fit.rule(self._stated_priors(priors))
        return replace(rule, cone=self.fit.cone)

    def warn_of_sample_priors(self) -> None:
        """Warn, once, that the risks of a case-control fit with no priors are not real."""
        if (
            self.fit.problem.sampling.class_totals.lacks_priors
            and not self._warned_of_priors
        ):
            _warn(
                "This case-control fit has no priors, so its risks reflect the numbers of "
                "cases and controls that were sampled, and not the population. Give the "
                "model priors=, or call with_priors(). If the sample's proportions are "
                "what you want, say priors='sample'."
            )
            self._warned_of_priors = True

    def incomplete_reader(self) -> Callable[..., Cases]:
        """Refuse: a logit model cannot integrate out a missing variable."""
        raise ValueError(
            "missing='marginalize' needs a model of the variables, which a logit fit is "
            "not. Use GaussianDiscriminant or IndependenceDiscriminant, or impute."
        )

    def warn_if_shrunk(self) -> None:
        """Warn, in a call that gives intervals, if the fit's penalty spoils them."""
        warn_if_shrunk(self.fit)

    def prediction(
        self, cases: Cases, which: str, priors: Priors, **options: str
    ) -> Prediction:
        """Predict with standard errors, by the delta method."""
        fit = self.fit if priors is None else self.fit.at(priors)
        prediction = Prediction(fit, cases, which)
        if priors is None and is_risk(which):
            self.warn_of_sample_priors()
        self.warn_if_shrunk()
        return prediction

    def probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, df: float, **options: str
    ) -> Array:
        """Give the limits of the class probabilities, shape (rows, classes, 2)."""
        fit = self.fit if priors is None else self.fit.at(priors)
        limits = Prediction(fit, cases, "prob")._limits(alpha, df)  # noqa: SLF001
        self.warn_if_shrunk()
        return limits

    def ratio_covariance(self, cases: Cases, slopes: Array) -> Array | None:
        """Give it by the delta method, if other priors move the intercepts alone."""
        return delta_covariance(self.fit, cases, slopes)

    def population_weights(self, priors: Priors) -> RowValues:
        """Give the design's weights, moved to other priors if any are given."""
        fit = self.fit.without_data()
        stated = self._stated_priors(priors)
        if stated is None:
            return fit.population_weights
        self.require("other priors", "A change of priors")
        return partial(_weights_at_priors, fit, stated)

    def design_variance(self, values: RowValues, rows: Rows) -> Array:
        """Give the variance from sampling the cases, and from estimating their weights."""
        from_weights = self.fit.problem.sampling.class_totals.variance_from_weights(
            rows, values
        )
        return self.fit.variance(values, rows) + from_weights

    def resampling_units(self, block: Block) -> Units:
        """Give the design's units, with any clusters of the covariance kept whole."""
        self.require("resampling", "Resampling")
        units = self.fit.problem.sampling.resampling_units(block)
        if not self.fit.cov_estimator.needs_groups:
            return units
        return clustered_units(units, groups_of(block))

    def refit(
        self, weights: Array, priors: Priors = None, **options: str
    ) -> tuple[Rule, bool]:
        """Fit again with new weights; give the rule, and whether it was separated."""
        return refitted_rule(self.fit, weights, self._stated_priors(priors))

    def leave_one_out(
        self, priors: Priors = None, **options: str
    ) -> tuple[Array, Array]:
        """Give the log posteriors from exact refits, and mark those that are separated."""
        return left_out(self.fit, self._stated_priors(priors))

    def kept_overlap(self, **options: str) -> Overlap | None:
        """Give the overlap that the fit kept when its rows were removed."""
        return self.fit.overlap


def _weights_at_priors(fit: Fit, priors: Array, block: Block) -> Array:
    """Scale each class's population weights from the fit's proportion to its prior."""
    return fit.population_weights(block) * (priors / fit.problem.proportions)[block.y]
