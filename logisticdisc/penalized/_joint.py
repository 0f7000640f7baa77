"""The pooled density of continuous and discrete variables, and integrals against it.

It is ``f(x) g(pattern | x)``, where a pattern is the number of a combination of the
discrete variables' values. With no discrete variable there is just one pattern.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array
from logisticdisc.penalized._estimate import Curve
from logisticdisc.penalized._gaussian import GaussianRoot, Whitening
from logisticdisc.penalized._kernel import blocks
from logisticdisc.penalized._points import Points
from logisticdisc.penalized._quadrature import (
    breaks_around,
    integrate_panels,
    within_reach,
)

_REPLICATES = 8
_PAIRS = 4_096
_MOST_KNOTS = 30_000  # at which panels break, over all patterns

# Takes m points and their patterns, and gives an (m, q) array.
Integrand = Callable[[Array, Array], Array]
Rule = tuple[Array, Array, Array]  # points, patterns and weights


def _groups(codes: Array) -> Iterator[tuple[int, Array]]:
    """Give each code that occurs, with its positions."""
    order = np.argsort(codes, kind="stable")
    found, starts = np.unique(codes[order], return_index=True)
    return zip(found.tolist(), np.split(order, starts[1:]), strict=False)


def _ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Join ``range(start, stop)`` for each pair; give the pair's place and the item."""
    owner = np.repeat(np.arange(len(starts)), stops - starts)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(stops - starts))[owner]


