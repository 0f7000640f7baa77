"""Estimate the class proportions among unlabelled cases, after Anderson (1979).

A fitted rule gives case i the likelihood ratios ``r_is = P(s | x_i) / prior_s``, which
are proportional to the classes' densities at ``x_i``. With frequency weights w, the
proportions q maximise the log-likelihood of the mixture,

    sum_i w_i log sum_s q_s r_is,    over q_s >= 0 with sum_s q_s = 1.

Their variance has two parts. The unlabelled cases give the inverse of this likelihood's
information. The error of the fit behind the ratios gives the rest, by the delta method.
"""

from collections.abc import Callable
from dataclasses import dataclass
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

# Takes cases, and coefficients c of shape (cases, d, classes) that add to 0 over the
# classes. Gives the covariance, due to the error of the fit, of the d sums
# ``sum_is c_ids log r_is``.
RatioCovariance: TypeAlias = Callable[[Cases, Array], Array]

# Where the profile is evaluated on each side of an estimate, in Wald's half-widths.
_PROFILE_GRID = (0.3, 0.6, 0.8, 1.0, 1.25, 1.6, 2.5, 5.0)
_BOUNDARY_MARGIN = 1e-6  # how near a profiled proportion may come to 0 or 1
_PROFILE_TOL = 1e-5  # enough for points that are only interpolated between
_RANK_TOL = 1e-7  # a smaller singular value of the ratios counts as 0
_MAX_NEWTON_STEPS = 200
_ROUNDING = 1e-14  # a fall in the objective that does not call for a shorter step
_REPLICATES = 200
_LEAST_REPLICATES = 180  # leaving out more than a tenth would understate the variance


def estimate_priors(
    rule: Rule,
    study: Study,
    data: Data,
    freq_weights: PerRow,
    offset: PerRow,
    covariance: RatioCovariance,
    alpha: float,
) -> pd.DataFrame:
    """Tabulate the proportions, with their standard errors and confidence limits."""
    k = len(study.classes)
    z = normal_quantile(alpha)
    cases, counts = _read_unlabelled(
        study, data, freq_weights=freq_weights, offset=offset
    )
    check_cells(
        rows=len(counts),
        columns=2 * k * (k + len(_PROFILE_GRID)),
        what="estimate_priors",
        remedy="Use a sample of the rows.",
    )
    ratios = _likelihood_ratios(rule, cases)
    weights = counts / counts.sum()
    if np.linalg.matrix_rank(ratios * np.sqrt(weights)[:, None], tol=_RANK_TOL) < k:
        raise ValueError(
            f"These rows cannot tell the proportions of {k} classes apart: they have too "
            "few distinct likelihood ratios. Use more rows, or a rule with more terms."
        )

    estimate = _mixing_proportions(ratios, weights)
    mixture = _Mixture(ratios, counts, partial(covariance, cases))
    errors = np.sqrt(mixture.variances([(estimate, code) for code in range(k)]).total)
    limits = [
        mixture.profile_limits(estimate, code, error=errors[code], z=z)
        for code in range(k)
    ]
    return pd.DataFrame(
        np.column_stack([estimate, errors, limits]),
        index=study.classes,
        columns=["estimate", "se", "lower", "upper"],
    )


class _Variances(NamedTuple):
    """What the unlabelled cases, and the fit, add to the variances of proportions."""

    of_cases: Array
    of_fit: Array

    @property
    def total(self) -> Array:
        return self.of_cases + self.of_fit


