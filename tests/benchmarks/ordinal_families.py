"""The race's works for the ordinal families beyond proportional odds."""

from functools import partial

import logisticdisc as ld
from tests.benchmarks.works import Work, finished, graded


def family(n, p, k, peer, **options):
    y, x = graded(n, p, k)
    return Work(
        lambda: finished(ld.OrdinalLogit(y, x, **options).fit())[:p], {}, [peer], y, x
    )


def work(peer, **options):
    return partial(family, 200_000, 20, 5, peer, **options), 10


WORKS = {
    "adjacent": work("VGAM::acat", family="adjacent"),
    "continuation": work("VGAM::sratio", family="continuation"),
    "stereotype": work("VGAM::rrvglm", family="stereotype"),
    "location-scale": work("ordinal::clm scale", scale=["x1", "x2"]),
}
