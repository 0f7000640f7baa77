"""Odds ratios between two values of a variable, through splines and interactions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.design import Design
from logisticdisc._data.frames import listing
from logisticdisc._data.subdesign import Subdesign, terms_of, variables_of
from logisticdisc._data.variables import Variables, grid, read_settings, value_text
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.limits import check_cells
from logisticdisc._numerics.working_estimate import z_values
from logisticdisc._postfit.effects.risks import directions
from logisticdisc._postfit.inference.outcomes import critical_value, two_sided
from logisticdisc._postfit.inference.pooling import rubin
from logisticdisc._postfit.inference.profile import _limit
from logisticdisc._postfit.inference.ratio_tests import ratio_test, require_likelihood
from logisticdisc._typing import Array

COLUMNS = ["odds_ratio", "lower", "upper", "pvalue"]


@dataclass(frozen=True)
class Pairs:
    """Rows of the design to set against others, which differ only in some columns.

    Attributes
    ----------
    rows, bases : array, shape (m, columns)
        Their values there.
    estimable : array
        False where they also differ in a column that the fit had to leave out.
    """

    columns: list[int]
    rows: Array
    bases: Array
    estimable: Array

    @classmethod
    def of(
        cls, variables: Variables, name: Hashable, frame: pd.DataFrame, base: object
    ) -> "Pairs":
        """Set the rows of ``frame`` against the same with one variable at ``base``."""
        part = Subdesign.of(variables.design, [name])
        both = pd.concat([frame, frame], ignore_index=True)
        both[name] = [*frame[name], *[base] * len(frame)]
        for other in part.variables:
            if other not in both:
                both[other] = variables.typical(other)
        built = part.build(both)
        if (gaps := np.isnan(built).any(axis=1)).any():
            row = both.iloc[gaps.argmax()]
            at = ", ".join(f"{key} = {value_text(value)}" for key, value in row.items())
            raise ValueError(f"The formula has no value at {at}. Choose other values.")
        rows, bases = built.reshape(2, len(frame), -1)
        estimable = (rows == bases)[:, part.omitted].all(axis=1)
        return cls(part.columns, rows[:, part.kept], bases[:, part.kept], estimable)


def partners(design: Design, name: Hashable) -> list[Hashable]:
    """List the other variables on which one variable's odds ratios depend."""
    terms = terms_of(design, [name])
    return [other for other in variables_of(design, terms) if other != name]


def equations(fit: Fit, reference: Hashable | None = None) -> list[Hashable]:
    """Label the odds that are compared: by class, or by threshold."""
    classes, family = fit.problem.study.classes.tolist(), fit.problem.family
    labels = family.equations(classes)
    if reference is None:
        return labels
    if labels != [c for at, c in enumerate(classes) if at != family.reference]:
        raise ValueError(
            "reference= picks the class that each other class is set against, and this "
            "model's odds are those of a higher grade. Leave it out."
        )
    if reference not in classes:
        raise ValueError(
            f"reference={reference!r} is not a class; they are {listing(classes)}. To set "
            "the variable's values against another value, put that one first in values."
        )
    return [label for label in classes if label != reference]


def _log_odds_ratios(
    fit: Fit, pairs: Pairs, reference: Hashable | None
) -> tuple[Array, Array]:
    """Give the values, shape (m, equations), and their derivatives by theta."""
    problem, family = fit.problem, fit.problem.family
    design, count = problem.study.design, len(pairs.rows)
    check_cells(
        count * len(family.slopes), family.size, "The contrast", "Give fewer values."
    )
    # Only the difference counts, and to centre the rows first would lose its digits.
    ways = directions(problem.basis, pairs.columns, len(design.names))
    rows = (pairs.rows - pairs.bases) @ ways
    values, slopes = family.log_odds_ratios(fit.estimate.theta, rows, 0 * rows)
    if reference is not None:
        place = problem.study.classes.tolist().index(reference)
        every = (np.insert(part, family.reference, 0.0, 1) for part in (values, slopes))
        values, slopes = (
            np.delete(part - part[:, [place]], place, 1) for part in every
        )
    return values, slopes


def is_estimable(fit: Fit, pairs: Pairs) -> Array:
    """Mark the pairs whose odds ratio the sampling design has not made meaningless."""
    problem = fit.problem
    marked = np.isin(
        pairs.columns, problem.family.columns[problem.is_nuisance_intercept]
    )
    return pairs.estimable & (pairs.rows == pairs.bases)[:, marked].all(axis=1)


