"""Everything that a fit warns of as it is made."""

from dataclasses import replace

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.inference.design_checks import design_cautions
from logisticdisc._postfit.inference.separation import fit_warning
from logisticdisc._postfit.inference.variance_checks import variance_cautions
from logisticdisc.exceptions import ConvergenceWarning, _warn


def checked(fit: Fit, *, warn_convergence: bool = True) -> Fit:
    """Warn of whatever a new fit deserves, and keep the words for its summary.

    The checks may read the rows, so they are made once, and never for a resample.
    """
    cautions = [*design_cautions(fit), *variance_cautions(fit)]
    for warning in [fit_warning(fit), *cautions]:
        if warning is None:
            continue
        if warn_convergence or warning.category is not ConvergenceWarning:
            _warn(warning.message, warning.category)
    if not cautions:
        return fit
    return replace(fit, cautions=tuple(caution.message for caution in cautions))
