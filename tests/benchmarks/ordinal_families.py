"""The race's benchmarks of the ordinal families beyond proportional odds."""

from functools import partial

import logisticdisc as ld
from tests.benchmarks.benchmark import Benchmark, Entry, params_with_errors
from tests.benchmarks.simulated import graded


def ordinal_fit(n, p, k, r_peer, **options):
    y, x = graded(n, p, k)

    def ours():
        return params_with_errors(ld.OrdinalLogit(y, x, **options).fit())[:p]

    return Benchmark(ours=ours, r_peers=[r_peer], y=y, x=x)


def against(r_peer, **options):
    """Give the entry for ``OrdinalLogit(**options)``. They all have one size and target."""
    make = partial(ordinal_fit, p=20, k=5, r_peer=r_peer, **options)
    return Entry(make, rows=200_000, target=10)


BENCHMARKS = {
    "adjacent": against("VGAM::acat", family="adjacent"),
    "continuation": against("VGAM::sratio", family="continuation"),
    "stereotype": against("VGAM::rrvglm", family="stereotype"),
    "location-scale": against("ordinal::clm scale", scale=["x1", "x2"]),
}