@dataclass(frozen=True)
class _Mixture:
    """The cases' likelihood ratios and counts, and their `RatioCovariance`."""

    ratios: Array
    counts: Array
    ratio_covariance: Callable[[Array], Array]

    def variances(self, points: list[tuple[Array, int]]) -> _Variances:
        """Give the variance of one class's proportion at each of some points.

        A point is a pair: all the proportions, and the code of that class.
        """
        k = self.ratios.shape[1]
        # The proportions add to 1, so the last is not free: it moves against the rest.
        contrasts = np.eye(k - 1, k) - np.eye(k)[-1]
        of_cases = []
        gradients = []
        for proportions, code in points:
            relative = self.ratios / (self.ratios @ proportions)[:, None]
            scores = relative @ contrasts.T
            root = np.linalg.qr(scores * np.sqrt(self.counts)[:, None], mode="r")
            # The information is root' root. This is the class's row of its inverse.
            inverse_row = (
                linalg.cho_solve((root, False), contrasts[:, code]) @ contrasts
            )
            of_cases.append(inverse_row[code])
            # Differentiate each case's influence by the log of each of its ratios.
            influence = relative @ inverse_row
            gradient = relative * (inverse_row - np.outer(influence, proportions))
            gradients.append(gradient * self.counts[:, None])
        of_fit = self.ratio_covariance(np.stack(gradients, axis=1)).diagonal()
        return _Variances(of_cases=np.array(of_cases), of_fit=of_fit)

    def profile_limits(
        self, estimate: Array, code: int, *, error: float, z: float
    ) -> list[float]:
        """Give one class's profile-likelihood limits, allowing for the fit's error.

        The root of the likelihood-ratio statistic is nearly linear on each side of the
        estimate, so the point where it reaches ``z`` is interpolated from a grid.
        """
        boundaries = [0.0, 1.0]
        grids = estimate[code] + np.outer([-1, 1], _PROFILE_GRID) * z * error
        grids = np.column_stack([grids, boundaries])
        grids = grids.clip(_BOUNDARY_MARGIN, 1 - _BOUNDARY_MARGIN)
        distinct, indices = np.unique(grids, return_inverse=True)
        roots = self._root_statistics(estimate, code, distinct)[indices.reshape(2, -1)]

        limits = []
        for boundary, grid, root in zip(boundaries, grids, roots, strict=True):
            grid = np.append(estimate[code], grid)
            root = np.append(0.0, root)
            rejected = np.flatnonzero(root > z)
            if len(rejected):
                bracket = slice(rejected[0] - 1, rejected[0] + 1)
                limits.append(float(np.interp(z, root[bracket], grid[bracket])))
            else:
                limits.append(boundary)
        return limits

    def _root_statistics(self, estimate: Array, code: int, values: Array) -> Array:
        """Give the root of the likelihood-ratio statistic for each value of a proportion.

        The statistic is scaled by the share of the variance there that is due to the
        cases, which makes it chi-square although the ratios were estimated.
        """
        points = np.array([self._constrained_estimate(code, value) for value in values])
        loglike_drops = self.counts @ np.log(
            (self.ratios @ estimate)[:, None] / (self.ratios @ points.T)
        )
        variances = self.variances([(point, code) for point in points])
        return np.sqrt(np.abs(2 * loglike_drops * variances.of_cases / variances.total))

    def _constrained_estimate(self, code: int, value: float) -> Array:
        """Give the best proportions with that of one class held at ``value``."""
        among_others = np.ones(1)
        if self.ratios.shape[1] > 2:
            others = np.delete(self.ratios, code, axis=1)
            among_others = _mixing_proportions(
                ratios=value * self.ratios[:, [code]] + (1 - value) * others,
                weights=self.counts / self.counts.sum(),
                tol=_PROFILE_TOL,
            )
        return np.insert((1 - value) * among_others, code, value)


def _mixing_proportions(ratios: Array, weights: Array, tol: float = 1e-11) -> Array:
    """Give the q on the simplex that maximises ``weights @ log(ratios @ q)``.

    The weights add to 1, so subtracting ``sum(q)`` gives the same maximum with no
    constraint but ``q >= 0``. Each of Newton's steps is then a non-negative least squares.
    """

    def objective(proportions: Array) -> float:
        with np.errstate(divide="ignore"):
            return float(weights @ np.log(ratios @ proportions) - proportions.sum())

    k = ratios.shape[1]
    proportions = np.full(k, 1 / k)
    for _ in range(_MAX_NEWTON_STEPS):
        # With g = weights @ relative, the gradient is g - 1, and the information
        # H = root' root has H q = g. So the quadratic model peaks at H^-1 (2 g - 1).
        relative = ratios / (ratios @ proportions)[:, None]
        root = np.linalg.qr(relative * np.sqrt(weights)[:, None], mode="r")
        target = linalg.solve_triangular(root, 2 * weights @ relative - 1, trans="T")
        proposal, _ = optimize.nnls(root, target)
        step = proposal - proportions
        least_acceptable = objective(proportions) - _ROUNDING
        while objective(proportions + step) < least_acceptable:
            step /= 2
        proportions = proportions + step
        if np.abs(step).max() < tol:
            break
    return proportions / proportions.sum()


