"""Refit a rule to folds and bootstrap samples, drawn as the study drew its cases."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.groups import identical_rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.sampling.base import Units
from logisticdisc._postfit.prediction.decision import overlap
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

_MOST_CASES = 10**9  # NumPy's limit on drawing without replacement
_LEFT_OUT = (
    "Leaving a case out can leave too few in a class or a level, or make non-parallel "
    "curves cross at it."
)


class Folds:
    """Deals the cases of each class evenly, at random, into folds.

    What is left of a weight after its whole cases counts as one more, lighter, case.
    """

    def __init__(self, y: Array, counts: Array, folds: int, seed: Seed) -> None:
        cases = np.ceil(counts).sum()
        if cases >= _MOST_CASES:
            raise ValueError(
                f"Cross-validation takes fewer than {_MOST_CASES:,} cases, and the "
                "weights add up to more. Use method='loo' or 'bootstrap'."
            )
        if folds > cases:
            raise ValueError(
                f"folds={folds:,} is more than the {cases:,.0f} cases. Use fewer."
            )
        self._y, self._counts, self._folds = y, counts, folds
        self._generator = np.random.default_rng(seed)

    def __len__(self) -> int:
        return self._folds

    def __iter__(self) -> Iterator[Array]:
        """Yield, for each fold, the weight that each row keeps for training."""
        whole, part = np.divmod(self._counts, 1.0)
        left = np.array([whole, part > 0], dtype=np.int64)
        members = [np.flatnonzero(self._y == code) for code in np.unique(self._y)]
        # The classes queue one behind another, and each place in turn joins a fold.
        edges = np.cumsum([0, *(left[:, rows].sum() for rows in members)])
        for fold in range(self._folds):
            sizes = np.diff((edges - fold - 1) // self._folds)
            held = np.zeros_like(left)
            for rows, size in zip(members, sizes, strict=True):
                held[:, rows] = self._generator.multivariate_hypergeometric(
                    left[:, rows].ravel(), size
                ).reshape(2, -1)
            left -= held
            yield whole - held[0] + part * (1 - held[1])


def bootstrap_counts(
    units: Units, counts: Array, replicates: int, seed: Seed
) -> Iterator[Array]:
    """Draw cases, or whole clusters, within each stratum; yield the rows' new counts."""
    generator = np.random.default_rng(seed)
    strata, clusters = _nested(units)
    if units.sizes is not None:  # a cluster with no row here can still be drawn
        empty = units.sizes - np.bincount(strata, minlength=len(units.sizes))
        strata = np.append(strata, np.arange(len(empty)).repeat(empty.astype(int)))
    order = np.argsort(strata, kind="stable")
    cells = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
    sizes = counts if clusters is None else np.ones(len(strata))
    for _ in progress_bar(range(replicates), "Bootstrapping", unit=" fits"):
        drawn = np.zeros(len(sizes))
        for cell in cells:
            total = sizes[cell].sum()
            number = max(round(total) - units.rescaled, 1)  # as Rao and Wu draw
            drawn[cell] = generator.multinomial(number, sizes[cell] / total)
            drawn[cell] *= total / number if units.rescaled else 1.0
        yield drawn if clusters is None else counts * drawn[clusters]


def _nested(units: Units) -> tuple[Array, Array | None]:
    """Give the stratum of each cluster, and the cluster of each row, numbered from 0.

    Without clusters, give the stratum of each row, and None.
    """
    if units.clusters is None:
        return units.strata.astype(np.intp), None
    pairs = np.column_stack([units.strata, units.clusters])
    pairs, clusters = np.unique(pairs, axis=0, return_inverse=True)
    return pairs[:, 0].astype(np.intp), clusters.ravel()


