"""Refit a rule to folds and bootstrap samples, drawn as the study drew its cases.

A fold or a resample is never a copy of the rows. It is a new vector of counts, which says
how many times each row is used.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from logisticdisc._data.messages import listing
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import identical_rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.sampling.base import Units
from logisticdisc._postfit.prediction.decision import Overlap, overlap
from logisticdisc._postfit.prediction.scored import (
    EvaluationSet,
    Scored,
    log_posteriors,
)
from logisticdisc._typing import Array, Seed
from logisticdisc.exceptions import ConvergenceWarning, _warn

# From new weights to the refitted rule, and whether that fit was separated. It raises
# ValueError if there is no fit.
Refit: TypeAlias = Callable[[Array], tuple[Rule, bool]]

_DEFAULT_FOLDS = 10
_MAX_CASES = 10**9  # NumPy's limit on drawing without replacement
_WHY_LEAVING_OUT_FAILS = (
    "Leaving a case out can leave too few in a class or a level, or make non-parallel "
    "curves cross at it."
)


class Folds:
    """Stratified folds: the cases of each class are shared out evenly, at random.

    The cases of one row can go to different folds. The fractional part of a row's count
    is one more, lighter, case.
    """

    def __init__(self, y: Array, counts: Array, folds: int, seed: Seed) -> None:
        n_cases = np.ceil(counts).sum()
        if n_cases >= _MAX_CASES:
            raise ValueError(
                f"Cross-validation takes fewer than {_MAX_CASES:,} cases, and the "
                "weights add up to more. Use method='loo' or 'bootstrap'."
            )
        if folds > n_cases:
            raise ValueError(
                f"folds={folds:,} is more than the {n_cases:,.0f} cases. Use fewer."
            )
        self._y = y
        self._counts = counts
        self._n_folds = folds
        self._generator = np.random.default_rng(seed)

    def __len__(self) -> int:
        return self._n_folds

    def __iter__(self) -> Iterator[Array]:
        """Yield, for each fold, the count that each row keeps for training."""
        whole, fraction = np.divmod(self._counts, 1.0)
        # The cases in no fold as yet: each row's whole ones, then its fractional one.
        remaining = np.array([whole, fraction > 0], dtype=np.int64)
        class_rows = [np.flatnonzero(self._y == code) for code in np.unique(self._y)]
        class_sizes = [remaining[:, rows].sum() for rows in class_rows]
        # Number the cases class after class, and count case i in fold i mod n_folds.
        # Then the folds' sizes differ by at most 1, both overall and within a class.
        class_edges = np.cumsum([0, *class_sizes])
        for fold in range(self._n_folds):
            sizes_in_fold = np.diff((class_edges - fold - 1) // self._n_folds)
            held_out = np.zeros_like(remaining)
            for rows, size in zip(class_rows, sizes_in_fold, strict=True):
                drawn = self._generator.multivariate_hypergeometric(
                    remaining[:, rows].ravel(), size
                )
                held_out[:, rows] = drawn.reshape(2, -1)
            remaining -= held_out
            whole_held_out, fraction_held_out = held_out
            yield whole - whole_held_out + fraction * (1 - fraction_held_out)


def bootstrap_counts(
    units: Units, counts: Array, replicates: int, seed: Seed
) -> Iterator[Array]:
    """Draw cases, or whole clusters, within each stratum; yield the rows' new counts.

    A stratum of n units gives n draws. In a survey it gives n - 1, whose weights are
    multiplied by n / (n - 1), as in Rao and Wu (1988).
    """
    generator = np.random.default_rng(seed)
    strata, clusters = _strata_and_clusters(units)
    if units.sizes is not None:  # a cluster with no row here can still be drawn
        n_empty = units.sizes - np.bincount(strata, minlength=len(units.sizes))
        strata = np.append(strata, np.arange(len(n_empty)).repeat(n_empty.astype(int)))
    order = np.argsort(strata, kind="stable")
    stratum_members = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
    multiplicities = counts if clusters is None else np.ones(len(strata))

    for _ in progress_bar(range(replicates), "Bootstrapping", unit=" fits"):
        drawn = np.zeros(len(multiplicities))
        for members in stratum_members:
            n_units = multiplicities[members].sum()
            n_draws = round(n_units) - 1 if units.rescaled else round(n_units)
            n_draws = max(n_draws, 1)
            chances = multiplicities[members] / n_units
            drawn[members] = generator.multinomial(n_draws, chances)
            if units.rescaled:
                drawn[members] *= n_units / n_draws
        yield drawn if clusters is None else counts * drawn[clusters]


def _strata_and_clusters(units: Units) -> tuple[Array, Array | None]:
    """Give the stratum of each cluster, and the cluster of each row, numbered from 0.

    Clusters are nested in strata. Without clusters, give the stratum of each row, and
    None.
    """
    if units.clusters is None:
        return units.strata.astype(np.intp), None
    pairs = np.column_stack([units.strata, units.clusters])
    distinct_pairs, clusters = np.unique(pairs, axis=0, return_inverse=True)
    return distinct_pairs[:, 0].astype(np.intp), clusters.ravel()


def _merge_identical_rows(block: Block, strata: Array) -> tuple[Array, Block]:
    """Give the index of the first of each set of identical rows, and the merged rows."""
    first_rows, groups = identical_rows(block, strata)
    totals = np.bincount(groups, weights=block.counts())
    return first_rows, block.take(first_rows)._replace(weights=totals)


class Replicate(NamedTuple):
    """One bootstrap refit.

    Attributes
    ----------
    rows : Scored
        The original sample, scored by the refitted ``rule``.
    counts : array
        The count of each of those rows in the resample.
    separated : bool
        Whether the refit was separated.
    """

    rows: Scored
    counts: Array
    rule: Rule
    separated: bool


class Resampler:
    """Refits one rule to resamples of its training rows, and counts the failures.

    Cases are drawn within the cells whose sizes the study fixed, and clusters are kept
    whole. Identical rows are merged, so that how cases were grouped changes nothing.

    Parameters
    ----------
    training : EvaluationSet
        The rule, and the rows that it was fitted to.
    refit : Refit
        Fits the rule again, with a new weight for each of those rows.
    left_out : callable
        The results' quick way to leave out single cases. It gives each row's log
        posteriors under the rule fitted without one of its cases, and whether that fit
        was separated.
    purpose : str
        What needs the rows, for the error if they are gone.

    Attributes
    ----------
    rows : Scored
        The merged training rows, under the rule fitted to them all.
    replicates, separated : int
        How many refits have been tried, and how many were separated.
    limits : pair of arrays
        Set by ``held_out(with_limits=True)``: for each row, the low and high ends of the
        `overlap` among the rows that its rule was fitted to.
    """

    NO_REFITS: ClassVar = {"replicates": 0, "separated": 0, "failed": 0}
    limits: tuple[Array, Array]

    def __init__(
        self,
        training: EvaluationSet,
        refit: Refit,
        left_out: Callable[[], tuple[Array, Array]],
        purpose: str,
    ) -> None:
        self._training = training
        self._refit = refit
        self._quick_leave_one_out = left_out
        self._unmerged = training.sample.block(purpose)

        block = self._unmerged
        units = training.units(block)
        first_rows = np.arange(len(block.y))
        if units.clusters is None and units.rescaled:
            # A sampling weight is no count: each row is one unit, to be drawn whole.
            units = units._replace(clusters=first_rows)
        if units.clusters is None:
            first_rows, block = _merge_identical_rows(block, units.strata)
            units = units._replace(strata=units.strata[first_rows])
        self._merged = block
        self._first_rows = first_rows
        self._units = units

        self.rows = training.scorer()(block)
        self.replicates = 0
        self.separated = 0
        self._failures: Counter[str] = Counter()
        self._curves_crossed = False

    def bootstrap(
        self, replicates: int, seed: Seed, needed: Sequence[Array] = ()
    ) -> Iterator[Replicate]:
        """Yield each bootstrap refit that does not fail.

        An ordinal resample may lack a grade. But it fails unless it has a case in each
        of the ``needed`` sets of classes, which are masks.
        """
        for counts in bootstrap_counts(self._units, self.rows.counts, replicates, seed):
            refitted = self._try_refit(counts, needed)
            if refitted is None:
                continue
            rule, separated = refitted
            rows = self.rows._replace(logs=self._log_posteriors(rule, slice(None)))
            usable = rows.usable
            if not usable.all():
                self._curves_crossed = True
                rows = rows.take(usable)
                counts = counts[usable]
            yield Replicate(rows=rows, counts=counts, rule=rule, separated=separated)

    def held_out(
        self,
        method: str,
        folds: int | None = None,
        seed: Seed = 0,
        with_limits: bool = False,
    ) -> Scored:
        """Score each case by a rule fitted without it, by "cv" or by "loo"."""
        one_case_at_a_time = method == "loo" and self._units.clusters is None
        if one_case_at_a_time and not with_limits:
            return self._left_out_quickly()
        if method == "loo":
            label = "Leaving out"
            n_folds, training_counts = self._leave_one_out_folds()
        else:
            label = "Cross-validating"
            n_folds, training_counts = self._random_folds(folds, seed)

        counts = self.rows.counts
        parts: list[Scored] = []
        overlaps: list[Overlap] = []
        for _ in progress_bar(range(n_folds), label, unit=" folds"):
            kept = next(training_counts)
            refitted = self._try_refit(kept)
            if refitted is None:
                continue
            rule, _ = refitted
            held = np.flatnonzero(kept < counts)
            rows = self.rows.take(held)._replace(logs=self._log_posteriors(rule, held))
            # Leaving out one case of a row answers for all of its cases.
            if not one_case_at_a_time:
                rows = rows.reweighted((counts - kept)[held])
            if not rows.usable.all():
                self._curves_crossed = True
                rows = rows.take(rows.usable)
            parts.append(rows)
            if with_limits:
                overlaps += [self._overlap(rule, kept > 0)] * len(rows.y)

        low, high = np.reshape(overlaps, (-1, 2)).T
        self.limits = low, high
        if not parts:
            return self.rows.take(np.arange(0))
        return Scored.concatenate(parts)

    def tally(self, what: str) -> dict[str, int]:
        """Count the refits behind ``what``. Warn if some failed, and raise if all did."""
        n_failed = self._failures.total()
        if n_failed:
            [(cause, _)] = self._failures.most_common(1)
            failed = f"{n_failed:,} of the {self.replicates:,} refits failed"
            if n_failed == self.replicates:
                raise ValueError(f"{failed}, so there are no {what}. {cause}")
            _warn(
                f"{failed}, and the {what} leave them out. {cause}", ConvergenceWarning
            )
        elif self._curves_crossed:
            _warn(
                f"The {what} leave out cases at which non-parallel curves cross. "
                "Use fewer nonparallel terms, or an unordered model."
            )
        return {
            "replicates": self.replicates,
            "separated": self.separated,
            "failed": n_failed,
        }

    def _leave_one_out_folds(self) -> tuple[int, Iterator[Array]]:
        """Give the number of folds, and for each the counts that it keeps for training.

        A fold is one cluster, or else one case of one row.
        """
        strata, clusters = _strata_and_clusters(self._units)
        counts = self.rows.counts
        units = np.arange(len(strata))
        if clusters is None:
            one_case = np.minimum(counts, 1.0)
            return len(units), (counts - one_case * (units == row) for row in units)
        return len(units), (counts * (clusters != cluster) for cluster in units)

    def _random_folds(
        self, n_folds: int | None, seed: Seed
    ) -> tuple[int, Iterator[Array]]:
        """Give the same for cross-validation: of cases by class, or of whole clusters."""
        strata, clusters = _strata_and_clusters(self._units)
        counts = self.rows.counts
        if clusters is None:
            if n_folds is None:
                n_folds = _DEFAULT_FOLDS
            cells = strata * self.rows.n_classes + self.rows.y
            return n_folds, iter(Folds(cells, counts, folds=n_folds, seed=seed))

        n_clusters = len(strata)
        if n_folds is None:
            n_folds = min(n_clusters, _DEFAULT_FOLDS)
        if n_folds > n_clusters:
            raise ValueError(
                f"folds={n_folds:,} is more than the {n_clusters:,} clusters, which are "
                "held out whole. Use fewer."
            )
        folds = Folds(strata, np.ones(n_clusters), folds=n_folds, seed=seed)
        return n_folds, (counts * is_kept[clusters] for is_kept in folds)

    def _left_out_quickly(self) -> Scored:
        """Leave out each case by the results' own method, and count it as a refit."""
        logs, separated = self._quick_leave_one_out()
        rows = self._training.scorer()(self._unmerged)._replace(logs=logs)
        n_cases = np.ceil(rows.counts)
        self.replicates = int(n_cases.sum())
        self.separated = int(n_cases @ separated)
        self._failures[_WHY_LEAVING_OUT_FAILS] = int(n_cases @ ~rows.usable)
        return rows.take(rows.usable)

    def _try_refit(
        self, counts: Array, needed: Sequence[Array] = ()
    ) -> tuple[Rule, bool] | None:
        """Fit to these counts of the merged rows; if that fails, note why and give None."""
        weights = np.zeros(len(self._unmerged.y))
        weights[self._first_rows] = counts
        self.replicates += 1
        try:
            self._require_classes(counts, needed)
            rule, separated = self._refit(weights)
        except ValueError as error:
            self._failures[f"The commonest cause: {error}"] += 1
            return None
        if separated:
            self.separated += 1
        return rule, separated

    def _require_classes(self, counts: Array, needed: Sequence[Array]) -> None:
        for members in needed:
            if not counts[members[self.rows.y]].any():
                absent = self._training.study.classes[members]
                raise ValueError(f"The class {listing(absent)} has no rows left.")

    def _log_posteriors(self, rule: Rule, rows: slice | Array) -> Array:
        block = self._merged.take(rows)
        return log_posteriors(
            rule, k=self.rows.n_classes, x=block.x, offset=block.offset
        )

    def _overlap(self, rule: Rule, rows: Array) -> Overlap:
        logs = self._log_posteriors(rule, rows)
        return overlap(logs, self.rows.y[rows], rule.reference)
