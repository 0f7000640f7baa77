"""The density of each class, from the posterior and the pooled density f.

Class s has the mass ``pi_s = integral(P(s | x) f(x))``, and the density
``P(s | x) f(x) / pi_s``: Anderson and Blair's equations (14) to (20).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._typing import Array
from logisticdisc.penalized._joint import Frequencies, Joint
from logisticdisc.penalized._posterior import Posterior

_NOTABLE = 0.01  # a share of the density that is lost, or an error in an integral


@dataclass(frozen=True, eq=False, kw_only=True)
class Integrals:
    """Each class's part of the pooled density, and its error rate at the fit's priors.

    Attributes
    ----------
    masses, rates : array
        A value for each class. The ``_errors`` are those of the integration.
    undefined : float
        The rest of the pooled density, which lies where a term has no value.
    """

    masses: Array
    mass_errors: Array
    undefined: float
    rates: Array
    rate_errors: Array

    @property
    def proportions(self) -> Array:
        """The smoothed proportions."""
        return self.masses / self.masses.sum()

    def warnings(self) -> list[str]:
        """Say if much density was dropped, or if the integrals are rough."""
        messages = []
        if self.undefined > _NOTABLE:
            messages.append(
                f"{self.undefined:.1%} of the smooth density lies where a term of the "
                "formula is undefined, and is dropped. Give bounds= for one variable, "
                "smooth less, or make the transform a column before the fit."
            )
        worst = max((self.mass_errors / self.masses).max(), self.rate_errors.max())
        if worst > _NOTABLE:
            messages.append(
                f"The integrals over the class densities are uncertain by {worst:.1%}. "
                "Smooth less, or use fewer variables."
            )
        return messages


@dataclass(frozen=True, eq=False)
class ClassDensities:
    """The posterior, the pooled density, and each class's mass under that.

    Methods give a column for each class.
    """

    posterior: Posterior
    joint: Joint | Frequencies
    masses: Array

    def joint_densities(self, frame: pd.DataFrame) -> Array:
        """Give ``P(s | x) f(x)`` for cases with no missing value."""
        logs = self.posterior.log_probabilities(frame)
        x, patterns = self.posterior.regressors.split(frame)
        finite = np.isfinite(x).all(axis=1)
        logs[finite] += self.joint.logpdf(x[finite], patterns[finite])[:, None]
        return np.exp(logs)

    def pdf(self, frame: pd.DataFrame) -> Array:
        """Give the class densities for cases with no missing value."""
        return self.joint_densities(frame) / self.masses

    def ratios_at(self, x: Array, patterns: Array) -> Array:
        """Give the class densities over the pooled one, at points and their patterns."""
        return np.exp(self.posterior.log_probabilities_at(x, patterns)) / self.masses

    def pdf_at(self, x: Array, patterns: Array) -> Array:
        """Give the class densities at finite points and their patterns."""
        pooled = np.exp(self.joint.logpdf(x, patterns))
        return self.ratios_at(x, patterns) * pooled[:, None]

    def error_rates(self, priors: Array) -> tuple[Array, Array]:
        """Integrate each class's density where another class is the most probable.

        Gives the rates, and their numerical errors.
        """
        log_weights = np.log(priors / self.masses)

        def misallocated(x: Array, patterns: Array) -> Array:
            logs = self.posterior.log_probabilities_at(x, patterns)
            allocated = (logs + log_weights).argmax(axis=1)
            logs[np.arange(len(logs)), allocated] = -np.inf
            return np.exp(logs) / self.masses

        rates, errors = self.joint.integrate(misallocated)
        return np.minimum(rates, 1.0), errors


def integrate_classes(posterior: Posterior, joint: Joint | Frequencies) -> Integrals:
    """Find the classes' masses, and then their error rates."""

    def probabilities_and_undefined(x: Array, patterns: Array) -> Array:
        logs = posterior.log_probabilities_at(x, patterns)
        is_undefined = np.isinf(logs).all(axis=1)
        return np.column_stack([np.exp(logs), is_undefined])

    totals, errors = joint.integrate(probabilities_and_undefined)
    masses = totals[:-1]
    adds_up_to_one = abs(totals.sum() - 1) < _NOTABLE
    if not (adds_up_to_one and masses.all()):
        raise ValueError(
            "The bandwidth is too extreme for the class densities to be integrated. "
            "Choose one nearer the spread of the data."
        )
    priors = masses if posterior.priors is None else posterior.priors
    rates, rate_errors = ClassDensities(posterior, joint, masses).error_rates(priors)
    return Integrals(
        masses=masses,
        mass_errors=errors[:-1],
        undefined=float(totals[-1]),
        rates=rates,
        rate_errors=rate_errors,
    )
