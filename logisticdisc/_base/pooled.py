"""Fits to several imputations of one data set, pooled by Rubin's rules."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._base.logit_results import LogitResults
from logisticdisc._base.reporting import OddsRatioMethods
from logisticdisc._base.summary import (
    Summary,
    estimate_rows,
    limit_headers,
    reference_facts,
)
from logisticdisc._data.hypotheses import describe_hypothesis, read_hypothesis
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.working_estimate import z_values
from logisticdisc._postfit.inference.outcomes import WaldTest, critical_value, two_sided
from logisticdisc._postfit.inference.pooling import Pooled, joint_test, rubin
from logisticdisc._storage.records import Saveable, restore
from logisticdisc._typing import Array, Hypothesis, Labelled, State


def pool(fits: Iterable[LogitResults]) -> "PooledResults":
    """Pool fits of one model to several imputations of the data, by Rubin's rules.

    Parameters
    ----------
    fits : list of results
        Two or more. They must have the same terms, levels and knots, so give a spline of
        an imputed variable its ``knots=``.

    Returns
    -------
    PooledResults

    Examples
    --------
    >>> import logisticdisc as ld
    >>> wcgs = ld.datasets.load("wcgs")
    >>> known = wcgs["chol"].dropna()
    >>> draws = [known.sample(len(wcgs), replace=True, random_state=m) for m in range(5)]
    >>> filled = [wcgs.fillna({"chol": d.set_axis(wcgs.index)}) for d in draws]
    >>> fits = [ld.MixtureLogit.from_formula("chd ~ chol", f).fit() for f in filled]
    >>> ld.pool(fits).odds_ratios(per={"chol": 50}).round(1)
          odds_ratio  lower  upper  pvalue
    chol         1.9    1.6    2.1     0.0
    """
    listed = list(fits) if isinstance(fits, Iterable) else None
    if listed is None or not all(isinstance(each, LogitResults) for each in listed):
        raise TypeError(
            "pool takes a list of the results of one logit model, with one fit() for each "
            "imputed data set."
        )
    if len(listed) < 2:
        raise ValueError("pool needs fits to at least two imputed data sets.")
    for number, each in enumerate(listed, 1):
        each._fit.require_finite(f"Pooling fit {number}")
        if not each.converged:
            raise ValueError(f"Fit {number} did not converge, so it cannot be pooled.")
        if reason := _difference(listed[0], each):
            raise ValueError(
                f"Fits 1 and {number} cannot be pooled: {reason}. Fit one and the same "
                "model to each imputation, with any knots, centres and levels written out "
                "in the formula, as in rcs(x, knots=[...])."
            )
    return PooledResults(listed)


def _difference(first: LogitResults, other: LogitResults) -> str | None:
    """Say why two fits' parameters do not mean the same, if they do not."""
    if reason := first._study.design.difference(other._study.design):
        return reason
    ours, theirs = _kind(first._fit), _kind(other._fit)
    return next(
        (f"their {key} differ" for key in ours if ours[key] != theirs[key]), None
    )


def _kind(fit: Fit) -> dict[str, object]:
    problem, sampling = fit.problem, fit.problem.sampling
    stated = sampling.priors_source is not None and not sampling.has_counts
    shares = problem.proportions if stated else None
    return {
        "responses": problem.study.response,
        "classes": problem.study.classes.tolist(),
        "families, links or reference classes": (
            problem.family.name,
            problem.family.to_state(),
        ),
        "offsets": problem.study.offset,
        "sampling designs": sampling.name,
        "priors": (
            sampling.has_counts,
            stated,
            None if shares is None else shares.round(12).tolist(),
        ),
        "penalties": fit.penalty.name,
        "covariance types": fit.cov_estimator.name,
        "constraints": fit.constraints and [part.tolist() for part in fit.constraints],
    }


