"""What the families share that have a predictor ``theta_j - x'b - w'b_j`` at each cut."""

from collections.abc import Collection, Hashable
from typing import Self

import numpy as np
from scipy import sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Rows, cross, gram
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._parts.families.base import Family, threshold_names
from logisticdisc._parts.families.links import LINKS, Link
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State


class Thresholds(Family):
    """The design is p columns x, then q columns w with a slope for each threshold.

    Parameters run b, then each b_j, then the thresholds. An offset adds to ``x'b``.

    Attributes
    ----------
    link : Link
        The distribution function F.
    slots : array, shape (k - 1, q + 1)
        Where each threshold's b_j and theta_j are among the parameters.
    equation : str
        The model as the summary prints it, with {} for the linear predictor.
    odds : str
        The odds that an odds ratio compares, under the logit link.
    """

    equation: str
    odds: str
    separating_log_probability = np.log(
        0.64
    )  # then 0 lies on the row's own side, for every link

    def __init__(self, k: int, p: int, q: int, link: Link) -> None:
        self.k, self.p, self.q, self.link = k, p, q, link
        cuts = np.arange(k - 1)[:, None]
        self.slots = p + np.hstack([cuts * q + np.arange(q), cuts + (k - 1) * q])
        self.columns = np.arange(p + (k - 1) * (q + 1))
        self.columns[self.slots] = np.append(np.arange(p, p + q), -1)
        self.max_linear_predictor = link.max_linear_predictor

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it with a ``link``."""
        return cls(*dimensions(k, design), LINKS[options["link"]])

    def to_state(self) -> State:
        """Give the link."""
        return {"link": self.link.name}

    @property
    def properties(self) -> Collection[Property]:
        """Linear predictors, whose slopes are log odds ratios under the logit link."""
        stated = {Property.LINEAR_PREDICTORS, Property.IDENTIFIED_WITHOUT_SLOPES}
        if self.link.is_logistic:
            stated.add(Property.ODDS_RATIOS)
        return stated

    @property
    def explanations(self) -> Explanations:
        """Name the link that has no odds ratios."""
        return {
            **super().explanations,
            Property.ODDS_RATIOS: f"is not possible under link={self.link.name!r}: the "
            "slopes are not log odds ratios. Use conf_int() or get_margeff(), or fit with "
            "link='logit'.",
        }

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the slopes, then any ``low|high:term``, then the thresholds."""
        cuts, varying = threshold_names(classes), columns[self.p : self.p + self.q]
        own = [f"{cut}:{column}" for cut in cuts for column in varying]
        return [*columns[: self.p], *own, *cuts]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation, the link, and what an odds ratio compares."""
        equation = self.equation.format("threshold_j - x'b" + " - w'b_j" * bool(self.q))
        facts = [
            ("Model", f"{equation}; b > 0 means higher classes"),
            ("Link", f"{self.link.name}: F(t) = {self.link.formula}"),
        ]
        if self.has(Property.ODDS_RATIOS):
            facts.append(("Odds ratios", f"exp(b) multiplies the odds of {self.odds}"))
        return facts

    @property
    def slopes(self) -> Array:
        """The parameter of each column: once, or at each threshold if any differs."""
        own = self.slots[: None if self.q else 1, :-1]
        return np.hstack([np.tile(np.arange(self.p), (len(own), 1)), own])

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the direction of each threshold."""
        cells = np.ones(self.k - 1), (self.slots[:, -1], np.arange(self.k - 1))
        return sparse.csr_array(cells, (self.size, self.k - 1))

    def without_slopes(self, predictors: Array, stats: ColumnStats) -> Array:
        """Give the parameters with no slopes that have these predictors on average."""
        theta = np.zeros(self.size)
        theta[self.slots[:, -1]] = predictors + stats.offset_sum / stats.total
        return theta

    # From the parameters to the predictors, and back

    def _own(self, x: Array) -> Array:
        """Give what a threshold's own parameters multiply: ``[-w, 1]``."""
        return np.column_stack([-x[:, self.p : self.p + self.q], np.ones(len(x))])

    def score(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``x'b``, with the offset."""
        score = x[:, : self.p] @ theta[: self.p]
        return score if offset is None else score + offset

    def predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the predictor at each threshold, shape (m, k - 1)."""
        own = theta[self.slots] @ self._own(x).T if self.q else theta[self.slots]
        return (own - self.score(theta, x, offset)).T

    def chain(self, slopes: Array, x: Array) -> Array:
        """Turn derivatives by the predictors, (m, ..., k - 1), into (m, ..., P)."""
        shared = np.einsum("m...,mp->m...p", slopes.sum(axis=-1), -x[:, : self.p])
        own = np.einsum("m...j,mq->m...jq", slopes, -x[:, self.p : self.p + self.q])
        own = own.reshape(*slopes.shape[:-1], (self.k - 1) * self.q)
        return np.concatenate([shared, own, slopes], axis=-1)

    def _summed(self, slopes: Array, x: Array) -> Array:
        """Sum derivatives by the predictors, (k - 1, m), into those by the parameters."""
        total = np.empty(self.size)
        total[: self.p] = -(slopes.sum(axis=0) @ x[:, : self.p])
        total[self.slots] = slopes @ self._own(x)
        return total

    def _products(self, bends: Array, x: Array) -> Array:
        """Sum second derivatives by each predictor alone, (k - 1, m), into (P, P)."""
        total, shared = np.zeros((self.size, self.size)), slice(self.p)
        own, x = self._own(x), x[:, shared]
        total[shared, shared] = gram(x, bends.sum(axis=0))
        for column, here in zip(own.T, self.slots.T, strict=True):
            weighted = bends * column
            total[here, shared] = -cross(weighted, x.T)
            total[shared, here] = total[here, shared].T
            total[here[:, None], self.slots] = weighted @ own
        return total

    def _rows(self, x: Array, cuts: Array, signs: Array) -> sparse.csr_array:
        """Differentiate each row's predictor at one threshold, times a sign."""
        values = np.hstack([-x[:, : self.p], self._own(x)]) * signs[:, None]
        places = np.hstack([np.tile(np.arange(self.p), (len(x), 1)), self.slots[cuts]])
        return sparse_rows(values, places, self.size)

    def _margin(self, deviations: Array) -> float:
        """Bound the standard error of any row's predictor at any threshold."""
        own = deviations[self.slots].sum(axis=1).max()
        return float(deviations[: self.p].sum() + own)

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        # A column with slopes of its own must not mix in the others. It is always
        # centred, because the thresholds need not be in order where it is 0.
        width = self.p + self.q
        order = np.roll(np.arange(width), self.q) if self.q else None
        return choose_basis(rows, design.names[:width], thresholds=True, order=order)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None."""
        if basis.matrix is None or basis.centre is None:
            return None
        # A working column of x may mix in w, and centring moves the thresholds.
        full = np.vstack([basis.matrix, basis.centre @ basis.matrix])
        p, cuts = self.p, self.k - 1
        own = np.column_stack([full[p:, p:], np.eye(self.q + 1)[-1]])
        by_threshold = sparse.csr_array(
            sparse.hstack(
                [
                    sparse.csr_array(np.tile(full[p:, :p], (cuts, 1))),
                    sparse.kron(sparse.eye(cuts), own),
                ]
            )
        )
        order = np.argsort(self.slots.ravel())
        lower = by_threshold[order][:, np.concatenate([np.arange(p), p + order])]
        upper = sparse.csr_array(np.pad(full[:p, :p], ((0, 0), (0, self.slots.size))))
        return sparse.csr_array(sparse.vstack([upper, lower]))


def dimensions(k: int, design: Design) -> tuple[int, int, int]:
    """Give k, p and q, unless they make too many parameters."""
    q = design.n_nonparallel
    p = len(design.names) - q - design.n_scale
    if q:
        cause = f"{k:,} classes with nonparallel terms"
        check_parameters(p + (k - 1) * (q + 1), cause, "Group them.")
    return k, p, q


def sparse_rows(values: Array, places: Array, size: int) -> sparse.csr_array:
    """Make rows of length ``size``, each with as many ``values`` at its ``places``."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array(
        (values.ravel(), places.ravel(), starts), (len(values), size)
    )
