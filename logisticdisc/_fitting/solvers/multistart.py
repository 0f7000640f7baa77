"""The highest of several maxima, for the families whose likelihoods are not concave.

Any other family needs one start. A new one that needs more adds its search to
`MULTISTARTS`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from logisticdisc._fitting.solvers.local import local_maximum
from logisticdisc._fitting.solvers.stereotype_starts import stereotype_maximum
from logisticdisc._numerics.active_set import BOUND_TOLERANCE, Bound
from logisticdisc._numerics.blocks import Block, RecodedRows
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._parts.families import Family, LocationScale, Skew, Stereotype
from logisticdisc._parts.families.skew import ArandaOrdaz
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

Search: TypeAlias = Callable[[Likelihood, Array, Subspace | None, Stopping], Optimum]

_LARGE_SKEW = 10.0  # to start from, besides 1
_INFINITE_SKEW = 1e4  # in effect: the log-likelihood is within about 0.01 of its limit
_WELL_KNOWN_SKEW = 0.25  # a variance below which one start is enough


def multistart(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> Optimum:
    """Give the highest maximum that is found from ``start``, and any of the family's."""
    search = MULTISTARTS.get(type(likelihood.family), local_maximum)
    return search(likelihood, start, subspace, stop)


def _location_scale_maximum(
    likelihood: Likelihood,
    start: Array,
    subspace: Subspace | None,
    stop: Stopping,
    *,
    climb: Search = local_maximum,
) -> Optimum:
    """Maximise, first with z centred, where g does not drag all else along."""
    family, stats = likelihood.family, likelihood.stats
    assert isinstance(family, LocationScale)
    n_location = family.p + family.q
    centre = np.append(np.zeros(n_location), stats.sums[n_location:] / stats.total)
    is_off_centre = (2 * np.abs(centre) > stats.extent).any()
    can_rescale = subspace is None and stats.offset_extent == 0
    if is_off_centre and can_rescale and stop.maxiter:
        rows = RecodedRows(likelihood.rows, partial(_centred, centre))
        start = family.rescaled(start, -centre)
        centred = climb(replace(likelihood, rows=rows), start, None, stop)
        start = family.rescaled(centred.theta, centre)
    return climb(likelihood, start, subspace, stop)


def _centred(centre: Array, block: Block) -> Block:
    return block._replace(x=block.x - centre)


def _skew_maximum(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> Optimum:
    """Maximise; and again from a large skew, if the data say little about it."""
    family, layout = likelihood.family, likelihood.layout
    assert isinstance(family, Skew)
    [skew] = layout.blocks["link"]
    has_slopes = start[layout.columns >= 0].any()
    skew_is_constrained = subspace is not None and subspace.matrix[:, skew].any()
    if not (has_slopes or skew_is_constrained):
        # With no slopes the skew means nothing, so it waits until there are some.
        held = likelihood.subspace(
            layout.unit_rows(np.array([skew])), start[[skew]], within=subspace
        )
        briefly = stop.nested(maxiter=min(stop.maxiter, 3))
        start = local_maximum(likelihood, start, held, briefly).theta
    needs_ceiling = likelihood.has_multipliers and not skew_is_constrained
    climb: Search = _maximum_under_ceiling if needs_ceiling else local_maximum
    first = _location_scale_maximum(likelihood, start, subspace, stop, climb=climb)
    if not _needs_second_start(first, skew, stop):
        return first
    cumulative_shares = np.cumsum(likelihood.counts[:-1]) / likelihood.counts.sum()
    thresholds = ArandaOrdaz(_LARGE_SKEW).quantile(cumulative_shares)
    start = layout.padded(family.without_slopes(thresholds, likelihood.stats))
    start[skew] = _LARGE_SKEW
    if subspace is not None:
        start = subspace.nearest(start)
    second = climb(likelihood, start, subspace, replace(stop, callback=None))
    # With the multipliers still held, a value is only an upper bound.
    is_comparable = second.multipliers is not None or first.multipliers is None
    return second if is_comparable and second.value > first.value + 1e-7 else first


def _needs_second_start(first: Optimum, skew: int, stop: Stopping) -> bool:
    """Tell whether a larger skew might fit better than the first search found."""
    if first.converged and first.covariance is not None:
        return bool(first.covariance.diagonal()[skew] >= _WELL_KNOWN_SKEW)
    # Some rows may be separated, which says nothing of the skew that suits the others.
    is_final = stop.was_cut_short(first) or first.value > stop.loglike_bound
    return not is_final and first.theta[skew] < _LARGE_SKEW


def _maximum_under_ceiling(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> Optimum:
    """Maximise over a finite range of the skew; unconverged, if at the top of it.

    A saddle point is first sought with its multipliers held. The skew can then grow
    without end, though the likelihood itself falls that way. At the ceiling the
    multipliers are let go, so that the true value and slope decide.
    """
    [skew] = likelihood.layout.blocks["link"]
    [row] = likelihood.layout.unit_rows(np.array([skew]))

    def ceiling(theta: Array, target: Array) -> Bound | None:
        if target[skew] <= max(theta[skew], _INFINITE_SKEW * (1 + BOUND_TOLERANCE)):
            return None
        share = (_INFINITE_SKEW - theta[skew]) / (target[skew] - theta[skew])
        return Bound(share=share, row=-row, floor=-_INFINITE_SKEW)

    optimum = local_maximum(likelihood, start, subspace, stop, also_bounded_by=ceiling)
    if is_at_ceiling(likelihood, optimum.theta):
        return replace(optimum, converged=False, decrement=np.inf)
    return optimum


def is_at_ceiling(likelihood: Likelihood, theta: Array) -> bool:
    """Tell whether a search has taken a skew as far as it is allowed to."""
    skews = theta[likelihood.layout.blocks.get("link", slice(0))]
    return bool(np.isclose(skews, _INFINITE_SKEW).any())


MULTISTARTS: dict[type[Family], Search] = {
    LocationScale: _location_scale_maximum,
    Skew: _skew_maximum,
    Stereotype: stereotype_maximum,
}
