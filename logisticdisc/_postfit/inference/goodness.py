"""Goodness of fit, and Walker and Duncan's analysis of variance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from logisticdisc._data.frames import listing
from logisticdisc._data.options import choose, whole_number
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, gram, row_slices
from logisticdisc._numerics.groups import by_quantile, identical_rows, sum_by
from logisticdisc._numerics.limits import check_cells, check_classes, check_parameters
from logisticdisc._parts.families.base import normalise_logs
from logisticdisc._parts.objectives.saddle import strata_of
from logisticdisc._postfit.inference.diagnostics import sampled
from logisticdisc._postfit.inference.outcomes import table_of_tests
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_NAME = "goodness_of_fit"
_LEAST_EXPECTED = 3.0  # in a cell of the score test
_SIZES = 0.035, 0.065  # within which a 5% test is taken to hold its level


def goodness_of_fit(
    fit: Fit,
    method: str | None,
    groups: int | None,
    new: Block | None,
    check: bool,
) -> pd.DataFrame:
    """Set observed against expected counts, in the training rows or in ``new`` ones."""
    if method is not None:
        choose("method", method, ("patterns", "hosmer_lemeshow", "score"))
    if method == "patterns" and groups is not None:
        raise ValueError("groups is no option of method='patterns'. Leave one out.")
    fit.require("goodness of fit", _NAME)
    fit.require_finite(_NAME)
    rows = _training_rows(fit) if new is None else _new_rows(fit, new)
    if method == "patterns" or (method is None and groups is None):
        patterns = _Patterns(rows)
        if method or patterns.df < 1 or patterns.holds_level():
            tests = patterns.tests()
            if method and check and not patterns.holds_level():
                _warn_of_level(
                    f"The {len(patterns.expected):,} covariate patterns have expected "
                    "counts too small for Pearson's test and the deviance"
                )
            return tests
    table = _RiskGroups(
        rows, whole_number("groups", 10 if groups is None else groups, 3)
    )
    if method == "score" or (method is None and not table.holds_level()):
        return table.score_test()
    tests = table.hosmer_lemeshow()
    if method and check and not table.holds_level():
        _warn_of_level(
            f"Here Hosmer and Lemeshow's statistic is not chi-square on {table.df} "
            "degrees of freedom"
        )
    return tests


def _warn_of_level(cause: str) -> None:
    _warn(
        f"{cause}, so the p-value cannot be trusted. Leave method out, for a test that "
        "holds its level; or pass check=False to have this one without the warning."
    )


@dataclass(frozen=True)
class _Rows:
    """The rows to test, with their log probabilities as they were sampled."""

    fit: Fit
    block: Block
    logs: Array
    is_new: bool

    @property
    def k(self) -> int:
        return self.logs.shape[1]

    @property
    def fixes_totals(self) -> bool:
        return self.fit.problem.sampling.fixes_totals

    @property
    def estimated(self) -> int:
        """The number of parameters that were fitted to these rows."""
        return self.fixes_totals * (self.k - 1) if self.is_new else self.fit.free

    def counts(self, groups: Array) -> tuple[Array, Array]:
        """Give the observed and the expected count of each class in each group."""
        count, weights = groups.max() + 1, self.block.counts()
        observed = np.bincount(groups * self.k + self.block.y, weights, count * self.k)
        expected = sum_by(groups, weights[:, None] * np.exp(self.logs), count)
        return observed.reshape(count, self.k), expected

    def jacobians(self) -> Callable[[slice], Array]:
        """Give the function from some rows to the derivatives of their ``logs``."""
        fit, block = self.fit, self.block
        if self.is_new:
            return lambda at: np.zeros((*self.logs[at].shape, 0))
        rule, subspace = fit.rule(), fit.likelihood(_NAME)[1]
        free = None if subspace is None else subspace.expand(np.eye(fit.free))

        def jacobian(at: slice) -> Array:
            part = block.take(at)
            slopes = rule.jacobian(part.x, part.offset)[1]
            slopes = slopes if free is None else slopes @ free
            return slopes - np.exp(self.logs[at])[:, None] @ slopes

        return jacobian


def _training_rows(fit: Fit) -> _Rows:
    return _Rows(fit, *sampled(fit, _NAME), is_new=False)


def _new_rows(fit: Fit, block: Block) -> _Rows:
    """Take the fit's probabilities as given; but not the class totals, if it fixed them."""
    problem, k = fit.problem, fit.problem.family.k
    check_cells(len(block.y), k, _NAME, "Group the classes.")
    logs = fit.rule().log_probabilities(block.x, block.offset)
    if crossed := np.isnan(logs).any(axis=1).sum():
        raise ValueError(
            f"{_NAME} needs every row's probabilities, and the non-parallel curves cross "
            f"at {crossed:,} of these rows. Use fewer nonparallel terms."
        )
    if not problem.sampling.fixes_totals:
        return _Rows(fit, block, logs, is_new=True)
    if problem.sampling.n_cells > k:
        raise ValueError(
            f"{_NAME} cannot tell how new rows were drawn from the strata. Fit the model "
            "to them, with their own strata=, and test that fit."
        )
    totals = np.bincount(block.y, block.counts(), k)
    if not totals.all():
        raise ValueError(
            f"{_NAME} takes the class totals as fixed, so it needs every class, and the "
            f"data have no row of {listing(problem.study.classes[totals == 0])}."
        )
    weights, shares = block.counts() / totals.sum(), totals / totals.sum()

    def loss(tilt: Array) -> tuple[float, Array]:
        tilted = normalise_logs(logs + tilt)
        own = tilted[np.arange(len(logs)), block.y]
        return -weights @ own, weights @ np.exp(tilted) - shares

    start = np.log(shares) - special.logsumexp(logs, axis=0, b=weights[:, None])
    tilt = optimize.minimize(loss, start, jac=True, tol=1e-10).x
    return _Rows(fit, block, normalise_logs(logs + tilt), is_new=True)


