"""Carry out one call that judges a classifier: find its rule, rows and refits."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose, whole_number
from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows
from logisticdisc._numerics.groups import sum_by
from logisticdisc._parts.sampling.base import Units
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._postfit.prediction import errors, prevalence
from logisticdisc._postfit.prediction.classifier import Classifier, HeldOut
from logisticdisc._postfit.prediction.decision import Criteria, Decision, prior_odds
from logisticdisc._postfit.prediction.resampling import Resampler
from logisticdisc._postfit.prediction.scored import (
    EvaluationSet,
    Scored,
    class_weights,
    independent_units,
    new_rows,
    warn_unless_cohort,
)
from logisticdisc._typing import Array, Data, PerRow, Priors, Seed
from logisticdisc.exceptions import SeparationWarning, _warn

# Past so many rows, max_error takes its cut-offs from folds, and not from a refit each.
_MOST_ROWS_LEFT_OUT = 5_000
_DEFAULT_REPLICATES = 200
# Release 0.1 did not save cluster labels. These methods worked on its saved fits even
# so, and still do, with a warning.
_CAN_IGNORE_CLUSTERS = ("error_rates", "plot_calibration")


class NewData(NamedTuple):
    """A user's arguments that describe new rows. All are None for the training rows."""

    data: Data = None
    freq_weights: PerRow = None
    offset: PerRow = None
    sampling: str | None = None


