"""Fill in the table of a paper, and the rows of its forest plot."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._base.paper_table import PaperTable
from logisticdisc._base.quantities import FitSet
from logisticdisc._base.summary import p_value
from logisticdisc._data.messages import listing
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._postfit.effects.comparisons import Row, Section
from logisticdisc._postfit.effects.contrasts import Pairs, contrasts, equations
from logisticdisc._postfit.effects.crude import crude_fit, crude_pairs
from logisticdisc._postfit.plots.canvas import numbered
from logisticdisc._typing import Array

Labels: TypeAlias = Mapping[Hashable, str] | None

_FIGURES = ["estimate", "lower", "upper", "pvalue"]
_REFERENCE_FIGURES = [1.0, 1.0, 1.0, np.nan]
# Outside this range an odds ratio is written with an exponent.
_LEAST_PLAIN = 1e-6
_GREATEST_PLAIN = 1e6


def paper_table(
    fits: FitSet,
    sections: Sequence[Section],
    *,
    crude: bool,
    labels: Labels,
    method: str,
    alpha: float,
) -> PaperTable:
    """Give each section's rows: their counts, and odds ratios in each equation."""
    names = _names(fits.first, sections, labels)
    counts = _counts(fits.fits, sections)
    lines, keys = [], []
    for position, section in enumerate(
        progress_bar(sections, "Table", unit=" variables")
    ):
        adjusted = _odds_ratios(fits, section.pairs, method=method, alpha=alpha)
        unadjusted = None
        if crude and section.crude_columns and not np.isnan(adjusted).all():
            unadjusted = _crude_odds_ratios(fits, section, method=method, alpha=alpha)
            # With no non-parallel term, a crude fit has one ratio for all thresholds.
            unadjusted = np.broadcast_to(unadjusted, adjusted.shape)
        for row in section.rows:
            has_ratio = row.shows_adjusted or unadjusted is not None
            if not has_ratio and len(row.groups) != 1:
                continue  # any counts that it has are sums of other rows'
            line = [] if counts is None else _count_cells(counts[position], row.groups)
            line += _ratio_cells(row, adjusted, unadjusted, crude=crude)
            lines.append(line)
            keys.append((names[position], row.level))
    headings = [] if counts is None else _count_headings(fits.first)
    headings += _ratio_headings(fits.first, crude=crude, alpha=alpha)
    return PaperTable(lines, _index(keys), numbered(headings), dtype=object)


def forest_rows(
    fits: FitSet,
    sections: Sequence[Section],
    *,
    labels: Labels,
    method: str,
    alpha: float,
) -> pd.DataFrame:
    """Give the table's odds ratios as numbers, one to a row, and mark the references."""
    names = _names(fits.first, sections, labels)
    tables = [
        _odds_ratios(fits, section.pairs, method=method, alpha=alpha)
        for section in sections
    ]
    lines, index = [], []
    for equation, prefix in enumerate(_equation_prefixes(fits.first)):
        for section, name, table in zip(sections, names, tables, strict=True):
            pairs = [row.pair for row in section.rows if row.pair is not None]
            was_matched_on = np.isnan(table[:, pairs]).all()
            if was_matched_on:
                continue
            for row in section.rows:
                if not row.shows_adjusted:
                    continue
                separator = " " if row.level.startswith("per ") else " = "
                index.append(f"{prefix}{name}{separator}{row.level}")
                if row.pair is None:
                    lines.append([*_REFERENCE_FIGURES, True])
                else:
                    lines.append([*table[equation, row.pair], False])
    return pd.DataFrame(lines, index=numbered(index), columns=[*_FIGURES, "reference"])


def _odds_ratios(fits: FitSet, pairs: Pairs, *, method: str, alpha: float) -> Array:
    """Give the `_FIGURES` of some pairs, shape (equations, pairs, 4)."""
    estimate = fits.estimate(
        partial(contrasts, pairs=pairs, method=method, alpha=alpha)
    )
    figures = estimate.frame(alpha, columns=_FIGURES).to_numpy()
    return figures.reshape(-1, len(pairs.rows), len(_FIGURES))


def _crude_odds_ratios(
    fits: FitSet, section: Section, *, method: str, alpha: float
) -> Array:
    """Give the same from fits of the section's variable alone."""
    columns = section.crude_columns
    alone = [crude_fit(fit, columns, section.name) for fit in fits.fits]
    pairs = crude_pairs(fits.first, columns, section.pairs)
    return _odds_ratios(replace(fits, fits=alone), pairs, method=method, alpha=alpha)


# Labels


def _names(fit: Fit, sections: Sequence[Section], labels: Labels) -> list[Hashable]:
    """Give each section's name, or the user's words for it."""
    names = [section.name for section in sections]
    if labels is None:
        return names
    allowed = [*names, *fit.problem.study.design.variables]
    if unknown := [name for name in labels if name not in allowed]:
        raise ValueError(
            f"labels names {listing(unknown)}, which is not among {listing(names, 12)}."
        )
    for position, section in enumerate(sections):
        labelled = [name for name in (section.name, *section.aliases) if name in labels]
        if labelled:
            names[position] = labels[labelled[0]]
    return names


