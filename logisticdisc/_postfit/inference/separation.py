"""What a fit says about separation, and about why else it deserves a warning."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.messages import listing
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

# The usual intervals fail in simulations with this many slopes, and so little deviance.
_MANY_SLOPES = 6
_MIN_DEVIANCE_PER_SLOPE = 6

_MAX_NAMES = 12  # that a warning lists

_OF_ONE_WAY_OUT = (
    " This model may have other ways to infinity that fit better, so do not rely on its "
    "log-likelihood, tests or predictions."
)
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
        For each parameter, the direction in which it is infinite; or 0 if it is finite,
        or if the data leave even its sign open.
    """

    kind: str
    infinite: pd.Series

    def __repr__(self) -> str:
        infinite = self.infinite[self.infinite != 0].to_dict()
        return f"Separation(kind={self.kind!r}, infinite={infinite})"


class FitWarning(NamedTuple):
    """A warning that has not yet been given."""

    message: str
    category: type[Warning]


def infinite_signs(fit: Fit) -> Array:
    """Give +1 or -1 for each parameter whose estimate is plus or minus infinity, else 0.

    The likelihood of a separated fit rises for ever along some directions. A parameter is
    infinite if they all take it the same way.
    """
    return fit.parameter_signs.copy()


def separation(fit: Fit) -> Separation:
    """Describe a fit's separation."""
    if fit.separation is None:
        kind = "none"
    elif fit.separation.complete:
        kind = "complete"
    else:
        kind = "quasi"
    infinite = pd.Series(infinite_signs(fit), index=fit.problem.names, name="infinite")
    return Separation(kind=kind, infinite=infinite)


def divergence(fit: Fit) -> Divergence | None:
    """Give the family's cause and remedy, if estimates are infinite for another reason."""
    family = fit.problem.family
    return (
        family.divergence(infinite_signs(fit))
        if isinstance(family, Nonlinear)
        else None
    )


def small_sample_caution(fit: Fit) -> str | None:
    """Say if the classes overlap in too few rows for the usual intervals.

    In simulations of such fits, 95% profile intervals covered from 25% to 95%.
    """
    n_slopes = fit.free - fit.problem.n_intercepts
    if n_slopes < _MANY_SLOPES or not fit.converged or fit.refusal("likelihood ratio"):
        return None
    deviance = -2 * fit.llf
    if deviance < _MIN_DEVIANCE_PER_SLOPE * n_slopes:
        advice = _WITH_FIRTH if fit.penalty.is_penalized else _WITHOUT_FIRTH
        return (
            f"The classes overlap in too few rows for {n_slopes} slopes: the deviance is "
            f"only {deviance:.1f}. {advice}"
        )
    return None


def warn_of_small_sample(fit: Fit, *, wald: bool = False) -> None:
    """Warn of a likelihood ratio with no penalty, or of Wald's interval with Firth's."""
    is_ratio_without_penalty = not wald and not fit.penalty.is_penalized
    is_wald_with_penalty = wald and fit.penalty.is_penalized
    if not (is_ratio_without_penalty or is_wald_with_penalty):
        return
    if caution := small_sample_caution(fit):
        _warn(f"{caution} To go on, filter SmallSampleWarning.", SmallSampleWarning)


def fit_warning(fit: Fit) -> FitWarning | None:
    """Give the warning that a fit deserves, if any."""
    if fit.separation is not None:
        return FitWarning(_separation_message(fit), SeparationWarning)
    if not fit.converged:
        return FitWarning(_convergence_message(fit), ConvergenceWarning)
    if caution := fit.cov_estimator.caution(fit.free):
        return FitWarning(caution, FewClustersWarning)
    return None


def _convergence_message(fit: Fit) -> str:
    if fit.recursion is not None:
        remedy = "more passes" if fit.recursion.shuffled else "shuffle=True"
        return (
            f"The recursion ended {fit.recursion.distance:.3g} standard errors from "
            f"the maximum. Use {remedy}, or method='newton'."
        )
    steps = "1 iteration" if fit.iterations == 1 else f"{fit.iterations} iterations"
    return (
        f"The fit did not converge in {steps}, so its estimates and standard errors "
        f"cannot be trusted. {fit.problem.objective.convergence_remedy}"
    )


def _separation_message(fit: Fit) -> str:
    cause, remedy = _cause_and_remedy(fit)
    still_allocates = "" if fit.refusal("risks") else ", but the rule still allocates"
    is_curved = not (fit.is_linear or fit.escapes_straight)
    caveat = _OF_ONE_WAY_OUT if is_curved else ""
    return (
        f"{cause}: the likelihood has no finite maximum, with {_affected_parameters(fit)}"
        f". Such estimates have no standard error{still_allocates}.{caveat} {remedy}."
    )


def _cause_and_remedy(fit: Fit) -> tuple[str, str]:
    """Say why a fit's estimates are infinite, and what to do."""
    if other := divergence(fit):
        return other.cause.capitalize(), other.remedy
    if separation(fit).kind == "complete":
        cause = "Complete separation"
    else:
        cause = "Quasi-complete separation"
    if fit.problem.refusal_of(Firth()):
        return cause, "Merge classes or remove those terms"
    return cause, "For finite estimates use fit(method='firth')"


def _affected_parameters(fit: Fit) -> str:
    """List the parameters that are infinite, and those that the data leave open."""
    names = np.array(fit.problem.names, dtype=object)
    sign = infinite_signs(fit)
    states = {
        "at +infinity": sign == 1,
        "at -infinity": sign == -1,
        "undetermined": (sign == 0) & ~fit.estimate.known,
    }
    return "; ".join(
        f"{listing(names[marked], most=_MAX_NAMES)} {state}"
        for state, marked in states.items()
        if marked.any()
    )
