"""Spread rounded and heaped values over the intervals that they stand for.

Left as they are, ties would put a spike in the density at each rounded value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from logisticdisc._typing import Array
from logisticdisc.penalized._gaussian import MAX_BINNED_VARIABLES, MAX_UNBINNED_ROWS
from logisticdisc.penalized._grids import GridMixture, central_spacings
from logisticdisc.penalized._sample import Points, distinct_rows

# Each step of one variable's rounding, from the finest, with its share of the rows.
Steps: TypeAlias = list[tuple[float, float]]

_MAX_PARTS = {"spline": 20_000, "gaussian": MAX_UNBINNED_ROWS}  # to split ties into
_SAME_STEP = 1.05  # steps in a smaller ratio than this are reported as one
# A median spacing and a step in a larger ratio than this do not belong together.
_MISMATCH = 1.6
_MAX_SLOPE = 2  # relative, across an interval: any steeper density would go negative

# The search for rounding that was followed by a transform.
_MANY_EXACT = 0.25  # of the rows: with more, the grids have explained too little
_DOMINANT_SHARE = 0.9  # of the rows, for one step to explain nearly all
_STRAY_RATIO = (
    5  # a value is stray if both its neighbours have this many times its rows
)
_MIN_SPACINGS = 6  # to judge whether they change slowly
_SLOW_CHANGE = 0.5  # the median change in their logs


@dataclass(frozen=True, eq=False, kw_only=True)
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

    @property
    def exact_share(self) -> float:
        """The share of the rows that are not rounded."""
        by_value = (self.shares * (self.steps == 0)).sum(axis=1)
        return self.counts @ by_value / self.counts.sum()

    def summary(self) -> Steps:
        """Give each step's mean size, and its share of the rows."""
        rows = self.counts[:, None] * self.shares
        totals = rows.sum(axis=0)
        mean_steps = (rows * self.steps).sum(axis=0) / totals
        shares: dict[float, float] = {}
        for mean_step, total in zip(mean_steps, totals, strict=True):
            similar = [step for step in shares if mean_step < _SAME_STEP * step]
            step = similar[0] if similar else float(mean_step)
            shares[step] = shares.get(step, 0.0) + float(total / totals.sum())
        # Ten digits hide the error of the mean, so that a step of 0.1 reads as that.
        return [
            (float(f"{step:.10g}"), share) for step, share in shares.items() if step > 0
        ]

    def quantiles(
        self, indices: Array, levels: Array, bounds: tuple[float, float]
    ) -> Array:
        """Move rows from ``values[indices]`` to within the intervals that round to them.

        Levels near 1/2 go to the finest way of rounding, and those further out to the
        coarser, so that each way gets its share of levels that are uniform on (0, 1).
        """
        outward = np.abs(2 * levels - 1)
        shares = self.shares[indices]
        cumulative = np.cumsum(shares, axis=1)
        way = (cumulative[:, :-1] < outward[:, None]).sum(axis=1)
        rows = np.arange(len(way))
        unused = (cumulative[rows, way] - outward) / np.maximum(
            shares[rows, way], 1e-12
        )

        # t is uniform on (-1/2, 1/2). To first order, the tilted t has the density
        # ``1 + slope * t`` there.
        t = np.sign(levels - 0.5) * (1 - unused).clip(0, 1) / 2
        low, high, slope = (table[indices, way] for table in self._intervals(bounds))
        tilted = t + slope * (0.25 - t**2) / 2
        return (low + high) / 2 + (high - low) * tilted

    def _intervals(self, bounds: tuple[float, float]) -> tuple[Array, Array, Array]:
        """Give each interval's ends, and the change in the log density across it.

        That slope is estimated from the intervals on each side. Without it, spreading
        would add a sixth of the squared step to the variance.
        """
        # The first axis runs over the interval below, the value's own, and that above.
        offsets = np.array([-1.5, -0.5, 0.5, 1.5])[:, None, None]
        edges = np.clip(self.values[:, None] + offsets * self.steps, *bounds)
        low, high = edges[1], edges[2]
        widths = np.diff(edges, axis=0)
        masses = np.diff(self._evenly_spread_below(edges, low, high), axis=0)

        width_below, width, width_above = widths
        with np.errstate(divide="ignore", invalid="ignore"):
            densities = masses / widths
            central = densities[1]
            # A neighbour beyond a bound is taken to be level with the value's own
            # interval. A twentieth of that is added, since a neighbour may be empty.
            densities = np.where(widths > 0, densities, central) + central / 20
            log_below, _, log_above = np.log(densities)
            to_below = np.where(width_below > 0, (width_below + width) / 2, 0.0)
            to_above = np.where(width_above > 0, (width_above + width) / 2, 0.0)
            slope = (log_above - log_below) / (to_below + to_above) * width
        return low, high, np.nan_to_num(slope).clip(-_MAX_SLOPE, _MAX_SLOPE)

    def _evenly_spread_below(self, x: Array, low: Array, high: Array) -> Array:
        """Count the rounded rows below ``x``, if each lay evenly over its interval."""
        has_width = high > low
        rows = self.counts[:, None] * self.shares
        heights = rows[has_width] / (high - low)[has_width]
        ends = np.concatenate([low[has_width], high[has_width]])
        jumps = np.concatenate([heights, -heights])
        order = np.argsort(ends)
        density = np.cumsum(jumps[order])[:-1].clip(min=0)
        cumulative = np.append(0, np.cumsum(density * np.diff(ends[order])))
        return np.interp(x, ends[order], cumulative)


