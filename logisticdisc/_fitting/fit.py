"""A solved problem: the frozen solution that results are a view of."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from logisticdisc._data.study import require_data
from logisticdisc._fitting.features import Feature
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.rule import LogitRule, rule_of
from logisticdisc._fitting.solvers.estimation import maximum_or_limit
from logisticdisc._fitting.undetermined import Cone, extreme_rays
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import BorderedInverse, Covariance
from logisticdisc._numerics.newton import Optimum
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._parts.covariance import COVARIANCES, CovarianceEstimator, ModelBased
from logisticdisc._parts.families.capabilities import nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties import PENALTIES, Firth, NoPenalty, Penalty
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Priors, State


@dataclass(frozen=True, kw_only=True)
class InfiniteEstimate:
    """How a separated fit escapes: along ``direction``, in working parameters.

    ``undetermined`` and ``scale`` are as for a `WorkingEstimate`. ``rays`` are those of
    its `Cone`, kept when the rows go.
    """

    complete: bool
    direction: Array
    undetermined: Array | None
    scale: Array
    rays: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Recursion:
    """A recursive fit, which ended ``distance`` standard errors from the maximum.

    While the data are held, ``path`` has theta after so many ``steps``.
    """

    passes: int
    shuffled: bool
    distance: float
    steps: Array | None
    path: Array | None


@dataclass(frozen=True, kw_only=True)
class Updates:
    """The ``counts`` added in so many ``batches``, and the rows that were ``missing``.

    ``remembered`` is the share of the first fit's information that is left.
    """

    counts: Array
    batches: int = 0
    missing: int = 0
    remembered: float = 1.0


_RECORDS = {"separation": InfiniteEstimate, "recursion": Recursion, "updates": Updates}


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The estimate, in working parameters, and how it was reached.

    Attributes
    ----------
    cov_uncorrected, cov_fixed_totals : array or None
        The covariance if the class totals are random, and if they were fixed.
    llf, max_objective : float
        The log-likelihood at ``theta``, and the maximum of what was maximised.
    free : int
        The number of free parameters.
    constraints : (matrix, values), optional
        On the user's parameters.
    multipliers : array, optional
        The sampling design's Lagrange multipliers.
    crossed : int
        The training rows at which non-parallel curves cross.
    baseline : (llnull, llr), optional
        Kept when the rows that are needed to compute them go.
    overlap : (low, high), optional
        Likewise, the log likelihood ratios at which two classes overlap.
    """

    problem: Problem
    theta: Array
    cov_uncorrected: Covariance | None
    cov_fixed_totals: Array | None
    llf: float
    max_objective: float
    free: int
    method: str
    converged: bool
    iterations: int
    penalty: Penalty = field(default_factory=NoPenalty)
    cov_estimator: CovarianceEstimator = field(default_factory=ModelBased)
    constraints: tuple[Array, Array] | None = None
    separation: InfiniteEstimate | None = None
    multipliers: Array | None = None
    crossed: int = 0
    recursion: Recursion | None = None
    updates: Updates | None = None
    baseline: tuple[float, float] | None = None
    overlap: tuple[float, float] | None = None

    @cached_property
    def estimate(self) -> WorkingEstimate:
        """The estimate in the population, with the covariance that suits the design."""
        problem, both = self.problem, (self.cov_uncorrected, self.cov_fixed_totals)
        chosen = (
            both[0]
            if self.updates
            else problem.sampling.class_totals.covariance(problem, *both)
        )
        return self.estimate_with(chosen)

    def estimate_with(self, covariance: Covariance | None) -> WorkingEstimate:
        """Give the estimate in the population, with this covariance."""
        theta, found = self.theta + self.problem.shift, self.separation
        reporting, remainder = self.problem.linearised(theta)
        undetermined, scale = (
            (found.undetermined, found.scale) if found else (None, None)
        )
        return WorkingEstimate(
            theta, covariance, reporting, undetermined, scale, remainder
        )

    @property
    def df(self) -> float | None:
        """The degrees of freedom for t and F; None if z and chi-square serve."""
        return self.cov_estimator.df(self.problem.sampling)

    # The central refusal

    def refusal(self, feature: Feature) -> str | None:
        """Say why its parts cannot give a feature; or None if they can."""
        return self.problem.refusal(feature, self.penalty, self.cov_estimator)

    def require(self, feature: Feature, purpose: str) -> None:
        """Refuse ``purpose`` unless its parts have all that the feature needs."""
        self.problem.require(feature, purpose, self.penalty, self.cov_estimator)

    def require_finite(self, purpose: str) -> None:
        """Refuse unless there is a finite estimate with a covariance."""
        self.require("standard errors", purpose)
        if self.separation:
            remedy = (
                "Merge classes, or remove the separating terms."
                if self.problem.refusal_of(Firth())
                else "Use fit(method='firth'), which gives finite ones."
            )
            raise ValueError(
                f"{purpose} needs finite estimates, and this fit is separated. {remedy}"
            )
        if self.estimate.covariance is None:
            raise ValueError(f"{purpose} needs a fit that converged. Raise maxiter.")

    # Probabilities

    def at(self, priors: Priors, prior_counts: Priors = None) -> Self:
        """Move to other priors, with standard errors to suit."""
        moved = self.problem.at(priors, prior_counts)
        if self.cov_fixed_totals is None and self.cov_uncorrected is not None:
            cause = "was updated" if self.updates else "constrains its intercept"
            raise ValueError(
                f"This fit {cause}, so its standard errors under other priors are not "
                "known. predict(priors=...) still gives the probabilities."
            )
        if self.updates and prior_counts is not None:
            raise ValueError("Give prior_counts before updating a fit, not after.")
        alike = (
            moved.sampling.class_totals.n_cells <= moved.family.k
        )  # strata each move their own way
        return replace(self, problem=moved, overlap=self.overlap if alike else None)

    def rule(self, priors: Array | None = None) -> LogitRule:
        """Give the rule, under the fit's own priors unless others are given."""
        return rule_of(self.problem, self.theta, priors)

    @cached_property
    def cone(self) -> Cone | None:
        """After quasi-complete separation, what tells which new rows have no limit."""
        found, problem = self.separation, self.problem
        if (
            not found
            or found.undetermined is None
            or len(nonlinear_indices(problem.family))
        ):
            return None
        rays, escape = found.rays, (found.undetermined, found.scale)
        if rays is None and problem.sample and not self.refusal("risks"):
            rows = problem.basis.recode(problem.sample.rows)
            rays = extreme_rays(problem.family, self.theta, rows, *escape)
        return None if rays is None else Cone(*escape, rays)

    def with_rays(self) -> Self:
        """Keep the `cone`, which cannot be found once the rows have gone."""
        if not (self.separation and self.cone):
            return self
        return replace(self, separation=replace(self.separation, rays=self.cone.rays))

    def as_sampled_logs(self, block: Block) -> Array:
        """Give the log probabilities of training rows, given that they were sampled."""
        logs = self.rule().log_probabilities(block.x, block.offset)
        return self.problem.sampling.as_sampled_logs(logs, block, self.multipliers)

    def population_weights(self, block: Block) -> Array:
        """Weigh one case of each training row, so that all the cases sum to 1."""
        self.require("population", "An average over the population")
        return self.problem.sampling.population_weights(self.problem, block)

    # What needs the rows

    def likelihood(self, purpose: str) -> tuple[Likelihood, Subspace | None]:
        """Give what was maximised, and over what."""
        problem = self.problem
        likelihood = problem.likelihood(purpose, self.penalty, self.multipliers)
        return likelihood, problem.subspace(likelihood, self.constraints)

    @cached_property
    def optimum(self) -> Optimum:
        """The solver's own account of the maximum, found again from ``theta``."""
        likelihood, subspace = self.likelihood("This standard error")
        return maximum_or_limit(likelihood, self.theta, subspace).optimum

    def influence(self) -> Callable[[Block], Array]:
        """Give each training case's influence on theta, as the covariance counts it."""
        likelihood, basis = (
            self.likelihood("This standard error")[0],
            self.problem.basis,
        )
        influence = self.problem.sampling.class_totals.centred(
            likelihood.rows, likelihood.influence(self.optimum), self._width
        )
        influence = self.cov_estimator.adjuster(likelihood, self.optimum)(influence)
        return lambda block: influence(block._replace(x=basis.apply(block.x)))

    def variance(
        self, values: RowValues, rows: Rows | None = None, width: int = 0
    ) -> Array:
        """Give the design's variance of the sum of ``values`` over the training cases.

        They must have mean 0. ``rows`` are the training rows, with any more columns.
        """
        sampling, width = self.problem.sampling, max(width, self._width)
        rows = rows or require_data(self.problem.sample, "This standard error").rows
        if name := sampling.together:
            rows = rows.map(lambda b: b.take(b.columns[name].argsort(kind="stable")))
        values = sampling.class_totals.centred(rows, values, width)
        return self.cov_estimator.variance(sampling, rows, values, width)

    @property
    def _width(self) -> int:
        return max(self.problem.family.width, len(self.theta))

    # Saving

    def without_data(self) -> Self:
        """Let go of the rows, and of the recursion's path, which would reveal them."""
        recursion = self.recursion and replace(self.recursion, steps=None, path=None)
        return replace(self, problem=self.problem.without_data(), recursion=recursion)

    def to_state(self) -> State:
        """Give every field but ``problem`` as plain values."""
        plain: State = {
            name: getattr(self, name) and pack(name, getattr(self, name))
            for name in _RECORDS
        }
        if isinstance(self.cov_uncorrected, BorderedInverse):
            plain["cov_uncorrected"] = pack("bordered covariance", self.cov_uncorrected)
        plain["penalty"] = PENALTIES.pack(self.penalty)
        plain["cov_estimator"] = COVARIANCES.pack(self.cov_estimator)
        return pack("logit fit", self, **plain)

    @classmethod
    def from_state(cls, problem: Problem, state: State) -> Self:
        """Undo `to_state`."""
        built: State = {
            name: state[name] and kind(**unpack(name, state[name]))
            for name, kind in _RECORDS.items()
        }
        if isinstance(matrix := state["covariance"], dict):
            built["cov_uncorrected"] = BorderedInverse(
                **unpack("bordered covariance", matrix)
            )
        built["penalty"] = PENALTIES.unpack(state["penalty"])
        built["cov_estimator"] = COVARIANCES.unpack(state["cov_estimator"])
        return cls(problem=problem, **unpack("logit fit", state, **built))
