"""A family's log-likelihood over some rows, and how it is maximised."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from logisticdisc._families.base import Family
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.constraints import Subspace, maximise_within
from logisticdisc._numerics.newton import (
    Evaluation,
    Optimum,
    Stopping,
    maximise,
    refine,
    with_prior,
)
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._typing import Array


@dataclass(frozen=True)
class Likelihood:
    """The conditional log-likelihood of the classes, in working parameters.

    Attributes
    ----------
    family : Family
        The model.
    rows : Rows
        The data, on the working columns of ``basis``, and ``stats`` describes them.
    counts : array
        The class totals.
    n_rows : int
        The number of rows.
    """

    family: Family
    rows: Rows
    basis: Basis
    stats: ColumnStats
    counts: Array
    n_rows: int

    nearness: ClassVar[float] = Stopping.tol  # how near `quick_start` tries to come

    def __call__(self, theta: Array) -> Evaluation:
        """Make one pass over the rows."""
        family = self.family
        return self.rows.reduce(partial(family.evaluate, theta), width=family.width)

    def maximise(
        self, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        """Maximise from ``start``, which lies in ``subspace`` if there is one."""
        return maximise_within(self, start, subspace, stop)

    def row_scores(self, optimum: Optimum) -> "partial[Array]":
        """Give the function from a block to its rows' scores at ``optimum``."""
        return partial(self.family.row_scores, optimum.theta)

    def bread(self, optimum: Optimum) -> Array:
        """Give the matrix that turns a row's score into its pull on the estimate."""
        return np.asarray(optimum.covariance)

    @cached_property
    def scale(self) -> Array:
        """A change in each parameter that moves a predictor by up to 1."""
        return 1 / self.family.extents(self.stats)

    def subspace(
        self, matrix: Array, values: Array, within: Subspace | None = None
    ) -> Subspace:
        """Constrain ``matrix @ theta = values``, on top of any earlier constraints."""
        if within is not None:
            return within.also(matrix, values)
        return Subspace.of(matrix, values, self.scale)

    def inequalities(self, subspace: Subspace | None) -> Inequalities:
        """Give the inequalities that define separation."""
        family = self.family
        held = np.zeros((0, family.size)) if subspace is None else subspace.matrix
        width = 4 * (family.width + len(self.stats.extent))
        return Inequalities(self.rows, family.inequalities, self.scale, width, held)

    def null_start(self) -> Array:
        """Give the parameters that fit the class totals with no slopes."""
        return self.family.start(self.counts, self.stats, self.basis)

    def quick_start(self) -> Array:
        """Give a start fitted on a small share of the rows, if there are many.

        Where the score alone is cheap, passes for that then bring the start so near
        that one pass for the information is usually all that the solver needs.
        """
        start, family = self.null_start(), self.family
        count = max(self.n_rows // 32, 100 * family.size, 2048)
        sample = self.rows.thinned(count) if self.n_rows >= 6 * count else None
        if sample is None or np.bincount(sample.block.y, minlength=family.k).min() < 10:
            return start
        # A weak prior keeps the estimate finite when the sample alone is separated.
        precision = np.diag(sample.block.counts().mean() / 10 / self.scale**2)
        thinned = with_prior(
            replace(self, rows=sample, n_rows=count), start, precision / 100
        )
        found = maximise(thinned, start, Stopping(maxiter=12, tol=0.3))
        if not found.converged or not isinstance(family, Multinomial):
            return found.theta if found.converged else start
        share = sample.block.counts().sum() / self.stats.total
        return refine(
            lambda theta: self.rows.reduce(partial(family.gradient, theta)),
            found.theta,
            np.asarray(found.covariance) * share,
            self.nearness,
        )
