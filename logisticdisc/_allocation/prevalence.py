"""Estimate the class proportions among unlabelled cases, after Anderson (1979)."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from logisticdisc._allocation.resampling import Resampler
from logisticdisc._allocation.scored import log_posteriors
from logisticdisc._data.new_rows import Cases, read_cases, read_labelled
from logisticdisc._data.study import Study
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.prediction import Rule
from logisticdisc._inference.outcomes import normal_quantile
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._typing import Array, Data, PerRow, Seed

# Gives the covariance, from the error of a fit, of d sums of the cases' log likelihood
# ratios. The sums' coefficients have shape (cases, d, k), and add to 0 over the classes.
RatioCovariance: TypeAlias = Callable[[Cases, Array], Array]


def estimate_priors(
    rule: Rule,
    study: Study,
    data: Data,
    freq_weights: PerRow,
    offset: PerRow,
    covariance: RatioCovariance,
    alpha: float,
) -> pd.DataFrame:
    """Maximise the likelihood of the mixture of the classes' fitted distributions."""
    k, z = len(study.classes), normal_quantile(alpha)
    cases, counts = _read(study, data, freq_weights, offset)
    check_cells(len(counts), k * k, "estimate_priors", "Use a sample of the rows.")
    assert rule.priors is not None
    logs = log_posteriors(rule, k, cases.x, cases.offset) - np.log(rule.priors)
    if np.isnan(logs).any():
        raise ValueError(
            f"The rule gives no probabilities for {np.isnan(logs).any(axis=1).sum():,} "
            "of these rows, as where non-parallel curves cross. Use a simpler model."
        )
    ratios = special.softmax(logs, axis=1)
    if (
        np.linalg.matrix_rank(ratios * np.sqrt(counts / counts.sum())[:, None], 1e-7)
        < k
    ):
        raise ValueError(
            f"These rows cannot tell the proportions of {k} classes apart: they have too "
            "few distinct likelihood ratios. Use more rows, or a rule with more terms."
        )
    shares = _maximise(ratios, counts / counts.sum())
    # One case's score for each proportion, against the last; then how it moves with
    # the log of each of the case's likelihood ratios.
    relative = ratios / (ratios @ shares)[:, None]
    contrasts = np.eye(k - 1, k) - np.eye(k)[-1]
    scores = relative @ contrasts.T
    slopes = (
        contrasts * relative[:, None] - scores[..., None] * (relative * shares)[:, None]
    )
    information = (scores.T * counts) @ scores
    spread = information + covariance(cases, slopes * counts[:, None, None])
    bread = linalg.solve(information, contrasts, assume_a="pos")
    errors = np.sqrt((bread * (spread @ bread)).sum(axis=0))
    lower, upper = _limits(shares, z * errors)
    table = {"estimate": shares, "se": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(table, study.classes)


def _read(
    study: Study, data: Data, freq_weights: PerRow, offset: PerRow
) -> tuple[Cases, Array]:
    """Read the complete rows and their counts, as if they were all of one class."""
    if data is None:
        raise TypeError("estimate_priors needs the unlabelled rows.")
    size = len(read_cases(study, data, offset).usable)
    pair = np.repeat(study.classes[:1].to_numpy(), size), data
    block = read_labelled(study, pair, freq_weights, offset)[0]
    return Cases(
        block.x, block.offset, np.ones(len(block.y), bool), None
    ), block.counts()


def delta_covariance(fit: Fit, cases: Cases, slopes: Array) -> Array | None:
    """Give a `RatioCovariance` for a logit fit, if priors move its intercepts alone."""
    if fit.refusal("with_priors"):
        return None
    known = fit.at(pd.Series(fit.rule().priors, fit.problem.study.classes))
    known.require_finite("estimate_priors")
    rule, moves = known.rule(), np.zeros((slopes.shape[1], len(fit.theta)))
    for part in row_slices(len(slopes), moves.size):
        offset = None if cases.offset is None else cases.offset[part]
        moves += np.tensordot(
            slopes[part], rule.jacobian(cases.x[part], offset)[1], [(0, 2), (0, 1)]
        )
    return moves @ np.asarray(known.estimate.covariance) @ moves.T


def bootstrap_covariance(
    work: Resampler, cases: Cases, slopes: Array, seed: Seed
) -> Array:
    """Give a `RatioCovariance` from refits."""
    sums = []
    for _, _, rule, separated in work.bootstrap(200, seed):
        if not separated and rule.priors is not None:
            logs = log_posteriors(rule, slopes.shape[2], cases.x, cases.offset)
            sums.append(np.einsum("mdk,mk->d", slopes, logs - np.log(rule.priors)))
    work.tally("standard errors")
    finite = [each for each in sums if np.isfinite(each).all()]
    if len(finite) < 180:
        raise ValueError(
            f"Only {len(finite)} of 200 refits give finite likelihood ratios, so the "
            "priors have no standard errors. Use fewer terms, or an unordered model."
        )
    return np.atleast_2d(np.cov(finite, rowvar=False))


def _maximise(ratios: Array, weights: Array) -> Array:
    """Maximise the mean of ``log(ratios @ shares)``, over shares that may be 0.

    Less the sum of the shares, it has the same maximum with no constraint but their
    signs. So each of Newton's steps is a non-negative least squares.
    """

    def value(shares: Array) -> float:
        with np.errstate(divide="ignore"):
            return float(weights @ np.log(ratios @ shares) - shares.sum())

    shares = np.full(ratios.shape[1], 1 / ratios.shape[1])
    for _ in range(200):
        relative = ratios / (ratios @ shares)[:, None]
        root = np.linalg.qr(relative * np.sqrt(weights)[:, None], mode="r")
        target = linalg.solve_triangular(root, 2 * weights @ relative - 1, trans="T")
        step = optimize.nnls(root, target)[0] - shares
        floor = value(shares) - 1e-14
        while value(shares + step) < floor:
            step /= 2
        shares = shares + step
        if np.abs(step).max() < 1e-11:
            break
    return shares / shares.sum()


def _limits(shares: Array, halves: Array) -> Array:
    """Give Wald's limits on the logit scale; or as they are, if they reach 0 or 1."""
    moves = np.array([-halves, halves])
    inside = np.minimum(shares, 1 - shares) > halves
    with np.errstate(all="ignore"):
        logits = special.logit(shares) + moves / (shares * (1 - shares))
    return np.where(inside, special.expit(logits), (shares + moves).clip(0.0, 1.0))
