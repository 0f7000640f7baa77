"""Residuals and influence, for one case of each row, as the rows were sampled."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, gram, row_slices
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.limits import check_cells, check_classes
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._postfit.inference.outcomes import ShownAsFrame
from logisticdisc._typing import Array


def sampled(fit: Fit, purpose: str) -> tuple[Block, Array]:
    """Give the rows, and their log probabilities at the sample's proportions."""
    fit.require("residuals", purpose)
    block = require_data(fit.problem.sample, purpose).block(purpose)
    check_cells(len(block.y), fit.problem.family.k, purpose, "Group the classes.")
    if fit.crossed:
        raise ValueError(
            f"{purpose} needs every row's probabilities, and the non-parallel curves "
            f"meet or cross at {fit.crossed:,} rows. Use fewer nonparallel terms."
        )
    return block, fit.as_sampled_logs(block)


def residuals(fit: Fit, kind: str) -> Array:
    """Give a value for each row with two classes; else one for each class too.

    The deviance residual is always one value, signed only if there are two classes.
    """
    block, logs = sampled(fit, "A residual")
    family = fit.problem.family
    own = logs[np.arange(len(logs)), block.y]
    sign = np.where((block.y == family.reference) & (family.k == 2), -1.0, 1.0)
    if kind == "deviance":
        return sign * np.sqrt(np.abs(2 * own))
    observed = block.y[:, None] == np.arange(family.k)
    with np.errstate(divide="ignore", over="ignore"):
        rest = np.abs(np.expm1(logs))
        sizes = np.where(observed, rest, np.exp(logs))
        if kind == "pearson":
            sizes = np.sqrt(sizes / np.where(observed, np.exp(logs), rest))
    if family.k == 2:
        return sign * sizes[np.arange(len(logs)), block.y]
    return np.where(observed, sizes, -sizes)


class Influence(ShownAsFrame):
    """The leverage and influence of one case from each row.

    Attributes
    ----------
    hat_matrix_diag : Series or ndarray
        The leverages. Weighted by frequency, they sum to the number of parameters.
    cooks_distance : tuple
        Cook's distances, and their F p-values, as in statsmodels.
    resid : Series or ndarray
        Pearson's residuals; with more than two classes, that of the row's own class.
    d_params, dfbetas : DataFrame or ndarray
        Rows by parameters: each estimate, less what it would be without the case, by one
        Newton step; and the same in standard errors.
    """

    def __init__(self, fit: Fit) -> None:
        fit.require_finite("get_influence")
        if not fit.free:
            raise ValueError("get_influence needs a parameter that is not held fixed.")
        check_classes(fit.problem.family.k, "get_influence")
        block, _ = sampled(fit, "get_influence")
        check_cells(len(block.y), 2 * fit.free, "get_influence", "Use fewer rows.")
        leverage, distance, moves = _influence(fit, block)
        moves = fit.estimate.report(_with_priors_held(fit, block, moves).T).T
        errors = np.where(fit.estimate.errors > 0, fit.estimate.errors, np.inf)
        tables: list[Any] = [moves, moves / errors]
        study = fit.problem.study
        self._index = require_data(fit.problem.sample, "get_influence").index
        tail = special.fdtrc(fit.free, study.counts.sum() - fit.free, distance)
        resid = residuals(fit, "pearson")
        own = resid if resid.ndim == 1 else resid[np.arange(len(resid)), block.y]
        parts: list[Any] = [leverage, distance, tail, own]
        if study.labelled:
            parts = [pd.Series(part, self._index) for part in parts]
            tables = [pd.DataFrame(t, self._index, fit.problem.names) for t in tables]
        self.d_params, self.dfbetas = tables
        self.hat_matrix_diag, self.cooks_distance = parts[0], (parts[1], parts[2])
        self.resid = parts[3]

    def summary_frame(self) -> pd.DataFrame:
        """Give the columns ``hat_diag`` and ``cooks_d``."""
        values = np.column_stack([self.hat_matrix_diag, self.cooks_distance[0]])
        return pd.DataFrame(values, self._index, ["hat_diag", "cooks_d"])


def _with_priors_held(fit: Fit, block: Block, moves: Array) -> Array:
    """Take out of the cases' moves what they owe to the totals, if priors are stated."""
    sampling = fit.problem.sampling
    if sampling.priors_source is None:
        return moves
    cells, counts = sampling.cells(block), block.counts()
    sums = sum_by(cells, counts[:, None] * np.nan_to_num(moves), sampling.n_cells)
    return moves - sums[cells] / np.bincount(cells, counts)[cells, None]


def _influence(fit: Fit, block: Block) -> tuple[Array, Array, Array]:
    """Use each row's block H of the hat matrix, from the expected information."""
    rule, family = fit.rule(), fit.problem.family
    _, subspace = fit.likelihood("get_influence")
    free = np.eye(fit.free) if subspace is None else subspace.expand(np.eye(fit.free))
    parts = [block.take(at) for at in row_slices(len(block.y), family.k * family.size)]

    def loads(part: Block, directions: Array) -> tuple[Array, Array]:
        logs = fit.as_sampled_logs(part)
        slopes = rule.jacobian(part.x, part.offset)[1] @ directions
        slopes -= np.einsum("mk,mkp->mp", np.exp(logs), slopes)[:, None]
        scores = slopes[np.arange(len(logs)), part.y]
        return np.exp(logs / 2)[..., None] * slopes, scores

    information = sum(
        gram(
            loads(part, free)[0].reshape(-1, fit.free),
            np.repeat(part.counts(), family.k),
        )
        for part in parts
    )
    root = inverse_root(np.asarray(information))
    if root is None:
        raise ValueError("get_influence needs a positive definite information matrix.")
    leverages, distances, moves = [], [], []
    for part in parts:
        rows, score = loads(part, free @ root)
        sizes, axes = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
        along = np.einsum("mka,mkp,mp->ma", axes, rows, score)
        # One Newton step without the case is (I - rows' rows)^-1 score.
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.where(sizes < 1 - 1e-10, (2 - sizes) / (1 - sizes) ** 2, np.inf)
            extra = np.where(np.isinf(gain), np.inf, gain * along**2).sum(axis=1)
            along /= np.where(np.isinf(gain), np.nan, 1 - sizes)
        step = score + np.einsum("ma,mka,mkp->mp", along, axes, rows, optimize=True)
        moves.append(step @ (free @ root).T)
        leverages.append(sizes.sum(axis=1))
        distances.append((np.square(score).sum(axis=1) + extra) / fit.free)
    return np.concatenate(leverages), np.concatenate(distances), np.vstack(moves)