def _equation_prefixes(fit: Fit) -> list[str]:
    """Give the words that tell the equations apart; none, if there is only one."""
    labels = equations(fit)
    return [f"{label}: " for label in labels] if len(labels) > 1 else [""]


def _count_headings(fit: Fit) -> list[str]:
    study = fit.problem.study
    return [
        label if isinstance(label, str) else f"{study.response} = {label}"
        for label in study.classes
    ]


def _ratio_headings(fit: Fit, *, crude: bool, alpha: float) -> list[str]:
    kinds = ["Crude ", "Adjusted "] if crude else [""]
    headings = []
    for prefix in _equation_prefixes(fit):
        for kind in kinds:
            headings.append(f"{prefix}{kind}OR ({100 * (1 - alpha):g}% CI)")
            headings.append(f"{prefix}{kind}p")
    return headings


def _index(keys: Sequence[tuple[Hashable, str]]) -> pd.MultiIndex:
    """Index the rows by variable and level.

    Levels in their own order keep the index sorted, so that ``.loc`` gives no warning.
    """
    codes, levels = [], []
    for labels in zip(*keys, strict=True):
        label_codes, distinct = pd.Series(labels, dtype=object).factorize()
        codes.append(label_codes)
        levels.append(distinct)
    return pd.MultiIndex(levels, codes, names=["variable", "level"])


# Odds ratios as text


def _ratio_cells(
    row: Row, adjusted: Array, unadjusted: Array | None, *, crude: bool
) -> list[str]:
    """Write a row's ratios, equation by equation, with the crude before the adjusted."""
    tables = [adjusted if row.shows_adjusted else None]
    if crude:
        tables.insert(0, unadjusted if row.shows_crude else None)
    cells = []
    for equation in range(len(adjusted)):
        for table in tables:
            if table is None:
                cells += ["", ""]
            elif row.pair is None:
                cells += ["1 (reference)", ""]
            else:
                cells += _ratio_and_pvalue(table[equation, row.pair])
    return cells


def _ratio_and_pvalue(figures: Array) -> list[str]:
    """Write an odds ratio with its interval, and its p-value."""
    ratio, lower, upper, pvalue = figures
    if np.isnan(ratio):
        return ["not estimable", ""]
    decimals = _decimals(ratio, lower, upper)

    def written(value: float) -> str:
        is_plain = value == 0 or _LEAST_PLAIN < value < _GREATEST_PLAIN
        return f"{value:.{decimals}f}" if is_plain else f"{value:.1e}"

    if np.isnan(lower):
        text = written(ratio)
    elif lower == upper and np.isfinite(lower):
        text = f"{written(ratio)} (fixed)"
    else:
        text = f"{written(ratio)} ({written(lower)} to {written(upper)})"
    return [text, "" if np.isnan(pvalue) else p_value(pvalue)]


def _decimals(ratio: float, lower: float, upper: float) -> int:
    """Give two decimals; or more, up to seven, for a small ratio or a narrow interval."""
    width = upper - lower if upper > lower else 1.0
    least = min(size for size in (ratio, lower, 2 * width, 1.0) if size > _LEAST_PLAIN)
    # The last decimal is worth no more than a quarter of the least size.
    return int(np.clip(np.ceil(-np.log10(least / 4)), 2, 7))


# Counts


def _count_cells(counts: Array, groups: list[int]) -> list[object]:
    """Give some groups' count in each class; whole numbers as such."""
    totals = counts[groups].sum(axis=0).round(1).tolist()
    if not groups:
        return ["" for _ in totals]
    return [int(total) if total == int(total) else total for total in totals]


def _counts(fits: Sequence[Fit], sections: Sequence[Section]) -> list[Array] | None:
    """Count each group of each section by class, on average over imputations."""
    by_fit = []
    for fit in fits:
        problem = fit.problem
        if problem.sample is None:
            return None
        count = partial(_count_block, problem.sampling, problem.family.k, sections)
        by_fit.append(problem.sample.with_variables(problem.study.design).reduce(count))
    return [np.mean(tables, axis=0) for tables in zip(*by_fit, strict=True)]


def _count_block(
    sampling: Sampling, k: int, sections: Sequence[Section], block: Block
) -> tuple[Array, ...]:
    """Give a table of groups by classes for each section. A survey's counts are of rows."""
    weights = np.ones(len(block.y)) if sampling.has_sampling_weights else block.counts()
    tables = []
    for section in sections:
        n_groups = 1 + max(max(row.groups, default=0) for row in section.rows)
        groups = section.group_codes(block)
        kept = (groups >= 0) & (groups < n_groups)
        cells = groups[kept] * k + block.y[kept]
        counts = np.bincount(cells, weights=weights[kept], minlength=n_groups * k)
        tables.append(counts.reshape(n_groups, k))
    return tuple(tables)
