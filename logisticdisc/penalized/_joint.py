"""The pooled density of continuous and discrete variables, and integrals against it.

It is ``f(x) g(pattern | x)``, where a pattern is the number of a combination of the
discrete variables' values. With no discrete variable there is just one pattern.

The root of f is a sum with one term for each row. Under ``discrete="smooth"``, g is the
share of that sum that comes from the rows with the pattern. Under ``"nearest"``, it is
the pattern's share of the rows at the nearest data point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, State
from logisticdisc.penalized._bandwidth import Curve, DensityFit
from logisticdisc.penalized._gaussian import GaussianDensity
from logisticdisc.penalized._kernel import blocks
from logisticdisc.penalized._quadrature import Panels, integrate_panels
from logisticdisc.penalized._sample import Points
from logisticdisc.penalized._whitening import Whitening

# Takes m points and their patterns, and gives an (m, q) array.
Integrand: TypeAlias = Callable[[Array, Array], Array]

# Quasi-Monte Carlo, for several continuous variables.
_REPLICATES = 8  # independent rules, whose spread gives the standard error
_PAIRS = 4_096  # of nodes in each

# Quadrature, for one.
_MAX_KNOTS = 30_000  # at which panels break, over all patterns
# Panels also break at these distances from an isolated knot, in bandwidths.
_TAIL_BREAKS = np.array([1.0, 3.0, 8.0, 18.0, 36.0])


class Cells(NamedTuple):
    """Counts of rows by data point and pattern. Each array has an item for each cell."""

    point_indices: Array
    patterns: Array
    weights: Array


class _Terms(NamedTuple):
    """The terms of a density under the Gaussian penalty, as the fit saw them."""

    centres: Array
    patterns: Array
    weights: Array


class CubatureRule(NamedTuple):
    """A rule that gives the mean of g as ``masses @ g(nodes, patterns)``.

    ``sources`` holds the indices of the terms about which the nodes were drawn.
    """

    nodes: Array
    patterns: Array
    masses: Array
    sources: Array


def uses_nearest(discrete: str, patterns: Array) -> bool:
    """Tell whether g is taken from the nearest point. With one pattern, g is 1."""
    return discrete == "nearest" and bool(patterns.any())


class Frequencies:
    """The observed shares of the patterns, where no variable is continuous."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def logpdf(self, x: Array, patterns: Array) -> Array:
        """Give the log probabilities. Pattern -1 is one never seen."""
        counts = np.append(self.weights, 0)[patterns]
        with np.errstate(divide="ignore"):
            return np.log(counts / self.weights.sum())

    def integrate(self, function: Integrand) -> tuple[Array, Array]:
        """Give the mean of ``function``, and its numerical error of 0."""
        n_patterns = len(self.weights)
        values = function(np.empty((n_patterns, 0)), np.arange(n_patterns))
        return self.weights @ values / self.weights.sum(), np.zeros(values.shape[1])

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return pack("frequencies", self)

    @classmethod
    def from_state(cls, state: State) -> Frequencies:
        """Undo `to_state`."""
        return cls(**unpack("frequencies", state))


