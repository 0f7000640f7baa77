"""Residuals and influence, for one case of each row, as the rows were sampled.

Let a case have the probabilities ``p_s``, and let ``u_s`` be the score that it would have
in class s. Let X be the matrix with the rows ``sqrt(p_s) u_s'``, in parameters for which
the expected information of the whole fit is the identity. Then the case's own information
is ``X'X``, its block of the hat matrix is ``H = X X'``, and with u its observed score,

    leverage = trace(H),    d = (I - X'X)^-1 u,    Cook's distance = d'd / P,

where d is the estimate less that after one scoring step without the case, and P is the
number of free parameters. For two classes these are Pregibon's (1981) diagnostics.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, gram, row_slices
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.limits import check_cells, check_classes
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._postfit.inference.outcomes import ShownAsFrame
from logisticdisc._typing import Array, Labelled

# An eigenvalue of H over this is 1 but for rounding: the case alone fixes a parameter.
_FULL_LEVERAGE = 1 - 1e-10


def _require_probabilities(fit: Fit, purpose: str) -> None:
    """Refuse a fit in which some training row has no probabilities."""
    if fit.crossed:
        raise ValueError(
            f"{purpose} needs every row's probabilities, and the non-parallel curves "
            f"meet or cross at {fit.crossed:,} rows. Use fewer nonparallel terms."
        )


def rows_as_sampled(fit: Fit, purpose: str) -> tuple[Block, Array]:
    """Give the rows, and their log probabilities at the sample's class proportions."""
    fit.require("residuals", purpose)
    block = require_data(fit.problem.sample, purpose).block(purpose)
    check_cells(
        rows=len(block.y),
        columns=fit.problem.family.k,
        what=purpose,
        remedy="Group the classes.",
    )
    _require_probabilities(fit, purpose)
    return block, fit.as_sampled_logs(block)


def at_observed_class(values: Array, y: Array) -> Array:
    """Pick, from an array of rows by classes, each row's entry for its own class."""
    return values[np.arange(len(values)), y]


def residuals(fit: Fit, kind: str) -> Array:
    """Give the "response", "pearson" or "deviance" residuals.

    With y the indicator of a class and p its probability, the first two are ``y - p`` and
    ``(y - p) / sqrt(p (1 - p))``. They have a column for each class, but of two classes
    only the non-reference is given. The deviance residual is ``sqrt(-2 log p)`` at the
    observed class; of two classes, it is negative in the reference.
    """
    block, logs = rows_as_sampled(fit, "A residual")
    family = fit.problem.family
    is_binary = family.k == 2
    sign = np.where(is_binary & (block.y == family.reference), -1.0, 1.0)
    if kind == "deviance":
        return sign * np.sqrt(np.abs(2 * at_observed_class(logs, block.y)))

    is_observed = block.y[:, None] == np.arange(family.k)
    with np.errstate(divide="ignore", over="ignore"):
        p = np.exp(logs)
        one_minus_p = np.abs(np.expm1(logs))  # accurate where p is near 1
        absolute = np.where(is_observed, one_minus_p, p)
        if kind == "pearson":
            absolute = np.sqrt(absolute / np.where(is_observed, p, one_minus_p))
    if is_binary:
        return sign * at_observed_class(absolute, block.y)
    return np.where(is_observed, absolute, -absolute)


def require_one_class_a_row(fit: Fit, purpose: str, over_cases: str) -> None:
    """Refuse a statistic that is ambiguous for a response of counts, as in "yes + no".

    Elsewhere it compares groups, while ``df_resid`` here counts cases. ``over_cases``
    says how to have it for those.
    """
    design = fit.problem.study.design
    if isinstance(design, FormulaDesign) and len(design.responses) > 1:
        raise ValueError(
            f"{purpose} has two meanings for a response of counts. Over the groups, as in "
            "GLM, it is in goodness_of_fit(method='patterns'), with its degrees of "
            f"freedom. Over the cases it is {over_cases}."
        )