class Resampler:
    """Refits of one rule, and their tally.

    Cases are drawn within the cells whose sizes the study fixed, and clusters are kept
    whole. Identical rows are merged, so that how cases were grouped changes nothing.
    ``left_out`` is the results' quick way to leave out single cases.

    Attributes
    ----------
    rows : Scored
        The merged training rows, under the rule fitted to them all.
    limits : pair of arrays
        After `held_out`, if asked for: the overlap of each row's own training classes.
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
        block = training.sample.block(purpose)
        units = training.units(block)
        self._quickly_left_out = left_out
        self._training, self._refit, self._whole = training, refit, block
        self._first = np.arange(len(block.y))
        if units.clusters is None and units.rescaled:
            units = units._replace(clusters=self._first)
        if units.clusters is None:
            named = (pd.factorize(c)[0] for c in block.columns.values() if c.ndim == 1)
            self._first, group = identical_rows(block, units.strata, *named)
            totals = np.bincount(group, block.counts())
            block = block.take(self._first)._replace(weights=totals)
            units = units._replace(strata=units.strata[self._first])
        self._block, self._units = block, units
        self.rows = training.scorer()(block)
        self.replicates = self.separated = 0
        self._causes: Counter[str] = Counter()
        self._crossed = False

    def bootstrap(
        self, replicates: int, seed: Seed
    ) -> Iterator[tuple[Scored, Array, Rule, bool]]:
        """Yield the rows under each refit, the counts drawn, and what `Refit` gave."""
        for drawn in bootstrap_counts(self._units, self.rows.counts, replicates, seed):
            if found := self._attempt(drawn):
                rows = self.rows._replace(logs=self._logs(found[0], slice(None)))
                usable = rows.usable
                if not usable.all():
                    self._crossed = True
                    rows, drawn = rows.take(usable), drawn[usable]
                yield rows, drawn, *found

    def held_out(
        self,
        method: str,
        folds: int | None = None,
        seed: Seed = 0,
        with_limits: bool = False,
    ) -> Scored:
        """Score each case by a rule fitted without it, by "cv" or by "loo"."""
        singly = method == "loo" and self._units.clusters is None
        if singly and not with_limits:
            return self._left_out(*self._quickly_left_out())
        counts, parts, limits = self.rows.counts, [], []
        label = "Leaving out" if method == "loo" else "Cross-validating"
        size, dealt = self._folds(method, folds, seed)
        for _ in progress_bar(range(size), label, unit=" folds"):
            kept = next(dealt)
            held = np.flatnonzero(kept < counts)
            if not (found := self._attempt(kept)):
                continue
            rows = self.rows.take(held)._replace(logs=self._logs(found[0], held))
            rows = rows if singly else rows.reweighted((counts - kept)[held])
            self._crossed |= not rows.usable.all()
            parts.append(rows := rows.take(rows.usable))
            if with_limits:
                logs, y = self._logs(found[0], kept > 0), self.rows.y[kept > 0]
                limits += [overlap(logs, y, found[0].reference)] * len(rows.y)
        low, high = np.reshape(limits, (-1, 2)).T
        self.limits = low, high
        parts = parts or [self.rows.take(np.arange(0))]
        return Scored(*map(np.concatenate, zip(*parts, strict=True)))

    def tally(self, what: str) -> dict[str, int]:
        """Count the refits behind ``what``, and tell of any that failed."""
        if failed := self._causes.total():
            cause = self._causes.most_common(1)[0][0]
            told = f"{failed:,} of the {self.replicates:,} refits failed"
            if failed == self.replicates:
                raise ValueError(f"{told}, so there are no {what}. {cause}")
            _warn(f"{told}, and the {what} leave them out. {cause}", ConvergenceWarning)
        elif self._crossed:
            _warn(
                f"The {what} leave out cases at which non-parallel curves cross. "
                "Use fewer nonparallel terms, or an unordered model."
            )
        return {
            "replicates": self.replicates,
            "separated": self.separated,
            "failed": failed,
        }

    def _folds(
        self, method: str, folds: int | None, seed: Seed
    ) -> tuple[int, Iterator[Array]]:
        """Give the number of folds, and the counts that each keeps for training."""
        strata, clusters = _nested(self._units)
        counts, size = self.rows.counts, len(strata)
        places = np.arange(size)
        if clusters is None and method == "loo":
            taken = np.minimum(counts, 1.0)
            return size, (counts - taken * (places == row) for row in places)
        if clusters is None:
            cells = strata * self.rows.logs.shape[1] + self.rows.y
            return folds or 10, iter(Folds(cells, counts, folds or 10, seed))
        if method == "loo":
            return size, (counts * (clusters != cluster) for cluster in places)
        if folds is not None and folds > size:
            raise ValueError(
                f"folds={folds:,} is more than the {size:,} clusters, which are held out "
                "whole. Use fewer."
            )
        dealt = Folds(strata, np.ones(size), folds or min(size, 10), seed)
        return len(dealt), (counts * kept[clusters] for kept in dealt)

    def _left_out(self, logs: Array, separated: Array) -> Scored:
        rows = self._training.scorer()(self._whole)._replace(logs=logs)
        cases = np.ceil(rows.counts)
        self.replicates, self.separated = int(cases.sum()), int(cases @ separated)
        self._causes[_LEFT_OUT] = int(cases @ ~rows.usable)
        return rows.take(rows.usable)

    def _attempt(self, counts: Array) -> tuple[Rule, bool] | None:
        """Fit to so many of each merged row, and keep the tally."""
        weights = np.zeros(len(self._whole.y))
        weights[self._first] = counts
        self.replicates += 1
        try:
            rule, separated = self._refit(weights)
        except ValueError as error:
            self._causes[f"The commonest cause: {error}"] += 1
            return None
        self.separated += separated
        return rule, separated

    def _logs(self, rule: Rule, rows: slice | Array) -> Array:
        block = self._block.take(rows)
        return log_posteriors(rule, self.rows.logs.shape[1], block.x, block.offset)
