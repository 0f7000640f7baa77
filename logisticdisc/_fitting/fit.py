"""A solved problem: the frozen solution that results are a view of."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self, TypeVar, cast

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from logisticdisc._data.study import require_data
from logisticdisc._fitting.features import Feature
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.rule import LogitRule, rule_of
from logisticdisc._fitting.solvers.estimation import maximum_or_limit
from logisticdisc._fitting.training_rays import TrainingRays
from logisticdisc._fitting.undetermined import Combinations, Cone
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

_Matrix = TypeVar("_Matrix", bound=Covariance | None)

# After complete separation, each parameter's sign takes a least-squares problem in all of
# them. Past so many, none is given a sign.
_MOST_SIGNED_PARAMETERS = 300
# A move along the direction of escape is rounding, below this share of the largest that
# it could be.
_NO_MOVE = 1e-9
# A robust standard error is rounding, below this share of the least that the model's
# own could be.
_NO_ERROR = 1e-6


@dataclass(frozen=True, kw_only=True)
class InfiniteEstimate:
    """How the estimate of a separated fit escapes to infinity.

    Attributes
    ----------
    complete : bool
        Whether the separation is complete, and not quasi-complete.
    direction : array
        The direction of escape, in working parameters. If the way out is curved, or the
        rows go and leave no ``rays``, it keeps only the moves of the parameters that are
        known to be infinite.
    undetermined, scale : array
        As for a `WorkingEstimate`: the directions that the data leave open, and their
        units.
    rays : array, optional
        Those of the fit's `Fit.recession_cone`, kept when the rows go.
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
            covariance=self._without_rounding(covariance),
            reporting=reporting,
            undetermined=None if separation is None else separation.undetermined,
            scale=None if separation is None else separation.scale,
            remainder=remainder,
            constraints=self._held_rows() if self.cov_estimator.is_robust else None,
        )

    def _held_rows(self) -> Array:
        """Give the left sides of any constraints, as rows that multiply theta."""
        if self.constraints is None:
            return np.empty((0, len(self.theta)))
        matrix, _ = self.constraints
        return self.problem.working(matrix)

    @property
    def negligible_errors(self) -> Array | None:
        """For each of theta, a standard error so small that the design can have left none.

        None unless the covariance is robust, and the rows are there to give the scale.
        """
        problem = self.problem
        if not self.cov_estimator.is_robust or problem.stats is None:
            return None
        return _NO_ERROR * problem.layout.scale(problem.stats) / np.sqrt(problem.nobs)

    def _without_rounding(self, covariance: _Matrix) -> _Matrix:
        """Make exactly 0 the variances that are below the `negligible_errors`."""
        negligible = self.negligible_errors
        if negligible is None or not isinstance(covariance, np.ndarray):
            return covariance
        is_negligible = np.abs(covariance.diagonal()) < np.square(negligible)
        if not is_negligible.any():
            return covariance
        return cast("_Matrix", covariance * np.outer(~is_negligible, ~is_negligible))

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
            raise ValueError(
                f"{purpose} needs a fit that converged. The fit's ConvergenceWarning, "
                "which its summary repeats, gives the remedy."
            )

    def require_limits(self, purpose: str) -> None:
        """Refuse unless the estimate is finite, or the limits of its risks are known."""
        self.require("standard errors", purpose)
        if self.recession_cone is None or self.estimate.covariance is None:
            self.require_finite(purpose)

    # What is estimable after separation

    def infinite_signs(self, rows: Combinations) -> Array:
        """Give +1 or -1 for each of ``rows @ theta`` that is infinite, and else 0.

        It is infinite if every direction of recession takes it the same way. One that is
        neither infinite nor determined by the data is not estimable.
        """
        cone = self._cone_of_signs
        if cone is None:
            return np.zeros(rows.shape[0], dtype=int)
        if cone.is_whole:
            return cone.signs(rows)
        return self._training_rays().signs(cone, rows)

    @cached_property
    def parameter_signs(self) -> Array:
        """The `infinite_signs` of the user's parameters."""
        if self.separation is None:
            return np.zeros(len(self.theta), dtype=int)
        signs = np.zeros(len(self.theta), dtype=int)
        unknown = np.flatnonzero(~self.estimate.known)
        signs[unknown] = self.infinite_signs(self.estimate.parameter_rows[unknown])
        return signs

    @property
    def is_linear(self) -> bool:
        """Whether the predictors are linear in theta, and so escape on a straight line."""
        return len(nonlinear_indices(self.problem.family)) == 0

    @property
    def escapes_straight(self) -> bool:
        """Whether the way out is a straight line, on which any shape stays as it is."""
        separation = self.separation
        if separation is None or not separation.direction.any():
            return False
        shape = nonlinear_indices(self.problem.family)
        if separation.undetermined is None:
            return True
        return not (np.abs(separation.undetermined[shape]) > _NO_MOVE).any()

    def _signs_along_direction(self, rows: Combinations) -> Array:
        """Give the signs that the fit's own way to infinity gives."""
        assert self.separation is not None
        direction, scale = self.separation.direction, self.separation.scale
        moves = rows @ direction
        largest_moves = (abs(rows) @ scale) * np.abs(direction / scale).max()
        is_moving = np.abs(moves) > _NO_MOVE * largest_moves
        is_infinite = is_moving & ~self.estimate.determined(rows)
        return np.where(is_infinite, np.sign(moves), 0).astype(int)

    def _training_rays(self) -> TrainingRays:
        likelihood, subspace = self.likelihood("The limit of a separated fit")
        inequalities = likelihood.inequalities(self.theta, subspace)
        assert self.separation is not None
        if self.separation.complete and not self.is_linear:
            # Other shapes may separate too, and share only these inequalities with it.
            shape = nonlinear_indices(self.problem.family)
            inequalities = inequalities.not_involving(shape)
        return TrainingRays(likelihood, inequalities)

    @cached_property
    def _cone_of_signs(self) -> Cone | None:
        """The cone of the training rows, or as much of it as is known without them."""
        separation = self.separation
        if separation is None:
            return None
        size, scale = len(self.theta), separation.scale
        has_rows = self.problem.sample is not None
        undetermined = separation.undetermined
        if undetermined is None:
            if size > _MOST_SIGNED_PARAMETERS:
                return None
            undetermined = self._free_directions(scale)
        cone = Cone(
            undetermined=undetermined,
            scale=scale,
            direction=separation.direction,
            rays=np.empty((0, undetermined.shape[1])),
        )
        if separation.rays is not None:
            return replace(cone, rays=separation.rays)
        if not self.escapes_straight:
            shape = nonlinear_indices(self.problem.family)
            moves = separation.direction[shape, None]
            return cone.of_combinations(moves * self.problem.layout.unit_rows(shape))
        if undetermined.shape[1] == 1:  # the only direction of recession is the fit's
            return cone.of_combinations(separation.direction[None] / scale**2)
        if has_rows:
            return self._training_rays().fill(cone, whole=False)
        rows = self.estimate.parameter_rows
        signs = self._signs_along_direction(rows)
        return cone.of_combinations(sparse.diags(signs, dtype=float) @ rows)

    def _free_directions(self, scale: Array) -> Array:
        """Span the moves of the family's parameters that keep any constraints."""
        layout = self.problem.layout
        held = layout.unit_rows(np.arange(layout.family.size, layout.size))
        held = np.vstack([held, self._held_rows()])
        held = held[held.any(axis=1)] * scale
        if not len(held):
            return np.eye(layout.size)
        return linalg.null_space(held / np.linalg.norm(held, axis=1, keepdims=True))

    @cached_property
    def recession_cone(self) -> Cone | None:
        """The whole cone of quasi-complete separation, in the family's own parameters."""
        separation = self.separation
        if separation is None or separation.undetermined is None:
            return None
        cone = self._cone_of_signs
        if cone is None or not self.escapes_straight:
            return None
        if separation.rays is None:
            if self.problem.sample is None:
                return None
            if not cone.is_whole:
                cone = self._training_rays().fill(cone, whole=True)
            if not cone.is_whole:
                return None
            cone = cone.thinned()
        # A row's inequalities involve only the family's own parameters.
        of_family = self.problem.layout.of_family
        return replace(
            cone,
            undetermined=of_family(cone.undetermined),
            scale=of_family(cone.scale),
            direction=of_family(cone.direction),
        )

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
        if self.separation is None or self.refusal("risks"):
            return None
        return self.recession_cone

    def with_rays(self) -> Self:
        """Keep the `recession_cone`, which cannot be found once the rows have gone."""
        if self.separation is None or self.recession_cone is None:
            return self
        rays = self.recession_cone.rays
        return replace(self, separation=replace(self.separation, rays=rays))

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
        return replace(
            self,
            problem=self.problem.without_data(),
            cov_uncorrected=self._without_rounding(self.cov_uncorrected),
            cov_fixed_totals=self._without_rounding(self.cov_fixed_totals),
            recursion=recursion,
            separation=self._separation_without_data(),
        )

    def _separation_without_data(self) -> InfiniteEstimate | None:
        """Record which parameters are infinite, where no rays will be there to tell.

        The rays of complete separation are never kept, since they are rows of the data.
        """
        separation = self.separation
        if (
            separation is None
            or separation.rays is not None
            or not self.escapes_straight
        ):
            return separation
        moves = self.estimate.report(separation.direction)
        is_not_estimable = ~self.estimate.known & (self.parameter_signs == 0)
        if not moves[is_not_estimable].any():
            return separation
        moves = np.where(is_not_estimable, 0.0, moves)
        direction = sparse_linalg.spsolve(self.estimate.parameter_rows.tocsc(), moves)
        return replace(separation, direction=direction)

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
