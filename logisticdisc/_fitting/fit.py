"""A solved problem: the frozen solution that results are a view of."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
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
    """How the estimate of a separated fit escapes to infinity.

    Attributes
    ----------
    complete : bool
        Whether the separation is complete, and not quasi-complete.
    direction : array
        The direction of escape, in working parameters.
    undetermined, scale : array
        As for a `WorkingEstimate`: the directions that the data leave open, and their
        units.
    rays : array, optional
        Those of the fit's `Cone`, kept when the rows go.
    """

    complete: bool
    direction: Array
    undetermined: Array | None
    scale: Array
    rays: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Recursion:
    """How a fit by Walker and Duncan's recursion went.

    Attributes
    ----------
    passes : int
        The number of passes over the rows.
    shuffled : bool
        Whether the rows were taken in random order.
    distance : float
        The most standard errors by which a parameter ended away from the maximum.
    steps, path : array or None
        Some numbers of steps, and theta after each; None once the data are removed.
    """

    passes: int
    shuffled: bool
    distance: float
    steps: Array | None
    path: Array | None


@dataclass(frozen=True, kw_only=True)
class Updates:
    """What has been added to a fit by updating.

    Attributes
    ----------
    counts : array
        The new observations of each class.
    batches : int
        The number of updates.
    missing : int
        The new rows that were dropped for a missing value.
    remembered : float
        The share of the first fit's information that has not been forgotten.
    """

    counts: Array
    batches: int = 0
    missing: int = 0
    remembered: float = 1.0


# The optional fields of a `Fit` that are dataclasses, by name.
_RECORDS = {"separation": InfiniteEstimate, "recursion": Recursion, "updates": Updates}


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The estimate, in working parameters, and how it was reached.

    Attributes
    ----------
    theta : array
        All the working parameters of ``problem.layout``: first the family's, and then
        any that the objective adds. They are not yet shifted to the population.
    cov_uncorrected, cov_fixed_totals : array or None
        The covariance if the class totals are random, and if they were fixed.
    llf, max_objective : float
        The log-likelihood at ``theta``, and the maximum of what was maximised.
    free : int
        The number of free parameters.
    constraints : (matrix, values), optional
        On the user's parameters.
    separation : InfiniteEstimate, optional
        Only if the estimate is infinite.
    multipliers : array, optional
        The sampling design's Lagrange multipliers.
    crossed : int
        The number of training rows at which non-parallel curves cross.
    baseline : (llnull, llr), optional
        Kept when the rows that are needed to compute them go.
    overlap : (low, high), optional
        Likewise, the log likelihood ratios at which two classes overlap.
    cautions : tuple of str
        What the checks of its design and its variances warned of.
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
    cautions: tuple[str, ...] = ()

    @cached_property
    def estimate(self) -> WorkingEstimate:
        """The estimate in the population, with the covariance that suits the design."""
        if self.updates is not None:  # its covariance began as the design's
            return self.estimate_with(self.cov_uncorrected)
        covariance = self.problem.sampling.class_totals.covariance(
            self.problem, uncorrected=self.cov_uncorrected, fixed=self.cov_fixed_totals
        )
        return self.estimate_with(covariance)

    def estimate_with(self, covariance: Covariance | None) -> WorkingEstimate:
        """Give the estimate in the population, with this covariance."""
        theta = self.theta + self.problem.shift
        reporting, remainder = self.problem.linearised(theta)
        separation = self.separation
        return WorkingEstimate(
            theta=theta,
            covariance=covariance,
            reporting=reporting,
            undetermined=None if separation is None else separation.undetermined,
            scale=None if separation is None else separation.scale,
            remainder=remainder,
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
        if self.separation is not None:
            if self.problem.refusal_of(Firth()) is None:
                remedy = "Use fit(method='firth'), which gives finite ones."
            else:
                remedy = "Merge classes, or remove the separating terms."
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
            if self.updates:
                cause = "was updated"
            elif self.problem.constrains_intercept(self.constraints):
                cause = "constrains its intercept"
            else:
                cause = "has no covariance for fixed class totals"
            raise ValueError(
                f"This fit {cause}, so its standard errors under other priors are not "
                "known. predict(priors=...) still gives the probabilities."
            )
        if self.updates and prior_counts is not None:
            raise ValueError("Give prior_counts before updating a fit, not after.")
        # Each stratum's log odds move by a different amount, which changes the overlap.
        has_strata = moved.sampling.class_totals.n_cells > moved.family.k
        return replace(
            self, problem=moved, overlap=None if has_strata else self.overlap
        )

    def rule(self, priors: Array | None = None) -> LogitRule:
        """Give the rule, under the fit's own priors unless others are given."""
        return rule_of(self.problem, self.theta, priors)

    @cached_property
    def cone(self) -> Cone | None:
        """After quasi-complete separation, what tells which new rows have no limit."""
        separation = self.separation
        if separation is None or separation.undetermined is None:
            return None
        problem = self.problem
        if len(nonlinear_indices(problem.family)) > 0:
            return None
        # A row's inequalities involve only the family's own parameters.
        of_family = problem.layout.of_family
        undetermined = of_family(separation.undetermined)
        scale = of_family(separation.scale)
        rays = separation.rays
        gives_risks = self.refusal("risks") is None
        if rays is None and problem.sample is not None and gives_risks:
            rays = extreme_rays(
                family=problem.family,
                theta=of_family(self.theta),
                rows=problem.basis.recode(problem.sample.rows),
                undetermined=undetermined,
                scale=scale,
            )
        if rays is None:
            return None
        return Cone(undetermined=undetermined, scale=scale, rays=rays)

    def with_rays(self) -> Self:
        """Keep the `cone`, which cannot be found once the rows have gone."""
        if self.separation is None or self.cone is None:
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
        """The maximum with its score and inverse information, found again from theta."""
        likelihood, subspace = self.likelihood("This standard error")
        return maximum_or_limit(likelihood, self.theta, subspace).optimum

    def influence(self) -> Callable[[Block], Array]:
        """Give each training case's influence on theta, as the covariance counts it.

        That is ``B^-1 u`` for its score u, centred within any cells whose totals were
        fixed, and corrected for leverage if the covariance is. The function takes a block
        on the user's columns, and gives a column for every parameter in the layout.
        """
        likelihood, _ = self.likelihood("This standard error")
        centred = self.problem.sampling.class_totals.centred(
            likelihood.rows, likelihood.influence(self.optimum), width=self._row_width
        )
        adjust_for_leverage = self.cov_estimator.adjuster(likelihood, self.optimum)
        adjusted = adjust_for_leverage(centred)
        basis = self.problem.basis
        return lambda block: adjusted(block._replace(x=basis.apply(block.x)))

    def variance(
        self, values: RowValues, rows: Rows | None = None, width: int = 0
    ) -> Array:
        """Give the design's variance of the sum of ``values`` over the training cases.

        They must have mean 0. ``rows`` are the training rows, with any more columns.
        """
        sampling = self.problem.sampling
        width = max(width, self._row_width)
        if rows is None:
            rows = require_data(self.problem.sample, "This standard error").rows
        if sampling.together is not None:
            rows = rows.map(partial(_sorted_by, sampling.together))
        centred = sampling.class_totals.centred(rows, values, width=width)
        return self.cov_estimator.variance(sampling, rows, centred, width=width)

    @property
    def _row_width(self) -> int:
        """How many numbers are held for each row, while its influence is computed."""
        return max(self.problem.family.width, self.problem.layout.size)

    # Saving

    def without_data(self) -> Self:
        """Let go of the rows, and of the recursion's path, which would reveal them."""
        recursion = self.recursion
        if recursion is not None:
            recursion = replace(recursion, steps=None, path=None)
        return replace(self, problem=self.problem.without_data(), recursion=recursion)

    def to_state(self) -> State:
        """Give every field but ``problem`` as plain values."""
        plain: State = {}
        for name in _RECORDS:
            record = getattr(self, name)
            plain[name] = None if record is None else pack(name, record)
        if isinstance(self.cov_uncorrected, BorderedInverse):
            plain["cov_uncorrected"] = pack("bordered covariance", self.cov_uncorrected)
        plain["penalty"] = PENALTIES.pack(self.penalty)
        plain["cov_estimator"] = COVARIANCES.pack(self.cov_estimator)
        return pack("logit fit", self, **plain)

    @classmethod
    def from_state(cls, problem: Problem, state: State) -> Self:
        """Undo `to_state`."""
        rebuilt: State = {}
        for name, record_type in _RECORDS.items():
            saved = state[name]
            rebuilt[name] = (
                None if saved is None else record_type(**unpack(name, saved))
            )
        if isinstance(state["covariance"], dict):
            parts = unpack("bordered covariance", state["covariance"])
            rebuilt["cov_uncorrected"] = BorderedInverse(**parts)
        rebuilt["penalty"] = PENALTIES.unpack(state["penalty"])
        rebuilt["cov_estimator"] = COVARIANCES.unpack(state["cov_estimator"])
        return cls(problem=problem, **unpack("logit fit", state, **rebuilt))


def _sorted_by(name: str, block: Block) -> Block:
    """Make neighbours of the rows that agree in a named column."""
    return block.take(block.columns[name].argsort(kind="stable"))
