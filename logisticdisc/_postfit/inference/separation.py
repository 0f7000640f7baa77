"""What a fit says about separation, and about why else it deserves a warning."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._data.frames import listing
from logisticdisc._fitting.fit import Fit
from logisticdisc._parts.families.capabilities import Divergence, Nonlinear
from logisticdisc._parts.penalties import Firth
from logisticdisc._typing import Array
from logisticdisc.exceptions import (
    ConvergenceWarning,
    FewClustersWarning,
    SeparationWarning,
    SmallSampleWarning,
    _warn,
)

_MANY_SLOPES = 6
_LEAST_DEVIANCE = 6  # for each slope
_WITHOUT_FIRTH = (
    "The slopes tend to be too far from 0, profile intervals too narrow, and "
    "likelihood-ratio tests too ready to reject. Use fewer terms or, for unordered "
    "classes, fit(method='firth')."
)
_WITH_FIRTH = "Wald's intervals tend to be too near 0. Use conf_int(method='profile')."


@dataclass(frozen=True, repr=False, eq=False)
class Separation:
    """Whether a fit's estimate is infinite. Firth's never is, whatever the data.

    Attributes
    ----------
    kind : {"none", "quasi", "complete"}
        Whether the regressors predict no rows perfectly, some, or all.
    infinite : Series
        For each parameter, 0 or the direction in which it is infinite.
    """

    kind: str
    infinite: pd.Series

    def __repr__(self) -> str:
        escapes = self.infinite[self.infinite != 0].to_dict()
        return f"Separation(kind={self.kind!r}, infinite={escapes})"


def signs(fit: Fit) -> Array:
    """Give each parameter's direction of escape: 0, +1 or -1."""
    estimate = fit.estimate
    if not fit.separation:
        return np.zeros(len(fit.theta), dtype=int)
    direction, scale = fit.separation.direction, fit.separation.scale
    moves, reporting = estimate.report(direction), estimate.reporting
    sizes = scale if reporting is None else abs(reporting) @ scale
    moving = np.abs(moves) > 1e-9 * sizes * np.abs(direction / scale).max()
    return (np.sign(moves) * (moving & ~estimate.known)).astype(int)


def separation(fit: Fit) -> Separation:
    """Describe a fit's separation."""
    found = fit.separation
    kind = "none" if not found else "complete" if found.complete else "quasi"
    return Separation(kind, pd.Series(signs(fit), fit.problem.names, name="infinite"))


def divergence(fit: Fit) -> Divergence | None:
    """Give the family's cause and remedy, if estimates are infinite for another reason."""
    family = fit.problem.family
    return family.divergence(signs(fit)) if isinstance(family, Nonlinear) else None


def small_sample_caution(fit: Fit) -> str | None:
    """Say if the classes overlap in too few rows for the usual intervals.

    In simulations of such fits, 95% profile intervals covered from 25% to 95%.
    """
    slopes = fit.free - fit.problem.n_intercepts
    if slopes < _MANY_SLOPES or not fit.converged or fit.refusal("likelihood ratio"):
        return None
    if not -2 * fit.llf < _LEAST_DEVIANCE * slopes:
        return None
    return (
        f"The classes overlap in too few rows for {slopes} slopes: the deviance is only "
        f"{-2 * fit.llf:.1f}. "
    ) + (_WITH_FIRTH if fit.penalty.is_penalized else _WITHOUT_FIRTH)


def warn_of_small_sample(fit: Fit, *, wald: bool = False) -> None:
    """Warn of a likelihood ratio with no penalty, or of Wald's interval with Firth's."""
    is_ratio_without_penalty = not wald and not fit.penalty.is_penalized
    is_wald_with_penalty = wald and fit.penalty.is_penalized
    if not (is_ratio_without_penalty or is_wald_with_penalty):
        return
    if caution := small_sample_caution(fit):
        _warn(f"{caution} To go on, filter SmallSampleWarning.", SmallSampleWarning)


def fit_warning(fit: Fit) -> tuple[str, type[Warning]] | None:
    """Give the warning that a fit deserves, if any."""
    if fit.separation:
        return _separated(fit), SeparationWarning
    if fit.converged and (caution := fit.cov_estimator.caution(fit.free)):
        return caution, FewClustersWarning
    if fit.converged:
        return None
    if fit.recursion:
        remedy = "more passes" if fit.recursion.shuffled else "shuffle=True"
        return (
            f"The recursion ended {fit.recursion.distance:.3g} standard errors from "
            f"the maximum. Use {remedy}, or method='newton'."
        ), ConvergenceWarning
    steps = f"{fit.iterations} iteration{'s' * (fit.iterations != 1)}"
    return (
        f"The fit did not converge in {steps}, so its estimates and standard errors "
        f"cannot be trusted. {fit.problem.objective.convergence_remedy}"
    ), ConvergenceWarning


def _separated(fit: Fit) -> str:
    names, escapes = np.array(fit.problem.names, dtype=object), signs(fit)
    parts = [
        f"{listing(names[escapes == sign], 12)} at {word}infinity"
        for sign, word in ((1, "+"), (-1, "-"))
        if (escapes == sign).any()
    ]
    if (vague := ~fit.estimate.known & (escapes == 0)).any():
        parts.append(f"{listing(names[vague], 12)} undetermined")
    kind = "Complete" if separation(fit).kind == "complete" else "Quasi-complete"
    remedy = (
        "Merge classes or remove those terms"
        if fit.problem.refusal_of(Firth())
        else "For finite estimates use fit(method='firth')"
    )
    cause = f"{kind} separation"
    if other := divergence(fit):
        cause, remedy = other[0].capitalize(), other[1]
    rule = "" if fit.refusal("risks") else ", but the rule still allocates"
    return (
        f"{cause}: the likelihood has no finite maximum, with "
        f"{'; '.join(parts)}. Such estimates have no standard error{rule}. "
        f"{remedy}."
    )