def pearson_chi2(fit: Fit) -> float:
    """Give ``sum_i w_i (1 / p_i - 1)``, for the probabilities of the observed classes."""
    purpose = "pearson_chi2"
    fit.require("residuals", purpose)
    require_one_class_a_row(fit, purpose, "the error's sum_sq in anova_table()")
    _require_probabilities(fit, purpose)
    rows = require_data(fit.problem.sample, purpose).rows
    of_block = partial(_pearson_sum, fit.without_data())
    return float(rows.reduce(of_block, width=fit.problem.family.k))


def _pearson_sum(fit: Fit, block: Block) -> float:
    logs = at_observed_class(fit.as_sampled_logs(block), block.y)
    with np.errstate(over="ignore"):
        return float(block.counts() @ np.expm1(-logs))


class Influence(PointsToOurCalls, ShownAsFrame):
    """The leverage and influence of one case from each row.

    Attributes
    ----------
    hat_matrix_diag : Series or ndarray
        The leverages. Weighted by frequency, they sum to the number of parameters.
    cooks_distance : tuple
        Cook's distances, and their F p-values, as in statsmodels.
    resid : Series or ndarray
        Pearson's residuals; with more than two classes, that of the row's own class.
    resid_studentized : Series or ndarray
        ``resid`` over its standard deviation, which for two classes is the root of 1 less
        the leverage.
    d_params, dfbetas : DataFrame or ndarray
        Rows by parameters: each estimate, less what it would be without the case, by one
        Newton step; and the same in standard errors.
    """

    _pointer_prefix = "Influence."

    def __init__(self, fit: Fit) -> None:
        fit.require_finite("get_influence")
        if not fit.free:
            raise ValueError("get_influence needs a parameter that is not held fixed.")
        check_classes(fit.problem.family.k, "get_influence")
        block, logs = rows_as_sampled(fit, "get_influence")
        check_cells(
            rows=len(block.y),
            columns=2 * fit.free,
            what="get_influence",
            remedy="Use fewer rows.",
        )
        study = fit.problem.study

        deletion = _case_deletion(fit, block)
        changes = _at_stated_priors(fit, block, deletion.changes)
        d_params = fit.estimate.report(changes.T).T
        # A parameter that is held fixed has no error, and gets a dfbeta of 0.
        errors = np.where(fit.estimate.errors > 0, fit.estimate.errors, np.inf)
        df_resid = study.counts.sum() - fit.free
        pvalues = special.fdtrc(fit.free, df_resid, deletion.cooks_distance)
        pearson = residuals(fit, "pearson")
        if pearson.ndim == 2:
            pearson = at_observed_class(pearson, block.y)
        studentized = _studentized(
            pearson, at_observed_class(logs, block.y), deletion.own_leverage
        )

        index = require_data(fit.problem.sample, "get_influence").index

        def labelled(values: Array) -> Labelled:
            if not study.labelled:
                return values
            if values.ndim == 1:
                return pd.Series(values, index=index)
            return pd.DataFrame(values, index=index, columns=fit.problem.names)

        self._index = index
        self.d_params = labelled(d_params)
        self.dfbetas = labelled(d_params / errors)
        self.hat_matrix_diag = labelled(deletion.leverage)
        self.cooks_distance = labelled(deletion.cooks_distance), labelled(pvalues)
        self.resid = labelled(pearson)
        self.resid_studentized = labelled(studentized)

    def summary_frame(self) -> pd.DataFrame:
        """Give the columns ``hat_diag`` and ``cooks_d``."""
        distances, _ = self.cooks_distance
        return pd.DataFrame(
            np.column_stack([self.hat_matrix_diag, distances]),
            index=self._index,
            columns=["hat_diag", "cooks_d"],
        )


def _studentized(pearson: Array, logs: Array, own_leverage: Array) -> Array:
    """Divide the residuals of the observed classes by their standard deviations.

    Fitting takes ``p_s H_ss`` from the variance ``p_s (1 - p_s)`` of ``y_s - p_s``. So
    Pearson's residual has the variance ``1 - H_ss / (1 - p_s)``. It is NaN if none is left.
    """
    complements = np.abs(np.expm1(logs))
    taken = own_leverage / np.where(complements > 0, complements, 1.0)
    return pearson / np.sqrt(np.where(taken < _FULL_LEVERAGE, 1 - taken, np.nan))


