"""What a model of the variables within each class provides, and what it predicts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.messages import listing
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.study import Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._parts.families.base import normalise_logs
from logisticdisc._postfit.estimate import Estimate
from logisticdisc._postfit.prediction.intervals import Prediction, predict_in_blocks
from logisticdisc._typing import Array, Data, PerRow


@dataclass(frozen=True)
class Densities(ABC):
    """A fitted distribution of p variables in each of k classes. It holds no rows.

    Its parameters are the class means, shape (k, p). Log densities may leave out any
    term that is the same for all classes. Its fields are plain values.
    """

    counts: Array

    @property
    @abstractmethod
    def means(self) -> Array:
        """The estimates."""

    @abstractmethod
    def at(self, means: Array) -> Self:
        """Give the same densities with other means."""

    @abstractmethod
    def mean_covariances(self) -> Array:
        """Give the covariance of each class's estimates, shape (k, p, p)."""

    @abstractmethod
    def log_densities(self, x: Array) -> Array:
        """Give the log densities of rows, shape (m, k); NaN is integrated out."""

    @abstractmethod
    def sum_covariance(self, x: Array, slopes: Array) -> Array:
        """Give the large-sample covariance of d sums of the rows' log densities.

        ``slopes`` holds their coefficients, shape (m, d, k).
        """

    @abstractmethod
    def log_covariances(self, x: Array) -> Array:
        """Give the large-sample covariance of each row's log densities, (m, k, k)."""

    @abstractmethod
    def linear(self, reference: int) -> Array:
        """Give the log ratios' intercepts, then their slopes, shape (1 + p, k)."""

    @abstractmethod
    def loglike(self, means: Array) -> float:
        """Give the log-likelihood of the variables, given the classes."""

    @abstractmethod
    def score(self, means: Array) -> Array:
        """Give the gradient of `loglike`, shape (k, p)."""

    @abstractmethod
    def hessian(self, means: Array) -> Array:
        """Give the second derivatives of `loglike`, shape (k p, k p)."""

    def fitted_loglike(self) -> float:
        """Give `loglike` at the estimates."""
        return self.loglike(self.means)

    @abstractmethod
    def null_loglike(self) -> float:
        """Give the greatest log-likelihood of one distribution for all classes."""

    @abstractmethod
    def sizes(self) -> tuple[int, int]:
        """Count the free parameters of this model, and of that one distribution."""


def require_classes(study: Study, counts: Array) -> None:
    """Refuse a resample that has lost a class."""
    if not counts.all():
        raise ValueError(
            f"The class {listing(study.classes[counts == 0])} has no rows."
        )


def read_incomplete(study: Study, data: Data, offset: PerRow = None) -> Cases:
    """Read cases, and keep those with missing values: NaN in the columns affected."""
    cases = read_cases(study, data, offset)
    if cases.usable.all():
        return cases
    x = study.design.matrix(data, partial=True).astype(float)
    return replace(cases, x=x, usable=np.ones(len(x), dtype=bool))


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
    """Give ``func(x)``, or refuse rows so far out that it overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = func(x)
    if not np.isfinite(values).all():
        raise ValueError(
            f"A row with values as large as {np.nanmax(np.abs(x)):.3g} is too far from the "
            "classes for its distances to be computed. Correct or drop it."
        )
    return values


def density_predictions(
    densities: Densities,
    rule: Rule,
    cases: Cases,
    *,
    classes: pd.Index,
    which: str,
    known_priors: bool,
) -> Estimate:
    """Predict for cases, with standard errors by the delta method.

    Each prediction is locally a contrast c of the classes' log densities plus log priors,
    so its variance is ``c' (V + D) c``. V is the covariance of the log densities. D is
    ``diag(1 / counts)`` if the priors are the sample's proportions, and otherwise 0.
    """
    rule.check(which)
    k, p = densities.means.shape
    identity = np.eye(k)
    from_priors = np.zeros((k, k))
    if not known_priors and which != "log_ratio":
        from_priors = identity / densities.counts

    def predictor(x: Array, offset: Array | None) -> tuple[Array, Array]:
        if which == "prob":
            link_values, contrasts = _logits(rule.log_probabilities(x, offset))
        else:
            link_values = rule.values(which, x, offset)
            contrasts = identity - identity[rule.reference]
        covariances = densities.log_covariances(x) + from_priors
        variances = ((contrasts @ covariances) * contrasts).sum(axis=2)
        return link_values, np.sqrt(np.maximum(variances, 0.0))

    return predict_in_blocks(
        predictor, cases, rule=rule, which=which, classes=classes, width=k + p
    )


def _logits(logs: Array) -> tuple[Array, Array]:
    """Give each class's log odds against the rest, and their derivatives (m, k, k)."""
    identity = np.eye(logs.shape[1])
    others = np.where(identity == 1, -np.inf, logs[:, None])
    log_rest = special.logsumexp(others, axis=2) if len(logs) else logs
    return logs - log_rest, identity - np.exp(others - log_rest[..., None])


class DensityPrediction(Prediction):
    """Predictions with their uncertainty; see `Prediction`."""

    def __init__(
        self,
        densities: Densities,
        rule: Rule,
        known_priors: bool,
        cases: Cases,
        classes: pd.Index,
        which: str,
    ) -> None:
        estimate = density_predictions(
            densities,
            rule,
            cases,
            classes=classes,
            which=which,
            known_priors=known_priors,
        )
        self._hold(estimate, cases, rule=rule, which=which, classes=classes)