@dataclass
class Assessment:
    """A classifier, and the arguments of one call that uses or judges it.

    Attributes
    ----------
    purpose : str
        The name of the method that was called, for messages.
    df : float
        The degrees of freedom of intervals on the training rows; infinite for z.
    priors, options
        As the user gave them. They choose the ``rule``.
    new : NewData
        The rows to judge the rule on, if not the training rows.
    """

    classifier: Classifier
    purpose: str
    _: KW_ONLY
    df: float
    priors: Priors = None
    options: dict[str, str] = field(default_factory=dict)
    new: NewData = field(default_factory=NewData)

    def __post_init__(self) -> None:
        self.rule = self.classifier.risk_rule(self.purpose, self.priors, self.options)
        self._study = self.classifier.study
        self._has_new_rows = self.new.data is not None
        self._warned_of_clusters = False
        if not self._has_new_rows and any(given is not None for given in self.new):
            raise ValueError(
                "freq_weights, offset and sampling describe new rows. Give data too."
            )

    # The rows to judge the rule on

    def rows(self, *, weighted: bool = True) -> EvaluationSet:
        """Give the new rows; or else the training rows, ``weighted`` to the population."""
        if not self._has_new_rows:
            return self._training_rows(self.purpose, weighted=weighted)
        rows = new_rows(
            rule=self.rule,
            study=self._study,
            data=self.new.data,
            freq_weights=self.new.freq_weights,
            offset=self.new.offset,
            sampling=self.new.sampling,
        )
        return replace(
            rows,
            separated=self.classifier.separated,
            is_apparent=_are_same_rows(rows.sample, self.classifier.sample),
        )

    def rows_for_risks(self, *, check_proportions: bool = True) -> EvaluationSet:
        """Give the `rows`, and warn if their risks may refer to another population."""
        rows = self.rows()
        self._warn_of_sample_priors()
        sampling_is_assumed = self._has_new_rows and self.new.sampling is None
        if not sampling_is_assumed:
            return rows
        if check_proportions and self.classifier.fixed_totals:
            warn_unless_cohort(rows)
        if self.classifier.has_sampling_weights:
            _warn(
                "The fit is to a survey, but new rows are taken as a simple random sample, "
                "with no sampling weights or clusters. If they are one, say "
                "sampling='mixture'; to judge the survey's own rows, leave data out."
            )
        return rows

    def _training_rows(self, purpose: str, *, weighted: bool) -> EvaluationSet:
        classifier = self.classifier
        sample = require_data(classifier.sample, purpose)
        n_classes = len(self._study.classes)
        weights: RowValues = partial(class_weights, np.ones(n_classes))
        variance: Callable[[RowValues, Rows], Array] = classifier.design_variance
        if weighted:
            classifier.require("population", purpose)
            weights = classifier.population_weights(self.priors)
            if self.priors is not None:
                variance = partial(_variance_at_priors, variance, weights, n_classes)
        return EvaluationSet(
            rule=self.rule,
            study=self._study,
            sample=sample,
            inflation=weights,
            design_variance=variance,
            units=self._resampling_units,
            sampling_weights=classifier.has_sampling_weights,
            df=self.df,
            is_training=True,
            is_apparent=True,
            separated=classifier.separated,
        )

    def _rows_weighted_within_classes(self) -> EvaluationSet:
        """Give the training rows, weighted against the others of their class only."""
        rows = self._training_rows(self.purpose, weighted=True)
        mean_weights = self.classifier.class_proportions(self.rule) / self._study.counts
        weights = partial(_relative_weights, rows.inflation, mean_weights)
        return replace(rows, inflation=weights)

    def _warn_of_sample_priors(self) -> None:
        if self.priors is None:
            self.classifier.warn_of_sample_priors()

    # Refits

    def resampler(
        self, *, weighted: bool = True, purpose: str | None = None
    ) -> Resampler:
        """Get ready to refit the rule. ``purpose`` replaces the call's name in messages."""
        if purpose is None:
            purpose = self.purpose
        self.classifier.require("resampling", purpose)
        return self._resampler_of(
            self._training_rows(purpose, weighted=weighted), purpose
        )

    def _resampler_of(self, training: EvaluationSet, purpose: str) -> Resampler:
        def refit(weights: Array) -> tuple[Rule, bool]:
            return self.classifier.refit(weights, self.priors, **self.options)

        def leave_one_out() -> tuple[Array, Array]:
            return self.classifier.leave_one_out(self.priors, **self.options)

        return Resampler(training, refit=refit, left_out=leave_one_out, purpose=purpose)

    def _resampling_units(self, block: Block) -> Units:
        """Give the design's units; or single cases, where a saved fit has no clusters."""
        self.classifier.require("resampling", self.purpose)
        try:
            return self.classifier.resampling_units(block)
        except ValueError:
            labels_were_not_saved = not block.columns
            if not (labels_were_not_saved and self.purpose in _CAN_IGNORE_CLUSTERS):
                raise
        if not self._warned_of_clusters:
            _warn(
                f"Release 0.1 did not save cluster labels, so {self.purpose} takes "
                "the cases one by one, and not by cluster, which may flatter the rule. "
                "Fit again on the data."
            )
        self._warned_of_clusters = True
        return independent_units(self.classifier.fixed_totals, block)

    # How to allocate

    def decision(self, criteria: Criteria) -> Decision:
        """Read the options that say how to allocate."""
        decision = criteria.decide(
            classes=self._study.classes,
            reference=self.rule.reference,
            limits=self._overlap_of_scores,
            held_out=self._rows_for_cutoffs,
        )
        self._warn_of_criteria(criteria)
        return decision

    def _warn_of_criteria(self, criteria: Criteria) -> None:
        if criteria.max_error is None:  # whose caps hold under any priors
            self._warn_of_sample_priors()
        allows_doubt = criteria.doubt is not None or criteria.max_error is not None
        if allows_doubt and self.classifier.separated:
            _warn(
                "The fit is separated, so the size of its scores is arbitrary, and it "
                "can be sure of cases that should be doubtful. Refit with "
                "method='firth' or ridge=; to go on as it is, filter SeparationWarning.",
                SeparationWarning,
            )

    def _overlap_of_scores(self) -> tuple[float, float]:
        """Give the log odds between which the two training classes overlap."""
        overlap = self.classifier.overlap(**self.options)
        if overlap is None:  # the rows have gone, so this raises
            require_data(self.classifier.sample, "doubt='overlap'")
        assert overlap is not None
        low, high = overlap
        log_prior_odds = prior_odds(self.rule)
        return low + log_prior_odds, high + log_prior_odds

    def _rows_for_cutoffs(self) -> Scored:
        """Give the held-out rows that set the cut-offs of max_error."""
        resampler = self.resampler(purpose="max_error, to set its cut-offs,")
        priors = self.rule.priors
        settings = {
            "priors": None if priors is None else priors.tolist(),
            "priors were given": self.priors is not None,
            "options": self.options,
        }
        last = self.classifier.last_held_out
        if last is not None and last.settings == settings:
            return last.rows
        few_rows = len(resampler.rows.y) <= _MOST_ROWS_LEFT_OUT
        rows = resampler.held_out("loo" if few_rows else "cv")
        resampler.tally("cut-offs")  # which warns of any refits that failed
        self.classifier.last_held_out = HeldOut(settings, rows)
        return rows

    # Tables of errors

    def allocation_table(
        self, criteria: Criteria, *, method: str, folds: int | None, seed: Seed
    ) -> pd.DataFrame:
        """Count the cases of each class that are correct, doubtful and wrong."""
        self._check_method(method, ("apparent", "loo", "cv"), folds)
        if method == "apparent":
            decision = self.decision(criteria)
            return errors.allocation_table(self.rows(weighted=False), decision)

        resampler = self.resampler(weighted=criteria.max_error is not None)
        refit_counts: dict[str, int] = {}

        # The refits are put off until the criteria have been checked, and made once.
        @cache
        def held_out_rows() -> Scored:
            rows = resampler.held_out(
                method, folds=folds, seed=seed, with_limits=criteria.uses_overlap
            )
            refit_counts.update(resampler.tally("counts"))
            return rows

        def overlap_in_each_fold() -> tuple[Array, Array]:
            held_out_rows()  # which sets the limits
            return resampler.limits

        decision = criteria.decide(
            classes=self._study.classes,
            reference=self.rule.reference,
            limits=overlap_in_each_fold,
            held_out=held_out_rows,
        )
        decision.action_classes()  # refuses an action that is not a class
        table = errors.allocation_table(
            held_out_rows(), replace(decision, held_out=True)
        )
        table.attrs.update(refit_counts)
        self._warn_of_criteria(criteria)
        return table

    def error_rates(
        self,
        criteria: Criteria,
        *,
        method: str,
        folds: int | None,
        replicates: int | None,
        seed: Seed,
    ) -> pd.Series:
        """Estimate each class's rate of error, and the overall rate."""
        self._check_method(method, ("apparent", "loo", "cv", "bootstrap"), folds)
        _check_count("replicates", replicates, method=method, belongs_to="bootstrap")
        errors.rate_labels(self._study.classes)  # refuses a class called "overall"
        decision = self.decision(criteria)
        decision.action_classes()  # refuses an action that is not a class
        proportions = self._proportions_for_overall_rate()

        if method == "apparent":
            if self._has_new_rows:
                rows = self.rows()
            else:
                rows = self._rows_weighted_within_classes()
            rates = errors.error_rates(rows, decision, proportions)
            refit_counts = Resampler.NO_REFITS
        else:
            self.classifier.require("resampling", self.purpose)
            training = self._rows_weighted_within_classes()
            resampler = self._resampler_of(training, self.purpose)
            if method == "bootstrap":
                if replicates is None:
                    replicates = _DEFAULT_REPLICATES
                optimism = errors.bootstrap_optimism(
                    resampler, decision, replicates=replicates, seed=seed
                )
                refit_counts = resampler.tally("error rates")
                rates = errors.error_rates(
                    training, decision, proportions, optimism=optimism
                )
            else:
                held_out = resampler.held_out(method, folds=folds, seed=seed)
                refit_counts = resampler.tally("error rates")
                rates = errors.error_rates(held_out, decision, proportions)

        rates.name = "new data" if self._has_new_rows else method
        rates.attrs.update(refit_counts)
        return rates

    def _proportions_for_overall_rate(self) -> Array | None:
        """Give the classes' weights in the overall rate; None for the new rows' own."""
        has_priors = self.priors is not None or self.classifier.fixed_totals
        if self._has_new_rows and not has_priors:
            return None
        return self.classifier.class_proportions(self.rule)

    def _check_method(
        self, method: str, allowed: tuple[str, ...], folds: int | None
    ) -> None:
        choose("method", method, allowed)
        _check_count("folds", folds, method=method, belongs_to="cv")
        if self._has_new_rows and method != "apparent":
            raise ValueError(
                f"method={method!r} refits to parts of the training rows, and new rows "
                "need no refit. Give data, or a method, but not both."
            )

    # Prevalence

    def estimate_priors(self, *, alpha: float, seed: Seed) -> pd.DataFrame:
        """Estimate the class proportions among the new rows, whose classes are unknown."""
        self.classifier.require("other priors", self.purpose)
        self.rule.check("log_ratio")
        if self.classifier.separated:
            raise ValueError(
                "estimate_priors needs finite likelihood ratios, and this fit is "
                "separated. Refit with method='firth', or with fewer terms."
            )

        self.classifier.warn_if_shrunk()

        @cache
        def bootstrap_rules() -> list[Rule]:
            return prevalence.refitted_rules(self.resampler(weighted=False), seed)

        def ratio_covariance(cases: Cases, slopes: Array) -> Array:
            by_formula = self.classifier.ratio_covariance(cases, slopes)
            if by_formula is not None:
                return by_formula
            return prevalence.bootstrap_covariance(bootstrap_rules(), cases, slopes)

        return prevalence.estimate_priors(
            rule=self.rule,
            study=self._study,
            data=self.new.data,
            freq_weights=self.new.freq_weights,
            offset=self.new.offset,
            covariance=ratio_covariance,
            alpha=alpha,
        )


