"""What is settled before a fit: the rows, the family, the design and the objective."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from logisticdisc._data.messages import listing
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._fitting.features import NEEDS, Feature
from logisticdisc._fitting.solvers.starting import basis_and_pilot
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import MemoryRows, Rows
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.constraints import Subspace, solve_constraints
from logisticdisc._parts.families import FAMILIES, Family
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.layout import ParameterLayout
from logisticdisc._parts.objectives import (
    Likelihood,
    Objective,
    OrdinaryLikelihood,
    default_objective,
)
from logisticdisc._parts.objectives.likelihood import Pilot
from logisticdisc._parts.part import HasProperties, Part, refusal
from logisticdisc._parts.penalties import NoPenalty, Penalty
from logisticdisc._parts.properties import Kind, Property
from logisticdisc._parts.sampling import DESIGNS, Sampling
from logisticdisc._parts.specification import Specification
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Priors, State

_EXPLANATIONS = {
    Property.INTERCEPT: f"needs {Property.INTERCEPT.description}.",
    Property.UNSHIFTED_INTERCEPTS: "is not possible once the design has moved it.",
    Property.LINEAR_INTERCEPTS: "is not possible in this model while a regressor lies far "
    "from 0 for its spread.",
}
_FEW_INTERCEPTS = 10  # for which dense products are quicker than sparse ones


class RankCheck(NamedTuple):
    """What the check of the rank left, which is good only for the ``sample`` it read."""

    sample: Sample
    working_rows: Rows
    pilot: Pilot | None


@dataclass(frozen=True, kw_only=True)
class Problem(Specification):
    """Everything about a logit model that is settled before it is fitted.

    Working parameters, theta, multiply the columns of ``basis``. They are those of the
    objective, and `shift` moves them to the population.

    Attributes
    ----------
    sample, stats : optional
        The rows and their summary; None once the data are removed.
    chosen_objective : Objective, optional
        What the model asked to maximise, in place of the design's default.
    """

    sampling: Sampling
    sample: Sample | None
    stats: ColumnStats | None
    chosen_objective: Objective | None = None
    rank_check: RankCheck | None = None

    kind: ClassVar[Kind] = Kind.MODEL

    @classmethod
    def of(
        cls,
        study: Study,
        sample: Sample,
        family: Family,
        sampling: Sampling,
        objective: Objective | None = None,
    ) -> Self:
        """Check the design's rank, and that the parts go together."""
        for part in (sampling, family):
            reason = refusal(part.needs, [sampling, family])
            if reason:
                raise ValueError(f"The {part.kind} {part.name!r} {reason}")
        rows = sampling.working_rows(sample.rows)
        basis, stats, pilot = basis_and_pilot(family, rows, study.design)
        model = Specification(study=study, family=family, basis=basis)
        problem = cls(
            study=study,
            family=family,
            basis=basis,
            sampling=sampling.adapted(model, basis.recode(rows)),
            sample=sample,
            stats=stats,
            chosen_objective=objective,
            rank_check=RankCheck(sample=sample, working_rows=rows, pilot=pilot),
        )
        objective = problem.objective
        problem.require_needs_of(objective, f"The objective {objective.name!r}")
        return problem

    # The objective

    @cached_property
    def objective(self) -> Objective:
        """What a fit maximises."""
        if self.chosen_objective is not None:
            return self.chosen_objective
        return default_objective(self.sampling)

    @cached_property
    def layout(self) -> ParameterLayout:
        """The parameters, in their named blocks."""
        return ParameterLayout(self.family, added=self.objective.added_blocks)

    @cached_property
    def _checked(self) -> RankCheck:
        """The rows as the objective sees them, on the user's columns."""
        assert self.sample is not None
        if self.rank_check is not None and self.rank_check.sample is self.sample:
            return self.rank_check
        rows = self.sampling.working_rows(self.sample.rows)
        return RankCheck(sample=self.sample, working_rows=rows, pilot=None)

    def likelihood(
        self,
        purpose: str,
        penalty: Penalty | None = None,
        multipliers: Array | None = None,
    ) -> Likelihood:
        """Put the objective over the rows; ``purpose`` names what needs them."""
        require_data(self.sample, purpose)
        assert self.stats is not None
        ordinary = OrdinaryLikelihood(
            layout=self.layout,
            rows=self.basis.recode(self._checked.working_rows),
            basis=self.basis,
            stats=self.stats,
            counts=self.study.counts,
            n_rows=self.study.n_rows,
            penalty=NoPenalty() if penalty is None else penalty,
            together=self.sampling.together,
            pilot=self._checked.pilot,
        )
        return self.objective.likelihood(ordinary, self.sampling, multipliers)

    def subspace(
        self, likelihood: Likelihood, constraints: tuple[Array, Array] | None
    ) -> Subspace | None:
        """Give the working parameters that meet any constraints on the user's."""
        if constraints is None:
            return None
        matrix, values = constraints
        return likelihood.subspace(self.working(matrix), values)

    # Other weights

    def reweighted(self, weights: Array) -> Self:
        """Ask the same of the rows under new weights, with any priors held fixed.

        The working columns stay, and their rank is not checked: `rechecked` does that.
        """
        block = require_data(self.sample, "Resampling").block("Resampling")
        block = block._replace(weights=weights)
        if not weights.all():
            block = block.take(np.flatnonzero(weights))
        counts = np.bincount(block.y, block.weights, self.family.k)
        if not counts.all():
            absent = self.study.classes[counts == 0]
            raise ValueError(f"The class {listing(absent)} has no rows left.")
        assert self.stats is not None
        stats = self.stats._replace(
            total=float(counts.sum()), least_weight=float(block.counts().min())
        )
        return replace(
            self,
            study=replace(self.study, counts=counts, n_rows=len(block.y)),
            sampling=self.sampling.resampled(self, block),
            sample=Sample(MemoryRows(block)),
            stats=stats,
            rank_check=None,
        )

    def rechecked(self) -> "Problem":
        """Check the rank again, and choose the working columns afresh."""
        return Problem.of(
            study=self.study,
            sample=require_data(self.sample, "Resampling"),
            family=self.family,
            sampling=self.sampling,
            objective=self.chosen_objective,
        )

    # The central refusal

    def _parts_with(self, more: tuple[Part, ...]) -> list[HasProperties]:
        return [self.sampling, self.family, self.objective, self, *more]

    def refusal(self, feature: Feature, *more: Part) -> str | None:
        """Say why the parts, with ``more`` of them, cannot give a feature; or None."""
        return refusal(NEEDS[feature], self._parts_with(more), feature)

    def require(self, feature: Feature, purpose: str, *more: Part) -> None:
        """Refuse ``purpose`` unless the parts have all that its feature needs."""
        reason = self.refusal(feature, *more)
        if reason:
            raise ValueError(f"{purpose} {reason}")

    def refusal_of(self, part: Part, *more: Part) -> str | None:
        """Say why a part cannot join these, and ``more``; or None."""
        return refusal(part.needs, self._parts_with(more))

    def require_needs_of(self, part: Part, purpose: str, *more: Part) -> None:
        """Refuse ``purpose`` unless the other parts have all that ``part`` needs."""
        reason = self.refusal_of(part, *more)
        if reason:
            raise ValueError(f"{purpose} {reason}")

    def has(self, wanted: Property) -> bool:
        """Tell whether the model's columns have a property."""
        if wanted is Property.INTERCEPT:
            return self.n_intercepts > 0
        if wanted is Property.UNSHIFTED_INTERCEPTS:
            return not np.any(self.shift)
        if wanted is Property.LINEAR_INTERCEPTS:
            return self._remainder(np.zeros(self.layout.size)) is None
        return False

    def explain(self, lacking: Property, feature: str | None = None) -> str:
        """Say why the model's columns rule a feature out, and what to do."""
        return f"{_EXPLANATIONS[lacking]} {lacking.remedy}"

    # The population

    @property
    def nobs(self) -> float:
        """The number of observations."""
        return float(self.sampling.class_counts(self.study).sum())

    @property
    def fixed_totals(self) -> bool:
        """Whether the class totals say nothing of the population that is described."""
        return self.sampling.class_totals.are_fixed

    @property
    def proportions(self) -> Array | None:
        """The class proportions that the parameters refer to, if they refer to any."""
        return self.sampling.proportions(self) if self.n_intercepts else None

    @cached_property
    def shift(self) -> Array | float:
        """What moves theta from the objective's parameters to the population's."""
        shift = self.sampling.shift(self)
        return self.layout.padded(shift) if isinstance(shift, np.ndarray) else shift

    def at(self, priors: Priors, prior_counts: Priors = None) -> Self:
        """Refer the parameters to other priors."""
        self.require("with_priors", "A change of priors")
        return replace(self, sampling=self.sampling.moved(self, priors, prior_counts))

    # Between the user's parameters and the working ones

    @cached_property
    def names(self) -> list[str]:
        """The names of the user's parameters."""
        return self.layout.names(self.study.classes.tolist(), self.study.design.names)

    @cached_property
    def reporting(self) -> sparse.csr_array | None:
        """The matrix from working parameters to the user's; None for the identity."""
        return self.layout.reporting(self.basis)

    def _remainder(self, theta: Array) -> tuple[Array, Array] | None:
        """Give any part of the user's parameters that is not linear, and its Jacobian."""
        if not isinstance(self.family, Nonlinear):
            return None
        return self.family.reporting_remainder(theta, self.basis)

    def linearised(self, theta: Array) -> tuple[sparse.csr_array | None, Array | None]:
        """Give R and any r with ``params = R @ theta + r`` near the population's theta."""
        remainder = self._remainder(theta)
        if remainder is None:
            return self.reporting, None
        values, jacobian = remainder
        return sparse.csr_array(self.reporting + jacobian), values - jacobian @ theta

    def theta(self, params: Array) -> Array:
        """Turn the user's parameters into working ones."""
        theta = _solve(self.reporting, params)
        remainder = self._remainder(theta)
        if remainder is not None:
            values, _ = remainder
            theta = _solve(self.reporting, params - values)
        return theta - self.shift

    def by_params(self, theta: Array, derivatives: Array) -> Array:
        """Turn derivatives by theta, on the first axis, into those by the user's."""
        reporting, _ = self.linearised(theta + self.shift)
        return _solve(reporting, derivatives, transpose=True)

    def working(self, matrix: Array) -> Array:
        """Turn rows that multiply the user's parameters into rows for theta."""
        return matrix if self.reporting is None else matrix @ self.reporting

    def term_rows(self, columns: list[int]) -> Array:
        """Give the rows that pick out the parameters of some columns of the design."""
        of_columns = np.isin(self.layout.columns, columns)
        return self.layout.unit_rows(np.flatnonzero(of_columns))

    # Intercepts

    @cached_property
    def stratum_indicators(self) -> Array | None:
        """Rows c, on the user's columns, if several strata have intercepts ``x'c``."""
        return self.sampling.class_totals.stratum_indicators(self)

    @cached_property
    def _constants(self) -> Array | None:
        """The c with ``X c = 1``, or one for each stratum that has its own intercept."""
        if self.stratum_indicators is not None:
            return self.stratum_indicators
        return None if self.basis.constant is None else self.basis.constant[None]

    @cached_property
    def intercepts(self) -> sparse.csr_array:
        """The directions, in the user's parameters, of the model with no slopes."""
        constants = [None] if self._constants is None else self._constants
        parts = [self.family.intercepts(constant) for constant in constants]
        matrix = parts[0] if len(parts) == 1 else sparse.csr_array(sparse.hstack(parts))
        if self.layout.added:
            matrix.resize(self.layout.size, matrix.shape[1])
        return matrix

    @property
    def n_intercepts(self) -> int:
        """The number of the family's parameters in the model with no slopes."""
        n_equations = self.family.k - 1
        if self._constants is not None:
            return n_equations * len(self._constants)
        return n_equations if self.family.is_ordinal else 0

    @cached_property
    def is_intercept(self) -> Array:
        """Marks the parameters that are, or have a part in, an intercept or a threshold."""
        return np.diff(self.intercepts.indptr) > 0

    @property
    def is_nuisance_intercept(self) -> Array:
        """Marks the strata's own parameters, if they only reflect the numbers sampled."""
        has_strata = self.stratum_indicators is not None
        return self.is_intercept & (has_strata and self.sampling.priors_source is None)

    def slope_rows(self) -> Array:
        """Give rows R such that ``R @ params = 0`` is the model with no slopes."""
        constants = self._constants
        if constants is None:
            return self.layout.unit_rows(np.flatnonzero(self.layout.columns >= 0))
        _, complement = solve_constraints(
            constants,
            values=np.zeros(len(constants)),
            scale=np.ones(constants.shape[1]),
        )
        of_family = np.kron(np.eye(self.family.k - 1), complement)
        return self.layout.padded(of_family).T

    def involves_intercept(self, matrix: Array) -> Array:
        """Mark the rows that involve an intercept or a threshold."""
        intercepts = self.intercepts
        if intercepts.shape[1] <= _FEW_INTERCEPTS:
            intercepts = intercepts.toarray()
        sizes = np.abs(matrix) @ abs(intercepts)
        return (np.abs(matrix @ intercepts) > 1e-10 * sizes).any(axis=1)

    def constrains_intercept(self, constraints: tuple[Array, Array] | None) -> bool:
        """Tell whether any of some constraints involves an intercept or a threshold."""
        if constraints is None:
            return False
        matrix, _ = constraints
        return bool(self.involves_intercept(matrix).any())

    def has_likelihood(self, matrix: Array) -> Array:
        """Mark the rows for which likelihood ratios and profiles are valid."""
        holds_for_intercepts = (
            self.has(Property.UNSHIFTED_INTERCEPTS)
            and self.has(Property.LINEAR_INTERCEPTS)
            and not self.fixed_totals
        )
        return ~self.involves_intercept(matrix) | holds_for_intercepts

    # Saving

    def without_data(self) -> Self:
        """Let go of the rows."""
        return replace(self, sample=None, stats=None, rank_check=None)

    def to_state(self) -> State:
        """Give the fields as plain values."""
        if self.chosen_objective is not None:
            raise TypeError(
                f"The saved format has no place for the objective "
                f"{self.chosen_objective.name!r}, so this fit could not be loaded again."
            )
        return {
            "study": self.study.to_state(),
            "sample": None if self.sample is None else self.sample.to_state(),
            "family": FAMILIES.pack(self.family),
            "basis": pack("basis", self.basis),
            "sampling": DESIGNS.pack(self.sampling),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        study = Study.from_state(state["study"])
        sampling = DESIGNS.unpack(state["sampling"])
        family = FAMILIES.named(state["family"]).of(
            len(study.classes), study.design, state["family"]["options"]
        )
        basis = Basis(**unpack("basis", state["basis"]))
        sample = stats = None
        if state["sample"] is not None:
            sample = Sample.from_state(state["sample"])
            stats = ColumnStats.of(basis.recode(sampling.working_rows(sample.rows)))
        return cls(
            study=study,
            family=family,
            basis=basis,
            sampling=sampling,
            sample=sample,
            stats=stats,
        )


def _solve(
    matrix: sparse.csr_array | None, values: Array, transpose: bool = False
) -> Array:
    if matrix is None:
        return values
    return sparse_linalg.splu(matrix.tocsc()).solve(values, "T" if transpose else "N")
