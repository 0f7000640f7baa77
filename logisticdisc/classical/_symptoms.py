"""Binary symptoms that are independent within each class: Day and Kerridge's model W."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Study
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._typing import Array
from logisticdisc.classical._densities import Densities, require_classes


@dataclass(frozen=True)
class Symptoms(Densities):
    """The cases of each class with each symptom ``present`` and ``absent``, (k, p)."""

    present: Array
    absent: Array
    pseudocount: float
    names: list[str]

    @classmethod
    def fit(cls, rows: Rows, study: Study, pseudocount: float) -> "Symptoms":
        """Count the symptoms, in one pass."""
        names, k = study.design.names, len(study.classes)
        counts, present, absent, others = rows.reduce(partial(_tally, k), width=k)
        _require_binary(names, others)
        require_classes(study, counts)
        empty = np.minimum(present, absent) + pseudocount == 0
        for code, column in np.argwhere(empty)[:1]:
            raise ValueError(
                f"{names[column]!r} never varies in the class "
                f"{listing(study.classes[[code]])}, so its log odds are infinite. Give a "
                "positive pseudocount."
            )
        return cls(counts, present, absent, pseudocount, names)

    @property
    def _totals(self) -> Array:
        return self.counts[:, None] + 2 * self.pseudocount

    @property
    def means(self) -> Array:
        """The probability of each symptom in each class."""
        return (self.present + self.pseudocount) / self._totals

    def at(self, means: Array) -> Self:
        """Give densities with other probabilities."""
        _require_probabilities(means)
        ones = np.ones(len(means))
        return replace(
            self, counts=ones, present=means, absent=1 - means, pseudocount=0.0
        )

    def mean_covariances(self) -> Array:
        """Give the binomial variances, counting the pseudocounts as cases."""
        variances = np.exp(np.add(*self._logs())) / self._totals
        return variances[:, :, None] * np.eye(len(self.names))

    def _logs(self) -> tuple[Array, Array]:
        """Give the log probabilities of presence and of absence."""
        cells = np.array([self.present, self.absent]) + self.pseudocount
        present, absent = np.log(cells / self._totals)
        return present, absent

    def log_densities(self, x: Array) -> Array:
        """Give the log probability of each row's symptoms, shape (m, k)."""
        _require_binary(self.names, _not_binary(x))
        present, absent = self._logs()
        return (x == 1) @ present.T + (x == 0) @ absent.T

    def sum_covariance(self, x: Array, slopes: Array) -> Array:
        """Give the large-sample covariance of sums of the rows' log densities."""
        sums = (
            np.tensordot(slopes, x, (0, 0)) - slopes.sum(axis=0)[..., None] * self.means
        )
        precisions = 1 / (self.means * (1 - self.means) * self._totals)
        return np.einsum("dkp,ekp,kp->de", sums, sums, precisions)

    def log_covariances(self, x: Array) -> Array:
        """Give the large-sample covariance of each row's log densities, (m, k, k)."""
        odds = np.exp(np.subtract(*self._logs()))
        variances = (x @ (1 / odds).T + (1 - x) @ odds.T) / self._totals.T
        return variances[:, :, None] * np.eye(len(self.counts))

    def linear(self, reference: int) -> Array:
        """Give the log ratios' intercepts, then their slopes, shape (1 + p, k)."""
        present, absent = self._logs()
        table = np.vstack([absent.sum(axis=1), (present - absent).T])
        return table - table[:, [reference]]

    def left_out(self, block: Block) -> Array:
        """Give each training row's log densities, from the fit without one case of it.

        A row is NaN if that would empty its class, or a cell with no pseudocount.
        """
        x, y, taken = block.x, block.y, np.minimum(block.counts(), 1.0)[:, None]
        alike = np.where(x == 1, self.present[y], self.absent[y]) - taken
        cells, left = alike + self.pseudocount, self.counts[y, None] - taken
        logs = self.log_densities(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.log(cells / (left + 2 * self.pseudocount)).sum(axis=1)
        logs[np.arange(len(y)), y] = own
        logs[((cells <= 0) | (left <= 0)).any(axis=1)] = np.nan
        return logs

    def loglike(self, means: Array) -> float:
        """Give the log-likelihood, without the pseudocounts; -inf outside [0, 1]."""
        if ((means < 0) | (means > 1)).any():
            return -np.inf
        present = special.xlogy(self.present, means)
        return float((present + special.xlog1py(self.absent, -means)).sum())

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
        """Count the free parameters of this model, and of that one."""
        return self.present.size, len(self.names)


def _tally(k: int, block: Block) -> tuple[Array, Array, Array, Array]:
    members = block.weigh((np.arange(k)[:, None] == block.y).astype(float))
    present, absent = members @ (block.x == 1), members @ (block.x == 0)
    return members.sum(axis=1), present, absent, _not_binary(block.x)


def _not_binary(x: Array) -> Array:
    return ((x != 0) & (x != 1) & ~np.isnan(x)).any(axis=0)


def _require_binary(names: list[str], others: Array) -> None:
    if others.any():
        raise ValueError(
            "Each symptom must be binary, but there are values other than 0 and 1 in "
            f"{listing([names[at] for at in np.flatnonzero(others)])}. Recode them, as "
            "with I(x > 5) in a formula."
        )


def _require_probabilities(means: Array) -> None:
    if ((means <= 0) | (means >= 1)).any():
        raise ValueError("params must be probabilities, strictly between 0 and 1.")
