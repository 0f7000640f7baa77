"""The pooled density of continuous and discrete variables, and integrals against it.

It is ``f(x) g(pattern | x)``, where a pattern is the number of a combination of the
discrete variables' values. With no discrete variable there is just one pattern.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array
from logisticdisc.penalized._bandwidth import Curve
from logisticdisc.penalized._gaussian import GaussianDensity, Whitening
from logisticdisc.penalized._kernel import blocks
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._sample import Points

_REPLICATES = 8
_PAIRS = 4_096
_MOST_KNOTS = 30_000  # at which panels break, over all patterns

# Takes m points and their patterns, and gives an (m, q) array.
Integrand = Callable[[Array, Array], Array]
Rule = tuple[Array, Array, Array]  # points, patterns and weights
_TOLERANCE = 1e-10
_SPARE_PANELS = 100_000  # the most that refinement may add
_PANEL_BLOCK = 10_000  # panels evaluated at a time
_GRADES = np.array([1.0, 3.0, 8.0, 18.0, 36.0])  # bandwidths from an isolated knot
_NOTABLE = 0.01


def _groups(codes: Array) -> Iterator[tuple[int, Array]]:
    """Give each code that occurs, with its positions."""
    order = np.argsort(codes, kind="stable")
    found, starts = np.unique(codes[order], return_index=True)
    return zip(found.tolist(), np.split(order, starts[1:]), strict=False)


def _ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Join ``range(start, stop)`` for each pair; give the pair's place and the item."""
    owner = np.repeat(np.arange(len(starts)), stops - starts)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(stops - starts))[owner]


