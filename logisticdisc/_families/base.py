"""What every model of class probabilities provides, as functions of arrays."""

from typing import Any

import numpy as np

from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._typing import Array


class Family:
    """A model with k - 1 linear predictors for the probabilities of k classes.

    It holds no data, so it can be sent to wherever the rows are. Below, m is the number
    of rows, P the number of parameters, and x the working design, shape (m, p).

    Attributes
    ----------
    k, size : int
        The numbers of classes and of parameters.
    reference : int
        The class that odds are taken against.
    columns : array, shape (P,)
        The design column that each parameter multiplies, or -1 for a threshold.
    width : int
        How many numbers `evaluate` holds for each row.
    certain : float
        A margin at which a row's class is as good as certain.
    separating : float
        A log probability that all rows can exceed only if they are separated.
    """

    k: int
    reference = 0
    size: int
    columns: Array
    width: int
    certain: float
    separating: float

    def names(self, classes: list[Any], columns: list[str]) -> list[str]:
        """Name the parameters, from the classes and the columns of the design."""
        raise NotImplementedError

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the parameters that fit the class totals with no slopes."""
        raise NotImplementedError

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and observed information."""
        raise NotImplementedError

    def predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the linear predictors, shape (m, k - 1)."""
        raise NotImplementedError

    def log_probabilities(self, predictors: Array) -> Array:
        """Give the log probabilities of the classes, shape (m, k)."""
        raise NotImplementedError

    def derivatives(self, predictors: Array) -> Array:
        """Differentiate the log probabilities by the predictors: (m, k, k - 1)."""
        raise NotImplementedError

    def chain(self, slopes: Array, x: Array) -> Array:
        """Turn derivatives by the predictors, (m, ..., k - 1), into (m, ..., P)."""
        raise NotImplementedError

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        raise NotImplementedError

    def inequalities(self, block: Block) -> Any:
        """Give sparse rows a such that a move d with ``a'd >= 0`` loses nothing."""
        raise NotImplementedError

    def reach(self, theta: Array, deviations: Array) -> tuple[float, float]:
        """Bound what the proof of a finite maximum needs.

        ``deviations`` holds each parameter's standard error times the largest value
        that it multiplies. Returns a bound on the standard error of any inequality's
        margin, and one on a row's curvature relative to its slope along them.
        """
        raise NotImplementedError

    def reporting(self, basis: Basis) -> Any:
        """Give the sparse matrix from working parameters to the user's, or None."""
        raise NotImplementedError

    def extents(self, stats: ColumnStats) -> Array:
        """Give the largest value that each parameter multiplies."""
        return np.concatenate([stats.extent, (1.0,)])[self.columns]


def normalise_logs(logs: Array) -> Array:
    """Shift each row of logs so that its exponentials sum to 1."""
    logs = logs - logs.max(axis=1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))
