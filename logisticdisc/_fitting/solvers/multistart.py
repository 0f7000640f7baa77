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
from logisticdisc._numerics.blocks import Block, RecodedRows
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._parts.families import Family, LocationScale, Skew, Stereotype
from logisticdisc._parts.families.skew import ArandaOrdaz
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

Search: TypeAlias = Callable[[Likelihood, Array, Subspace | None, Stopping], Optimum]

_LARGE_SKEW = 10.0  # to start from, besides 1
_WELL_KNOWN_SKEW = 0.25  # a variance below which one start is enough


def multistart(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> Optimum:
    """Give the highest maximum that is found from ``start``, and any of the family's."""
    search = MULTISTARTS.get(type(likelihood.family), local_maximum)
    return search(likelihood, start, subspace, stop)


def _location_scale_maximum(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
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
        centred = local_maximum(replace(likelihood, rows=rows), start, None, stop)
        start = family.rescaled(centred.theta, centre)
    return local_maximum(likelihood, start, subspace, stop)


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
    first = _location_scale_maximum(likelihood, start, subspace, stop)
    if not first.converged or first.covariance is None:
        return first
    if first.covariance.diagonal()[skew] < _WELL_KNOWN_SKEW:
        return first
    cumulative_shares = np.cumsum(likelihood.counts[:-1]) / likelihood.counts.sum()
    thresholds = ArandaOrdaz(_LARGE_SKEW).quantile(cumulative_shares)
    start = layout.padded(family.without_slopes(thresholds, likelihood.stats))
    start[skew] = _LARGE_SKEW
    if subspace is not None:
        start = subspace.nearest(start)
    second = local_maximum(likelihood, start, subspace, replace(stop, callback=None))
    return second if second.value > first.value + 1e-7 else first


MULTISTARTS: dict[type[Family], Search] = {
    LocationScale: _location_scale_maximum,
    Skew: _skew_maximum,
    Stereotype: stereotype_maximum,
}
