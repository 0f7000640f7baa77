"""Error rates: apparent, and with their optimism taken out by refitting."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._allocation.decision import Decision
from logisticdisc._allocation.resampling import Folds, bootstrap_sample
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import identical_rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array
from logisticdisc.exceptions import ConvergenceWarning, _warn

# From new weights and some rows to their log posteriors under the refitted rule, and
# whether that fit was separated. It raises ValueError if there is no fit.
Refit: TypeAlias = Callable[[Array, Block], tuple[Array, bool]]

_LEFT_OUT = (
    "Leaving a case out can leave too few in a class or a level, or make non-parallel "
    "curves cross at it."
)


def rate_labels(classes: pd.Index) -> pd.Index:
    """Give the rows of a table of error rates: each class, then "overall"."""
    if "overall" in classes.tolist():
        raise ValueError("error_rates has a row 'overall'. Rename that class.")
    return pd.Index([*classes, "overall"], dtype=object, tupleize_cols=False)


@dataclass
class Assessment:
    """One estimate of the error rates, and the tally of the refits behind it.

    Each method gives the rate of each class.
    """

    block: Block
    decision: Decision
    replicates: int = 0
    separated: int = 0
    causes: Counter[str] = field(default_factory=Counter)
    unscored: bool = False

    def apparent(self, logs: Array) -> Array:
        """Judge the training rows by these posteriors."""
        return _rates(self._errors(logs, self.block.y, self.block.counts()))

    def left_out(self, logs: Array, separated: Array) -> Array:
        """Judge each row by its posteriors from a fit without one of its cases."""
        cases, failed = np.ceil(self.block.counts()), np.isnan(logs).any(axis=1)
        self.replicates, self.separated = int(cases.sum()), int(cases @ separated)
        self.causes[_LEFT_OUT] = int(cases @ failed)
        kept = self.block.take(~failed)
        return _rates(self._errors(logs[~failed], kept.y, kept.counts()))

    def cross_validated(self, refit: Refit, folds: int, seed: Any) -> Array:
        """Judge each fold by the rule fitted to the others."""
        first, rows = self._merged()
        counts, totals = rows.counts(), np.zeros((2, len(self.decision.classes)))
        dealt = Folds(rows.y, counts, folds, seed)
        for kept in progress_bar(dealt, "Cross-validating", unit=" folds"):
            held = rows._replace(weights=counts - kept).take(kept < counts)
            if (logs := self._attempt(refit, first, kept, held)) is not None:
                totals += self._errors(logs, held.y, held.counts())
        return _rates(totals)

    def optimism(self, refit: Refit, replicates: int, fixed: bool, seed: Any) -> Array:
        """Give by how much a bootstrap rule does worse on the sample than on its own.

        Counts are pooled over replicates before dividing, so that where the class
        totals vary the overall rate still allows for the fitting of the intercept.
        """
        first, rows = self._merged()
        k, counts = len(self.decision.classes), rows.counts()
        places, generator = np.arange(len(first)), np.random.default_rng(seed)
        strata = [places[rows.y == code] for code in range(k)] if fixed else [places]
        on_sample, on_own = np.zeros((2, 2, k))
        for _ in progress_bar(range(replicates), "Bootstrapping", unit=" fits"):
            drawn = bootstrap_sample(strata, counts, generator)
            if (logs := self._attempt(refit, first, drawn, rows)) is not None:
                on_sample += self._errors(logs, rows.y, counts)
                on_own += self._errors(logs, rows.y, drawn)
        return _rates(on_sample) - _rates(on_own)

    def report(
        self, method: str, labels: pd.Index, rates: Array, priors: Array
    ) -> pd.Series:
        """Label the rates, add the overall one, and tell of any refits that failed."""
        if failed := self.causes.total():
            cause = self.causes.most_common(1)[0][0]
            told = f"{failed:,} of the {self.replicates:,} refits failed"
            if failed == self.replicates:
                raise ValueError(f"{told}, so there are no error rates. {cause}")
            _warn(
                f"{told}, and the error rates leave them out. {cause}",
                ConvergenceWarning,
            )
        elif self.unscored:
            _warn(
                "The error rates leave out cases at which non-parallel curves cross. "
                "Use fewer nonparallel terms, or an unordered model."
            )
        rates = rates.clip(0.0, 1.0)
        series = pd.Series(np.append(rates, priors @ rates), labels, name=method)
        series.attrs = {
            "replicates": self.replicates,
            "separated": self.separated,
            "failed": failed,
        }
        return series

    def _merged(self) -> tuple[Array, Block]:
        """Merge identical rows, so that how cases were grouped changes nothing."""
        first, group = identical_rows(self.block)
        totals = np.bincount(group, self.block.counts())
        return first, self.block.take(first)._replace(weights=totals)

    def _attempt(
        self, refit: Refit, first: Array, counts: Array, rows: Block
    ) -> Array | None:
        """Score ``rows`` by a fit to so many of each merged row, and keep the tally."""
        weights = np.zeros(len(self.block.y))
        weights[first] = counts
        self.replicates += 1
        try:
            logs, separated = refit(weights, rows)
        except ValueError as error:
            self.causes[f"The commonest cause: {error}"] += 1
            return None
        self.separated += separated
        return logs

    def _errors(self, logs: Array, y: Array, counts: Array) -> Array:
        """Give the cases of each class that are wrong, and all that were judged."""
        scored, k = ~np.isnan(logs).any(axis=1), logs.shape[1]
        self.unscored |= not scored.all()
        wrong = scored & (self.decision.verdicts(logs, y) == 2)
        return np.array([np.bincount(y, counts * mask, k) for mask in (wrong, scored)])


def _rates(totals: Array) -> Array:
    wrong, judged = totals
    return wrong / np.where(judged > 0, judged, np.nan)
