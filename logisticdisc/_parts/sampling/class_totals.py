"""What follows from whether a study fixed its class totals, or left them to chance.

With random totals n, the ordinary covariance V of the estimate includes their variance,
which is ``M diag(1/n) M'`` where M moves the intercepts with the logs of the totals. A
study that fixed them has no such variance, so its covariance is (Anderson, 1972)

    V - M diag(1/n) M' + M diag(1/N) M'.

The last term is there only if the priors were estimated from counts N.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.matrices import Covariance
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.sampling.row_values import RowValues, weighted
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

_ROUNDING = 1e-9  # as a share of the terms that cancel in a stratum's indicator


class Sandwich(Protocol):
    """Gives the variance of the sum of the rows' influences."""

    def __call__(self, influence: RowValues, less: RowValues | None = None) -> Array:
        """Take ``less`` off each influence, after any allowance for leverage."""


@dataclass(frozen=True, kw_only=True)
class SaddlePoint(Optimum):
    """An estimate under Lagrange multipliers, with Aitchison and Silvey's covariance.

    Attributes
    ----------
    rates : array, shape (strata, k)
        The multipliers, which estimate the rates at which the cells were sampled.
    covariance_at_fixed_rates : array
        The covariance with them held fixed.
    by_rate_scores : array, shape (strata, k, P)
        How the estimate moves with the score of each multiplier.
    by_log_counts : array, shape (strata * k, P)
        How it moves with the log of each count N, if there are counts.
    """

    rates: Array
    covariance_at_fixed_rates: Array
    by_rate_scores: Array
    by_log_counts: Array | None

    @property
    def uncorrected(self) -> Array:
        """The covariance with the multipliers held fixed."""
        return self.covariance_at_fixed_rates

    @property
    def multipliers(self) -> Array:
        """The Lagrange multipliers."""
        return self.rates


class ClassTotals:
    """Class totals that were left to chance, so that nothing needs correcting.

    Attributes
    ----------
    are_fixed : bool
        Whether inference takes the totals as given, so that they say nothing of the
        population. This is the one definition of that.
    """

    are_fixed: ClassVar[bool] = False

    @property
    def has_counts(self) -> bool:
        """Whether the priors were estimated from counts."""
        return False

    @property
    def lacks_priors(self) -> bool:
        """Whether risks refer to no real population, and the user has not said so."""
        return False

    @property
    def n_cells(self) -> int:
        """The number of `cells`."""
        return 1

    @property
    def totals_with_own_intercepts(self) -> Array | None:
        """The totals, (strata, k), if each of several strata has intercepts of its own."""
        return None

    def cells(self, block: Block) -> Array:
        """Code the groups of rows whose sizes the design fixed, from 0."""
        return np.zeros(len(block.y), dtype=np.intp)

    def stratum_indicators(self, model: Specification) -> Array | None:
        """Give rows c, on the user's columns, if several strata have intercepts ``x'c``."""
        return None

    def null_loglike(self, model: Specification) -> float | None:
        """Give the ordinary log-likelihood with no slopes; None if that needs a fit."""
        counts = model.study.counts
        return float(counts @ np.log(counts / counts.sum()))

    def centred(self, rows: Rows, values: RowValues, width: int) -> RowValues:
        """Take out of ``values`` whatever the design holds fixed."""
        return values

    def corrected_covariance(
        self, model: Specification, optimum: Optimum
    ) -> Array | None:
        """Give the model-based covariance with the totals fixed, if there is one."""
        return None

    def corrected_sandwich(
        self,
        model: Specification,
        optimum: Optimum,
        *,
        rows: Rows,
        influence: RowValues,
        sandwich: Sandwich,
    ) -> Array | None:
        """Give the robust covariance with the totals fixed, if there is one."""
        return None

    def covariance(
        self, model: Specification, uncorrected: Covariance | None, fixed: Array | None
    ) -> Covariance | None:
        """Choose between the two covariances, and add any error in the priors."""
        return uncorrected

    def corrects_slopes(self, robust: bool) -> bool:
        """Say whether the correction changes more standard errors than the intercepts'."""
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
        """Give what estimated population weights add to the variance of a sum."""
        return 0.0


