"""What the families share that have a linear predictor at each threshold.

Between k ordered classes, numbered from 0, lie k - 1 thresholds. Threshold j parts class j
from class j + 1, and has the predictor::

    t_j = theta_j - x'b - w'b_j - offset

The design has p columns x, whose slopes b are parallel: the same at every threshold. Then
come q columns w, which have slopes b_j of their own at each (Peterson and Harrell, 1990).
The signs make a positive slope favour the higher classes.

The parameters that belong to threshold j alone are ``(b_j, theta_j)``, and they multiply
``v = (-w, 1)``. So the gradient of t_j is -x for b, v for those, and 0 for the rest. A
family differentiates by the predictors, and the chain rules here do what remains.
"""

from collections.abc import Collection, Hashable
from typing import Self

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis, choose_basis
from logisticdisc._numerics.blocks import Rows, gram
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.matrices import cross
from logisticdisc._parts.families.base import Family, threshold_names
from logisticdisc._parts.families.links import LINKS, Link
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State

# A generous `SeparationBounds.curvature_ratio`, which serves for every link.
LINK_CURVATURE_RATIO = 1e3


class Thresholds(Family):
    """A family whose parameters run b, then each b_j, then the thresholds.

    Attributes
    ----------
    p, q : int
        The numbers of parallel and of non-parallel columns.
    link : Link
        The distribution function F.
    indices_by_threshold : array, shape (k - 1, q + 1)
        Row j has the indices of b_j, and then of theta_j, among the parameters.
    equation : str
        The model as the summary prints it, with {} for the linear predictor.
    odds_event : str
        The event whose odds an odds ratio compares, under the logit link.
    """

    equation: str
    odds_event: str

    # Under every link, F(0) and 1 - F(0) are at most 1 - 1/e = 0.632. So a row with a
    # higher probability has each predictor on the side of 0 that its class calls for.
    separating_log_probability = np.log(0.64)

    def __init__(self, k: int, p: int, q: int, link: Link) -> None:
        self.k = k
        self.p = p
        self.q = q
        self.link = link
        self.max_linear_predictor = link.max_linear_predictor

        j = np.arange(k - 1)[:, None]
        slope_indices = p + j * q + np.arange(q)
        threshold_indices = p + (k - 1) * q + j
        self.indices_by_threshold = np.hstack([slope_indices, threshold_indices])

        self.columns = np.arange(p + (k - 1) * (q + 1))
        self.columns[slope_indices] = np.arange(p, p + q)
        self.columns[threshold_indices] = -1

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it with a ``link``."""
        p, q = count_slope_columns(k, design)
        return cls(k=k, p=p, q=q, link=LINKS[options["link"]])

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
        thresholds = threshold_names(classes)
        nonparallel = [
            f"{threshold}:{column}"
            for threshold in thresholds
            for column in columns[self.p : self.p + self.q]
        ]
        return [*columns[: self.p], *nonparallel, *thresholds]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation, the link, and what an odds ratio compares."""
        predictor = "threshold_j - x'b - w'b_j" if self.q else "threshold_j - x'b"
        facts = [
            ("Model", f"{self.equation.format(predictor)}; b > 0 means higher classes"),
            ("Link", f"{self.link.name}: F(t) = {self.link.formula}"),
        ]
        if self.has(Property.ODDS_RATIOS):
            meaning = f"exp(b) multiplies the odds of {self.odds_event}"
            facts.append(("Odds ratios", meaning))
        return facts

    # Slopes and intercepts

    @property
    def threshold_indices(self) -> Array:
        """The index of each theta_j among the parameters."""
        return self.indices_by_threshold[:, -1]

    @property
    def slopes(self) -> Array:
        """The parameter of each column: once, or at each threshold if any differs."""
        n_equations = self.k - 1 if self.q else 1
        parallel = np.tile(np.arange(self.p), (n_equations, 1))
        return np.hstack([parallel, self.indices_by_threshold[:n_equations, :-1]])

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the direction of each threshold."""
        count = self.k - 1
        cells = (self.threshold_indices, np.arange(count))
        return sparse.csr_array((np.ones(count), cells), shape=(self.size, count))

    def without_slopes(self, predictors: Array, stats: ColumnStats) -> Array:
        """Give the parameters with no slopes that have these predictors on average."""
        mean_offset = stats.offset_sum / stats.total
        theta = np.zeros(self.size)
        theta[self.threshold_indices] = predictors + mean_offset
        return theta

    # From the parameters to the predictors

    def _threshold_design(self, x: Array) -> Array:
        """Give ``v = (-w, 1)`` for each row, shape (m, q + 1)."""
        return np.column_stack([-x[:, self.p : self.p + self.q], np.ones(len(x))])

    def _parallel_predictor(
        self, theta: Array, x: Array, offset: Array | None
    ) -> Array:
        """Give ``x'b + offset``."""
        predictor = x[:, : self.p] @ theta[: self.p]
        return predictor if offset is None else predictor + offset

    def predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give each t_j, shape (m, k - 1)."""
        by_threshold = theta[self.indices_by_threshold]
        if self.q:
            by_threshold = by_threshold @ self._threshold_design(x).T
        return (by_threshold - self._parallel_predictor(theta, x, offset)).T

    # From derivatives by the predictors to those by the parameters

    def chain_rule(self, derivatives: Array, x: Array) -> Array:
        """Turn derivatives by the predictors, (m, ..., k - 1), into (m, ..., P).

        With d_j for that by t_j, they are ``-x sum_j d_j`` by b, ``-w d_j`` by b_j, and
        d_j by theta_j.
        """
        parallel = x[:, : self.p]
        w = x[:, self.p : self.p + self.q]
        by_parallel = np.einsum("m...,mp->m...p", derivatives.sum(axis=-1), -parallel)
        by_nonparallel = np.einsum("m...j,mq->m...jq", derivatives, -w)
        flat_shape = (*derivatives.shape[:-1], (self.k - 1) * self.q)
        return np.concatenate(
            [by_parallel, by_nonparallel.reshape(flat_shape), derivatives], axis=-1
        )

    def _sum_gradients(self, derivatives: Array, x: Array) -> Array:
        """Sum ``d_j grad t_j`` over rows and thresholds, for d of shape (k - 1, m)."""
        total = np.empty(self.size)
        total[: self.p] = -(derivatives.sum(axis=0) @ x[:, : self.p])
        total[self.indices_by_threshold] = derivatives @ self._threshold_design(x)
        return total

    def _sum_outer_products(self, curvatures: Array, x: Array) -> Array:
        """Sum ``c_j (grad t_j)(grad t_j)'`` over rows and thresholds, shape (P, P).

        c has shape (k - 1, m). This is the chain rule for second derivatives, where there
        are no mixed ones between two predictors.
        """
        b = slice(self.p)
        parallel = x[:, b]
        v = self._threshold_design(x)

        total = np.zeros((self.size, self.size))
        total[b, b] = gram(parallel, curvatures.sum(axis=0))
        for column, indices in zip(v.T, self.indices_by_threshold.T, strict=True):
            weighted = curvatures * column
            total[indices, b] = -cross(weighted, parallel.T)
            total[b, indices] = total[indices, b].T
            total[indices[:, None], self.indices_by_threshold] = weighted @ v
        return total

    def _signed_gradients(
        self, x: Array, thresholds: Array, signs: Array
    ) -> sparse.csr_array:
        """Give ``sign * grad t_j`` for each row of x, at that row's threshold j."""
        gradients = np.hstack([-x[:, : self.p], self._threshold_design(x)])
        parallel_indices = np.tile(np.arange(self.p), (len(x), 1))
        return sparse_rows(
            values=gradients * signs[:, None],
            indices=np.hstack(
                [parallel_indices, self.indices_by_threshold[thresholds]]
            ),
            size=self.size,
        )

    def _max_predictor_se(self, deviations: Array) -> float:
        """Bound the standard error of any row's t_j, by the sum of those of its terms."""
        of_threshold = deviations[self.indices_by_threshold].sum(axis=1).max()
        return float(deviations[: self.p].sum() + of_threshold)

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        # The columns w go first, because they must not mix in those of x. They are always
        # centred, because the thresholds need not be in order where w is 0.
        width = self.p + self.q
        order = np.roll(np.arange(width), self.q) if self.q else None
        return choose_basis(rows, design.names[:width], thresholds=True, order=order)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None.

        The working columns are ``((x, w) - centre) @ matrix``. So at threshold j, the
        user's ``(b, b_j)`` is ``matrix`` times the working one, and the user's theta_j is
        the working one plus ``centre @ matrix`` times the working ``(b, b_j)``.
        """
        if basis.matrix is None or basis.centre is None:
            return None
        p = self.p
        n_thresholds = self.k - 1

        # Its rows are the user's (b, b_j, theta_j), and its columns the working (b, b_j).
        from_slopes = np.vstack([basis.matrix, basis.centre @ basis.matrix])
        from_parallel = from_slopes[p:, :p]
        from_theta_j = np.eye(self.q + 1)[-1]
        from_same_threshold = np.column_stack([from_slopes[p:, p:], from_theta_j])

        # Build the rows one threshold after another, then put them in the right order.
        blocks = [
            sparse.csr_array(np.tile(from_parallel, (n_thresholds, 1))),
            sparse.kron(sparse.eye(n_thresholds), from_same_threshold),
        ]
        by_threshold = sparse.csr_array(sparse.hstack(blocks))
        row_order = np.argsort(self.indices_by_threshold.ravel())
        column_order = np.concatenate([np.arange(p), p + row_order])
        threshold_rows = by_threshold[row_order][:, column_order]

        padding = ((0, 0), (0, self.indices_by_threshold.size))
        parallel_rows = sparse.csr_array(np.pad(from_slopes[:p, :p], padding))
        return sparse.csr_array(sparse.vstack([parallel_rows, threshold_rows]))


def count_slope_columns(k: int, design: Design) -> tuple[int, int]:
    """Give p and q, unless with k classes they make too many parameters."""
    q = design.n_nonparallel
    p = len(design.names) - q - design.n_scale
    if q:
        check_parameters(
            count=p + (k - 1) * (q + 1),
            cause=f"{k:,} classes with nonparallel terms",
            remedy="Group them.",
        )
    return p, q


def sparse_rows(values: Array, indices: Array, size: int) -> sparse.csr_array:
    """Make rows of length ``size``, where row i has ``values[i]`` at ``indices[i]``."""
    n_rows, per_row = values.shape
    row_starts = np.arange(n_rows + 1) * per_row
    return sparse.csr_array(
        (values.ravel(), indices.ravel(), row_starts), shape=(n_rows, size)
    )
