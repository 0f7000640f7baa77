"""The smoothed proportions and the error rates: integrals of the posterior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._typing import Array
from logisticdisc.penalized._joint import Frequencies, Joint
from logisticdisc.penalized._posterior import Posterior

_NOTABLE = 0.01


@dataclass(frozen=True, eq=False)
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
        """Say if much density was lost, or if the integrals are rough."""
        notes = []
        if self.undefined > _NOTABLE:
            notes.append(
                f"{self.undefined:.1%} of the smooth density lies where a term of the "
                "formula is undefined, and is dropped. Give bounds= for one variable, "
                "smooth less, or make the transform a column before the fit."
            )
        worst = max((self.mass_errors / self.masses).max(), self.rate_errors.max())
        if worst > _NOTABLE:
            notes.append(
                f"The integrals over the class densities are uncertain by {worst:.1%}. "
                "Smooth less, or use fewer variables."
            )
        return notes


class ClassDensities(NamedTuple):
    """The posterior, the pooled density, and each class's part of that."""

    posterior: Posterior
    joint: Joint | Frequencies
    masses: Array

    def joint_logs(self, frame: pd.DataFrame) -> Array:
        """Give the log of the pooled density times each class's probability."""
        logs = self.posterior.logs(frame)
        x, patterns = self.posterior.regressors.split(frame)
        live = np.isfinite(x).all(axis=1)
        logs[live] += self.joint.logpdf(x[live], patterns[live])[:, None]
        return logs

    def ratios(self, x: Array, patterns: Array) -> Array:
        """Give each class's density over the pooled one."""
        return np.exp(self.posterior.logs_at(x, patterns)) / self.masses

    def pdf(self, x: Array, patterns: Array) -> Array:
        """Give each class's density at finite points and their patterns."""
        return (
            self.ratios(x, patterns) * np.exp(self.joint.logpdf(x, patterns))[:, None]
        )


def error_rates(
    posterior: Posterior, joint: Joint | Frequencies, masses: Array, priors: Array
) -> tuple[Array, Array]:
    """Integrate each class's density where another class is the most probable."""

    def misallocated(x: Array, patterns: Array) -> Array:
        logs = posterior.logs_at(x, patterns)
        chosen = (logs + np.log(priors / masses)).argmax(axis=1)
        logs[np.arange(len(logs)), chosen] = -np.inf
        return np.exp(logs) / masses

    rates, errors = joint.integrate(misallocated)
    return np.minimum(rates, 1.0), errors


def integrate(posterior: Posterior, joint: Joint | Frequencies) -> Integrals:
    """Find the proportions, and then the error rates."""

    def shares(x: Array, patterns: Array) -> Array:
        logs = posterior.logs_at(x, patterns)
        return np.column_stack([np.exp(logs), np.isinf(logs).all(axis=1)])

    totals, errors = joint.integrate(shares)
    masses = totals[:-1]
    if not (abs(totals.sum() - 1) < _NOTABLE and masses.all()):
        raise ValueError(
            "The bandwidth is too extreme for the class densities to be integrated. "
            "Choose one nearer the spread of the data."
        )
    priors = masses if posterior.priors is None else posterior.priors
    rates = error_rates(posterior, joint, masses, priors)
    return Integrals(masses, errors[:-1], float(totals[-1]), *rates)
