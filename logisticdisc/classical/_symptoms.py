"""Binary symptoms that are independent within each class: Day and Kerridge's model W.

If ``r_ji`` of the ``n_j`` cases of class j have symptom i, its probability is estimated as
``theta_ji = (r_ji + a) / (n_j + 2 a)``, where a is the pseudocount. A row x has the
probability ``prod_i theta_ji^x_i (1 - theta_ji)^(1 - x_i)``, from which a missing symptom
drops out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from logisticdisc._data.messages import listing
from logisticdisc._data.study import Study
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._typing import Array
from logisticdisc.classical._densities import Densities, require_classes


@dataclass(frozen=True, kw_only=True)
class Symptoms(Densities):
    """The counts of p symptoms in k classes.

    Attributes
    ----------
    present, absent : array, shape (k, p)
        The cases of each class with and without each symptom.
    pseudocount : float
        What is added to each of those counts.
    names : list
        The symptoms' names.
    """

    present: Array
    absent: Array
    pseudocount: float
    names: list[str]

    @classmethod
    def fit(cls, rows: Rows, study: Study, pseudocount: float) -> Symptoms:
        """Count the symptoms, in one pass."""
        names = study.design.names
        k = len(study.classes)
        counts, present, absent, not_binary = rows.reduce(partial(_tally, k), width=k)
        _require_binary(names, not_binary)
        require_classes(study, counts)
        has_empty_cell = np.minimum(present, absent) + pseudocount == 0
        if has_empty_cell.any():
            code, column = np.argwhere(has_empty_cell)[0]
            raise ValueError(
                f"{names[column]!r} never varies in the class "
                f"{listing(study.classes[[code]])}, so its log odds are infinite. Give a "
                "positive pseudocount."
            )
        return cls(
            counts=counts,
            present=present,
            absent=absent,
            pseudocount=pseudocount,
            names=names,
        )

    @property
    def _totals(self) -> Array:
        """``n_j + 2 a``, shape (k, 1)."""
        return self.counts[:, None] + 2 * self.pseudocount

    @property
    def means(self) -> Array:
        """The probability of each symptom in each class."""
        return (self.present + self.pseudocount) / self._totals

    def at(self, means: Array) -> Self:
        """Give densities with other probabilities."""
        _require_probabilities(means)
        return replace(
            self,
            counts=np.ones(len(means)),
            present=means,
            absent=1 - means,
            pseudocount=0.0,
        )

    def mean_covariances(self) -> Array:
        """Give the binomial variances, counting the pseudocounts as cases."""
        log_present, log_absent = self._log_probabilities()
        variances = np.exp(log_present + log_absent) / self._totals
        return variances[:, :, None] * np.eye(len(self.names))

    def _log_probabilities(self) -> tuple[Array, Array]:
        """Give ``log(theta)`` and ``log(1 - theta)``, each from its own count."""
        log_present = np.log((self.present + self.pseudocount) / self._totals)
        log_absent = np.log((self.absent + self.pseudocount) / self._totals)
        return log_present, log_absent

    def log_densities(self, x: Array) -> Array:
        """Give the log probability of each row's symptoms, shape (m, k)."""
        _require_binary(self.names, _not_binary(x))
        log_present, log_absent = self._log_probabilities()
        return (x == 1) @ log_present.T + (x == 0) @ log_absent.T

    def sum_covariance(self, x: Array, slopes: Array) -> Array:
        """Give the large-sample covariance of sums of the rows' log densities.

        A log density has the derivative ``x_i - theta_ji`` by the log odds of
        ``theta_ji``, whose variance is ``1 / (theta (1 - theta) (n_j + 2 a))``.
        ``slopes`` holds the coefficients of each sum, shape (m, sums, k).
        """
        theta = self.means
        gradients = np.tensordot(slopes, x, axes=(0, 0))
        gradients = gradients - slopes.sum(axis=0)[..., None] * theta
        variances = 1 / (theta * (1 - theta) * self._totals)
        return np.einsum("skp,tkp,kp->st", gradients, gradients, variances)

    def log_covariances(self, x: Array) -> Array:
        """Give the large-sample covariance of each row's log densities, (m, k, k).

        A symptom adds its odds against what the row has, over ``n_j + 2 a``.
        """
        log_present, log_absent = self._log_probabilities()
        odds = np.exp(log_present - log_absent)
        variances = (x @ (1 / odds).T + (1 - x) @ odds.T) / self._totals.T
        return variances[:, :, None] * np.eye(len(self.counts))

    def linear(self, reference: int) -> Array:
        """Give the log ratios' intercepts, then their slopes, shape (1 + p, k)."""
        log_present, log_absent = self._log_probabilities()
        table = np.vstack([log_absent.sum(axis=1), (log_present - log_absent).T])
        return table - table[:, [reference]]

    def left_out(self, block: Block) -> Array:
        """Give each training row's log densities, from the fit without one case of it.

        Only those of its own class change. A row is NaN if that would empty the class,
        or a cell with no pseudocount.
        """
        x, y = block.x, block.y
        removed = np.minimum(block.counts(), 1.0)[:, None]
        cases_left = self.counts[y, None] - removed
        matching_left = np.where(x == 1, self.present[y], self.absent[y]) - removed
        cells = matching_left + self.pseudocount

        logs = self.log_densities(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            probabilities = cells / (cases_left + 2 * self.pseudocount)
            logs[np.arange(len(y)), y] = np.log(probabilities).sum(axis=1)
        is_impossible = ((cells <= 0) | (cases_left <= 0)).any(axis=1)
        logs[is_impossible] = np.nan
        return logs

    def loglike(self, means: Array) -> float:
        """Give the log-likelihood, without the pseudocounts; -inf outside [0, 1]."""
        if ((means < 0) | (means > 1)).any():
            return -np.inf
        terms = special.xlogy(self.present, means) + special.xlog1py(
            self.absent, -means
        )
        return float(terms.sum())

    def score(self, means: Array) -> Array:
        """Give the gradient of `loglike`, shape (k, p)."""
        _require_probabilities(means)
        return self.present / means - self.absent / (1 - means)

    def hessian(self, means: Array) -> Array:
        """Give the second derivatives of `loglike`, shape (k p, k p)."""
        _require_probabilities(means)
        curvatures = self.present / means**2 + self.absent / (1 - means) ** 2
        return np.diag(-curvatures.ravel())

    def null_loglike(self) -> float:
        """Give the greatest log-likelihood with the same probabilities in all classes."""
        return self.loglike(self.present.sum(axis=0) / self.counts.sum())

    def sizes(self) -> tuple[int, int]:
        """Count the free parameters of this model, and of the null model."""
        return self.present.size, len(self.names)


def _tally(k: int, block: Block) -> tuple[Array, Array, Array, Array]:
    """Count the cases, the symptoms present and those absent; add `_not_binary`."""
    is_member = np.arange(k)[:, None] == block.y
    weights = block.weigh(is_member.astype(float))  # shape (k, m)
    present = weights @ (block.x == 1)
    absent = weights @ (block.x == 0)
    return weights.sum(axis=1), present, absent, _not_binary(block.x)


def _not_binary(x: Array) -> Array:
    """Mark the columns that hold anything but 0, 1 and NaN."""
    return ((x != 0) & (x != 1) & ~np.isnan(x)).any(axis=0)


def _require_binary(names: list[str], not_binary: Array) -> None:
    if not_binary.any():
        at_fault = [names[column] for column in np.flatnonzero(not_binary)]
        raise ValueError(
            "Each symptom must be binary, but there are values other than 0 and 1 in "
            f"{listing(at_fault)}. Recode them, as with I(x > 5) in a formula."
        )


def _require_probabilities(means: Array) -> None:
    if ((means <= 0) | (means >= 1)).any():
        raise ValueError("params must be probabilities, strictly between 0 and 1.")