class CohortTotals(ClassTotals):
    """A cohort's random totals.

    The covariance for fixed totals is kept too, so that the fit can be moved to other
    priors once its rows have gone.
    """

    def corrected_covariance(
        self, model: Specification, optimum: Optimum
    ) -> Array | None:
        """Give the covariance that fixed totals would leave."""
        moves = model.family.intercept_moves(model.basis.working_constant())
        if moves is None or len(moves) < len(optimum.theta):
            return None
        return _without_variance_of_totals(optimum, moves, model.study.counts)

    def corrected_sandwich(
        self,
        model: Specification,
        optimum: Optimum,
        *,
        rows: Rows,
        influence: RowValues,
        sandwich: Sandwich,
    ) -> Array | None:
        """Take out each row's influence on the sample's log odds."""
        moves = model.family.intercept_moves(model.basis.working_constant())
        if moves is None or len(moves) < len(optimum.theta):
            return None
        by_class = (moves / model.study.counts).T
        return sandwich(influence, less=lambda block: by_class[block.y])


@dataclass(frozen=True, kw_only=True)
class FixedTotals(ClassTotals):
    """The total of each class was fixed, within each of any strata.

    The attributes are those of `SeparateSamples`.
    """

    totals: Array
    priors: Array | None
    counts: Array | None
    closed_form: bool
    indicators: Array | None
    deliberate: bool

    are_fixed = True

    @property
    def has_counts(self) -> bool:
        """Whether the priors were estimated from counts."""
        return self.counts is not None

    @property
    def lacks_priors(self) -> bool:
        """Whether risks refer to no real population, and the user has not said so."""
        return self.priors is None and not self.deliberate

    @property
    def population(self) -> Array:
        """The counts, or the priors, or else the sample's own totals."""
        if self.counts is not None:
            return self.counts
        return self.totals if self.priors is None else self.priors

    @property
    def n_cells(self) -> int:
        """The number of strata times the number of classes."""
        return self.totals.size

    @property
    def totals_with_own_intercepts(self) -> Array | None:
        """The totals, if each of several strata has intercepts of its own."""
        return None if self.indicators is None else self.totals

    def cells(self, block: Block) -> Array:
        """Code each row's stratum and class."""
        return strata_of(block) * self.totals.shape[1] + block.y

    def moves(self, model: Specification) -> Array:
        """Give M, how theta moves with the log of each cell's proportion: (P, cells)."""
        one_stratum = [model.basis.working_constant()]
        constants = one_stratum if self.indicators is None else self.indicators
        return np.hstack(
            [np.asarray(model.family.intercept_moves(c)) for c in constants]
        )

    def stratum_indicators(self, model: Specification) -> Array | None:
        """Give each stratum's indicator as a combination of the user's columns."""
        if self.indicators is None or not self.closed_form:
            return None
        matrix = model.basis.coefficients()
        if matrix is None:
            return self.indicators
        indicators = self.indicators @ matrix.T
        noise = _ROUNDING * np.abs(self.indicators) @ np.abs(matrix.T)
        return np.where(np.abs(indicators) > noise, indicators, 0.0)

    def null_loglike(self, model: Specification) -> float | None:
        """Give the log-likelihood of the classes' shares of each stratum."""
        if len(self.totals) > 1 and not self.closed_form:
            return None
        shares = self.totals / self.totals.sum(axis=1, keepdims=True)
        return float(self.totals[shares > 0] @ np.log(shares[shares > 0]))

    def centred(self, rows: Rows, values: RowValues, width: int) -> RowValues:
        """Centre the values within each cell."""
        sums = self._sums_by_cell(rows, values, width)
        means = sums * reciprocals(self.totals)[:, None]
        return lambda block: values(block) - means[self.cells(block)]

    def corrected_covariance(
        self, model: Specification, optimum: Optimum
    ) -> Array | None:
        """Give Aitchison and Silvey's covariance."""
        if not self.closed_form:
            return np.asarray(optimum.covariance)
        return _without_variance_of_totals(optimum, self.moves(model), self.totals)

    def corrected_sandwich(
        self,
        model: Specification,
        optimum: Optimum,
        *,
        rows: Rows,
        influence: RowValues,
        sandwich: Sandwich,
    ) -> Array | None:
        """Centre the influences within each cell, and add the error of any counts."""
        width = model.family.k * len(optimum.theta)
        covariance = sandwich(self.centred(rows, influence, width))
        if isinstance(optimum, SaddlePoint) and optimum.by_log_counts is not None:
            return covariance + self._error_of_counts(optimum.by_log_counts)
        return covariance

    def covariance(
        self, model: Specification, uncorrected: Covariance | None, fixed: Array | None
    ) -> Covariance | None:
        """Give the covariance for fixed totals, with the error of any counts."""
        if fixed is None or self.counts is None or not self.closed_form:
            return fixed
        return fixed + self._error_of_counts(self.moves(model).T)

    def corrects_slopes(self, robust: bool) -> bool:
        """Say whether the correction changes more standard errors than the intercepts'."""
        return robust or not self.closed_form

    def variance_from_counts(
        self, model: Specification, optimum: Optimum, by_cell: Array, slopes: Array
    ) -> Array | float:
        """Allow for the counts, which move both the rows' weights and the estimate."""
        if self.counts is None:
            return 0.0
        if isinstance(optimum, SaddlePoint) and optimum.by_log_counts is not None:
            moves = optimum.by_log_counts
        else:
            moves = self.moves(model).T
        return self._error_of_counts(by_cell + moves @ slopes.T)

    def variance_from_weights(self, rows: Rows, values: RowValues) -> Array | float:
        """Allow for the counts, which set the weight of each cell."""
        if self.counts is None:
            return 0.0
        return self._error_of_counts(self._sums_by_cell(rows, values))

    def _sums_by_cell(self, rows: Rows, values: RowValues, width: int = 0) -> Array:
        def of_block(block: Block) -> Array:
            return sum_by(self.cells(block), weighted(values, block), self.n_cells)

        return rows.reduce(of_block, width=width)

    def _error_of_counts(self, by_log_counts: Array) -> Array:
        """Give ``D' diag(1/N) D``, for derivatives D by the logs of Poisson counts N."""
        assert self.counts is not None
        return gram(by_log_counts, reciprocals(self.counts))