def _read_unlabelled(
    study: Study, data: Data, *, freq_weights: PerRow, offset: PerRow
) -> tuple[Cases, Array]:
    """Give the complete rows and their counts."""
    if data is None:
        raise TypeError("estimate_priors needs the unlabelled rows.")
    # Only the reader of labelled rows takes weights, so put them all in the first class.
    n_rows = len(read_cases(study, data, offset).usable)
    labels = np.repeat(study.classes[:1].to_numpy(), n_rows)
    block, _ = read_labelled(
        study, (labels, data), freq_weights=freq_weights, offset=offset
    )
    cases = Cases(
        x=block.x,
        offset=block.offset,
        usable=np.ones(len(block.y), dtype=bool),
        index=None,
    )
    return cases, block.counts()


def _log_ratios(rule: Rule, cases: Cases) -> Array:
    """Give ``log r_is``, as cases by classes."""
    assert rule.priors is not None
    logs = log_posteriors(rule, k=len(rule.priors), x=cases.x, offset=cases.offset)
    return logs - np.log(rule.priors)


def _likelihood_ratios(rule: Rule, cases: Cases) -> Array:
    """Give ``r_is``, scaled to add to 1 for each case so that none overflows."""
    log_ratios = _log_ratios(rule, cases)
    n_undefined = np.isnan(log_ratios).any(axis=1).sum()
    if n_undefined:
        raise ValueError(
            f"The rule gives no probabilities for {n_undefined:,} of these rows, as "
            "where non-parallel curves cross. Use a simpler model."
        )
    return special.softmax(log_ratios, axis=1)


def delta_covariance(fit: Fit, cases: Cases, slopes: Array) -> Array | None:
    """Give a `RatioCovariance` by the delta method; ``slopes`` are its coefficients.

    That needs a fit in which priors move the intercepts alone. For any other, give None.
    """
    has_strata = fit.problem.stratum_indicators is not None
    if has_strata or fit.refusal("with_priors"):
        return None
    # The ratios do not depend on the priors, so the priors' error must not count.
    priors = pd.Series(fit.rule().priors, index=fit.problem.study.classes)
    at_known_priors = fit.at(priors)
    at_known_priors.require_finite("estimate_priors")
    rule = at_known_priors.rule()
    gradients = np.zeros((slopes.shape[1], len(fit.theta)))
    for part in row_slices(len(slopes), gradients.size):
        offset = None if cases.offset is None else cases.offset[part]
        _, jacobian = rule.jacobian(cases.x[part], offset)
        # Sum over the cases and the classes.
        gradients += np.tensordot(slopes[part], jacobian, axes=((0, 2), (0, 1)))
    return gradients @ np.asarray(at_known_priors.estimate.covariance) @ gradients.T


def refitted_rules(resampler: Resampler, seed: Seed) -> list[Rule]:
    """Give the rules of the bootstrap refits, less any that are separated."""
    every_class = list(np.eye(resampler.rows.n_classes, dtype=bool))
    rules = [
        replicate.rule
        for replicate in resampler.bootstrap(_REPLICATES, seed, needed=every_class)
        if not replicate.separated
    ]
    resampler.tally("standard errors")
    return rules


def bootstrap_covariance(rules: list[Rule], cases: Cases, slopes: Array) -> Array:
    """Give a `RatioCovariance` over `refitted_rules`; ``slopes`` are its coefficients."""
    sums = []
    for rule in rules:
        log_ratios = _log_ratios(rule, cases)
        if np.isfinite(log_ratios).all():
            sums.append(np.einsum("mdk,mk->d", slopes, log_ratios))
    if len(sums) < _LEAST_REPLICATES:
        raise ValueError(
            f"Only {len(sums)} of {_REPLICATES} refits give finite likelihood ratios, so "
            "the priors have no standard errors. Use fewer terms, or an unordered model."
        )
    return np.atleast_2d(np.cov(sums, rowvar=False))
