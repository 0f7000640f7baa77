"""Find the evenly spaced grids to which one variable's values were rounded.

A share ``p_j`` of the rows is taken to be recorded at the nearest point of grid j, such
as the even numbers or the multiples of 10, and the rest exactly. If that grid has the
step ``s_j``, and the density f is level across a step, then a value x has the probability
``f(x) * sum(p_j * s_j)``, summed over the grids that x is on. So the shares can be
estimated without f.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from logisticdisc._typing import Array

_MAX_GRIDS = 5
_COMMONEST = 12  # values, whose distances from each other are the steps tried
_EM_ITERATIONS = 200
_MIN_SHARE = 1e-12  # since EM could never raise a share from 0

# The test of a candidate grid.
_TEST_POINTS = 200  # on each side of its origin
_MIN_EXCESS = 1.15  # of the rows on its points, over those expected
_MIN_DEVIANCE = 16.0
_MIN_DEVIANCE_IF_DOUBLED = 4.0  # for every second point of known heaps
_MAX_DOUBLED_STEP = 0.4  # as a share of the data's central range
_FEW_EXACT = 0.05  # of the rows: with fewer, the first grid is the unit of measurement


class Grid(NamedTuple):
    """The points ``origin + i * step``, for every integer i."""

    origin: float
    step: float

    def index_below(self, x: Array) -> Array:
        """Give the i of the last point at or below each ``x``."""
        return np.floor((x - self.origin) / self.step)


def central_spacings(values: Array, counts: Array) -> Array:
    """Give the spacings of the sorted values that make up the middle 80% of the rows."""
    deciles = counts.sum() * np.array([0.1, 0.9])
    first, last = np.searchsorted(np.cumsum(counts), deciles)
    return np.diff(values)[max(first - 1, 0) : last + 1]


class GridMixture:
    """The grids behind sorted distinct values, added one at a time by a deviance test.

    Attributes
    ----------
    grids : list of Grid
    shares : array
        Of the rows that are exact, and then of those rounded to each grid.
    """

    def __init__(self, values: Array, counts: Array) -> None:
        self._values = values
        self._counts = counts
        self._cumulative = np.append(0, np.cumsum(counts))
        spacings = central_spacings(values, counts)
        median_spacing = np.quantile(spacings, 0.5, method="lower")
        self._tolerance = median_spacing / 20  # a value this near a point is on it
        self._central_range = spacings.sum()

        self.grids: list[Grid] = []
        self.shares = np.ones(1)
        candidates = self._candidates(usual_steps=[median_spacing, spacings.min()])
        while len(self.grids) < _MAX_GRIDS:
            best = max(candidates, key=self._evidence)
            if self._evidence(best) < 1:
                break
            self.grids.append(self._merge_if_interleaved(best))
            self.shares = self._fit_shares()

    def _candidates(self, usual_steps: list[float]) -> list[Grid]:
        """Give grids through the commonest values: by the usual steps, and by pairs."""
        by_count = np.argsort(-self._counts, kind="stable")
        commonest = self._values[by_count[:_COMMONEST]]
        grids = [Grid(x, step) for x in commonest[:2] for step in usual_steps]
        grids += [Grid(a, abs(b - a)) for a, b in itertools.combinations(commonest, 2)]
        # Most values would be within the tolerance of any finer grid.
        return [grid for grid in grids if grid.step > 4 * self._tolerance]

    def _merge_if_interleaved(self, new: Grid) -> Grid:
        """Give a grid of half the step, if ``new`` lies halfway between a known one."""
        for known in self.grids:
            off_centre = (new.origin - known.origin) % known.step - known.step / 2
            same_step = abs(new.step - known.step) < self._tolerance
            if same_step and abs(off_centre) < self._tolerance:
                new = Grid(known.origin, known.step / 2)
        return new

    def widths(self) -> Array:
        """Give the width of the interval that would be recorded as each value.

        There is a column for exact recording, and then one for each grid, which holds
        its step at the values on the grid and 0 at the others.
        """
        low = self._values - self._tolerance
        high = self._values + self._tolerance
        columns = [np.full(len(self._values), 2 * self._tolerance)]
        for grid in self.grids:
            is_on_grid = grid.index_below(high) > grid.index_below(low)
            columns.append(np.where(is_on_grid, grid.step, 0.0))
        return np.column_stack(columns)

    def _fit_shares(self) -> Array:
        """Estimate the shares by the EM algorithm."""
        widths = self.widths()
        n_components = widths.shape[1]

        # Values that are on the same grids can be taken together.
        membership = (widths > 0) @ 2 ** np.arange(n_components)
        _, first, group = np.unique(membership, return_index=True, return_inverse=True)
        widths = widths[first]
        observed = np.bincount(group, weights=self._counts) / self._cumulative[-1]

        shares = np.full(n_components, 1 / n_components)
        for _ in range(_EM_ITERATIONS):
            shares *= (observed / (widths @ shares)) @ widths
            shares += _MIN_SHARE
        return shares

    def _observed_below(self, x: Array) -> Array:
        """Count the rows below each ``x``."""
        return self._cumulative[np.searchsorted(self._values, x)]

    def _expected_below(self, x: Array) -> Array:
        """Give that count, less a constant, under the known grids and a density of 1."""
        total = self.shares[0] * (x - self._values[0])
        for share, grid in zip(self.shares[1:], self.grids, strict=True):
            total += share * grid.step * grid.index_below(x)
        return total

    def _on_and_near(
        self, grid: Grid, rows_below: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Count the rows on each of a grid's points, and within half a step of it."""
        points = grid.origin + grid.step * np.arange(-_TEST_POINTS, _TEST_POINTS + 1)
        tolerance = self._tolerance

        def below_with_half_of_ties(x: Array) -> Array:
            return (rows_below(x - tolerance) + rows_below(x + tolerance)) / 2

        on = rows_below(points + tolerance) - rows_below(points - tolerance)
        below_upper = below_with_half_of_ties(points + grid.step / 2)
        below_lower = below_with_half_of_ties(points - grid.step / 2)
        return on, below_upper - below_lower

    def _doubles_known_heaps(self, grid: Grid) -> bool:
        """Tell whether a grid has twice the step of known heaps, as tens among fives."""
        heaps = self.grids[1:] if self.shares[0] < _FEW_EXACT else self.grids
        has_several_points = grid.step < _MAX_DOUBLED_STEP * self._central_range
        return has_several_points and any(
            abs(grid.step - 2 * heap.step) < self._tolerance for heap in heaps
        )

    def _evidence(self, grid: Grid) -> float:
        """Test whether a grid's points hold too many of the rows that are nearest them.

        This gives the binomial deviance as a multiple of the least that counts. The
        points with the greatest excess are left out, since they may be true modes.
        """
        if self._doubles_known_heaps(grid):
            n_left_out = 1
            min_deviance = _MIN_DEVIANCE_IF_DOUBLED
        else:
            n_left_out = 2
            min_deviance = _MIN_DEVIANCE

        on, near = self._on_and_near(grid, self._observed_below)
        model_on, model_near = self._on_and_near(grid, self._expected_below)
        model_near = np.maximum(model_near, 1e-12 * grid.step)  # it may be 0
        expected = near * model_on / model_near

        tested = np.argsort(on - expected)[:-n_left_out]
        n_on = on[tested].sum()
        n_near = near[tested].sum()
        n_expected = expected[tested].sum()
        if n_on <= _MIN_EXCESS * n_expected:
            return 0.0
        observed_cells = [n_on, max(n_near - n_on, 0.0)]
        expected_cells = [n_expected, n_near - n_expected]
        deviance = 2 * special.rel_entr(observed_cells, expected_cells).sum()
        return deviance / min_deviance
