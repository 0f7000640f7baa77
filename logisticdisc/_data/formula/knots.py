"""Place the knots of a restricted cubic spline.

They lie at evenly spaced quantiles, which leave a tail on each side. Ties can make those
coincide, as for an exposure that is mostly 0. The knots are then those of Harrell's
``rcspline.eval``, in R's Hmisc, which ``rms`` uses:

1. A variable with at most two more values than knots has one at each inner value.
2. If an end value has 5% of the rows, and no inner value has, a knot goes on the value
   next to it. The other knots are quantiles of the rows beyond that one.
3. If fewer than three of those differ, twice as many quantiles are tried.
4. With under 100 rows to place them, the outer quantiles give way to the fifth value
   from each end.

Knots that still coincide count once, so there may be another number than was asked for.
"""

import numpy as np

from logisticdisc._typing import Array

MIN_KNOTS = 3
_HEAVY_TIE = 0.05  # of the rows
_FEW_ROWS = 100
_OUTER_RANK = 5


def place_knots(x: Array, n_knots: int) -> Array:
    """Give distinct knots, in increasing order."""
    tail = _tail(n_knots)
    knots = _even_quantiles(x, n_knots, tail=tail)
    if np.diff(knots).all():
        return knots
    return np.unique(_knots_among_ties(x, n_knots, tail=tail))


def _tail(n_knots: int) -> float:
    """Give Harrell's share of the rows that lies beyond each outer knot."""
    if n_knots == MIN_KNOTS:
        return 0.1
    return 0.05 if n_knots < 7 else 0.025


def _even_quantiles(x: Array, count: int, *, tail: float) -> Array:
    return np.quantile(x, np.linspace(tail, 1 - tail, count))


def _knots_among_ties(x: Array, n_knots: int, *, tail: float) -> Array:
    """Follow the module's four rules. The knots may repeat, and are in no order."""
    values, counts = np.unique(x, return_counts=True)
    if len(values) <= n_knots + 2:
        return values[1:-1]

    is_heavy = counts / len(x) >= _HEAVY_TIE
    only_ends_are_heavy = not is_heavy[1:-1].any()
    pins_first = only_ends_are_heavy and is_heavy[0]
    pins_last = only_ends_are_heavy and is_heavy[-1]
    pinned = []
    rest = np.sort(x)
    if pins_first:
        pinned.append(values[1])
        rest = rest[rest > values[1]]
    if pins_last:
        pinned.append(values[-2])
        rest = rest[rest < values[-2]]

    n_free = n_knots - len(pinned)
    if n_free == 1:
        return np.append(pinned, np.median(rest))
    if n_free == 2:
        free = np.quantile(rest, [0.5, 1 - tail])
    else:
        free = _even_quantiles(rest, n_free, tail=tail)
    if len(set(free)) < min(n_free, MIN_KNOTS):
        free = _even_quantiles(rest, 2 * n_free, tail=tail)
        if pins_first and len(set(free)) < MIN_KNOTS:
            last = values[-2] if pins_last else np.quantile(rest, 1 - tail)
            middle = np.mean(pinned) if pins_last else np.median(rest)
            free = np.array([values[1], middle, last])
    if _OUTER_RANK <= len(rest) < _FEW_ROWS:
        if not pins_first:
            free[0] = rest[_OUTER_RANK - 1]
        if not pins_last:
            free[min(n_free, len(free)) - 1] = rest[-_OUTER_RANK]
    return np.append(pinned, free)
