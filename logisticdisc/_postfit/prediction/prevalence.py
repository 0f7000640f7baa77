"""Estimate the class proportions among unlabelled cases, after Anderson (1979)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from logisticdisc._data.new_rows import Cases, read_cases, read_labelled
from logisticdisc._data.study import Study
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._postfit.inference.outcomes import normal_quantile
from logisticdisc._postfit.prediction.resampling import Resampler
from logisticdisc._postfit.prediction.scored import log_posteriors
from logisticdisc._typing import Array, Data, PerRow, Seed

# Gives the covariance, from the error of a fit, of d sums of the cases' log likelihood
# ratios. The sums' coefficients have shape (cases, d, k), and add to 0 over the classes.
RatioCovariance: TypeAlias = Callable[[Cases, Array], Array]

# The trial limits, in Wald's half-widths.
_STEPS = (0.3, 0.6, 0.8, 1.0, 1.25, 1.6, 2.5, 5.0)
_EDGE = 1e-6  # how near a trial share may come to 0 or 1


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
    check_cells(
        len(counts),
        2 * k * (k + len(_STEPS)),
        "estimate_priors",
        "Use a sample of the rows.",
    )
    logs = _log_ratios(rule, cases)
    if np.isnan(logs).any():
        raise ValueError(
            f"The rule gives no probabilities for {np.isnan(logs).any(axis=1).sum():,} "
            "of these rows, as where non-parallel curves cross. Use a simpler model."
        )
    ratios = special.softmax(logs, axis=1)
    weights = counts / counts.sum()
    if np.linalg.matrix_rank(ratios * np.sqrt(weights)[:, None], 1e-7) < k:
        raise ValueError(
            f"These rows cannot tell the proportions of {k} classes apart: they have too "
            "few distinct likelihood ratios. Use more rows, or a rule with more terms."
        )
    mixture = _Mixture(ratios, counts, partial(covariance, cases))
    shares = _maximise(ratios, weights)
    errors = np.sqrt(
        mixture.variances([(shares, code) for code in range(k)]).sum(axis=0)
    )
    limits = [mixture.limits(shares, code, errors[code], z) for code in range(k)]
    columns = ["estimate", "se", "lower", "upper"]
    return pd.DataFrame(
        np.column_stack([shares, errors, limits]), study.classes, columns
    )


class _Mixture(NamedTuple):
    """The cases' likelihood ratios and counts, and the error of the fit behind them."""

    ratios: Array
    counts: Array
    covariance: Callable[[Array], Array]

    def variances(self, points: list[tuple[Array, int]]) -> Array:
        """Give what the cases, and the fit, add to the variance of a class's share.

        Each of the ``points`` is all the shares, and that class. The shape is (2, points).
        """
        k = self.ratios.shape[1]
        contrasts, own, slopes = np.eye(k - 1, k) - np.eye(k)[-1], [], []
        for shares, code in points:
            relative = self.ratios / (self.ratios @ shares)[:, None]
            scores = relative @ contrasts.T
            root = np.linalg.qr(scores * np.sqrt(self.counts)[:, None], mode="r")
            bread = linalg.cho_solve((root, False), contrasts[:, code]) @ contrasts
            own.append(bread[code])
            # How a case's influence moves with the log of each of its likelihood ratios.
            moves = relative * (bread - np.outer(relative @ bread, shares))
            slopes.append(moves * self.counts[:, None])
        return np.array([own, self.covariance(np.stack(slopes, axis=1)).diagonal()])

    def limits(self, best: Array, code: int, error: float, z: float) -> list[float]:
        """Give the profile-likelihood limits of one share, allowing for the fit's error.

        The likelihood ratio at each trial value is scaled by the part of the variance
        there that is the cases' own. Its root is nearly straight, and is interpolated.
        """
        trials = best[code] + np.outer([-1, 1], _STEPS) * z * error
        trials = np.column_stack([trials, [0, 1]]).clip(_EDGE, 1 - _EDGE)
        values, places = np.unique(trials, return_inverse=True)
        points = np.array([self._profile(code, value) for value in values])
        drops = self.counts @ np.log(
            (self.ratios @ best)[:, None] / (self.ratios @ points.T)
        )
        own, fitted = self.variances([(point, code) for point in points])
        roots = np.sqrt(np.abs(2 * drops * own / (own + fitted)))[places.reshape(2, -1)]
        found = []
        for end, along, root in zip((0.0, 1.0), trials, roots, strict=True):
            along, root = np.append(best[code], along), np.append(0.0, root)
            at = np.argmax(root > z)
            near = slice(at - 1, at + 1)
            found.append(float(np.interp(z, root[near], along[near])) if at else end)
        return found

    def _profile(self, code: int, share: float) -> Array:
        """Give the best shares with one of them held."""
        rest = np.ones(1)
        if self.ratios.shape[1] > 2:
            others = np.delete(self.ratios, code, axis=1)
            mixed = share * self.ratios[:, [code]] + (1 - share) * others
            rest = _maximise(mixed, self.counts / self.counts.sum(), 1e-5)
        return np.insert((1 - share) * rest, code, share)


