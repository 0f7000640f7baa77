"""Odds ratios between two values of a variable, through splines and interactions.

The log odds ratio between rows x1 and x0 of the design is ``(x1 - x0)'b``, in each of the
model's equations.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from logisticdisc._data.classes import find_class
from logisticdisc._data.designs import Design
from logisticdisc._data.labels import as_level
from logisticdisc._data.messages import listing
from logisticdisc._data.settings import grid, read_settings, value_text
from logisticdisc._data.subdesign import Subdesign, terms_of, variables_of
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.matched import MatchedSets
from logisticdisc._postfit.effects.profiles import profile_of
from logisticdisc._postfit.effects.risks import working_directions
from logisticdisc._postfit.estimate import (
    LOG,
    Estimate,
    function_of_parameters,
)
from logisticdisc._postfit.inference.profile import limits_by_refits
from logisticdisc._typing import Array


@dataclass(frozen=True)
class Pairs:
    """Rows of the design to set against others, which differ only in some columns.

    Attributes
    ----------
    rows, bases : array, shape (m, columns)
        Their values there.
    estimable : array
        False where they also differ in a column that the fit had to leave out.
    variable : hashable, optional
        What was changed to make them differ.
    """

    columns: list[int]
    rows: Array
    bases: Array
    estimable: Array
    variable: Hashable | None = None

    @classmethod
    def of(
        cls, variables: Variables, name: Hashable, frame: pd.DataFrame, base: object
    ) -> "Pairs":
        """Set the rows of ``frame`` against the same with one variable at ``base``."""
        subdesign = Subdesign.of(variables.design, [name])
        both = pd.concat([frame, frame], ignore_index=True)
        both[name] = list(frame[name]) + [base] * len(frame)
        for other in subdesign.variables:
            if other not in both:
                both[other] = variables.typical(other)
        matrix = subdesign.build(both)
        missing = np.isnan(matrix).any(axis=1)
        if missing.any():
            row = both.iloc[missing.argmax()]
            at = ", ".join(f"{key} = {value_text(value)}" for key, value in row.items())
            raise ValueError(f"The formula has no value at {at}. Choose other values.")
        rows, bases = matrix.reshape(2, len(frame), -1)
        return cls(
            columns=subdesign.columns,
            rows=rows[:, subdesign.kept],
            bases=bases[:, subdesign.kept],
            estimable=(rows == bases)[:, subdesign.omitted].all(axis=1),
            variable=name,
        )


def interacting_variables(design: Design, name: Hashable) -> list[Hashable]:
    """List the other variables on which one variable's odds ratios depend."""
    terms = terms_of(design, [name])
    return [other for other in variables_of(design, terms) if other != name]


def settings_for(
    variables: Variables, name: Hashable, at: Mapping[Hashable, object] | None
) -> dict[Hashable, list[Hashable]]:
    """Give the values in ``at``, then a typical one for each other interacting variable."""
    given = read_settings(at, "at")
    variables.check([name, *given])
    if name in given:
        raise ValueError(
            f"at holds the other variables. Give the values of {name!r} in values=."
        )
    others = interacting_variables(variables.design, name)
    typical = {
        other: [variables.typical(other)] for other in others if other not in given
    }
    return given | typical


def pairs_to_compare(
    fit: Fit,
    variables: Variables,
    name: Hashable,
    *,
    values: Sequence[Hashable],
    base: Hashable,
    settings: Mapping[Hashable, Sequence[Hashable]],
) -> Pairs:
    """Pair each value with ``base`` at each combination of settings, or refuse."""
    pairs = Pairs.of(variables, name, grid({name: values, **settings}), base)
    estimable = _is_estimable(fit, pairs)
    differ = (pairs.rows != pairs.bases).any(axis=1) | ~estimable
    if differ.any() and not estimable[differ].any():
        raise ValueError(
            f"{name!r} has no odds ratio: the study matched on it, or it never varies "
            "among rows that are compared. Its interactions can still be shown, by naming "
            "it in at= for another variable."
        )
    return pairs


def equations(fit: Fit, reference: Hashable | None = None) -> list[Hashable]:
    """Label the odds that are compared: by class, or by threshold."""
    classes, family = fit.problem.study.classes.tolist(), fit.problem.family
    labels = family.equations(classes)
    if reference is None:
        return labels
    others = [label for code, label in enumerate(classes) if code != family.reference]
    if labels != others:
        raise ValueError(
            "reference= picks the class that each other class is set against, and this "
            "model's odds are those of a higher grade. Leave it out."
        )
    reference = as_level(reference, classes)
    if reference not in classes:
        raise ValueError(
            f"reference={reference!r} is not a class; they are {listing(classes)}. To set "
            "the variable's values against another value, put that one first in values."
        )
    return [label for label in classes if label != reference]


