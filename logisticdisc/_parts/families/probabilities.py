"""Class probabilities, and the sums of their derivatives that a likelihood needs.

Below, m is the number of rows, k of classes and P of parameters. theta holds the working
parameters, and x the working design, shape (m, p). ``p_s`` is a row's probability of class
s. Everything follows from ``log p_s`` and its gradient ``J_s``. A family may replace any
of the general forms here with a faster one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.matrices import Covariance
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._typing import Array

_DIFFERENCE_STEP = 1e-5  # in a linear predictor, for central differences


class Probabilities(ABC):
    """The probabilities of k classes, as a function of parameters and regressors.

    Attributes
    ----------
    k : int
        The number of classes.
    columns : array, shape (P,)
        The column of the design that each parameter multiplies, or -1 for none.
    is_binary_logit : bool
        Whether the model is ``logit p = x'theta``, which has faster routes.
    """

    k: int
    columns: Array
    is_binary_logit = False

    @property
    def size(self) -> int:
        """The number of the family's parameters, P."""
        return len(self.columns)

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.k * self.size

    @abstractmethod
    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``log p``, shape (m, k); NaN where a probability would be negative."""

    @abstractmethod
    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give J, the gradient of each ``log p_s``, shape (m, k, P)."""

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * J`` over the classes, shape (m, P)."""
        return np.einsum("mk,mkp->mp", weights, self.jacobian(theta, x, offset))

    def class_gradients(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * J`` over the rows, shape (k, P)."""
        return np.einsum("mk,mkp->kp", weights, self.jacobian(theta, x, offset))

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P).

        ``p''`` is the Hessian of a probability, so ``p'' / p = (log p)'' + J J'``. The
        general form takes central differences of J. ``weights`` has shape (m, k).
        """
        largest_values = np.append(np.abs(x).max(axis=0, initial=1.0), 1.0)
        steps = _DIFFERENCE_STEP / largest_values[self.columns]

        def gradient(point: Array) -> Array:
            return self.class_gradients(point, x, offset, weights).sum(axis=0)

        differences = [
            gradient(theta + h) - gradient(theta - h) for h in np.diag(steps)
        ]
        hessian = np.array(differences) / (2 * steps[:, None])
        jacobian = self.jacobian(theta, x, offset).reshape(-1, self.size)
        return (hessian + hessian.T) / 2 + gram(jacobian, weights.ravel())

    def observed(self, block: Block) -> Array:
        """Give the indicators of the rows' classes, shape (m, k)."""
        return (block.y[:, None] == np.arange(self.k)).astype(float)

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        return self.scores(theta, block.x, block.offset, self.observed(block))

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and observed information."""
        counts = block.counts()
        rows = np.arange(len(block.y))
        with np.errstate(all="ignore"):
            logs = self.log_probabilities(theta, block.x, block.offset)
            scores = self.row_scores(theta, block)
            weights = counts[:, None] * self.observed(block)
            curvature = self.curvature(theta, block.x, block.offset, weights)
            return Evaluation(
                value=float(counts @ logs[rows, block.y]),
                score=counts @ scores,
                information=gram(scores, counts) - curvature,
            )

    def expected_information(self, theta: Array, block: Block) -> Array:
        """Give a block's expected information given x, the sum of ``p_s J_s J_s'``."""
        with np.errstate(all="ignore"):
            probabilities = np.exp(self.log_probabilities(theta, block.x, block.offset))
            jacobian = self.jacobian(theta, block.x, block.offset)
        possible = probabilities > 0
        return gram(jacobian[possible], block.weigh(probabilities.T).T[possible])

    def log_det_gradient(self, theta: Array, root: Array, block: Block) -> Array:
        """Give a block's part of the gradient of ``log det(B) / 2``, for Firth's penalty.

        B is the information, and ``B^-1 = root root'``. The general form,
        ``sum p_s (J_s' B^-1 J_s) J_s / 2``, holds only under a canonical link.
        """
        jacobian = self.jacobian(theta, block.x, block.offset)
        probabilities = np.exp(self.log_probabilities(theta, block.x, block.offset))
        variances = np.square(jacobian @ root).sum(axis=2)
        weights = block.weigh((probabilities * variances).T).T
        return np.einsum("mk,mkp->p", weights, jacobian) / 2

    def probability_logits(
        self, theta: Array, covariance: Covariance, cumulative: bool
    ) -> Callable[[Array, Array | None], tuple[Array, Array]] | None:
        """Give a fast route from x and an offset to logits and their errors, if any."""
        return None
