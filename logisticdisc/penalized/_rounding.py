"""Rounded and heaped values: find their steps, and spread each over its interval.

A row is taken to be recorded exactly, or at the nearest point of one of a few evenly
spaced grids, such as the even numbers and the multiples of 10.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from logisticdisc._typing import Array
from logisticdisc.penalized._gaussian import MAX_BINNED_VARIABLES, MAX_UNBINNED_ROWS
from logisticdisc.penalized._sample import Points, distinct_rows

_MOST_PARTS = {"spline": 20_000, "gaussian": MAX_UNBINNED_ROWS}  # to split ties into
_COMMONEST = 12  # values, whose distances are the steps tried
_MOST_GRIDS = 5
_MOST_POINTS = 200  # of a grid, on each side of its origin, that test it
_DEVIANCE, _EXCESS = 16.0, 1.15  # the evidence for a grid, and its least effect


class _Grid(NamedTuple):
    origin: float
    step: float

    def points_below(self, x: Array) -> Array:
        return np.floor((x - self.origin) / self.step)


class _Mixture:
    """The grids behind sorted distinct values, chosen one at a time by likelihood.

    ``shares`` are those of the exact rows, and then of each grid's.
    """

    def __init__(self, values: Array, counts: Array) -> None:
        self.values, self.counts = values, counts
        self.below = np.append(0, np.cumsum(counts))
        gaps = np.diff(values)[_central(counts)]
        usual = np.quantile(gaps, 0.5, method="lower")
        self.tolerance, self.span = usual / 20, gaps.sum()
        commonest = values[np.argsort(-counts, kind="stable")[:_COMMONEST]]
        tried = [_Grid(x, step) for x in commonest[:2] for step in (usual, gaps.min())]
        tried += [_Grid(a, abs(b - a)) for a, b in itertools.combinations(commonest, 2)]
        tried = [grid for grid in tried if grid.step > 4 * self.tolerance]
        self.grids: list[_Grid] = []
        self.shares = np.ones(1)
        while len(self.grids) < _MOST_GRIDS:
            best = max(tried, key=self._evidence)
            if self._evidence(best) < 1:
                break
            # Two grids that interleave are one of half the step.
            for grid in self.grids:
                offset = (best.origin - grid.origin) % grid.step - grid.step / 2
                if max(abs(best.step - grid.step), abs(offset)) < self.tolerance:
                    best = _Grid(grid.origin, grid.step / 2)
            self.grids.append(best)
            self._fit_shares()

    def widths(self) -> Array:
        """Give the length of line that each grid sends to each value, or 0."""
        low, high = self.values - self.tolerance, self.values + self.tolerance
        on = [g.step * (g.points_below(high) > g.points_below(low)) for g in self.grids]
        return np.column_stack([np.full(len(low), 2 * self.tolerance), *on])

    def _fit_shares(self) -> None:
        """Run the EM algorithm, taking the density to be level across a step."""
        widths = self.widths()
        kinds = (widths > 0) @ 2 ** np.arange(widths.shape[1])
        _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
        widths, totals = widths[first], np.bincount(kind, self.counts) / self.below[-1]
        self.shares = np.full(widths.shape[1], 1 / widths.shape[1])
        for _ in range(200):
            self.shares *= (totals / (widths @ self.shares)) @ widths
            self.shares += 1e-12

    def _observed(self, x: Array) -> Array:
        return self.below[np.searchsorted(self.values, x)]

    def _expected(self, x: Array) -> Array:
        """Give `_observed` under the present grids and a level density of 1."""
        total = self.shares[0] * (x - self.values[0])
        for share, grid in zip(self.shares[1:], self.grids, strict=True):
            total += share * grid.step * grid.points_below(x)
        return total

    def _evidence(self, grid: _Grid) -> float:
        """Test whether a grid's points hold too many of the rows that are nearest them.

        This gives the deviance over the least that counts. The two fullest points are
        left out, since they may be true modes. Less is asked of every second point of
        known heaps, as of tens among fives.
        """
        heaps = self.grids[1:] if self.shares[0] < 0.05 else self.grids
        lenient = grid.step < 0.4 * self.span and any(
            abs(grid.step - 2 * other.step) < self.tolerance for other in heaps
        )
        points = grid.origin + grid.step * np.arange(-_MOST_POINTS, _MOST_POINTS + 1)
        x = points + np.array([-0.5, 0, 0.5])[:, None] * grid.step
        found = []
        for below in self._observed, self._expected:
            before, after = below(x - self.tolerance), below(x + self.tolerance)
            middle = (before + after) / 2
            found.append((after[1] - before[1], middle[2] - middle[0]))
        (on, near), (expected_on, expected_near) = found
        expected = near * expected_on / np.maximum(expected_near, 1e-12 * grid.step)
        rest = np.argsort(on - expected)[: -1 if lenient else -2]
        on, expected, near = on[rest].sum(), expected[rest].sum(), near[rest].sum()
        if on <= _EXCESS * expected:
            return 0.0
        off = max(near - on, 0.0)
        deviance = 2 * special.rel_entr([on, off], [expected, near - expected]).sum()
        return deviance / (_DEVIANCE / 4 if lenient else _DEVIANCE)


def _central(counts: Array) -> slice:
    """Pick the gaps between the values that make up the middle 80% of the rows."""
    first, last = np.searchsorted(
        np.cumsum(counts), counts.sum() * np.array([0.1, 0.9])
    )
    return slice(max(first - 1, 0), last + 1)


@dataclass(frozen=True, eq=False)
class Rounding:
    """How one variable was rounded.

    Attributes
    ----------
    values, counts : array
        The sorted distinct values, and the rows at each.
    steps, shares : array
        A row for each value and a column for each way of rounding, from the finest:
        its step there, which is 0 for none, and its share of the value's rows.
    """

    values: Array
    counts: Array
    steps: Array
    shares: Array

    @classmethod
    def find(cls, values: Array, counts: Array) -> "Rounding | None":
        """Read the steps from the ties; None if the values do not look rounded."""
        if len(values) < 3 or counts.max() < 2:
            return None
        found = cls._on_scale(values, counts, values, np.ones(len(values)))
        exact = counts @ (found.shares * (found.steps == 0)).sum(axis=1) / counts.sum()
        # Rounding followed by a transform, such as a log or a change of units, leaves
        # gaps that are unequal but change slowly. Stray values would hide that.
        beside = np.minimum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
        usual = values[counts > beside / 5]
        gaps = np.diff(usual)
        central = gaps[_central(counts[counts > beside / 5])]
        finest = found.steps[0, found.steps[0] > 0].min(initial=np.inf)
        unexplained = exact > 0.25 or finest > 1.6 * np.median(central)
        changes = np.abs(np.diff(np.log(central)))
        if unexplained and len(changes) > 4 and np.median(changes) < 0.5:
            local = ndimage.median_filter(gaps, 7, mode="mirror")
            steps = np.floor(gaps / local + 0.4).clip(1, 1e6)
            places = np.interp(values, usual, np.append(0, np.cumsum(steps)))
            local = ndimage.uniform_filter1d(gaps / steps, 4)
            units = np.interp(values, usual[:-1], local)
            other = cls._on_scale(values, counts, places, units)
            if exact > 0.25 or any(share > 0.9 for _, share in other.summary()):
                found = other
        return found if found.steps.any() else None

    @classmethod
    def _on_scale(
        cls, values: Array, counts: Array, places: Array, units: Array
    ) -> "Rounding":
        """Look for grids among the values' ``places``, whose local units are given."""
        mixture = _Mixture(places, counts)
        widths = mixture.widths()
        steps = np.array([0.0, *(grid.step for grid in mixture.grids)])
        for column in range(1, len(steps)):
            # On a grid that is mostly empty, ties are repeated rows and not rounding.
            on = widths[:, column] > 0
            gap = np.median(np.diff(places[on])[_central(counts[on])])
            if gap > 1.6 * steps[column]:
                steps[column] = 0.0
        order = np.argsort(steps, kind="stable")
        shares = (widths * mixture.shares)[:, order]
        shares /= shares.sum(axis=1, keepdims=True)
        return cls(values, counts, np.outer(units, steps[order]), shares)

    def summary(self) -> list[tuple[float, float]]:
        """Give each step's mean size, and its share of the rows."""
        rows = self.counts[:, None] * self.shares
        totals, found = rows.sum(axis=0), dict[float, float]()
        for size, total in zip(
            (rows * self.steps).sum(0) / totals, totals, strict=True
        ):
            same = next((step for step in found if size < 1.05 * step), float(size))
            found[same] = found.get(same, 0.0) + float(total / totals.sum())
        return [(float(f"{step:.10g}"), share) for step, share in found.items() if step]

    def spread(
        self, places: Array, levels: Array, bounds: tuple[float, float]
    ) -> Array:
        """Move rows to quantiles, at ``levels``, of what would round to their values."""
        outward, shares = np.abs(2 * levels - 1), self.shares[places]
        passed = np.cumsum(shares, axis=1)
        way = (passed[:, :-1] < outward[:, None]).sum(axis=1)
        chosen = np.arange(len(way)), way
        within = 1 - (passed[chosen] - outward) / np.maximum(shares[chosen], 1e-12)
        t = np.sign(levels - 0.5) * within.clip(0, 1) / 2
        low, high, slope = (part[places, way] for part in self._intervals(bounds))
        return (low + high) / 2 + (high - low) * (t + slope * (0.25 - t**2) / 2)

    def _intervals(self, bounds: tuple[float, float]) -> tuple[Array, Array, Array]:
        """Give each interval's ends, and the density's relative change across it.

        An even spread would add a sixth of the squared step to the variance.
        """
        offsets = np.array([-1.5, -0.5, 0.5, 1.5])[:, None, None]
        edges = np.clip(self.values[:, None] + offsets * self.steps, *bounds)
        rows, widths = self.counts[:, None] * self.shares, np.diff(edges, axis=0)
        wide = widths[1] > 0
        ends = edges[1:3, wide].ravel()
        order, heights = np.argsort(ends), rows[wide] / widths[1][wide]
        running = np.cumsum(np.append(heights, -heights)[order])[:-1]
        below = np.append(0, np.cumsum(running.clip(0) * np.diff(ends[order])))
        masses = np.diff(np.interp(edges, ends[order], below), axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = masses / widths
            logs = np.log(np.where(widths > 0, levels, levels[1]) + levels[1] / 20)
            run = ((widths[::2] + widths[1]) * (widths[::2] > 0)).sum(axis=0) / 2
            slope = np.nan_to_num((logs[2] - logs[0]) / run * widths[1])
        return edges[1], edges[2], slope.clip(-2, 2)


class Spread(NamedTuple):
    """A sample with its rounded values spread over their intervals.

    Attributes
    ----------
    points : Points
        The new distinct rows, spread evenly.
    jittered : Points
        The same, spread at random, so that they vary as unrounded rows would.
    source, places, weights : array
        For each part of a row: the row, its place in ``points``, and its count.
    steps : list
        For each variable, `Rounding.summary`.
    """

    points: Points
    jittered: Points
    source: Array
    places: Array
    weights: Array
    steps: list[list[tuple[float, float]]]


def spread_rows(
    points: Points, places: Array, weights: Array, seed: int
) -> Spread | None:
    """Split the tied rows at ``places``, and spread them; None if nothing is rounded.

    The rows that share a value take evenly spaced quantiles, in random order.
    """
    roundings = [Rounding.find(*points.marginal(j)) for j in range(len(points.names))]
    most = _MOST_PARTS[points.penalty]
    if len(roundings) > MAX_BINNED_VARIABLES:  # time grows with the square of the rows
        if len(places) > MAX_UNBINNED_ROWS:
            return None
        most = max(most // 2 - len(places), 0)
    if not any(roundings):
        return None
    copies = np.ceil(weights * min(most / weights.sum(), 1)).clip(1).astype(int)
    source = np.repeat(np.arange(len(places)), copies)
    rows, weights = points.values[places[source]], (weights / copies)[source]
    jittered, rng = rows.copy(), np.random.default_rng(seed)
    for j, rounding in enumerate(roundings):
        if rounding is not None:
            order = np.lexsort([rng.random(len(rows)), rows[:, j]])
            at = np.searchsorted(rounding.values, rows[order, j])
            ordered = weights[order]
            totals = np.bincount(at, ordered)
            passed = np.cumsum(ordered) - (np.cumsum(totals) - totals)[at]
            levels = (passed - ordered / 2) / totals[at]
            rows[order, j] = rounding.spread(at, levels, points.bounds)
            jittered[order, j] = rounding.spread(at, rng.random(len(at)), points.bounds)

    def merged(rows: Array) -> tuple[Points, Array]:
        values, places = distinct_rows(rows.clip(*points.bounds))
        totals = np.bincount(places, weights)
        return replace(points, values=values, weights=totals), places

    even, places = merged(rows)
    steps = [rounding.summary() if rounding else [] for rounding in roundings]
    return Spread(even, merged(jittered)[0], source, places, weights, steps)
