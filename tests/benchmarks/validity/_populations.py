"""A population that is listed in full, so that its averages are known, and its samples."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

import logisticdisc as ld
from tests.benchmarks.validity._studies import cumulative, multinomial


@cache
def population(intercept, kind="binary"):
    """List each exposure e, confounder z, centre h and class y, with its share.

    ``p0`` and ``p1`` are the class's probability at either exposure.
    """
    nodes = stats.norm.ppf(np.arange(0.5, 100) / 100)
    cells = pd.MultiIndex.from_product([(0, 1), nodes, range(3)], names=list("ezh"))
    cells = cells.to_frame(index=False)
    exposed = special.expit(0.5 * cells.z + 0.4 * cells.h - 0.8)
    share = np.where(cells.e, exposed, 1 - exposed) / 300

    def risks(e):
        score = (intercept + 0.8 * e + 0.6 * cells.z + 0.3 * cells.h).to_numpy()
        if kind == "ordinal":
            return cumulative(score, [-0.7, 0.7])
        slopes = [[1.0]] if kind == "binary" else [[0.5, 1.0]]
        return multinomial(score[:, None], np.array(slopes))

    own, low, high = risks(cells.e), risks(0), risks(1)
    parts = [
        cells.assign(
            y=s, share=share * own[:, s], p0=low[:, s], p1=high[:, s], cell=share
        )
        for s in range(own.shape[1])
    ]
    return pd.concat(parts, ignore_index=True).assign(const=1.0)


def sample(rng, table, size):
    return table.iloc[rng.choice(len(table), size, p=table.share / table.share.sum())]


def by_class(rng, table, n):
    return pd.concat([sample(rng, own, n) for _, own in table.groupby("y")])


def matched_rows(rng, n, table):
    """Draw n cases, and for each a control from its centre."""
    cases = sample(rng, table[table.y == 1], n).sort_values("h")
    controls = [
        sample(rng, table[(table.y == 0) & (table.h == h)], size)
        for h, size in cases.groupby("h").size().items()
    ]
    return pd.concat([cases, *controls], ignore_index=True)


def two_phase_rows(rng, n, table):
    """Give the second phase, and the first phase's counts by centre and class."""
    first = sample(rng, table, 40 * n)
    rows = first.groupby(["h", "y"]).head(n // 3).reset_index(drop=True)
    return rows, pd.crosstab(first.h.to_numpy(), first.y.to_numpy())


def survey_rows(rng, n, table):
    """Give 24 clusters, which oversample cases, and their design."""
    parts = []
    rates = 1.0 + 3 * table.y
    tilted = table.assign(share=table.share * rates, weight=1 / rates)
    centres = rng.integers(3, size=24)
    for h, own in tilted.groupby("h"):
        clusters = np.flatnonzero(centres == h).repeat(max(n // 12, 2))
        rows = sample(rng, own, len(clusters))
        parts.append(rows.assign(psu=clusters, weight=rows.weight * own.share.sum()))
    rows = pd.concat(parts, ignore_index=True)
    design = ld.SurveyDesign(rows.weight, strata=rows.psu // 6, clusters=rows.psu)
    return rows, design
