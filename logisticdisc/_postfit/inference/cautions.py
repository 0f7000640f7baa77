"""Everything that a fit warns of as it is made."""

from dataclasses import replace

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.inference.design_checks import design_cautions
from logisticdisc._postfit.inference.separation import FitWarning, fit_warning
from logisticdisc._postfit.inference.variance_checks import variance_cautions
from logisticdisc.exceptions import ConvergenceWarning, SmallSampleWarning, _warn

# Every sparse study in which another coding found another maximum had fewer than this.
_LEAST_CASES_PER_PARAMETER = 7


def checked(fit: Fit, *, warn_convergence: bool = True) -> Fit:
    """Warn of whatever a new fit deserves, and keep the words for its summary.

    The checks may read the rows, so they are made once, and never for a resample.
    """
    cautions = [
        *design_cautions(fit),
        *variance_cautions(fit),
        *_cautions_on_maxima(fit),
    ]
    for warning in [fit_warning(fit), *cautions]:
        if warning is None:
            continue
        if warn_convergence or warning.category is not ConvergenceWarning:
            _warn(warning.message, warning.category)
    if not cautions:
        return fit
    return replace(fit, cautions=tuple(caution.message for caution in cautions))


def _cautions_on_maxima(fit: Fit) -> list[FitWarning]:
    """Warn if a family that is not linear in its parameters has very few cases for them."""
    n_cases = fit.problem.nobs
    is_sparse = n_cases < _LEAST_CASES_PER_PARAMETER * fit.free
    if not (is_sparse and fit.converged) or fit.is_linear:
        return []
    return [
        FitWarning(
            f"With {n_cases:,.0f} cases for {fit.free} parameters, the likelihood of a "
            "model with scores, a scale or a skew may have several maxima, and this may "
            "not be the highest. Use fewer terms, or the default ordinal model.",
            SmallSampleWarning,
        )
    ]