def contrasts(
    fit: Fit,
    pairs: Pairs,
    *,
    reference: Hashable | None = None,
    method: str = "wald",
    alpha: float = 0.05,
) -> Estimate:
    """Give odds ratios that run through the `equations`, and within each the pairs.

    ``reference`` is another class to take the odds against. With ``method="profile"``
    they carry profile limits, at level ``1 - alpha``.
    """
    logs, gradient = _log_odds_ratios(fit, pairs, reference)
    estimable = np.resize(_is_estimable(fit, pairs), len(logs))
    estimate = function_of_parameters(fit, logs, gradient, scale=LOG)
    estimate = replace(
        estimate,
        link_values=np.where(estimable, estimate.link_values, np.nan),
        link_errors=np.where(estimable, estimate.link_errors, np.nan),
    )
    if estimate.is_undetermined is not None:
        estimate = replace(
            estimate, is_undetermined=estimate.is_undetermined & estimable
        )
    if method == "wald":
        return estimate
    if not np.allclose(gradient @ fit.estimate.theta, logs, rtol=1e-8, atol=1e-10):
        raise ValueError(
            "This model's log odds ratios are not linear in its parameters, so they "
            "have no profile interval. Use method='wald'."
        )
    is_free = estimable & (estimate.link_errors != 0) & gradient.any(axis=1)
    interval = profile_of(
        fit,
        fit.problem.by_params(fit.theta, gradient.T).T,
        is_free=is_free,
        limits_at=lambda positions: _limits(fit, gradient[positions], alpha),
        alpha=alpha,
    )
    return replace(estimate, interval=interval)


def _log_odds_ratios(
    fit: Fit, pairs: Pairs, reference: Hashable | None
) -> tuple[Array, Array]:
    """Give the values, in the order of `contrasts`, and their derivatives by theta."""
    problem, family = fit.problem, fit.problem.family
    count = len(pairs.rows) * len(family.slopes)
    check_cells(count, len(fit.theta), "The contrast", "Give fewer values.")
    # Only the difference counts, and to centre the rows first would lose its digits.
    width = len(problem.study.design.names)
    directions = working_directions(problem.basis, pairs.columns, width)
    differences = (pairs.rows - pairs.bases) @ directions
    logs, gradient = family.log_odds_ratios(
        fit.estimate.theta, differences, np.zeros_like(differences)
    )
    if reference is not None:
        code = find_class(problem.study.classes, reference, "reference")
        logs = _against_class(logs, old=family.reference, new=code)
        gradient = _against_class(gradient, old=family.reference, new=code)
    return logs.T.ravel(), gradient.swapaxes(0, 1).reshape(logs.size, -1)


def _against_class(log_odds: Array, *, old: int, new: int) -> Array:
    """Change the reference class of log odds, whose equations are on the second axis."""
    every_class = np.insert(log_odds, old, 0.0, axis=1)
    return np.delete(every_class - every_class[:, [new]], new, axis=1)


def _is_estimable(fit: Fit, pairs: Pairs) -> Array:
    """Mark the pairs whose odds ratio the sampling design has not made meaningless."""
    problem, sampling = fit.problem, fit.problem.sampling
    if sampling.has(Property.MATCHED_SETS):
        assert isinstance(sampling, MatchedSets)
        if str(pairs.variable) in sampling.dropped_columns:
            return np.zeros(len(pairs.rows), dtype=bool)
    stratum_columns = problem.family.columns[problem.is_nuisance_intercept]
    of_strata = np.isin(pairs.columns, stratum_columns)
    same_stratum = (pairs.rows == pairs.bases)[:, of_strata].all(axis=1)
    return pairs.estimable & same_stratum


def _limits(fit: Fit, rows: Array, alpha: float) -> Array:
    """Give the profile limits of ``rows @ theta``."""
    limits = [
        limits_by_refits(fit, row, sign=sign, alpha=alpha)
        for row, sign in zip(rows, fit.infinite_signs(rows), strict=True)
    ]
    return np.reshape(limits, (-1, 2))


def product_index(
    levels: Sequence[Sequence[Hashable]], names: list[Hashable]
) -> pd.MultiIndex:
    """Index every combination, so that ``.loc`` needs no sorting and gives no warning."""
    codes = np.indices([len(level) for level in levels]).reshape(len(levels), -1)
    indexes = [pd.Index(list(level), tupleize_cols=False) for level in levels]
    return pd.MultiIndex(indexes, codes, names=names)
