"""Carry out one call that judges a classifier: find its rule, rows and refits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose, whole_number
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows
from logisticdisc._numerics.groups import sum_by
from logisticdisc._parts.sampling.base import RowValues, Units
from logisticdisc._postfit.prediction import errors, prevalence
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

if TYPE_CHECKING:
    from logisticdisc._base.classifier_results import ClassifierResults

_MOST_LEFT_OUT = 5_000  # rows, past which max_error takes its cut-offs from folds


@dataclass
class Assessment:
    """The results, the name of the method that was called, and the user's arguments."""

    results: "ClassifierResults"
    purpose: str
    priors: Priors
    options: dict[str, str]
    data: Data = None
    freq_weights: PerRow = None
    offset: PerRow = None
    sampling: str | None = None

    def __post_init__(self) -> None:
        self.rule = self.results._rule_for(self.purpose, self.priors, self.options)
        self._study, self._warned_of_clusters = self.results._study, False
        described = self.freq_weights, self.offset, self.sampling
        if self.data is None and any(part is not None for part in described):
            raise ValueError(
                "freq_weights, offset and sampling describe new rows. Give data too."
            )

    def rows(self, weighted: bool = True) -> EvaluationSet:
        """Give the new rows; or else the training rows, ``weighted`` to the population."""
        if self.data is None:
            return self._training(weighted)
        new = self.data, self.freq_weights, self.offset, self.sampling
        rows = new_rows(self.rule, self._study, *new)
        return replace(rows, separated=self.results._separated)

    def risks(self, check: bool = True) -> EvaluationSet:
        """Give `rows` on which to judge the risks, which depend on the priors."""
        rows = self.rows()
        self._warn_of_sample_priors()
        unsaid = self.data is not None and self.sampling is None
        if check and unsaid and self.results._fixed_totals:
            warn_unless_cohort(rows)
        if unsaid and self.results._sampling_weights:
            _warn(
                "The fit is to a survey, but new rows are taken as a simple random sample, "
                "with no sampling weights or clusters. If they are one, say "
                "sampling='mixture'; to judge the survey's own rows, leave data out."
            )
        return rows

    def _training(self, weighted: bool, purpose: str | None = None) -> EvaluationSet:
        results, sample = self.results, self.results._sample(purpose or self.purpose)
        inflation = partial(class_weights, np.ones(len(self._study.classes)))
        variance = results._variance
        if weighted:
            results._require("population", purpose or self.purpose)
            # What is sent to the partitions of a Dask frame must not refer to them.
            near = isinstance(sample.rows, MemoryRows)
            source = results if near else results._without_data()
            inflation = partial(source._population_weights, priors=self.priors)
            if self.priors is not None:
                variance = partial(
                    _at_known_priors, variance, inflation, len(self._study.classes)
                )
            if self.purpose == "error_rates":
                usual = results._shares(self.rule) / self._study.counts
                inflation = partial(_within_classes, inflation, usual)
        return EvaluationSet(
            self.rule,
            self._study,
            sample,
            inflation,
            variance,
            self._units,
            results._sampling_weights,
            results.df_resid if results.use_t else np.inf,
            is_training=True,
            separated=results._separated,
        )

    def _units(self, block: Block) -> Units:
        """Give the sampling units. Two methods can go on without a saved fit's clusters."""
        self.results._require("resampling", self.purpose)
        try:
            return self.results._resampling_units(block)
        except ValueError:
            if block.columns or self.purpose not in ("error_rates", "plot_calibration"):
                raise
        if not self._warned_of_clusters:
            _warn(
                f"Release 0.1 did not save cluster labels, so {self.purpose} takes "
                "the cases one by one, and not by cluster, which may flatter the rule. "
                "Fit again on the data."
            )
        self._warned_of_clusters = True
        return independent_units(self.results._fixed_totals, block)

    def _warn_of_sample_priors(self) -> None:
        if self.priors is None:
            self.results._warn_of_sample_priors()

    def resampler(self, weighted: bool = True, purpose: str | None = None) -> Resampler:
        """Get ready to refit the rule."""
        purpose = purpose or self.purpose
        self.results._require("resampling", purpose)
        return Resampler(
            self._training(weighted, purpose),
            lambda w: self.results._refitted_rule(w, self.priors, **self.options),
            partial(self.results._left_out, self.priors, self.options),
            purpose,
        )

    def decision(self, criteria: Criteria) -> Decision:
        """Read the options that say how to allocate."""
        classes, reference = self._study.classes, self.rule.reference
        decision = criteria.decide(classes, reference, self._overlap, self._held_out)
        self._review(criteria)
        return decision

    def _review(self, criteria: Criteria) -> None:
        if criteria.max_error is None:  # whose caps hold under any priors
            self._warn_of_sample_priors()
        queries = criteria.doubt is not None or criteria.max_error is not None
        if queries and self.results._separated:
            _warn(
                "The fit is separated, so the size of its scores is arbitrary, and it "
                "can be sure of cases that should be doubtful. Refit with "
                "method='firth' or ridge=; to go on as it is, filter SeparationWarning.",
                SeparationWarning,
            )

    def _overlap(self) -> tuple[float, float]:
        limits = self.results._overlap(**self.options)
        if limits is None:
            self.results._sample("doubt='overlap'")
        assert limits is not None
        shift = prior_odds(self.rule)
        return limits[0] + shift, limits[1] + shift

    def _held_out(self) -> Scored:
        """Give the rows that set the cut-offs of max_error, which the results then keep."""
        work = self.resampler(purpose="max_error, to set its cut-offs,")
        priors = self.rule.priors
        key = self.priors is None, priors is None or priors.tolist(), self.options
        if self.results._last_held_out is None or self.results._last_held_out[0] != key:
            rows = work.held_out("loo" if len(work.rows.y) <= _MOST_LEFT_OUT else "cv")
            work.tally("cut-offs")
            self.results._last_held_out = key, rows
        return self.results._last_held_out[1]

    def allocation_table(
        self, criteria: Criteria, method: str, folds: int | None, seed: Seed
    ) -> pd.DataFrame:
        """Do the work of the results' method of this name."""
        self._check_method(method, ("apparent", "loo", "cv"), folds)
        if method == "apparent":
            decision = self.decision(criteria)
            return errors.allocation_table(self.rows(weighted=False), decision)
        work = self.resampler(weighted=criteria.max_error is not None)
        tally: dict[str, int] = {}

        @cache
        def rows() -> Scored:
            found = work.held_out(method, folds, seed, criteria.uses_overlap)
            tally.update(work.tally("counts"))
            return found

        def limits() -> tuple[Array, Array]:
            rows()
            return work.limits

        decision = criteria.decide(
            self._study.classes, self.rule.reference, limits, rows
        )
        decision.action_classes()
        table = errors.allocation_table(rows(), replace(decision, held_out=True))
        table.attrs.update(tally)
        self._review(criteria)
        return table

    def error_rates(
        self,
        criteria: Criteria,
        method: str,
        folds: int | None,
        replicates: int | None,
        seed: Seed,
    ) -> pd.Series:
        """Do the work of the results' method of this name."""
        self._check_method(method, ("apparent", "loo", "cv", "bootstrap"), folds)
        _check_size("replicates", replicates, method, "bootstrap")
        errors.rate_labels(self._study.classes)
        decision, tally = self.decision(criteria), Resampler.NO_REFITS
        decision.action_classes()
        priors: Array | None = self.results._shares(self.rule)
        if self.data is not None and self.priors is None:
            priors = priors if self.results._fixed_totals else None
        if method == "apparent":
            rates = errors.error_rates(self.rows(), decision, priors)
        elif method == "bootstrap":
            work = self.resampler()
            gaps = errors.bootstrap_optimism(work, decision, replicates or 200, seed)
            tally = work.tally("error rates")
            rates = errors.error_rates(self.rows(), decision, priors, gaps)
        else:
            work = self.resampler()
            rows, tally = work.held_out(method, folds, seed), work.tally("error rates")
            rates = errors.error_rates(rows, decision, priors)
        rates.name = method if self.data is None else "new data"
        rates.attrs.update(tally)
        return rates

    def _check_method(
        self, method: str, known: tuple[str, ...], folds: int | None
    ) -> None:
        choose("method", method, known)
        _check_size("folds", folds, method, "cv")
        if self.data is not None and method != "apparent":
            raise ValueError(
                f"method={method!r} refits to parts of the training rows, and new rows "
                "need no refit. Give data, or a method, but not both."
            )

    def estimate_priors(self, alpha: float, seed: Seed) -> pd.DataFrame:
        """Do the work of the results' method of this name."""
        self.results._require("other priors", self.purpose)
        self.rule.check("log_ratio")
        if self.results._separated:
            raise ValueError(
                "estimate_priors needs finite likelihood ratios, and this fit is "
                "separated. Refit with method='firth', or with fewer terms."
            )

        rules = cache(lambda: prevalence.refitted_rules(self.resampler(False), seed))

        def covariance(cases: Cases, slopes: Array) -> Array:
            found = self.results._ratio_covariance(cases, slopes)
            if found is not None:
                return found
            return prevalence.bootstrap_covariance(rules(), cases, slopes)

        given = self.data, self.freq_weights, self.offset
        return prevalence.estimate_priors(
            self.rule, self._study, *given, covariance, alpha
        )


def _at_known_priors(
    variance: Callable[[RowValues, Rows], Array],
    inflation: RowValues,
    k: int,
    values: RowValues,
    rows: Rows,
) -> Array:
    """Give a variance, less what the class totals would add if they set the weights."""
    sums, totals = rows.reduce(
        lambda block: tuple(
            sum_by(block.y, block.weigh(part.T).T, k)
            for part in (values(block), inflation(block)[:, None])
        )
    )
    means = sums / totals
    return variance(lambda b: values(b) - inflation(b)[:, None] * means[b.y], rows)


def _within_classes(inflation: RowValues, usual: Array, block: Block) -> Array:
    """Take the class's own factor out of the weights, so that counts stay whole."""
    return (inflation(block) / usual[block.y]).round(12)


def _check_size(option: str, value: int | None, method: str, owner: str) -> None:
    if value is None:
        return
    if method != owner:
        raise ValueError(f"{option} is an option of method={owner!r} only.")
    whole_number(option, value, 2)
