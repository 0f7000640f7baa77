"""What is settled before a fit: the rows, the family and the sampling design."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._fitting.solvers.starting import basis_and_pilot
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.constraints import solve_constraints
from logisticdisc._parts.families import FAMILIES, Family
from logisticdisc._parts.objectives.likelihood import Likelihood, Pilot
from logisticdisc._parts.penalties import NoPenalty, Penalty
from logisticdisc._parts.registry import Feature, Part, refusal
from logisticdisc._parts.sampling import DESIGNS
from logisticdisc._parts.sampling.base import Sampling, Specification
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Priors, State

_NO_INTERCEPT = (
    "needs an intercept, to take up the class proportions. Keep it in the formula, or add "
    "a column of ones to exog."
)
_BENT = (
    "is not possible in this model while a regressor lies far from 0 for its spread. "
    "Centre the regressors."
)
_SHIFTED = "is not possible once the design has moved it. Constrain slopes only."
_NO_MOVES = (
    "is not possible in this ordinal model, which has no parameters or standard errors "
    "under other priors: shifting its thresholds would be wrong. predict(priors=...) "
    "reweights its probabilities. Classes that were sampled separately can be refitted "
    "with sampling='separate' and the new priors."
)


@dataclass(frozen=True)
class Problem(Specification):
    """Everything about a logit model that is settled before it is fitted.

    Working parameters, theta, multiply the columns of ``basis``. They are those of the
    design's objective, and `shift` moves them to the population.

    Attributes
    ----------
    sample, stats : optional
        The rows and their summary; None once the data are removed.
    """

    sampling: Sampling
    sample: Sample | None
    stats: ColumnStats | None

    @classmethod
    def of(
        cls, study: Study, sample: Sample, family: Family, sampling: Sampling
    ) -> Self:
        """Check the design's rank, and suit the sampling design to the model."""
        rows = sampling.working_rows(sample.rows)
        basis, stats, pilot = basis_and_pilot(family, rows, study.design)
        sampling = sampling.suited(
            Specification(study, family, basis), basis.recode(rows)
        )
        problem = cls(study, family, basis, sampling, sample, stats)
        # Kept outside the fields, so that no other problem made from this one has them.
        vars(problem).update(_rows=rows, _pilot=pilot)
        return problem

    @cached_property
    def _pilot(self) -> Pilot | None:
        """What the pass that checked the rank also found."""
        return None

    @cached_property
    def _rows(self) -> Rows:
        """The rows as the likelihood sees them, on the user's columns."""
        assert self.sample is not None
        return self.sampling.working_rows(self.sample.rows)

    def reweighted(self, weights: Array) -> "Problem":
        """Ask the same of the rows under new weights, with any priors held fixed."""
        sample = require_data(self.sample, "Resampling").reweighted(weights)
        study, sampling = self.resampled(sample)
        return Problem.of(study, sample, self.family, sampling)

    def resampled(self, sample: Sample) -> tuple[Study, Sampling]:
        """Give the totals and the design of some reweighted rows."""
        block = sample.block("Resampling")
        counts = np.bincount(block.y, block.weights, self.family.k)
        if not counts.all():
            absent = self.study.classes[counts == 0]
            raise ValueError(f"The class {listing(absent)} has no rows left.")
        study = replace(self.study, counts=counts, n_rows=len(block.y))
        return study, self.sampling.resampled(self, block)

    def likelihood(
        self,
        purpose: str,
        penalty: Penalty | None = None,
        multipliers: Array | None = None,
    ) -> Likelihood:
        """Give the objective; ``purpose`` names what needs it, for a refusal."""
        require_data(self.sample, purpose)
        assert self.stats is not None
        plain = Likelihood(
            *(self.family, self.basis.recode(self._rows), self.basis, self.stats),
            *(self.study.counts, self.study.n_rows),
            penalty=penalty or NoPenalty(),
            together=self.sampling.together,
            pilot=self._pilot,
        )
        return self.sampling.likelihood(plain, multipliers)

    # The central refusal

    def refusal(self, feature: Feature | str, *more: Part) -> str | None:
        """Say why the parts, with ``more`` of them, cannot give a feature; or None."""
        if feature == "with_priors" and not self.family_moves:
            return _NO_MOVES
        if reason := refusal(feature, self.sampling, self.family, *more):
            return reason
        if feature == "intercept constraints" and not self._has_plain_intercepts:
            return _SHIFTED if np.any(self.shift) else _BENT
        needs_intercept = feature in ("other priors", "with_priors", "densities")
        return _NO_INTERCEPT if needs_intercept and not self.n_intercepts else None

    def require(self, feature: Feature | str, purpose: str, *more: Part) -> None:
        """Refuse ``purpose`` unless every part supports the feature that it needs."""
        if reason := self.refusal(feature, *more):
            raise ValueError(f"{purpose} {reason}")

    # The population

    @property
    def family_moves(self) -> bool:
        """Whether other class proportions would move only the intercepts."""
        constant = np.ones(len(self.study.design.names))
        return self.family.intercept_moves(constant) is not None

    @property
    def fixed_totals(self) -> bool:
        """Whether the class totals say nothing of the population that is described."""
        return self.sampling.fixes_totals

    @property
    def proportions(self) -> Array | None:
        """The class proportions that the parameters refer to, if they refer to any."""
        return self.sampling.proportions(self) if self.n_intercepts else None

    @cached_property
    def shift(self) -> Array | float:
        """What moves theta from the objective's parameters to the population's."""
        return self.sampling.shift(self)

    def at(self, priors: Priors, prior_counts: Priors = None) -> Self:
        """Refer the parameters to other priors."""
        self.require("with_priors", "A change of priors")
        return replace(self, sampling=self.sampling.moved(self, priors, prior_counts))

    # Parameters

    @cached_property
    def names(self) -> list[str]:
        """The names of the user's parameters."""
        return self.family.names(self.study.classes.tolist(), self.study.design.names)

    @cached_property
    def reporting(self) -> sparse.csr_array | None:
        """The matrix from working parameters to the user's; None for the identity."""
        return self.family.reporting(self.basis)

    def linearised(self, theta: Array) -> tuple[sparse.csr_array | None, Array | None]:
        """Give R and any r with ``params = R @ theta + r`` near the population's theta."""
        found = self.family.reporting_remainder(theta, self.basis)
        if found is None:
            return self.reporting, None
        values, slopes = found
        return sparse.csr_array(self.reporting + slopes), values - slopes @ theta

    def theta(self, params: Array) -> Array:
        """Turn the user's parameters into working ones."""
        theta = _solve(self.reporting, params)
        if found := self.family.reporting_remainder(theta, self.basis):
            theta = _solve(self.reporting, params - found[0])
        return theta - self.shift

    def by_params(self, theta: Array, slopes: Array) -> Array:
        """Turn derivatives by theta, on the first axis, into those by the user's."""
        return _solve(self.linearised(theta + self.shift)[0], slopes, transpose=True)

    def working(self, matrix: Array) -> Array:
        """Turn rows that multiply the user's parameters into rows for theta."""
        return matrix if self.reporting is None else matrix @ self.reporting

    def unit_rows(self, places: Array) -> Array:
        """Give the rows that pick out some parameters."""
        rows = np.zeros((len(places), self.family.size))
        rows[np.arange(len(places)), places] = 1.0
        return rows

    def term_rows(self, columns: list[int]) -> Array:
        """Give the rows that pick out the parameters of some columns of the design."""
        return self.unit_rows(np.flatnonzero(np.isin(self.family.columns, columns)))

    @cached_property
    def _constants(self) -> Array | None:
        """The c with ``X c = 1``, or one for each stratum that has its own intercept."""
        constants, one = self.sampling.constants(self), self.basis.constant
        return one[None] if constants is None and one is not None else constants

    @cached_property
    def intercepts(self) -> sparse.csr_array:
        """The directions, in the user's parameters, of the model with no slopes."""
        constants = [None] if self._constants is None else self._constants
        parts = [self.family.intercepts(constant) for constant in constants]
        return parts[0] if len(parts) == 1 else sparse.csr_array(sparse.hstack(parts))

    @property
    def n_intercepts(self) -> int:
        """The number of parameters in the model with no slopes."""
        count = (
            self.family.is_ordinal if self._constants is None else len(self._constants)
        )
        return (self.family.k - 1) * count

    @cached_property
    def is_intercept(self) -> Array:
        """Marks the parameters that are, or have a part in, an intercept or a threshold."""
        return np.diff(self.intercepts.indptr) > 0

    @property
    def is_nuisance_intercept(self) -> Array:
        """Marks the strata's own parameters, if they only reflect the numbers sampled."""
        matched = self.sampling.constants(self) is not None
        return self.is_intercept & (matched and self.sampling.priors_source is None)

    def slope_rows(self) -> Array:
        """Give rows R such that ``R @ params = 0`` is the model with no slopes."""
        constants = self._constants
        if constants is None:
            return self.unit_rows(np.flatnonzero(self.family.columns >= 0))
        zeros, ones = np.zeros(len(constants)), np.ones(constants.shape[1])
        rows = solve_constraints(constants, zeros, ones)[1].T
        return np.kron(np.eye(self.family.k - 1), rows)

    def involves_intercept(self, matrix: Array) -> Array:
        """Mark the rows that involve an intercept or a threshold."""
        intercepts = self.intercepts
        if intercepts.shape[1] <= 10:  # for so few, dense products are quicker
            intercepts = intercepts.toarray()
        sizes = np.abs(matrix) @ abs(intercepts)
        return (np.abs(matrix @ intercepts) > 1e-10 * sizes).any(axis=1)

    def has_likelihood(self, matrix: Array) -> Array:
        """Mark the rows for which likelihood ratios and profiles are valid."""
        valid = self._has_plain_intercepts and not self.fixed_totals
        return ~self.involves_intercept(matrix) | valid

    @property
    def _has_plain_intercepts(self) -> bool:
        """Whether the user's intercepts are the objective's own, or linear in them."""
        origin = np.zeros(self.family.size)
        bent = self.family.reporting_remainder(origin, self.basis) is not None
        return not (bent or np.any(self.shift))

    # Saving

    def without_data(self) -> Self:
        """Let go of the rows."""
        return replace(self, sample=None, stats=None)

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return {
            "study": self.study.to_state(),
            "sample": self.sample and self.sample.to_state(),
            "family": FAMILIES.pack(self.family),
            "basis": pack("basis", self.basis),
            "sampling": DESIGNS.pack(self.sampling),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        study, sampling = (
            Study.from_state(state["study"]),
            DESIGNS.unpack(state["sampling"]),
        )
        kind, options = FAMILIES.named(state["family"]), state["family"]["options"]
        family = kind.of(len(study.classes), study.design, options)
        basis = Basis(**unpack("basis", state["basis"]))
        sample = state["sample"] and Sample.from_state(state["sample"])
        rows = basis.recode(sampling.working_rows(sample.rows)) if sample else None
        stats = ColumnStats.of(rows) if rows else None
        return cls(study, family, basis, sampling, sample, stats)


def _solve(
    matrix: sparse.csr_array | None, values: Array, transpose: bool = False
) -> Array:
    if matrix is None:
        return values
    return sparse_linalg.splu(matrix.tocsc()).solve(values, "T" if transpose else "N")