class PooledResults(OddsRatioMethods, Saveable):
    """Estimates pooled over imputations, with Barnard and Rubin's degrees of freedom.

    Attributes
    ----------
    fits : list
        The results that were pooled.
    """

    _kind = "PooledResults"

    def __init__(self, fits: Sequence[LogitResults]) -> None:
        self.fits = list(fits)

    def _without_data(self) -> Self:
        return type(self)([each._without_data() for each in self.fits])

    def _to_state(self) -> State:
        return {"fits": [each._record() for each in self.fits]}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls([restore(record) for record in state["fits"]])

    @property
    def _fits(self) -> list[Fit]:
        return [each._fit for each in self.fits]

    @property
    def _df(self) -> float:
        return min(each.df_resid for each in self.fits)

    @cached_property
    def _pooled(self) -> Pooled:
        estimates = [fit.estimate for fit in self._fits]
        params, errors = zip(*((e.params, e.errors) for e in estimates), strict=True)
        return rubin(np.array(params), np.array(errors), self._df)

    def _labelled(
        self, values: Array, columns: Sequence[Hashable] | None = None
    ) -> Labelled:
        return self.fits[0]._by_parameter(values, columns)

    def _wald(self, alpha: float) -> Array:
        params, errors, df, _ = self._pooled
        reach = critical_value(alpha, df) * errors
        return np.column_stack([params, params - reach, params + reach, self.pvalues])

    @property
    def params(self) -> Labelled:
        """The mean of the estimates."""
        return self._labelled(self._pooled.estimate)

    @property
    def bse(self) -> Labelled:
        """The standard errors, from the variances within and between imputations."""
        return self._labelled(self._pooled.se)

    @property
    def df(self) -> Labelled:
        """Each parameter's degrees of freedom."""
        return self._labelled(self._pooled.df)

    @property
    def tvalues(self) -> Labelled:
        """The estimates over their standard errors."""
        return self._labelled(z_values(self._pooled.estimate, self._pooled.se))

    @property
    def pvalues(self) -> Labelled:
        """The two-sided p-values, from Student's t."""
        return self._labelled(two_sided(np.asarray(self.tvalues), self._pooled.df))

    @property
    def fraction_missing(self) -> Labelled:
        """The fraction of each parameter's information that is missing."""
        _, _, df, increase = self._pooled
        return self._labelled((increase + 2 / (df + 3)) / (1 + increase))

    def cov_params(self) -> Labelled:
        """Give the total covariance, ``W + (1 + 1/m) B``.

        Returns
        -------
        DataFrame or ndarray
        """
        estimates = [fit.estimate for fit in self._fits]
        within = np.mean([estimate.matrix() for estimate in estimates], axis=0)
        between = np.cov([estimate.params for estimate in estimates], rowvar=False)
        total = within + (1 + 1 / len(estimates)) * between
        return self._labelled(total, self._fits[0].problem.names)

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Give confidence intervals for the parameters, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Returns
        -------
        DataFrame or ndarray
        """
        return self._labelled(self._wald(alpha)[:, 1:3])

    def wald_test(self, r_matrix: Hypothesis) -> WaldTest:
        """Test linear hypotheses jointly, by the F test known as D1.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 1"``; or R for ``R @ params = 0``; or ``(R, q)``.

        Returns
        -------
        WaldTest
            With ``statistic``, ``df``, ``df_denom`` and ``pvalue``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> filled = [data.assign(PI=data["PI"].replace(0, guess)) for guess in (5, 9)]
        >>> fits = [ld.MixtureLogit.from_formula("HG ~ PI", d).fit() for d in filled]
        >>> round(float(ld.pool(fits).wald_test("PI = 0").pvalue), 2)
        0.51
        """
        names = self._fits[0].problem.names
        matrix, values = read_hypothesis(r_matrix, names)
        rank, gaps, covariances = self._fits[0].estimate.test(matrix, values)[1], [], []
        kept: list[int] = []
        for at in range(len(matrix)):  # a repeated equation counts once
            if np.linalg.matrix_rank(matrix[[*kept, at]]) > len(kept):
                kept.append(at)
        for estimate in (fit.estimate for fit in self._fits):
            rows = estimate.working(matrix[kept])
            gaps.append(matrix[kept] @ estimate.params - values[kept])
            covariances.append(rows @ (np.asarray(estimate.covariance) @ rows.T))
        statistic, df = joint_test(np.array(gaps), np.array(covariances), self._df)
        null = describe_hypothesis(matrix, values, names)
        return WaldTest(null, np.float64(statistic / len(kept)), rank or len(kept), df)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Describe the pooled estimates.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        problem, (params, errors, df, _) = self._fits[0].problem, self._pooled
        parts = [params, errors, self.tvalues, self.pvalues, self._wald(alpha)[:, 1:3]]
        names = [
            n + " *" * int(a)
            for n, a in zip(problem.names, problem.is_nuisance_intercept, strict=True)
        ]
        heads = ["coef", "std err", "t", "P>|t|", *limit_headers(alpha)]
        table = estimate_rows(pd.DataFrame(np.column_stack(parts), names, heads))
        table["df"] = [f"{value:.1f}" for value in df]
        table["missing"] = [
            f"{share:.0%}" for share in np.asarray(self.fraction_missing)
        ]
        table.loc[errors == 0, ["df", "missing"]] = ""
        facts = [
            ("Response", problem.study.response),
            *problem.family.describe(problem.study.classes.tolist(), params),
            *reference_facts(problem.study.design),
            problem.sampling.describe(problem)[0],
            ("Imputations", f"{len(self.fits):,}, of {problem.study.n_rows:,} rows"),
            (
                "Std. errors",
                f"{self._fits[0].cov_estimator.description}, by Rubin's rules",
            ),
        ]
        notes = ["The last column is the fraction of missing information."]
        return Summary(
            "Pooled logistic fit",
            facts,
            [table],
            notes + problem.sampling.notes(problem),
        )

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self.fits)} imputations; see summary()>"