class MovedCohortTotals(FixedTotals):
    """A cohort's totals, which say nothing of the population that it was moved to."""

    corrected_sandwich = CohortTotals.corrected_sandwich

    def corrects_slopes(self, robust: bool) -> bool:
        """Say that only the intercepts' errors differ from the cohort's own."""
        return False


def _without_variance_of_totals(
    optimum: Optimum, moves: Array, totals: Array
) -> Array | None:
    """Give ``V - M diag(1/n) M'``.

    The fitted totals are used, which keep the result positive semidefinite under a
    penalty. They differ from the observed by the score along M.
    """
    observed = totals.ravel()
    fitted = np.where(observed > 0, observed - optimum.score @ moves, np.inf)
    if not (fitted > 0).all():  # only far from the maximum
        return None
    removed = (moves / fitted) @ moves.T
    return np.subtract(np.asarray(optimum.covariance), removed, out=removed)


def sampling_rates(totals: Array, population: Array) -> Array:
    """Give each cell's total over its prior or its count, and 1 where that is 0."""
    return np.divide(
        totals, population, out=np.ones(totals.shape), where=population > 0
    )


def strata_of(block: Block) -> Array:
    """Give each row's stratum; they are all in one if the study has none."""
    return block.columns.get("strata", np.zeros(len(block.y), dtype=np.intp))


def reciprocals(table: Array) -> Array:
    """Give 1 over each cell, in a row, with 0 for an empty one."""
    return 1 / np.where(table > 0, table, np.inf).ravel()