def estimate_pairs(
    fits: Sequence[Fit],
    df: float,
    pairs: Pairs,
    alpha: float,
    method: str = "wald",
    reference: Hashable | None = None,
) -> Array:
    """Give the `COLUMNS`, shape (m, equations, 4), pooled if there are several fits."""
    estimates, errors = [], []
    for fit in fits:
        values, slopes = _log_odds_ratios(fit, pairs, reference)
        shape, values = values.shape, values.ravel()
        slopes = slopes.reshape(len(values), -1)
        estimates.append(values)
        errors.append(fit.estimate.contrast_se(slopes))
    logs, se, dfs, _ = rubin(np.array(estimates), np.array(errors), df)
    width = critical_value(alpha, dfs) * se
    table = np.column_stack(
        [logs, logs - width, logs + width, two_sided(z_values(logs, se), dfs)]
    )
    estimable = np.repeat(is_estimable(fit, pairs), shape[1])
    if method == "profile":
        if not np.allclose(slopes @ fit.estimate.theta, logs, rtol=1e-8, atol=1e-10):
            raise ValueError(
                "This model's log odds ratios are not linear in its parameters, so they "
                "have no profile interval. Use method='wald'."
            )
        require_likelihood(fit, "A profile interval")
        for at in np.flatnonzero(estimable & (se != 0)):
            table[at, 1:] = _profiled(fit, slopes[at], alpha) or table[at, 1:]
    if fit.separation:
        ends = np.array([np.nan, np.inf, -np.inf])[_escapes(fit, slopes)]
        table[:, 0] = np.where(np.isnan(se), ends, logs)
    table[~estimable] = np.nan
    with np.errstate(over="ignore"):
        table[:, :3] = np.exp(table[:, :3])
    return table.reshape(*shape, 4)


def _escapes(fit: Fit, rows: Array) -> Array:
    """Give the direction in which each of ``rows @ theta`` is infinite: 0, +1 or -1."""
    if not (found := fit.separation):
        return np.zeros(len(rows), dtype=int)
    moves, sizes = rows @ found.direction, np.abs(rows) @ found.scale
    moving = np.abs(moves) > 1e-9 * sizes * np.abs(found.direction / found.scale).max()
    return (np.sign(moves) * (moving & ~fit.estimate.determined(rows))).astype(int)


def _profiled(fit: Fit, row: Array, alpha: float) -> list[float] | None:
    """Give the profile limits and p-value of ``row @ theta``, if the design allows."""
    matrix = fit.problem.by_params(fit.theta, row)[None]
    if not fit.problem.has_likelihood(matrix)[0]:
        return None
    [escape], (statistic, df) = _escapes(fit, row[None]), ratio_test(fit, matrix)
    ends = [s * np.inf if s == escape else _limit(fit, row, s, alpha) for s in (-1, 1)]
    return [*ends, special.chdtrc(df, statistic)]


def settings_for(
    variables: Variables, name: Hashable, at: Mapping[Hashable, Any] | None
) -> dict[Hashable, list[Any]]:
    """Give the values in ``at``, then a typical one for each other interacting variable."""
    given = read_settings(at, "at")
    variables.check([name, *given])
    if name in given:
        raise ValueError(
            f"at holds the other variables. Give the values of {name!r} in values=."
        )
    held = [other for other in partners(variables.design, name) if other not in given]
    return given | {other: [variables.typical(other)] for other in held}


def compare(
    fit: Fit,
    variables: Variables,
    name: Hashable,
    values: Sequence[Any],
    base: object,
    settings: Mapping[Hashable, Sequence[Any]],
) -> Pairs:
    """Pair each value with ``base`` at each combination of settings, or refuse."""
    pairs = Pairs.of(variables, name, grid({name: values, **settings}), base)
    differ = (pairs.rows != pairs.bases).any(axis=1) | ~pairs.estimable
    if differ.any() and not is_estimable(fit, pairs)[differ].any():
        raise ValueError(
            f"{name!r} has no odds ratio: the study matched on it, or it never varies "
            "among rows that are compared. Its interactions can still be shown, by naming "
            "it in at= for another variable."
        )
    return pairs


def contrast(
    fits: Sequence[Fit],
    df: float,
    variables: Variables,
    name: Hashable,
    values: Any,
    at: Mapping[Hashable, Any] | None,
    reference: Hashable | None,
    alpha: float,
    method: str,
) -> pd.DataFrame:
    """Do the work of the results' method of this name."""
    labels = equations(fits[0], reference)
    base, *later = variables.compared(name, values)
    settings = settings_for(variables, name, at)
    pairs = compare(fits[0], variables, name, later, base, settings)
    table = estimate_pairs(fits, df, pairs, alpha, method, reference)
    index = product_index(
        [labels, later, *settings.values()], ["class", "value", *settings]
    )
    columns = pd.Index(COLUMNS, name=f"{name} against {value_text(base)}")
    return pd.DataFrame(table.swapaxes(0, 1).reshape(-1, 4), index, columns)


def product_index(
    levels: Sequence[Sequence[Any]], names: list[Hashable]
) -> pd.MultiIndex:
    """Index every combination, so that ``.loc`` needs no sorting and gives no warning."""
    codes = np.indices([len(level) for level in levels]).reshape(len(levels), -1)
    indexes = [pd.Index(list(level), tupleize_cols=False) for level in levels]
    return pd.MultiIndex(indexes, codes, names=names)