class Joint:
    """A density of the continuous variables, with the patterns seen at its data points.

    Parameters
    ----------
    curve, points
        The density of the continuous variables, and its data.
    cells : Cells
        The rows at those points. They may come in any order, and with repeats.
    discrete : {"smooth", "nearest"}
        How the patterns' frequencies extend between the data points.
    seed : int
        For quasi-Monte Carlo.
    spread_points : Points, optional
        What the curve was fitted to, if that is not ``points``: the nearest point is
        always one that was recorded.
    """

    def __init__(
        self,
        *,
        curve: Curve,
        points: Points,
        cells: Cells,
        discrete: str,
        seed: int,
        spread_points: Points | None = None,
    ) -> None:
        self.curve = curve
        self.points = points
        self.discrete = discrete
        self.seed = seed
        self.by_nearest = uses_nearest(discrete, cells.patterns)
        self._spread_points = spread_points

        # A sparse table adds up any repeats, and sorts the cells by point.
        table = sparse.csr_array((cells.weights, (cells.point_indices, cells.patterns)))
        n_points, self._n_patterns = table.shape
        self._first_cell = table.indptr  # of each point
        self._cells = Cells(
            point_indices=np.repeat(np.arange(n_points), np.diff(table.indptr)),
            patterns=table.indices.astype(np.int64),
            weights=table.data,
        )
        # Each cell's share of the rows at its point.
        self._shares = self._cells.weights / points.weights[self._cells.point_indices]

    @classmethod
    def of(
        cls, density: DensityFit, cells: Cells, *, discrete: str, seed: int
    ) -> Joint:
        """Attach patterns to a fitted density.

        The ``cells`` are at the recorded points if `uses_nearest`, and otherwise at the
        points that the curve was fitted to.
        """
        by_nearest = uses_nearest(discrete, cells.patterns)
        return cls(
            curve=density.curve,
            points=density.points if by_nearest else density.fitted_points,
            cells=cells,
            discrete=discrete,
            seed=seed,
            spread_points=density.spread_points if by_nearest else None,
        )

    def to_state(self) -> State:
        """Give the fields as plain values, but for those that a `DensityFit` holds."""
        return pack(
            "joint",
            self,
            places=self._cells.point_indices,
            patterns=self._cells.patterns,
            weights=self._cells.weights,
        )

    @classmethod
    def from_state(cls, state: State, density: DensityFit) -> Joint:
        """Undo `to_state`."""
        saved = unpack("joint", state)
        cells = Cells(saved["places"], saved["patterns"], saved["weights"])
        return cls.of(density, cells, discrete=saved["discrete"], seed=saved["seed"])

    def _rows_by_pattern(self) -> Iterator[tuple[int, Array, Array]]:
        """Give each pattern that occurs, with its sorted data points and their counts."""
        for pattern, indices in _groups(self._cells.patterns):
            x = self.points.values[self._cells.point_indices[indices]]
            yield pattern, x, self._cells.weights[indices]

    @cached_property
    def _root_parts(self) -> dict[int, Curve]:
        """The part of the root that is due to each pattern."""
        total = self._cells.weights.sum()
        return {
            pattern: self.curve.root_part(x, weights / total)
            for pattern, x, weights in self._rows_by_pattern()
        }

    @cached_property
    def _whitened_tree(self) -> tuple[Whitening, KDTree]:
        whitening = Whitening.of(self.points.values, self.points.weights)
        return whitening, KDTree(whitening.apply(self.points.values))

    def _nearest_points(self, x: Array) -> Array:
        """Give the index of the data point nearest each ``x``, by Mahalanobis distance."""
        whitening, tree = self._whitened_tree
        _, indices = tree.query(whitening.apply(x))
        return indices

    def _cells_at(self, point_indices: Array) -> tuple[Array, Array]:
        """List all the cells at some points.

        For each cell, this gives its point's position in ``point_indices``, and its own
        index.
        """
        stops = self._first_cell[point_indices + 1]
        sizes = stops - self._first_cell[point_indices]
        positions = np.repeat(np.arange(len(point_indices)), sizes)
        offsets = stops - np.cumsum(sizes)
        return positions, np.arange(len(positions)) + offsets[positions]

    def logpdf(self, x: Array, patterns: Array) -> Array:
        """Give the log density at finite points. Pattern -1 is one never seen."""
        logs = np.where(patterns < 0, -np.inf, self.curve.logpdf(x))
        positive = np.flatnonzero(logs > -np.inf)
        x, patterns = x[positive], patterns[positive]
        if self.by_nearest:
            logs[positive] += self._log_shares_at_nearest(x, patterns)
        elif self._n_patterns > 1 or patterns.any():
            logs[positive] -= self.curve.log_root(x)
            logs[positive] += self._log_root_parts(x, patterns)
        return logs

    def _log_shares_at_nearest(self, x: Array, patterns: Array) -> Array:
        """Give the log of each pattern's share of the rows at the nearest data point."""
        cells = self._cells
        keys = pd.Index(cells.point_indices * self._n_patterns + cells.patterns)
        indices = keys.get_indexer(
            self._nearest_points(x) * self._n_patterns + patterns
        )
        return np.where(indices < 0, -np.inf, np.log(self._shares[indices]))

    def _log_root_parts(self, x: Array, patterns: Array) -> Array:
        """Give the log of each pattern's part of the root, at its ``x``."""
        logs = np.full(len(x), -np.inf)
        for pattern, rows in _groups(patterns):
            if pattern in self._root_parts:  # a resample may lack it
                logs[rows] = self._root_parts[pattern].log_root(x[rows])
        return logs

    def with_every_pattern(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Repeat the points ``x`` for each pattern; give a few patterns at a time."""
        for block in blocks(self._n_patterns, len(x)):
            patterns = np.arange(self._n_patterns)[block]
            yield np.tile(x, (len(patterns), 1)), patterns.repeat(len(x))

    def integrate(self, function: Integrand) -> tuple[Array, Array]:
        """Give the mean of ``function`` under the density, and its numerical error.

        The error is an estimated bound in one variable, and a standard error in more.
        """
        if self.points.dimension > 1:
            return self._integrate_by_cubature(function)
        if self.by_nearest:
            return self._integrate_by_cell(function)
        return self._integrate_by_pattern(function)

    def _integrate_by_cubature(self, function: Integrand) -> tuple[Array, Array]:
        replicates = np.array(
            [rule.masses @ function(rule.nodes, rule.patterns) for rule in self.rules]
        )
        terms = self._terms
        if len(terms.centres) > _PAIRS:
            # Each rule has only a sample of the terms. The function's values at their
            # centres, whose mean is known, serve as a control variate.
            values = function(terms.centres, terms.patterns)
            replicates += terms.weights @ values / terms.weights.sum()
            replicates -= [values[rule.sources].mean(axis=0) for rule in self.rules]
        error = replicates.std(axis=0, ddof=1) / np.sqrt(_REPLICATES)
        return np.maximum(replicates.mean(axis=0), 0.0), error

    @cached_property
    def _terms(self) -> _Terms:
        assert isinstance(self.curve, GaussianDensity)
        spread = self._spread_points
        if spread is not None:  # these have no patterns: `rules` looks up the nearest
            centres, weights = self.curve.as_fitted(spread.values, spread.weights)
            return _Terms(centres, np.zeros(len(centres), np.int64), weights)
        if self.curve.step is None:
            centres = self.points.values[self._cells.point_indices]
            return _Terms(centres, self._cells.patterns, self._cells.weights)
        by_pattern = []
        for pattern, x, counts in self._rows_by_pattern():
            centres, weights = self.curve.as_fitted(x, counts)
            by_pattern.append(_Terms(centres, np.full(len(centres), pattern), weights))
        return _Terms(*map(np.concatenate, zip(*by_pattern, strict=True)))

    @cached_property
    def rules(self) -> list[CubatureRule]:
        """Independent quasi-Monte Carlo rules, for several continuous variables."""
        assert isinstance(self.curve, GaussianDensity)
        terms = self._terms
        rng = np.random.default_rng(self.seed)
        rules = []
        for _ in progress_bar(range(_REPLICATES), "Integrating", unit=" rules"):
            nodes, masses, sources = self.curve.cubature(
                terms.centres, terms.weights, pairs=_PAIRS, rng=rng
            )
            if self.by_nearest:  # a node is shared among its nearest point's cells
                node_indices, cells = self._cells_at(self._nearest_points(nodes))
                nodes = nodes[node_indices]
                masses = masses[node_indices] * self._shares[cells]
                patterns = self._cells.patterns[cells]
            else:
                patterns = terms.patterns[sources]
            rules.append(
                CubatureRule(
                    nodes=nodes, patterns=patterns, masses=masses, sources=sources
                )
            )
        return rules

    def _integrate_by_cell(self, function: Integrand) -> tuple[Array, Array]:
        """Integrate each cell over the interval to which its point is the nearest."""

        def integrand(values: Array, cells: Array) -> Array:
            x = values[:, None]
            density = np.exp(self.curve.logpdf(x)) * self._shares[cells]
            return density[:, None] * function(x, self._cells.patterns[cells])

        recorded = self.points.values[:, 0]
        midpoints = recorded[:-1] + np.diff(recorded) / 2
        if self._spread_points is None:
            knots = recorded
        else:
            knots = self._spread_points.values[:, 0]
        edges = _panel_edges(knots, float(self.curve.widths[0]), self.points.bounds)
        edges = np.union1d(edges, midpoints)
        nearest = np.searchsorted(midpoints, edges[:-1], side="right")
        indices, cells = self._cells_at(nearest)
        panels = Panels(low=edges[indices], high=edges[indices + 1], labels=cells)
        return integrate_panels(integrand, panels)

    def _integrate_by_pattern(self, function: Integrand) -> tuple[Array, Array]:
        """Integrate each pattern over the stretches that are near its data points."""

        def integrand(values: Array, patterns: Array) -> Array:
            x = values[:, None]
            density = np.exp(self.logpdf(x, patterns))
            return density[:, None] * function(x, patterns)

        knots = self.points.values[:, 0]
        bandwidth = float(self.curve.widths[0])
        if len(knots) * self._n_patterns > _MAX_KNOTS:
            # Among so many knots each cusp is slight, so four to a bandwidth will do.
            bins = (knots - knots[0]) // (bandwidth / 4)
            _, first = np.unique(bins, return_index=True)
            knots = knots[first]
        edges = _panel_edges(knots, bandwidth, self.points.bounds)
        by_pattern = [
            _panels_with_mass(edges, x[:, 0], bandwidth)
            for _, x, _ in self._rows_by_pattern()
        ]
        indices = np.concatenate(by_pattern)
        sizes = [len(each) for each in by_pattern]
        patterns = np.repeat(np.arange(self._n_patterns), sizes)
        panels = Panels(low=edges[indices], high=edges[indices + 1], labels=patterns)
        return integrate_panels(integrand, panels)


def _groups(codes: Array) -> Iterator[tuple[int, Array]]:
    """Give each code that occurs, with its positions."""
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    # With no codes, `split` still gives one empty part.
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def _panel_edges(knots: Array, bandwidth: float, bounds: tuple[float, float]) -> Array:
    """Give the knots, and widening steps from each, up to halfway to its neighbours."""
    half_spacings = np.diff(knots, prepend=-np.inf, append=np.inf) / 2
    room_below, room_above = half_spacings[:-1], half_spacings[1:]
    edges = [knots]
    for distance in _TAIL_BREAKS * bandwidth:
        edges.append(knots[room_below > distance] - distance)
        edges.append(knots[room_above > distance] + distance)
    return np.unique(np.clip(np.concatenate(edges), *bounds))


def _panels_with_mass(edges: Array, knots: Array, bandwidth: float) -> Array:
    """Give the indices of the panels that come near enough to a knot to hold any mass."""
    distance = (_TAIL_BREAKS[-1] - 1) * bandwidth
    first_knot = np.searchsorted(knots, edges[:-1] - distance)
    past_last_knot = np.searchsorted(knots, edges[1:] + distance)
    return np.flatnonzero(first_knot < past_last_knot)
