"""What a model of the variables within each class provides, and the rule it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Study
from logisticdisc._families.base import normalise_logs
from logisticdisc._fitting.prediction import Rule
from logisticdisc._typing import Array


@dataclass(frozen=True)
class Densities:
    """A fitted distribution of p variables in each of k classes. It holds no rows.

    Its parameters are the class means, shape (k, p). Log densities may leave out any
    term that is the same for all classes. Its fields are plain values.
    """

    counts: Array

    @property
    def means(self) -> Array:
        """The estimates."""
        raise NotImplementedError

    def at(self, means: Array) -> Self:
        """Give the same densities with other means."""
        raise NotImplementedError

    def mean_covariances(self) -> Array:
        """Give the covariance of each class's estimates, shape (k, p, p)."""
        raise NotImplementedError

    def log_densities(self, x: Array) -> Array:
        """Give the log densities of rows, shape (m, k)."""
        raise NotImplementedError

    def log_covariances(self, x: Array) -> Array:
        """Give the large-sample covariance of each row's log densities, (m, k, k)."""
        raise NotImplementedError

    def linear(self, reference: int) -> Array:
        """Give the log ratios' intercepts, then their slopes, shape (1 + p, k)."""
        raise NotImplementedError

    def loglike(self, means: Array) -> float:
        """Give the log-likelihood of the variables, given the classes."""
        raise NotImplementedError

    def score(self, means: Array) -> Array:
        """Give the gradient of `loglike`, shape (k, p)."""
        raise NotImplementedError

    def hessian(self, means: Array) -> Array:
        """Give the second derivatives of `loglike`, shape (k p, k p)."""
        raise NotImplementedError

    def fitted_loglike(self) -> float:
        """Give `loglike` at the estimates."""
        return self.loglike(self.means)

    def null_loglike(self) -> float:
        """Give the greatest log-likelihood of one distribution for all classes."""
        raise NotImplementedError

    def sizes(self) -> tuple[int, int]:
        """Count the free parameters of this model, and of that one distribution."""
        raise NotImplementedError


def require_classes(study: Study, counts: Array) -> None:
    """Refuse a resample that has lost a class."""
    if not counts.all():
        raise ValueError(
            f"The class {listing(study.classes[counts == 0])} has no rows."
        )


@dataclass
class BayesRule(Rule):
    """Posterior probabilities from class densities and priors."""

    log_densities: Callable[[Array], Array]
    priors: Array
    reference: int

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        """Give the log probability of each class, shape (m, k)."""
        if offset is not None:
            raise ValueError(
                "Only the logit models take an offset. To move this rule, pass priors=."
            )
        return self.posterior(_in_range(self.log_densities, x))

    def posterior(self, log_densities: Array) -> Array:
        """Turn log densities into log probabilities."""
        return normalise_logs(log_densities + np.log(self.priors))


@dataclass
class Measure(Rule):
    """Any other figure for each row and class, to be tabulated as predictions are."""

    func: Callable[[Array], Array]

    def check(self, which: str) -> None:
        """Accept any name for the figure."""

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        """Give the figures, shape (m, k)."""
        return _in_range(self.func, x)


def _in_range(func: Callable[[Array], Array], x: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        values = func(x)
    if not np.isfinite(values).all():
        raise ValueError(
            f"A row with values as large as {np.abs(x).max():.3g} is too far from the "
            "classes for its distances to be computed. Correct or drop it."
        )
    return values