class Joint:
    """A density of the continuous variables, with the patterns seen at its data points.

    Parameters
    ----------
    curve, points
        The density of the continuous variables, and its data.
    places, patterns, weights : ndarray
        For each row: its data point, its pattern and its count.
    discrete : {"smooth", "nearest"}
        How the patterns' frequencies extend between the data points.
    seed : int
        For quasi-Monte Carlo.
    """

    def __init__(
        self,
        curve: Curve,
        points: Points,
        places: Array,
        patterns: Array,
        weights: Array,
        discrete: str,
        seed: int,
    ) -> None:
        self.curve, self.points = curve, points
        self.discrete, self.seed = discrete, seed
        # A cell is a data point with a pattern. They are sorted by point.
        table = sparse.csr_array((weights, (places, patterns)))
        self._first_cell, self._size = table.indptr, table.shape[1]
        self.places = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
        self.patterns, self.weights = table.indices.astype(np.int64), table.data
        self._shares = self.weights / points.weights[self.places]
        self._by_nearest = discrete == "nearest" and self._size > 1

    @cached_property
    def _parts(self) -> dict[int, Curve]:
        values, total = self.points.values, self.weights.sum()
        return {
            pattern: self.curve.part(values[self.places[c]], self.weights[c] / total)
            for pattern, c in _groups(self.patterns)
        }

    @cached_property
    def _nearest(self) -> tuple[Whitening, KDTree]:
        whitening = Whitening.of(self.points.values, self.points.weights)
        return whitening, KDTree(whitening.apply(self.points.values))

    def _nearest_place(self, x: Array) -> Array:
        whitening, tree = self._nearest
        return tree.query(whitening.apply(x))[1]

    def logpdf(self, x: Array, patterns: Array) -> Array:
        """Give the log density at finite points. Pattern -1 is one never seen."""
        logs = np.where(patterns < 0, -np.inf, self.curve.logpdf(x))
        live = np.flatnonzero(logs > -np.inf)
        x, patterns = x[live], patterns[live]
        if self._by_nearest:
            cells = pd.Index(self.places * self._size + self.patterns)
            found = cells.get_indexer(self._nearest_place(x) * self._size + patterns)
            logs[live] += np.where(found < 0, -np.inf, np.log(self._shares[found]))
        elif self._size > 1:
            logs[live] -= self.curve.log_root(x)
            for pattern, rows in _groups(patterns):
                logs[live[rows]] += self._parts[pattern].log_root(x[rows])
        return logs

    def sections(self, x: Array) -> Iterator[Rule]:
        """Give the density at points ``x`` for every pattern, some at a time."""
        for chosen in blocks(self._size, len(x)):
            patterns = np.arange(self._size)[chosen].repeat(len(x))
            tiled = np.tile(x, (len(patterns) // len(x), 1))
            yield tiled, patterns, np.exp(self.logpdf(tiled, patterns))

    def integrate(self, function: Integrand) -> tuple[Array, Array]:
        """Give the mean of ``function`` under the density, and its numerical error.

        The error is an estimated bound in one variable, and a standard error in more.
        """
        if len(self.points.names) == 1:
            return self._by_quadrature(function)
        replicates = np.array([w @ function(x, p) for (x, p, w), _ in self.rules])
        x, patterns, weights = self._sources
        if len(x) > _PAIRS:  # correct for the rules' choice among the sources
            values = function(x, patterns)
            replicates += weights @ values / weights.sum()
            replicates -= [values[source].mean(axis=0) for _, source in self.rules]
        error = replicates.std(axis=0, ddof=1) / np.sqrt(_REPLICATES)
        return np.maximum(replicates.mean(axis=0), 0.0), error

    @cached_property
    def _sources(self) -> Rule:
        """Give the cells as the fit saw them: a term of the density for each."""
        assert isinstance(self.curve, GaussianRoot)
        x = self.points.values[self.places]
        if not self.curve.step:
            return x, self.patterns, self.weights
        found = [
            self.curve.as_fitted(x[cells], self.weights[cells])
            for _, cells in _groups(self.patterns)
        ]
        nodes, weights = zip(*found, strict=True)
        patterns = np.repeat(np.arange(self._size), list(map(len, nodes)))
        return np.concatenate(nodes), patterns, np.concatenate(weights)

    @cached_property
    def rules(self) -> list[tuple[Rule, Array]]:
        """Independent quasi-Monte Carlo rules, each with the sources of its nodes."""
        assert isinstance(self.curve, GaussianRoot)
        centres, own_patterns, weights = self._sources
        rng, rules = np.random.default_rng(self.seed), []
        for _ in progress_bar(range(_REPLICATES), "Integrating", unit=" rules"):
            x, masses, source = self.curve.cubature(centres, weights, _PAIRS, rng)
            patterns = own_patterns[source]
            if self._by_nearest:
                node, cells = self._cells_at(self._nearest_place(x))
                x, patterns = x[node], self.patterns[cells]
                masses = masses[node] * self._shares[cells]
            rules.append(((x, patterns, masses), source))
        return rules

    def _cells_at(self, places: Array) -> tuple[Array, Array]:
        return _ranges(self._first_cell[places], self._first_cell[places + 1])

    def _by_quadrature(self, function: Integrand) -> tuple[Array, Array]:
        def integrand(x: Array, labels: Array) -> Array:
            x = x[:, None]
            if self._by_nearest:
                patterns = self.patterns[labels]
                density = np.exp(self.curve.logpdf(x)) * self._shares[labels]
            else:
                patterns, density = labels, np.exp(self.logpdf(x, labels))
            return density[:, None] * function(x, patterns)

        return integrate_panels(integrand, *self._panels())

    def _panels(self) -> tuple[Array, Array, Array]:
        """Give the first panels, labelled by cell (nearest) or by pattern (smooth)."""
        knots, bounds = self.points.values[:, 0], self.points.bounds
        width = float(self.curve.widths[0])
        if self._by_nearest:
            borders = knots[:-1] + np.diff(knots) / 2
            edges = np.union1d(breaks_around(knots, width, bounds), borders)
            place = np.searchsorted(borders, edges[:-1], side="right")
            panel, cells = self._cells_at(place)
            return edges[panel], edges[panel + 1], cells
        chosen = knots
        if len(knots) * self._size > _MOST_KNOTS:  # among so many, each cusp is slight
            _, first = np.unique((knots - knots[0]) // (width / 4), return_index=True)
            chosen = knots[first]
        edges = breaks_around(chosen, width, bounds)
        low, high = edges[:-1], edges[1:]
        kept = [
            np.flatnonzero(within_reach(low, high, knots[self.places[cells]], width))
            for _, cells in _groups(self.patterns)
        ]
        panel = np.concatenate(kept)
        labels = np.repeat(np.arange(self._size), list(map(len, kept)))
        return low[panel], high[panel], labels