def _are_same_rows(new: Sample, training: Sample | None) -> bool:
    """Tell whether rows have the classes, counts and regressors of the training rows."""
    if training is None or not isinstance(training.rows, MemoryRows):
        return False
    ours, theirs = new.block("Comparing rows"), training.rows.block
    if not np.array_equal(ours.y, theirs.y):
        return False
    # One mixture of the columns stands for them all, and leaves factors as codes.
    mixture = np.sqrt(np.arange(2, 2 + ours.x.shape[1]))
    return np.allclose(ours.x @ mixture, theirs.x @ mixture) and np.array_equal(
        ours.counts(), theirs.counts()
    )


def _variance_at_priors(
    design_variance: Callable[[RowValues, Rows], Array],
    weights: RowValues,
    n_classes: int,
    values: RowValues,
    rows: Rows,
) -> Array:
    """Give the variance of a sum of ``values``, when stated priors set the weights.

    Each class's total weight is then fixed, so the chance variation of the class totals
    adds nothing. A case of class j, with weight w and value v, therefore counts as
    ``v - w * m_j``, where m_j is the class's sum of v over its sum of w.
    """

    def class_sums(block: Block) -> tuple[Array, Array]:
        def summed(per_case: Array) -> Array:
            return sum_by(block.y, block.weigh(per_case.T).T, n_classes)

        return summed(values(block)), summed(weights(block)[:, None])

    value_sums, weight_sums = rows.reduce(class_sums)
    means = value_sums / weight_sums

    def centred(block: Block) -> Array:
        return values(block) - weights(block)[:, None] * means[block.y]

    return design_variance(centred, rows)


def _relative_weights(weights: RowValues, mean_weights: Array, block: Block) -> Array:
    """Divide each weight by the mean weight in its class.

    Rounding makes equal weights exactly 1, so that counts of cases stay whole.
    """
    return (weights(block) / mean_weights[block.y]).round(12)


def _check_count(
    option: str, value: int | None, *, method: str, belongs_to: str
) -> None:
    """Check a number of folds or replicates, which only one method takes."""
    if value is None:
        return
    if method != belongs_to:
        raise ValueError(f"{option} is an option of method={belongs_to!r} only.")
    whole_number(option, value, least=2)
