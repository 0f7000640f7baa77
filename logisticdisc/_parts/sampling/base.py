"""The contract of a sampling design: how the rows came to be in the study."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._parts.part import Part
from logisticdisc._parts.properties import Kind
from logisticdisc._parts.sampling.class_totals import ClassTotals
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, PerRow, Priors

_RANDOM_TOTALS = ClassTotals()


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
    """A sampling design. Write it as a frozen dataclass.

    Once bound, its fields hold no row, and are what is saved. A block's ``weights`` are
    the counts, or the sampling weights, of its rows.

    The general forms are those of a simple random sample. A method that names a property
    is called only if the design states that property. So before stating one, make sure
    that the general form of each such method is right for the design.

    Attributes
    ----------
    default_covariance : str
        The covariance of a fit that asks for none.
    together : str or None
        A named column whose rows must stay in one block. `working_rows` makes them
        neighbours.
    has_sampling_weights : bool
        Whether a row is one observation, whatever its weight.
    """

    kind = Kind.DESIGN

    default_covariance: ClassVar[str] = "nonrobust"
    together: ClassVar[str | None] = None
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
        """Give the rows as the rank check and the objective are to see them."""
        return rows

    def adapted(self, model: Specification, rows: Rows) -> "Sampling":
        """Adapt to the family and its working ``rows``, or refuse them."""
        return self

    def likelihood_key(self) -> Hashable:
        """Give a value that two designs share if their likelihoods can be compared."""
        return self.name

    # From the sample to the population

    @property
    def class_totals(self) -> ClassTotals:
        """Whether it fixed the class totals, and what follows for the variances."""
        return _RANDOM_TOTALS

    def shift(self, model: Specification) -> Array | float:
        """Give what moves the family's parameters, as fitted, to the population."""
        return 0.0

    def proportions(self, model: Specification) -> Array | None:
        """Give the class proportions that the risks refer to; for ``CLASS_PROPORTIONS``."""
        return None

    def population_weights(self, model: Specification, block: Block) -> Array:
        """Weigh one case of each row, so that all sum to 1; for ``POPULATION_WEIGHTS``."""
        return np.full(len(block.y), 1 / model.study.counts.sum())

    def moved(
        self, model: Specification, priors: Priors, prior_counts: Priors
    ) -> "Sampling":
        """Give the design under other priors; for ``MOVABLE_PRIORS``."""
        raise NotImplementedError

    def as_sampled(self) -> "Sampling":
        """Undo `moved`, where the study's own class totals describe a population."""
        return self

    def as_sampled_logs(
        self, logs: Array, block: Block, multipliers: Array | None
    ) -> Array:
        """Turn the population's log probabilities into those of rows that were sampled."""
        return logs

    # Variances, and resampling

    def variance(self, rows: Rows, values: RowValues, width: int) -> Array:
        """Give the variance of the weighted sum of ``values``, whose mean is 0.

        ``width`` is how many numbers ``values`` holds for each row.
        """
        return rows.reduce(partial(_products, values), width=width)

    @property
    def df(self) -> float | None:
        """The design's degrees of freedom, if it limits them."""
        return None

    def n_units(self, study: Study) -> float:
        """Give the number of independent units; for ``INDEPENDENT_UNITS``."""
        return float(self.class_counts(study).sum())

    def resampling_units(self, block: Block) -> Units:
        """Say what a resample of all the rows draws; for ``RESAMPLING_UNITS``."""
        return Units(strata=self.class_totals.cells(block))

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

    def notes(self, model: Specification) -> list[str]:
        """Give any cautions to print under the summary."""
        return []

    @property
    def priors_source(self) -> str | None:
        """Where the priors came from; None if they are the sample's proportions."""
        return None

    def class_counts(self, study: Study) -> Array:
        """Give the number of observations in each class."""
        return study.counts


def sample_proportions(study: Study) -> Array:
    """Give each class's share of the total weight."""
    return study.counts / study.counts.sum()


def _products(values: RowValues, block: Block) -> Array:
    return gram(values(block), block.weights)
