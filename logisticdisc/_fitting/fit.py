"""A solved logit problem: the frozen solution that results are a view of."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from logisticdisc._families.multinomial import Multinomial
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.rule import LogitRule, rule_of
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.estimate import Estimate
from logisticdisc._numerics.matrices import BorderedInverse, Covariance
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array


@dataclass(frozen=True)
class Fit:
    """The estimate, in working parameters, and how it was reached.

    Every field but ``problem`` is a plain value, and is saved.

    Attributes
    ----------
    plain, fixed : array or None
        The covariance if the class totals are random, and if they were fixed.
    llf, peak : float
        The log-likelihood at ``theta``, and the maximum of what was maximised.
    free : int
        The number of free parameters.
    constraints : (matrix, values), optional
        On the user's parameters.
    separation : dict, optional
        ``complete``; the ``direction`` of escape; ``undetermined`` and ``scale``, as
        for an `Estimate`.
    multipliers : array, optional
        Those of the ordinal likelihood under separate sampling.
    crossed : int
        The training rows at which non-parallel curves cross.
    recursion : dict, optional
        ``passes``, ``shuffled``, the ``distance`` from the maximum, and, while the
        data are held, the ``path`` of theta after so many ``steps``.
    updates : dict, optional
        The ``counts`` added, in so many ``batches``, and the rows ``missing``.
    baseline : (llnull, llr), optional
        Kept when the rows that are needed to compute them go.
    """

    problem: Problem
    theta: Array
    plain: Covariance | None
    fixed: Array | None
    llf: float
    peak: float
    free: int
    method: str
    converged: bool
    iterations: int
    cov_type: str = "nonrobust"
    clusters: int = 0
    constraints: tuple[Array, Array] | None = None
    separation: dict[str, Any] | None = None
    multipliers: Array | None = None
    crossed: int = 0
    recursion: dict[str, Any] | None = None
    updates: dict[str, Any] | None = None
    baseline: tuple[float, float] | None = None

    @cached_property
    def estimate(self) -> Estimate:
        """The estimate at the priors, with the covariance that suits the plan."""
        problem, family, covariance = self.problem, self.problem.family, self.plain
        if problem.fixed_totals and self.updates is None:
            covariance = self.fixed
            if covariance is not None and problem.prior_counts is not None:
                assert isinstance(family, Multinomial)
                covariance = covariance + family.fixed_totals(
                    problem.prior_counts, problem.basis.working_constant()
                )
        return self.estimate_with(covariance)

    def estimate_with(self, covariance: Covariance | None) -> Estimate:
        """Give the estimate at the priors, with this covariance."""
        problem, separation = self.problem, self.separation or {}
        return Estimate(
            self.theta + problem.shift,
            covariance,
            problem.reporting,
            separation.get("undetermined"),
            separation.get("scale"),
        )

    def at(self, priors: Array | None, prior_counts: Array | None = None) -> "Fit":
        """Move an unordered fit to other priors, with standard errors to suit."""
        problem = self.problem
        if problem.is_ordinal:
            raise ValueError(
                "An ordinal fit has no parameters or standard errors under other "
                "priors: shifting its thresholds would be wrong. predict(priors=...) "
                "reweights its probabilities. Classes that were sampled separately can "
                "be refitted with sampling='separate' and the new priors."
            )
        problem.require_priors("A change of priors")
        if self.fixed is None and self.plain is not None:
            cause = "was updated" if self.updates else "constrains its intercept"
            raise ValueError(
                f"This fit {cause}, so its standard errors under other priors are not "
                "known. predict(priors=...) still gives the probabilities."
            )
        if self.updates and prior_counts is not None:
            raise ValueError("Give prior_counts before updating a fit, not after.")
        moved = replace(problem, priors=priors, prior_counts=prior_counts)
        return replace(self, problem=moved)

    def rule(self, priors: Array | None = None) -> LogitRule:
        """Give the rule, under the fit's own priors unless others are given."""
        return rule_of(self.problem, self.theta, priors)

    def sample_rule(self) -> LogitRule:
        """Give the rule for the rows as they were sampled."""
        problem = self.problem
        if not problem.fixed_totals:
            return self.rule()
        mu = 1.0 if self.multipliers is None else self.multipliers
        return self.rule(problem.study.counts * mu / problem.study.counts.sum())

    def likelihood(self, purpose: str) -> tuple[Likelihood, Subspace | None]:
        """Give what was maximised, and over what."""
        problem = self.problem
        likelihood = problem.likelihood(
            purpose, self.method == "firth", self.multipliers
        )
        if self.constraints is None:
            return likelihood, None
        matrix, values = self.constraints
        return likelihood, likelihood.subspace(problem.working(matrix), values)

    def require_finite(self, purpose: str) -> None:
        """Refuse unless there is a finite estimate with a covariance."""
        if self.separation:
            remedy = (
                "Merge classes, or remove the separating terms."
                if self.problem.is_ordinal
                else "Use fit(method='firth'), which gives finite ones."
            )
            raise ValueError(
                f"{purpose} needs finite estimates, and this fit is separated. {remedy}"
            )
        if self.estimate.covariance is None:
            raise ValueError(f"{purpose} needs a fit that converged. Raise maxiter.")

    def require_model_based(self, purpose: str, remedy: str) -> None:
        """Refuse what holds only if the model is right and the rows independent."""
        if self.cov_type != "nonrobust":
            raise ValueError(
                f"{purpose} assumes the model's own variances, so it is not valid with "
                f"the robust cov_type={self.cov_type!r}. {remedy}"
            )

    def without_data(self) -> "Fit":
        """Let go of the rows, and of the recursion's path, which would reveal them."""
        recursion = self.recursion and self.recursion | {"path": None, "steps": None}
        return replace(self, problem=self.problem.without_data(), recursion=recursion)

    def to_state(self) -> dict[str, Any]:
        """Give every field but ``problem`` as plain values."""
        plain: Any = self.plain
        if isinstance(plain, BorderedInverse):
            plain = pack("bordered covariance", plain)
        return pack("logit fit", self, plain=plain)

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> "Fit":
        """Undo `to_state`."""
        plain = state["covariance"]
        if isinstance(plain, dict):
            plain = BorderedInverse(**unpack("bordered covariance", plain))
        return cls(problem, **unpack("logit fit", state, plain=plain))
