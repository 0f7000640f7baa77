"""The contract of a sampling design: how the rows came to be in the study."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.matrices import Covariance
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.registry import Part
from logisticdisc._typing import Array, Facts, PerRow, Priors

# From a block to some numbers for one case of each row, shape (m, d).
RowValues: TypeAlias = Callable[[Block], Array]


@dataclass(frozen=True)
class Specification:
    """What a sampling design may know of the model: no row, and no estimate."""

    study: Study
    family: Family
    basis: Basis


class Units(NamedTuple):
    """What is drawn in a resample.

    Attributes
    ----------
    strata : array
        For each row, the code of the cell within which it is resampled.
    clusters : array or None
        For each row, the code of its cluster; None if cases are drawn one by one.
    rescaled : bool
        Whether the block's weights are sampling weights, and not counts.
    sizes : array or None
        The clusters of each stratum, if that includes some that have no row here.
    """

    strata: Array
    clusters: Array | None = None
    rescaled: bool = False
    sizes: Array | None = None


class Sampling(Part, ABC):
    """A sampling design. The general forms are those of a simple random sample.

    Write it as a frozen dataclass. Once bound, its fields hold no row, and are what is
    saved. A block's ``weights`` are the counts, or the sampling weights, of its rows.

    Attributes
    ----------
    default_covariance : str
        The covariance of a fit that asks for none.
    together : str or None
        A named column whose rows must stay in one block. `working_rows` makes them
        neighbours.
    fixes_totals : bool
        Whether inference takes the class totals as given, so that they say nothing of
        the population. This is the one definition of that.
    has_sampling_weights : bool
        Whether a row is one observation, whatever its weight.
    """

    default_covariance: ClassVar[str] = "nonrobust"
    together: ClassVar[str | None] = None
    fixes_totals: ClassVar[bool] = False
    has_sampling_weights: ClassVar[bool] = False

    # Reading the study

    def inputs(self) -> Mapping[str, PerRow]:
        """Give the per-row inputs, which become named columns of each block."""
        return {}

    def bind(
        self, reader: Reader, study: Study, sample: Sample
    ) -> tuple["Sampling", Study, Sample]:
        """Learn from the rows that were read, and check, recode or drop any of them."""
        return self, study, sample

    def working_rows(self, rows: Rows) -> Rows:
        """Give the rows as the rank check and the likelihood are to see them."""
        return rows

    def suited(self, model: Specification, rows: Rows) -> "Sampling":
        """Adapt to the family and its working ``rows``, or refuse them."""
        return self

    # The objective, and the move to the population

    def likelihood(self, plain: Likelihood, multipliers: Array | None) -> Likelihood:
        """Give the objective, with any Lagrange multipliers at a start or an estimate."""
        return plain

    def likelihood_key(self) -> Hashable:
        """Give a value that two designs share if their likelihoods can be compared."""
        return None

    def shift(self, model: Specification) -> Array | float:
        """Give what moves the objective's parameters to the population."""
        return 0.0

    def proportions(self, model: Specification) -> Array | None:
        """Give the class proportions that the probabilities refer to, if they are known."""
        return model.study.counts / model.study.counts.sum()

    def moved(
        self, model: Specification, priors: Priors, prior_counts: Priors
    ) -> "Sampling":
        """Give the design under other priors; unless it refuses "with_priors"."""
        raise ValueError(f"with_priors is not possible under the design {self.name!r}.")

    def as_sampled(self) -> "Sampling":
        """Undo `moved`, where the study's own class totals describe a population."""
        return self

    def as_sampled_logs(
        self, logs: Array, block: Block, multipliers: Array | None
    ) -> Array:
        """Turn the population's log probabilities into those of rows that were sampled."""
        return logs

    def constants(self, model: Specification) -> Array | None:
        """Give rows c, on the user's columns, if several strata have intercepts ``x'c``."""
        return None

    def null_loglike(self, model: Specification) -> float | None:
        """Give the log-likelihood with intercepts alone; None if that needs a fit."""
        counts = model.study.counts
        return float(counts @ np.log(counts / counts.sum()))

    # Variances

    def variance(self, rows: Rows, values: RowValues, width: int) -> Array:
        """Give the variance of the weighted sum of ``values``, whose mean is 0.

        ``width`` is how many numbers ``values`` holds for each row.
        """
        return rows.reduce(partial(_products, values), width=width)

    def centred(self, rows: Rows, values: RowValues, width: int) -> RowValues:
        """Take out of ``values`` whatever the design holds fixed."""
        return values

    def corrected_covariance(
        self, model: Specification, optimum: Optimum
    ) -> Array | None:
        """Give the model-based covariance with the class totals fixed, if it has one."""
        return None

    def corrected_sandwich(
        self,
        likelihood: Likelihood,
        optimum: Optimum,
        variance: Callable[..., Array],
    ) -> Array | None:
        """Give the same from the ``variance`` of a sum of the rows' influences.

        Its optional second argument is taken off them after any allowance for leverage.
        """
        return None

    def covariance(
        self, model: Specification, uncorrected: Covariance | None, fixed: Array | None
    ) -> Covariance | None:
        """Choose between the two covariances, and add any error in the priors."""
        return uncorrected

    def corrects_slopes(self, robust: bool) -> bool:
        """Say whether fixed totals change more standard errors than the intercepts'."""
        return False

    def variance_from_counts(
        self, model: Specification, optimum: Optimum, by_cell: Array, slopes: Array
    ) -> Array | float:
        """Give the variance that estimated priors add to a population average.

        ``by_cell`` sums the weighted deviations from it in each of `cells`, and
        ``slopes`` holds its derivatives by the parameters.
        """
        return 0.0

    def variance_from_weights(self, rows: Rows, values: RowValues) -> Array | float:
        """Give what estimated `population_weights` add to the `variance` of a sum."""
        return 0.0

    @property
    def df(self) -> float | None:
        """The design's degrees of freedom, if it limits them."""
        return None

    # The population, and resampling

    def cells(self, block: Block) -> Array:
        """Code the groups of rows whose sizes the design fixed, from 0."""
        return np.zeros(len(block.y), dtype=np.intp)

    @property
    def n_cells(self) -> int:
        """The number of `cells`."""
        return 1

    def population_weights(self, model: Specification, block: Block) -> Array:
        """Weigh one case of each row, so that with the block's weights they sum to 1."""
        return np.full(len(block.y), 1 / model.study.counts.sum())

    def resampling_units(self, block: Block) -> Units:
        """Say what a resample of all the rows draws."""
        return Units(self.cells(block))

    def resampled(self, model: Specification, block: Block) -> "Sampling":
        """Give the design of a resample, with the population held as it was."""
        return self

    # The summary

    @property
    def plan(self) -> str:
        """What a model's ``sampling`` calls it."""
        return self.name

    @abstractmethod
    def describe(self, model: Specification) -> Facts:
        """State the design in plain words, beginning with the line "Sampling"."""

    @property
    def convergence_remedy(self) -> str:
        """What to try if a fit does not converge."""
        return "Raise maxiter, or simplify the model."

    def notes(self, model: Specification) -> list[str]:
        """Give any cautions to print under the summary."""
        return []

    @property
    def priors_source(self) -> str | None:
        """Where the priors came from; None if they are the sample's proportions."""
        return None

    @property
    def has_counts(self) -> bool:
        """Whether the priors were estimated from counts."""
        return False

    @property
    def lacks_priors(self) -> bool:
        """Whether risks refer to no real population, and the user has not said so."""
        return False

    def class_counts(self, study: Study) -> Array:
        """Give the number of observations in each class."""
        return study.counts

    def nobs(self, study: Study) -> float:
        """Give the number of observations."""
        return float(self.class_counts(study).sum())

    def n_units(self, study: Study) -> float:
        """Give the number of independent units behind a sandwich."""
        return self.nobs(study)


def weighted(values: RowValues, block: Block) -> Array:
    """Give each row's values times its weight, shape (m, d)."""
    return block.weigh(values(block).T).T


def totals_by(labels: Array, values: Array) -> tuple[Array, Array]:
    """Give the distinct labels of some rows, and the sum of the rows that have each."""
    codes, distinct = pd.factorize(labels)
    return distinct, sum_by(codes, values, len(distinct))


def _products(values: RowValues, block: Block) -> Array:
    return gram(values(block), block.weights)