class _Patterns:
    """The table of covariate patterns by classes."""

    def __init__(self, rows: _Rows) -> None:
        block, sampling = rows.block, rows.fit.problem.sampling
        strata = strata_of(block)
        first, patterns = identical_rows(block._replace(y=0 * block.y), strata)
        self.observed, self.expected = rows.counts(patterns)
        self.df = len(first) * (rows.k - 1) - rows.estimated
        self._is_complete = True
        if rows.fit.multipliers is not None and not rows.is_new:
            # Anderson's maximum gives each row a mass, and keeps the fixed totals.
            shares = np.exp(rows.fit.rule().log_probabilities(block.x, block.offset))
            masses = block.counts() / (shares * rows.fit.multipliers[strata]).sum(
                axis=1
            )
            joint = sum_by(patterns, masses[:, None] * shares, len(first))
            totals = rows.counts(strata)[0]
            scale = totals / sum_by(strata[first], joint, len(totals))
            self.expected = joint * scale[strata[first]]
            self._is_complete = bool(totals.all()) and not sampling.has_counts

    def holds_level(self) -> bool:
        """Ask for no cell under 1, and a deviance whose mean is near its df.

        The mean's excess is Williams's first-order one. It adds up over the patterns, so
        the more there are, the larger each must be.
        """
        expected = self.expected
        if not self._is_complete or expected.min() < 1:
            return False
        excess = ((1 / expected).sum() - (1 / expected.sum(axis=1)).sum()) / 6
        return bool(_size(self.df + excess, 2 * self.df, self.df) <= _SIZES[1])

    def tests(self) -> pd.DataFrame:
        """Give Pearson's test and the deviance."""
        _require_df(self.df, "The model has a parameter for each covariate pattern")
        if not self._is_complete:
            raise ValueError(
                "method='patterns' is not possible here: the fit rests on prior_counts, or "
                "on a cell with no rows, which the patterns leave out. Leave method out."
            )
        deviance = 2 * special.kl_div(self.observed, self.expected).sum()
        pearson = _pearson(self.observed, self.expected)
        return table_of_tests(
            {"pearson": (pearson, self.df), "deviance": (deviance, self.df)}
        )


