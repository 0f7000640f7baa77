"""Fill in the table of a paper, and the rows of its forest plot."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._base.paper_table import PaperTable
from logisticdisc._base.summary import p_value
from logisticdisc._data.frames import listing
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._postfit.effects.comparisons import Section
from logisticdisc._postfit.effects.contrasts import COLUMNS, equations, estimate_pairs
from logisticdisc._postfit.effects.crude import crude_fit, crude_pairs
from logisticdisc._postfit.plots.canvas import numbered
from logisticdisc._typing import Array

Labels = Mapping[Hashable, str] | None


def paper_table(
    fits: Sequence[Fit],
    df: float,
    sections: Sequence[Section],
    crude: bool,
    labels: Labels,
    alpha: float,
    method: str,
) -> PaperTable:
    """Do the work of the results' ``table``."""
    study, names = fits[0].problem.study, _names(fits[0], sections, labels)
    counts, odds = _counts(fits, sections), equations(fits[0])
    heads = [
        c if isinstance(c, str) else f"{study.response} = {c}" for c in study.classes
    ]
    heads *= counts is not None
    for label in odds:
        start = f"{label}: " * (len(odds) > 1)
        for kind in ("Crude ", "Adjusted ") if crude else ("",):
            heads += [f"{start}{kind}OR ({100 * (1 - alpha):g}% CI)", f"{start}{kind}p"]
    cells, keys = [], []
    for at, section in enumerate(progress_bar(sections, "Table", unit=" variables")):
        adjusted = estimate_pairs(fits, df, section.pairs, alpha, method)
        alone = None
        if crude and section.own and not np.isnan(adjusted).all():
            simple = [crude_fit(fit, section.own, section.name) for fit in fits]
            pairs = crude_pairs(fits[0], section.own, section.pairs)
            alone = estimate_pairs(simple, df, pairs, alpha, method)
            alone = np.broadcast_to(alone, adjusted.shape)
        for row in section.rows:
            if not row.adjusted and alone is None and len(row.groups) != 1:
                continue
            line = [] if counts is None else _totals(counts[at], row.groups)
            for equation in range(len(odds)):
                if crude:
                    line += _cells(alone if row.crude else None, row.pair, equation)
                line += _cells(adjusted if row.adjusted else None, row.pair, equation)
            cells.append(line)
            keys.append((names[at], row.level))
    # Levels in their own order keep the index sorted, so that .loc gives no warning.
    coded = [
        pd.Series(part, dtype=object).factorize() for part in zip(*keys, strict=True)
    ]
    codes, levels = zip(*coded, strict=True)
    index = pd.MultiIndex(levels, codes, names=["variable", "level"])
    return PaperTable(cells, index, numbered(heads), dtype=object)


def forest_rows(
    fits: Sequence[Fit],
    df: float,
    sections: Sequence[Section],
    labels: Labels,
    alpha: float,
    method: str,
) -> pd.DataFrame:
    """Give the table's odds ratios as numbers, one to a row, and mark the references."""
    odds, names = equations(fits[0]), _names(fits[0], sections, labels)
    tables = [estimate_pairs(fits, df, each.pairs, alpha, method) for each in sections]
    rows, index = [], []
    for equation, label in enumerate(odds):
        for section, name, table in zip(sections, names, tables, strict=True):
            estimable = [row.pair for row in section.rows if row.pair is not None]
            if np.isnan(table[estimable]).all() and not fits[0].separation:
                continue
            for row in (row for row in section.rows if row.adjusted):
                start = f"{label}: " * (len(odds) > 1)
                joint = " " if row.level.startswith("per ") else " = "
                index.append(f"{start}{name}{joint}{row.level}")
                figures = (
                    [1, 1, 1, np.nan] if row.pair is None else table[row.pair, equation]
                )
                rows.append([*figures, row.pair is None])
    return pd.DataFrame(rows, numbered(index), [*COLUMNS, "reference"])


def _names(fit: Fit, sections: Sequence[Section], labels: Labels) -> list[Hashable]:
    known, labels = [section.name for section in sections], labels or {}
    allowed = [*known, *fit.problem.study.design.variables]
    if unknown := [name for name in labels if name not in allowed]:
        raise ValueError(
            f"labels names {listing(unknown)}, which is not among {listing(known, 12)}."
        )
    return [
        next((labels[n] for n in (each.name, *each.aliases) if n in labels), each.name)
        for each in sections
    ]


def _cells(table: Array | None, pair: int | None, equation: int) -> list[str]:
    """Write an odds ratio with its interval, and its p-value."""
    if table is None:
        return ["", ""]
    if pair is None:
        return ["1 (reference)", ""]
    ratio, lower, upper, pvalue = table[pair, equation]
    if np.isnan(ratio):
        return ["not estimable", ""]
    width = upper - lower if upper > lower else 1.0
    least = min(value for value in (ratio, lower, 2 * width, 1.0) if value > 1e-6)
    decimals = int(np.clip(np.ceil(-np.log10(least / 4)), 2, 7))
    shown = [
        f"{value:.{decimals}f}" if value == 0 or 1e-6 < value < 1e6 else f"{value:.1e}"
        for value in (ratio, lower, upper)
    ]
    limits = "" if np.isnan(lower) else f" ({shown[1]} to {shown[2]})"
    limits = " (fixed)" if lower == upper and np.isfinite(lower) else limits
    return [shown[0] + limits, "" if np.isnan(pvalue) else p_value(pvalue)]


def _totals(counts: Array, groups: list[int]) -> list[object]:
    """Give some groups' count in each class; whole numbers as such."""
    totals = counts[groups].sum(axis=0).round(1).tolist()
    return ["" if not groups else int(n) if n == int(n) else n for n in totals]


def _counts(fits: Sequence[Fit], sections: Sequence[Section]) -> list[Array] | None:
    """Count each group of each section by class, on average over imputations."""
    totals = []
    for problem in (fit.problem for fit in fits):
        if problem.sample is None:
            return None
        count = partial(_count, problem.sampling, problem.family.k, sections)
        totals.append(problem.sample.with_variables(problem.study.design).reduce(count))
    return [np.mean(parts, axis=0) for parts in zip(*totals, strict=True)]


def _count(
    sampling: Sampling, k: int, sections: Sequence[Section], block: Block
) -> tuple[Array, ...]:
    weights = np.ones(len(block.y)) if sampling.has_sampling_weights else block.counts()
    found = []
    for section in sections:
        size = 1 + max(max(row.groups, default=0) for row in section.rows)
        groups = section.groups(block)
        kept = (groups >= 0) & (groups < size)
        cells = groups[kept] * k + block.y[kept]
        found.append(np.bincount(cells, weights[kept], size * k).reshape(size, k))
    return tuple(found)