class Frequencies:
    """The observed shares of the patterns, where no variable is continuous."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def logpdf(self, x: Array, patterns: Array) -> Array:
        """Give the log probabilities. Pattern -1 is one never seen."""
        with np.errstate(divide="ignore"):
            return np.log(np.append(self.weights, 0)[patterns] / self.weights.sum())

    def integrate(self, function: Integrand) -> tuple[Array, Array]:
        """Give the mean of ``function``, and its numerical error of 0."""
        size = len(self.weights)
        values = function(np.empty((size, 0)), np.arange(size))
        return self.weights @ values / self.weights.sum(), np.zeros(values.shape[1])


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
    spread_points : Points, optional
        What the curve was fitted to, if that is not ``points``: the nearest point is
        always one that was recorded.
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
        spread_points: Points | None = None,
    ) -> None:
        self.curve, self.points, self._spread = curve, points, spread_points
        self.discrete, self.seed = discrete, seed
        # A cell is a data point with a pattern. They are sorted by point.
        table = sparse.csr_array((weights, (places, patterns)))
        self._first_cell, self._size = table.indptr, table.shape[1]
        self.places = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
        self.patterns, self.weights = table.indices.astype(np.int64), table.data
        self._shares = self.weights / points.weights[self.places]
        self.by_nearest = discrete == "nearest" and self._size > 1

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
        if self.by_nearest:
            cells = pd.Index(self.places * self._size + self.patterns)
            found = cells.get_indexer(self._nearest_place(x) * self._size + patterns)
            logs[live] += np.where(found < 0, -np.inf, np.log(self._shares[found]))
        elif self._size > 1 or patterns.any():
            logs[live] -= self.curve.log_root(x)
            for pattern, rows in _groups(patterns):
                part = self._parts.get(pattern)  # a resample may lack it
                logs[live[rows]] += part.log_root(x[rows]) if part else -np.inf
        return logs

    def sections(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Pair points ``x`` with every pattern, some at a time."""
        for chosen in blocks(self._size, len(x)):
            patterns = np.arange(self._size)[chosen].repeat(len(x))
            yield np.tile(x, (len(patterns) // len(x), 1)), patterns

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
        assert isinstance(self.curve, GaussianDensity)
        if self._spread:  # `rules` looks up each node's own patterns
            x, totals = self.curve.as_fitted(self._spread.values, self._spread.weights)
            return x, np.zeros(len(x), np.int64), totals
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
        assert isinstance(self.curve, GaussianDensity)
        centres, own_patterns, weights = self._sources
        rng, rules = np.random.default_rng(self.seed), []
        for _ in progress_bar(range(_REPLICATES), "Integrating", unit=" rules"):
            x, masses, source = self.curve.cubature(centres, weights, _PAIRS, rng)
            patterns = own_patterns[source]
            if self.by_nearest:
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
            if self.by_nearest:
                patterns = self.patterns[labels]
                density = np.exp(self.curve.logpdf(x)) * self._shares[labels]
            else:
                patterns, density = labels, np.exp(self.logpdf(x, labels))
            return density[:, None] * function(x, patterns)

        return _integrate_panels(integrand, *self._panels())

    def _panels(self) -> tuple[Array, Array, Array]:
        """Give the first panels, labelled by cell (nearest) or by pattern (smooth)."""
        knots, bounds = self.points.values[:, 0], self.points.bounds
        width = float(self.curve.widths[0])
        if self.by_nearest:
            cusps = (self._spread or self.points).values[:, 0]
            borders = knots[:-1] + np.diff(knots) / 2
            edges = np.union1d(_breaks_around(cusps, width, bounds), borders)
            place = np.searchsorted(borders, edges[:-1], side="right")
            panel, cells = self._cells_at(place)
            return edges[panel], edges[panel + 1], cells
        chosen = knots
        if len(knots) * self._size > _MOST_KNOTS:  # among so many, each cusp is slight
            _, first = np.unique((knots - knots[0]) // (width / 4), return_index=True)
            chosen = knots[first]
        edges = _breaks_around(chosen, width, bounds)
        low, high = edges[:-1], edges[1:]
        kept = [
            np.flatnonzero(_within_reach(low, high, knots[self.places[cells]], width))
            for _, cells in _groups(self.patterns)
        ]
        panel = np.concatenate(kept)
        labels = np.repeat(np.arange(self._size), list(map(len, kept)))
        return low[panel], high[panel], labels


def _clenshaw_curtis(size: int) -> tuple[Array, Array]:
    nodes = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    moments = 1 / np.arange(1, size + 1)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, moments)


# These rules use a panel's ends, so a step anywhere inside it shows in the error.
_NODES, _FINE = _clenshaw_curtis(9)
_COARSE = _clenshaw_curtis(5)[1]


def _breaks_around(
    knots: Array, bandwidth: float, bounds: tuple[float, float]
) -> Array:
    """Give panel edges: the knots, and widening steps into the gaps between them."""
    room = np.diff(knots, prepend=-np.inf, append=np.inf) / 2
    edges = [knots]
    for offset in _GRADES * bandwidth:
        edges += [knots[room[:-1] > offset] - offset, knots[room[1:] > offset] + offset]
    return np.unique(np.clip(np.concatenate(edges), *bounds))


def _within_reach(low: Array, high: Array, knots: Array, bandwidth: float) -> Array:
    """Mark the panels that come near enough to some knot to hold any mass."""
    reach = (_GRADES[-1] - 1) * bandwidth
    return np.searchsorted(knots, low - reach) < np.searchsorted(knots, high + reach)


def _integrate_panels(
    function: Callable[[Array, Array], Array], low: Array, high: Array, labels: Array
) -> tuple[Array, Array]:
    """Sum the integrals over panels, dividing those whose error is large.

    Parameters
    ----------
    function : callable
        Takes m values and their panels' labels, and gives an (m, q) array.
    low, high, labels : ndarray
        The panels' edges, and a label for each, which its parts inherit.

    Returns
    -------
    total, error : ndarray of shape (q,)
        The error is the summed difference from a rule with half as many nodes.
    """

    def measure(low: Array, high: Array, labels: Array) -> tuple[Array, Array]:
        fine, coarse = [], []
        starts = range(0, len(low), _PANEL_BLOCK)
        for start in progress_bar(starts, "Integrating", len(starts) > 1, " blocks"):
            a, b, label = (
                v[start : start + _PANEL_BLOCK, None] for v in (low, high, labels)
            )
            # Stay just inside: the function may step, or be undefined, at an edge.
            inset = np.maximum(1e-13 * (b - a), np.spacing(np.maximum(abs(a), abs(b))))
            x = np.clip(a + (b - a) * _NODES, a + inset, b - inset)
            values = function(x.ravel(), label.repeat(len(_NODES)))
            values = values.reshape(*x.shape, -1)
            fine.append((b - a) * (_FINE @ values))
            coarse.append((b - a) * (_COARSE @ values[:, ::2]))
        return np.vstack(fine), np.abs(np.vstack(fine) - np.vstack(coarse))

    values, errors = measure(low, high, labels)
    spare = _SPARE_PANELS
    while spare > 1 and errors.sum() > _TOLERANCE:
        middle = low + (high - low) / 2
        sizes = errors.sum(axis=1) * ((low < middle) & (middle < high))
        split = np.flatnonzero(sizes > max(sizes.max() / 100, _TOLERANCE / len(low)))
        split = split[np.argsort(-sizes[split])[: spare // 2]]
        if not split.size:
            break
        pieces = 32 if len(split) <= 32 else 2  # a call costs as much as many panels
        spare -= max(pieces * len(split), 200)
        cuts = np.linspace(low[split], high[split], pieces + 1)
        parts = cuts[:-1].ravel(), cuts[1:].ravel(), np.tile(labels[split], pieces)
        low, high, labels, values, errors = (
            np.concatenate([np.delete(old, split, axis=0), new])
            for old, new in zip(
                (low, high, labels, values, errors),
                (*parts, *measure(*parts)),
                strict=True,
            )
        )
    return values.sum(axis=0), errors.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Integrals:
    """Each class's part of the pooled density, and its error rate at the fit's priors.

    Attributes
    ----------
    masses, rates : array
        A value for each class. The ``_errors`` are those of the integration.
    undefined : float
        The rest of the pooled density, which lies where a term has no value.
    """

    masses: Array
    mass_errors: Array
    undefined: float
    rates: Array
    rate_errors: Array

    @property
    def proportions(self) -> Array:
        """The smoothed proportions."""
        return self.masses / self.masses.sum()

    def warnings(self) -> list[str]:
        """Say if much density was lost, or if the integrals are rough."""
        notes = []
        if self.undefined > _NOTABLE:
            notes.append(
                f"{self.undefined:.1%} of the smooth density lies where a term of the "
                "formula is undefined, and is dropped. Give bounds= for one variable, "
                "smooth less, or make the transform a column before the fit."
            )
        worst = max((self.mass_errors / self.masses).max(), self.rate_errors.max())
        if worst > _NOTABLE:
            notes.append(
                f"The integrals over the class densities are uncertain by {worst:.1%}. "
                "Smooth less, or use fewer variables."
            )
        return notes


class ClassDensities(NamedTuple):
    """The posterior, the pooled density, and each class's part of that."""

    posterior: Posterior
    joint: Joint | Frequencies
    masses: Array

    def joint_logs(self, frame: pd.DataFrame) -> Array:
        """Give the log of the pooled density times each class's probability."""
        logs = self.posterior.logs(frame)
        x, patterns = self.posterior.regressors.split(frame)
        live = np.isfinite(x).all(axis=1)
        logs[live] += self.joint.logpdf(x[live], patterns[live])[:, None]
        return logs

    def ratios(self, x: Array, patterns: Array) -> Array:
        """Give each class's density over the pooled one."""
        return np.exp(self.posterior.logs_at(x, patterns)) / self.masses

    def pdf(self, x: Array, patterns: Array) -> Array:
        """Give each class's density at finite points and their patterns."""
        return (
            self.ratios(x, patterns) * np.exp(self.joint.logpdf(x, patterns))[:, None]
        )


def error_rates(
    posterior: Posterior, joint: Joint | Frequencies, masses: Array, priors: Array
) -> tuple[Array, Array]:
    """Integrate each class's density where another class is the most probable."""

    def misallocated(x: Array, patterns: Array) -> Array:
        logs = posterior.logs_at(x, patterns)
        chosen = (logs + np.log(priors / masses)).argmax(axis=1)
        logs[np.arange(len(logs)), chosen] = -np.inf
        return np.exp(logs) / masses

    rates, errors = joint.integrate(misallocated)
    return np.minimum(rates, 1.0), errors


def integrate(posterior: Posterior, joint: Joint | Frequencies) -> Integrals:
    """Find the proportions, and then the error rates."""

    def shares(x: Array, patterns: Array) -> Array:
        logs = posterior.logs_at(x, patterns)
        return np.column_stack([np.exp(logs), np.isinf(logs).all(axis=1)])

    totals, errors = joint.integrate(shares)
    masses = totals[:-1]
    if not (abs(totals.sum() - 1) < _NOTABLE and masses.all()):
        raise ValueError(
            "The bandwidth is too extreme for the class densities to be integrated. "
            "Choose one nearer the spread of the data."
        )
    priors = masses if posterior.priors is None else posterior.priors
    rates = error_rates(posterior, joint, masses, priors)
    return Integrals(masses, errors[:-1], float(totals[-1]), *rates)