class _RiskGroups:
    """The table of groups of fitted risk by classes."""

    def __init__(self, rows: _Rows, count: int) -> None:
        k, family = rows.k, rows.fit.problem.family
        if family.is_ordinal:
            risk = np.exp(rows.logs) @ np.arange(k)
        else:
            risk = -rows.logs[:, family.reference]
        self._rows, self._groups = rows, by_quantile(risk, rows.block.counts(), count)
        self.observed, self.expected = rows.counts(self._groups)
        self.df = len(self.expected) * (k - 1) - rows.estimated
        if not rows.is_new:
            self.df = (len(self.expected) - 2) * (k - 1) + family.is_ordinal * (k - 2)

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """Give observed less expected counts and their covariance, both flattened.

        Whatever the parameters and any fixed totals could explain is regressed out. That
        makes them efficient scores, which no way of estimating disturbs.
        """
        rows, (count, k) = self._rows, self.expected.shape
        check_classes(k, _NAME)
        check_parameters(count * k, _NAME, "Use fewer groups.")
        block, strata = rows.block, strata_of(rows.block)
        shape = strata.max() + 1, count
        codes, cells = strata * count + self._groups, shape[0] * count
        jacobian, size = rows.jacobians(), 0 if rows.is_new else rows.fit.free
        check_cells(cells * k, k + size, _NAME, "Use fewer groups or strata.")
        # For each stratum and group: the counts' covariance, and theirs with the score.
        own, cross = np.zeros((cells, k, k)), np.zeros((cells, k, size))
        information, score = np.zeros((size, size)), np.zeros(size)
        for at in row_slices(len(codes), k * (k + size)):
            slopes, shares = jacobian(at), np.exp(rows.logs[at])
            weights = block.take(at).counts()
            means = (weights[:, None] * shares)[..., None]
            own += sum_by(codes[at], means * (np.eye(k) - shares[:, None]), cells)
            if size:
                cross += sum_by(codes[at], means * slopes, cells)
                information += gram(slopes.reshape(-1, size), means.ravel())
                score += weights @ slopes[np.arange(len(slopes)), block.y[at]]
        own, cross = own.reshape(*shape, k, k), cross.reshape(*shape, k, size)
        flat = cross.sum(axis=0).reshape(count * k, size)
        joint = np.block(
            [[linalg.block_diag(*own.sum(axis=0)), flat], [flat.T, information]]
        )
        values = np.append(self.observed - self.expected, score)
        if rows.fixes_totals:
            links = np.dstack([*own.swapaxes(0, 1), cross.sum(axis=1)])[:, 1:]
            loads = np.linalg.pinv(own.sum(axis=1)[:, 1:, 1:], 1e-10, True) @ links
            joint -= np.tensordot(links, loads, ((0, 1), (0, 1)))
            values -= np.tensordot(np.subtract(*rows.counts(strata))[:, 1:], loads)
        head, tail = slice(count * k), slice(count * k, None)
        root = _inverse_root(joint[tail, tail], information.diagonal())
        loads = joint[head, tail] @ root
        return values[head] - loads @ (values[tail] @ root), joint[
            head, head
        ] - loads @ loads.T

    def holds_level(self) -> bool:
        """Find the size of Hosmer and Lemeshow's test, from its null mean and variance."""
        if self.df < 1 or (len(self.expected) < 3 and not self._rows.is_new):
            return False
        if self._rows.k > 2 and self.expected.min() < 1:  # the tail is then too heavy
            return False
        residuals, covariance = self._residuals
        scale = np.maximum(self.expected.ravel(), 1e-300) ** -0.5
        weights = covariance * scale * scale[:, None]
        bias = (
            (self.observed - self.expected).ravel() - residuals
        ) * scale  # of a penalty
        size = _size(
            weights.trace() + bias @ bias, 2 * np.square(weights).sum(), self.df
        )
        return bool(_SIZES[0] <= size <= _SIZES[1])

    def hosmer_lemeshow(self) -> pd.DataFrame:
        """Give Pearson's statistic, on the customary degrees of freedom."""
        df = self.df if self._rows.is_new else len(self.expected) - 2
        _require_df(df, "The fitted risks fall into too few groups")
        statistic = _pearson(self.observed, self.expected)
        return table_of_tests({"hosmer_lemeshow": (statistic, self.df)})

    def score_test(self) -> pd.DataFrame:
        """Test the addition to the model of an indicator for each cell."""
        residuals, covariance = self._residuals
        members = _pooled_cells(self.expected)
        root = members @ _inverse_root(
            members.T @ covariance @ members, self.expected.ravel() @ members
        )
        if not root.shape[1]:
            raise ValueError(
                f"{_NAME} has no lack of fit to test: the rows are too few, or the model "
                "already fits each group of risk."
            )
        return table_of_tests(
            {"score": (np.square(residuals @ root).sum(), root.shape[1])}
        )