def find_rounding(values: Array, counts: Array) -> Rounding | None:
    """Read the steps from the ties; None if the sorted values do not look rounded."""
    if len(values) < 3 or counts.max() < 2:
        return None
    rounding = _rounding_on_scale(
        values, counts, positions=values, units=np.ones(len(values))
    )
    transformed = _rounding_before_transform(rounding)
    if transformed is not None:
        rounding = transformed
    return rounding if rounding.steps.any() else None


def _rounding_on_scale(
    values: Array, counts: Array, *, positions: Array, units: Array
) -> Rounding:
    """Look for grids among the values' ``positions`` on some scale.

    ``units`` holds the length of that scale's unit at each value.
    """
    mixture = GridMixture(positions, counts)
    widths = mixture.widths()
    steps = np.zeros(1 + len(mixture.grids))
    for column, grid in enumerate(mixture.grids, start=1):
        on_grid = widths[:, column] > 0
        spacing = np.median(central_spacings(positions[on_grid], counts[on_grid]))
        # On a grid that is mostly empty, ties are repeated rows and not rounding.
        is_mostly_empty = spacing > _MISMATCH * grid.step
        if not is_mostly_empty:
            steps[column] = grid.step
    order = np.argsort(steps, kind="stable")
    shares = (widths * mixture.shares)[:, order]
    shares /= shares.sum(axis=1, keepdims=True)
    return Rounding(
        values=values,
        counts=counts,
        steps=np.outer(units, steps[order]),
        shares=shares,
    )


def _rounding_before_transform(direct: Rounding) -> Rounding | None:
    """Give rounding on another scale, if that explains the values better than ``direct``.

    Rounding followed by a transform, such as a log or a change of units, leaves spacings
    that are unequal but change slowly.
    """
    values, counts = direct.values, direct.counts
    # Stray values between the rounded ones would hide that pattern.
    lesser_neighbour = np.minimum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    is_regular = counts > lesser_neighbour / _STRAY_RATIO
    regular = values[is_regular]
    spacings = central_spacings(regular, counts[is_regular])

    steps = direct.steps[0]
    finest_step = steps[steps > 0].min(initial=np.inf)
    many_exact = direct.exact_share > _MANY_EXACT
    steps_too_coarse = finest_step > _MISMATCH * np.median(spacings)
    if not (many_exact or steps_too_coarse) or not _change_slowly(spacings):
        return None

    positions, units = _local_scale(values, regular)
    transformed = _rounding_on_scale(values, counts, positions=positions, units=units)
    if many_exact or any(share > _DOMINANT_SHARE for _, share in transformed.summary()):
        return transformed
    return None