class _Deletion(NamedTuple):
    """The diagnostics of some cases.

    ``own_leverage`` is the diagonal entry of H for the observed class. ``changes`` holds
    d, as cases by parameters.
    """

    leverage: Array
    own_leverage: Array
    cooks_distance: Array
    changes: Array


def _case_deletion(fit: Fit, block: Block) -> _Deletion:
    """Give the diagnostics of every row, with the changes in the working parameters."""
    k = fit.problem.family.k
    rule = fit.rule()
    _, subspace = fit.likelihood("get_influence")
    free_directions = np.eye(fit.free)
    if subspace is not None:
        free_directions = subspace.expand(free_directions)
    parts = [block.take(rows) for rows in row_slices(len(block.y), k * len(fit.theta))]

    def design_and_scores(part: Block, directions: Array) -> tuple[Array, Array]:
        """Give each case's X and u, for parameters that run along ``directions``."""
        logs = fit.as_sampled_logs(part)
        _, jacobian = rule.jacobian(part.x, part.offset)
        scores = jacobian @ directions
        # Centring turns the population's scores into those of the rows as sampled.
        scores -= np.einsum("mk,mkp->mp", np.exp(logs), scores)[:, None]
        return np.exp(logs / 2)[..., None] * scores, at_observed_class(scores, part.y)

    information = np.zeros((fit.free, fit.free))
    for part in parts:
        design, _ = design_and_scores(part, free_directions)
        information += gram(design.reshape(-1, fit.free), np.repeat(part.counts(), k))
    root = inverse_root(information)
    if root is None:
        raise ValueError("get_influence needs a positive definite information matrix.")

    whitened = free_directions @ root  # along these, the information is the identity
    deletions = [
        _one_step(*design_and_scores(part, whitened), part.y) for part in parts
    ]
    return _Deletion(
        leverage=np.concatenate([each.leverage for each in deletions]),
        own_leverage=np.concatenate([each.own_leverage for each in deletions]),
        cooks_distance=np.concatenate([each.cooks_distance for each in deletions]),
        changes=np.vstack([each.changes @ whitened.T for each in deletions]),
    )


def _one_step(design: Array, scores: Array, y: Array) -> _Deletion:
    """Give the diagnostics from each case's X and u, by way of the small matrix H.

    With ``H = A diag(h) A'`` and ``c = A' X u``, Woodbury's identity gives

        d = u + X' A (c / (1 - h)),    d'd = u'u + sum c^2 (2 - h) / (1 - h)^2.

    Where some h is 1, d is undefined and Cook's distance is infinite.
    """
    h, eigenvectors = np.linalg.eigh(design @ design.transpose(0, 2, 1))
    c = np.einsum("mka,mkp,mp->ma", eigenvectors, design, scores)
    is_regular = h < _FULL_LEVERAGE
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where(is_regular, (2 - h) / (1 - h) ** 2 * c**2, np.inf)
        c /= np.where(is_regular, 1 - h, np.nan)
    correction = np.einsum("ma,mka,mkp->mp", c, eigenvectors, design, optimize=True)
    squared_length = np.square(scores).sum(axis=1) + excess.sum(axis=1)
    return _Deletion(
        leverage=h.sum(axis=1),
        own_leverage=np.square(at_observed_class(design, y)).sum(axis=1),
        cooks_distance=squared_length / scores.shape[1],
        changes=scores + correction,
    )


def _at_stated_priors(fit: Fit, block: Block, changes: Array) -> Array:
    """Centre the changes within each sampling cell, if priors are stated.

    The priors then undo whatever a case does to the estimate through its cell's total.
    """
    sampling = fit.problem.sampling
    if sampling.priors_source is None:
        return changes
    cells = sampling.class_totals.cells(block)
    counts = block.counts()
    sums = sum_by(
        cells, counts[:, None] * np.nan_to_num(changes), sampling.class_totals.n_cells
    )
    return changes - sums[cells] / np.bincount(cells, weights=counts)[cells, None]
