"""A logit model's question: these rows, this family, this sampling plan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import linalg as sparse_linalg

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._families.cumulative import Cumulative
from logisticdisc._families.links import LINKS
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._likelihoods.saddle import SelectedLikelihood
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._penalties.firth import FirthLikelihood
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array


@dataclass(frozen=True)
class Problem:
    """Everything about a logit model that is settled before it is fitted.

    Working parameters, theta, multiply the columns of ``basis``. With unordered
    classes they refer to the sample's proportions, and `shift` moves them to the priors.

    Attributes
    ----------
    sample, stats : optional
        The rows and their summary; None once the data are removed.
    sampling : {"mixture", "conditional", "separate"}
        The plan.
    priors, prior_counts : array, optional
        Any stated priors, and any counts that they were estimated from.
    """

    study: Study
    sample: Sample | None
    family: Multinomial | Cumulative
    basis: Basis
    stats: ColumnStats | None
    sampling: str
    priors: Array | None = None
    prior_counts: Array | None = None

    @classmethod
    def of(
        cls, study: Study, sample: Sample, family: Multinomial | Cumulative, *plan: Any
    ) -> "Problem":
        """Check the design's rank; ``plan`` holds the fields from ``sampling`` on."""
        design, is_ordinal = study.design, isinstance(family, Cumulative)
        order = None
        if design.n_nonparallel:
            # A column with slopes of its own must not mix in the others. It is always
            # centred, because the thresholds need not be in order where it is 0.
            order = np.roll(np.arange(len(design.names)), design.n_nonparallel)
        basis, stats = choose_basis(
            sample.rows, design.names, thresholds=is_ordinal, order=order
        )
        problem = cls(study, sample, family, basis, stats, *plan)
        if problem.fixed_totals and not is_ordinal:
            problem.require_priors("Separate sampling")
        return problem

    def reweighted(self, weights: Array) -> "Problem":
        """Ask the same of the rows under new weights, with any priors held fixed."""
        sample = require_data(self.sample, "Resampling").reweighted(weights)
        block = sample.block("Resampling")
        counts = np.bincount(block.y, block.weights, self.family.k)
        if not counts.all():
            absent = self.study.classes[counts == 0]
            raise ValueError(f"The class {listing(absent)} has no rows left.")
        study = replace(self.study, counts=counts, n_rows=len(block.y))
        priors = self.proportions if self.fixed_totals else None
        return Problem.of(study, sample, self.family, self.sampling, priors)

    def likelihood(
        self, purpose: str, firth: bool = False, multipliers: Array | None = None
    ) -> Likelihood:
        """Give the likelihood; ``purpose`` names what needs it, for a refusal."""
        rows, study = (
            self.basis.recode(require_data(self.sample, purpose).rows),
            self.study,
        )
        parts: list[Any] = [self.family, rows, self.basis, self.stats]
        parts += [study.counts, study.n_rows]
        if self.selected:
            mu = np.ones(self.family.k) if multipliers is None else multipliers
            parts += [self.priors, mu]
            return SelectedLikelihood(*parts)
        return (FirthLikelihood if firth else Likelihood)(*parts)

    @property
    def is_ordinal(self) -> bool:
        """Whether the classes are ordered."""
        return isinstance(self.family, Cumulative)

    @property
    def selected(self) -> bool:
        """Whether this is the ordinal model under separate sampling."""
        return self.is_ordinal and self.sampling == "separate"

    @property
    def fixed_totals(self) -> bool:
        """Whether the class totals say nothing of the population that is described."""
        return self.sampling == "separate" or self.priors is not None

    @property
    def proportions(self) -> Array | None:
        """The class proportions that the parameters refer to, if they refer to any."""
        if self.sampling == "conditional" or not self.n_intercepts:
            return None
        counts = self.study.counts
        return counts / counts.sum() if self.priors is None else self.priors

    def require_priors(self, purpose: str) -> None:
        """Refuse if the fit cannot be moved to other class proportions."""
        if self.sampling == "conditional":
            raise ValueError(
                f"{purpose} is not possible under sampling='conditional': with x fixed "
                "by design, the sample does not estimate how x is distributed in each "
                "class. If the rows are a random sample, use sampling='mixture'."
            )
        if not self.n_intercepts:
            raise ValueError(
                f"{purpose} needs an intercept, to take up the class proportions. Keep "
                "it in the formula, or add a column of ones to exog."
            )

    @property
    def n_intercepts(self) -> int:
        """The number of parameters in the model with no slopes."""
        return (self.family.k - 1) * (
            self.is_ordinal or self.basis.constant is not None
        )

    @cached_property
    def names(self) -> list[str]:
        """The names of the user's parameters."""
        return self.family.names(self.study.classes.tolist(), self.study.design.names)

    @cached_property
    def reporting(self) -> Any:
        """The sparse matrix from working parameters to the user's, or None."""
        return self.family.reporting(self.basis)

    @cached_property
    def shift(self) -> Array:
        """What moves theta from the sample's proportions to the priors."""
        family = self.family
        if self.priors is None or isinstance(family, Cumulative):
            return np.zeros(family.size)
        moves = family.log_odds(self.priors) - family.log_odds(self.study.counts)
        return np.outer(moves, self.basis.working_constant()).ravel()  # type: ignore[arg-type]

    def unreport(self, values: Array, transpose: bool = False) -> Array:
        """Multiply by the inverse of ``reporting``, or of its transpose."""
        if self.reporting is None:
            return values
        factors = sparse_linalg.splu(self.reporting.tocsc())
        return factors.solve(values, "T" if transpose else "N")

    def theta(self, params: Array) -> Array:
        """Turn the user's parameters into working ones."""
        return self.unreport(params) - self.shift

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

    def slope_rows(self) -> Array:
        """Give rows R such that ``R @ params = 0`` is the model with no slopes."""
        constant, columns = self.basis.constant, self.family.columns
        if constant is None:
            return self.unit_rows(np.flatnonzero(columns >= 0))
        pivot, rows = np.abs(constant).argmax(), np.eye(len(constant))
        rows[:, pivot] -= constant / constant[pivot]
        return np.kron(np.eye(self.family.k - 1), np.delete(rows, pivot, axis=0))

    def involves_intercept(self, matrix: Array) -> Array:
        """Mark the rows that involve an intercept or a threshold."""
        constant = self.basis.constant
        if constant is None:
            return np.asarray(matrix[:, self.family.columns < 0].any(axis=1))
        parts = matrix.reshape(len(matrix), self.family.k - 1, len(constant))
        sizes = np.abs(parts) @ np.abs(constant)
        return (np.abs(parts @ constant) > 1e-10 * sizes).any(axis=1)

    def without_data(self) -> "Problem":
        """Let go of the rows."""
        return replace(self, sample=None, stats=None)

    def to_state(self) -> dict[str, Any]:
        """Give the fields as plain values."""
        family, sample = self.family, self.sample and self.sample.to_state()
        is_ordinal = isinstance(family, Cumulative)
        return {
            "study": self.study.to_state(),
            "sample": sample,
            "link": family.link.name if isinstance(family, Cumulative) else None,
            "reference": None if is_ordinal else family.reference,
            "basis": pack("basis", self.basis),
            "sampling": self.sampling,
            "priors": self.priors,
            "prior_counts": self.prior_counts,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Problem":
        """Undo `to_state`."""
        study = Study.from_state(state["study"])
        basis = Basis(**unpack("basis", state["basis"]))
        sample = state["sample"] and Sample.from_state(state["sample"])
        return cls(
            study,
            sample,
            family_of(study, state["link"], state["reference"]),
            basis,
            ColumnStats.of(basis.recode(sample.rows)) if sample else None,
            state["sampling"],
            state["priors"],
            state["prior_counts"],
        )


def family_of(
    study: Study, link: str | None = None, reference: int = 0
) -> Multinomial | Cumulative:
    """Give the ordinal family if there is a ``link``, else the unordered one."""
    k, width, last = (
        len(study.classes),
        len(study.design.names),
        study.design.n_nonparallel,
    )
    if link is None:
        return Multinomial(k, width, reference)
    return Cumulative(k, width - last, last, LINKS[link])
