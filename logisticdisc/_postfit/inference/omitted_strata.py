"""Test whether the strata of a case-control study have an effect that the model leaves out.

A fit with priors or counts, and no term for the strata, must explain the differences
between their prevalences by the regressors alone. If the strata matter, that biases the
slopes. So the model is fitted again with a column for each stratum, and the two are
compared by their likelihood ratio. Both fits maximise the same function.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, special

from logisticdisc._data.designs import Design, Term
from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solve import FitOptions, solve
from logisticdisc._numerics.blocks import Block, RecodedRows, gram
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.newton import Stopping
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

_SPANNED = 1e-8  # the share of an indicator's squares that regression leaves, at most
_MAX_STEPS = 25  # for a fit that is only a check


def omitted_strata(problem: Problem, n_strata: int) -> Array:
    """Give the codes of strata whose indicators complete the design's span of them all.

    With the indicators S, the design X and a constant, they are the pivots of the
    residual sums of products ``S'S - S'X (X'X)^-1 X'S``. The columns of a scale are not
    in X, since they move no stratum's thresholds.
    """
    rows = problem.basis.recode(require_data(problem.sample, "Fitting").rows)
    products, sums, sizes = rows.reduce(partial(_sums_of_products, n_strata))
    n_location = len(products) - problem.study.design.n_scale
    products, sums = products[:n_location, :n_location], sums[:, :n_location]
    lengths = np.sqrt(products.diagonal())
    correlations = products / np.outer(lengths, lengths)
    cosines = sums / np.outer(np.sqrt(sizes), lengths)
    inverse = np.linalg.pinv(correlations, rcond=1e-12, hermitian=True)
    residual = np.eye(n_strata) - cosines @ inverse @ cosines.T
    triangle, pivots = linalg.qr(residual, mode="r", pivoting=True)
    return np.sort(pivots[np.abs(triangle.diagonal()) > _SPANNED])


def _sums_of_products(n_strata: int, block: Block) -> tuple[Array, Array, Array]:
    strata = block.columns["strata"]
    x = np.column_stack([np.ones(len(strata)), block.x])
    return (
        gram(x, weights=None),
        sum_by(strata, x, n_strata),
        np.bincount(strata, minlength=n_strata),
    )


def strata_pvalue(fit: Fit, omitted: Array, *, level: float) -> float:
    """Test the ``omitted`` strata's columns; give NaN if a fit has no maximum.

    Any penalty and constraints are set aside. With clusters the likelihood ratio is too
    ready to reject, so a p-value below ``level`` must be borne out by Wald's test.
    """
    options = FitOptions(cov_estimator=None, stop=Stopping(maxiter=_MAX_STEPS))
    is_plain = fit.constraints is None and not fit.penalty.is_penalized
    try:
        smaller = fit if is_plain else solve(fit.problem, options)
        problem = _with_strata(fit.problem, omitted)
        is_added = np.isin(problem.layout.columns, np.arange(len(omitted)))
        larger = solve(problem, options)
        if not all(each.converged or each.separation for each in (smaller, larger)):
            return np.nan
        statistic = max(2 * (larger.llf - smaller.llf), 0.0)
        pvalue = float(special.chdtrc(is_added.sum(), statistic))
        if pvalue >= level or fit.cov_estimator.has(Property.UNCLUSTERED):
            return pvalue
        robust = solve(problem, replace(options, cov_estimator=fit.cov_estimator))
    except ValueError:  # the larger model is too large, or is not identified
        return np.nan
    return float(np.maximum(pvalue, _wald_pvalue(robust, is_added)))


def _wald_pvalue(fit: Fit, is_tested: Array) -> float:
    estimate = fit.estimate
    if not fit.converged or estimate.covariance is None:
        return np.nan
    rows = fit.problem.working(np.eye(len(is_tested))[is_tested])
    values = rows @ estimate.theta
    covariance = rows @ np.asarray(estimate.covariance) @ rows.T
    statistic = values @ np.linalg.pinv(covariance, hermitian=True) @ values
    return float(special.chdtrc(len(values), statistic))


def _with_strata(problem: Problem, omitted: Array) -> Problem:
    """Put some strata's indicators before the model's columns."""
    design = problem.study.design
    names = [f"(stratum {code})" for code in omitted] + design.names
    wider = Design(
        names=names,
        terms=[
            Term(name=name, factors=[name], columns=[column])
            for column, name in enumerate(names)
        ],
        variables=[],
        n_nonparallel=design.n_nonparallel,
        n_scale=design.n_scale,
    )
    family = problem.family
    rows = require_data(problem.sample, "Fitting").rows
    return Problem.of(
        study=replace(problem.study, design=wider),
        sample=Sample(RecodedRows(rows, partial(_with_indicators, omitted))),
        family=family.of(family.k, wider, family.to_state()),
        sampling=problem.sampling,
    )


def _with_indicators(omitted: Array, block: Block) -> Block:
    indicators = block.columns["strata"][:, None] == omitted
    return block._replace(x=np.hstack([indicators, block.x], dtype=float))