def _change_slowly(spacings: Array) -> bool:
    """Tell whether each spacing is usually near the one before."""
    if len(spacings) < _MIN_SPACINGS:
        return False
    return bool(np.median(np.abs(np.diff(np.log(spacings)))) < _SLOW_CHANGE)


def _local_scale(values: Array, regular: Array) -> tuple[Array, Array]:
    """Count local steps along the ``regular`` values, with any that were skipped.

    Gives the position of each of ``values`` on that scale, and the local step there.
    """
    spacings = np.diff(regular)
    typical = ndimage.median_filter(spacings, size=7, mode="mirror")
    # This rounds a half down, and keeps an outlier's position from losing digits.
    n_steps = np.floor(spacings / typical + 0.4).clip(1, 1e6)
    positions = np.interp(values, regular, np.append(0, np.cumsum(n_steps)))
    local_steps = ndimage.uniform_filter1d(spacings / n_steps, size=4)
    return positions, np.interp(values, regular[:-1], local_steps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread:
    """A sample whose tied rows were split into parts, and spread over their intervals.

    Attributes
    ----------
    points : Points
        The new distinct rows, spread evenly.
    jittered : Points
        The same, spread at random, so that they vary as unrounded rows would.
    sources, point_indices, weights : array
        For each part: the row that it came from, its index in ``points``, and its count.
    steps : list
        For each variable, `Rounding.summary`.
    """

    points: Points
    jittered: Points
    sources: Array
    point_indices: Array
    weights: Array
    steps: list[Steps]


def spread_rows(
    points: Points, *, point_indices: Array, weights: Array, seed: int
) -> Spread | None:
    """Split and spread weighted rows at some ``points``; None if nothing is rounded.

    The rows that share a value take evenly spaced quantiles, in random order.
    """
    roundings = [find_rounding(*points.marginal(j)) for j in range(points.dimension)]
    if all(rounding is None for rounding in roundings):
        return None
    n_rows = len(point_indices)
    max_parts = _MAX_PARTS[points.penalty]
    if points.dimension > MAX_BINNED_VARIABLES:  # time grows as the parts' square
        if n_rows > MAX_UNBINNED_ROWS:
            return None
        max_parts = max(max_parts // 2 - n_rows, 0)

    parts_per_case = min(max_parts / weights.sum(), 1)
    n_parts = np.ceil(weights * parts_per_case).clip(min=1).astype(int)
    sources = np.repeat(np.arange(n_rows), n_parts)
    part_weights = (weights / n_parts)[sources]

    even = points.values[point_indices[sources]]
    jittered = even.copy()
    rng = np.random.default_rng(seed)
    for j, rounding in enumerate(roundings):
        if rounding is None:
            continue
        order = np.lexsort([rng.random(len(even)), even[:, j]])  # ties at random
        indices = np.searchsorted(rounding.values, even[order, j])
        even_levels = _midpoint_levels(indices, part_weights[order])
        random_levels = rng.random(len(indices))
        even[order, j] = rounding.quantiles(indices, even_levels, points.bounds)
        jittered[order, j] = rounding.quantiles(indices, random_levels, points.bounds)

    def merge_equal(rows: Array) -> tuple[Points, Array]:
        values, inverse = distinct_rows(rows.clip(*points.bounds))
        totals = np.bincount(inverse, weights=part_weights)
        return replace(points, values=values, weights=totals), inverse

    even_points, even_indices = merge_equal(even)
    jittered_points, _ = merge_equal(jittered)
    return Spread(
        points=even_points,
        jittered=jittered_points,
        sources=sources,
        point_indices=even_indices,
        weights=part_weights,
        steps=[[] if each is None else each.summary() for each in roundings],
    )


def _midpoint_levels(groups: Array, weights: Array) -> Array:
    """Give each item's weighted mid-rank within its sorted group, from 0 to 1."""
    totals = np.bincount(groups, weights=weights)
    before_group = np.cumsum(totals) - totals
    cumulative = np.cumsum(weights) - before_group[groups]
    return (cumulative - weights / 2) / totals[groups]