def _pooled_cells(expected: Array) -> Array:
    """Pool a class's neighbouring cells until each expects enough: (cells, pools).

    A group's largest cell is left out, since the others determine it.
    """
    pools, count, total = np.full(expected.shape, -1), 0, 0.0
    largest = expected.argmax(axis=1)
    for (s, group), value in np.ndenumerate(expected.T):
        if s != largest[group]:
            pools[group, s], total = count, total + value
            if total >= _LEAST_EXPECTED:
                count, total = count + 1, 0.0
    return 1.0 * (pools.clip(max=count - 1).reshape(-1, 1) == np.arange(count))


def _inverse_root(matrix: Array, sizes: Array) -> Array:
    """Give R with ``R R'`` a generalised inverse; ``sizes`` sets what is negligible."""
    scale = np.where(sizes > 0, sizes, 1.0) ** -0.5
    values, axes = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept = values > 1e-9
    return scale[:, None] * axes[:, kept] / np.sqrt(values[kept])


def _size(mean: float, variance: float, df: int) -> float:
    """Give how often a statistic passes the 5% point on df, by Satterthwaite's method."""
    if not (mean > 0 and variance > 0):
        return 0.0
    scale = variance / (2 * mean)
    return float(special.chdtrc(mean / scale, special.chdtri(df, 0.05) / scale))


def _require_df(df: int, cause: str) -> None:
    if df < 1:
        raise ValueError(
            f"{cause}, so it is saturated: there is no lack of fit to test."
        )


def _pearson(observed: Array, expected: Array) -> float:
    with np.errstate(over="ignore"):
        return float(((observed - expected) ** 2 / np.maximum(expected, 1e-300)).sum())


def anova_table(fit: Fit) -> pd.DataFrame:
    """Set the Wald statistic of all slopes against Pearson's, over individuals."""
    fit.require_finite("anova_table")
    block, logs = sampled(fit, "anova_table")
    rows = fit.problem.slope_rows()
    regression, df = (
        fit.estimate.test(rows, np.zeros(len(rows))) if len(rows) else (0, 0)
    )
    error_df = block.counts().sum() * (logs.shape[1] - 1) - fit.free
    if not df or error_df <= 0:
        raise ValueError("anova_table needs a slope, and more cases than parameters.")
    if np.isnan(regression):
        raise ValueError(
            "anova_table needs the Wald test of all slopes, which this fit's constraints, "
            "or its few clusters, leave undefined."
        )
    with np.errstate(over="ignore"):
        error = block.counts() @ np.expm1(-logs[np.arange(len(logs)), block.y])
    ratio = regression / df / (error / error_df)
    return pd.DataFrame(
        {
            "df": [df, error_df, df + error_df],
            "sum_sq": [regression, error, regression + error],
            "mean_sq": [regression / df, error / error_df, np.nan],
            "F": [ratio, np.nan, np.nan],
            "pvalue": [special.fdtrc(df, error_df, ratio), np.nan, np.nan],
        },
        ["regression", "error", "total"],
    )