def _read(
    study: Study, data: Data, freq_weights: PerRow, offset: PerRow
) -> tuple[Cases, Array]:
    """Read the complete rows and their counts, as if they were all of one class."""
    if data is None:
        raise TypeError("estimate_priors needs the unlabelled rows.")
    size = len(read_cases(study, data, offset).usable)
    pair = np.repeat(study.classes[:1].to_numpy(), size), data
    block = read_labelled(study, pair, freq_weights, offset)[0]
    cases = Cases(block.x, block.offset, np.ones(len(block.y), bool), None)
    return cases, block.counts()


def delta_covariance(fit: Fit, cases: Cases, slopes: Array) -> Array | None:
    """Give a `RatioCovariance` for a logit fit, if priors move its intercepts alone."""
    has_strata = fit.problem.sampling.constants(fit.problem) is not None
    if has_strata or fit.refusal("with_priors"):
        return None
    known = fit.at(pd.Series(fit.rule().priors, fit.problem.study.classes))
    known.require_finite("estimate_priors")
    rule, moves = known.rule(), np.zeros((slopes.shape[1], len(fit.theta)))
    for part in row_slices(len(slopes), moves.size):
        offset = None if cases.offset is None else cases.offset[part]
        moves += np.tensordot(
            slopes[part], rule.jacobian(cases.x[part], offset)[1], ((0, 2), (0, 1))
        )
    return moves @ np.asarray(known.estimate.covariance) @ moves.T


def refitted_rules(resampler: Resampler, seed: Seed) -> list[Rule]:
    """Give the rules of 200 bootstrap refits, less any that are separated."""
    refits = resampler.bootstrap(200, seed)
    rules = [rule for _, _, rule, separated in refits if not separated]
    resampler.tally("standard errors")
    return rules


def bootstrap_covariance(rules: list[Rule], cases: Cases, slopes: Array) -> Array:
    """Give a `RatioCovariance` from the `refitted_rules`."""
    logs = (_log_ratios(rule, cases) for rule in rules)
    sums = [
        np.einsum("mdk,mk->d", slopes, each) for each in logs if np.isfinite(each).all()
    ]
    if len(sums) < 180:
        raise ValueError(
            f"Only {len(sums)} of 200 refits give finite likelihood ratios, so the "
            "priors have no standard errors. Use fewer terms, or an unordered model."
        )
    return np.atleast_2d(np.cov(sums, rowvar=False))


def _log_ratios(rule: Rule, cases: Cases) -> Array:
    assert rule.priors is not None
    logs = log_posteriors(rule, len(rule.priors), cases.x, cases.offset)
    return logs - np.log(rule.priors)


def _maximise(ratios: Array, weights: Array, tol: float = 1e-11) -> Array:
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
        if np.abs(step).max() < tol:
            break
    return shares / shares.sum()
