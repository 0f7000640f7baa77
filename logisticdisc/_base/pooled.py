"""Fits to several imputations of one data set, pooled by Rubin's rules."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._base.logit_results import LogitResults, fit_of
from logisticdisc._base.model import ClassModel
from logisticdisc._base.reporting import OddsRatioMethods
from logisticdisc._base.summary import (
    Summary,
    estimate_rows,
    limit_headers,
    reference_facts,
)
from logisticdisc._base.summary2 import FloatFormat, Summary2
from logisticdisc._base.summary_names import with_xname, with_yname_list
from logisticdisc._data.hypotheses import describe_hypothesis, read_hypothesis
from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.estimate import (
    Estimate,
    PooledEstimate,
    coefficients,
    function_of_parameters,
)
from logisticdisc._postfit.inference.imputations import difference_in_rows
from logisticdisc._postfit.inference.outcomes import WaldTest
from logisticdisc._postfit.inference.shrinkage import warn_if_shrunk
from logisticdisc._storage.records import Saveable, restore
from logisticdisc._typing import Array, Facts, Hypothesis, Labelled, State
from logisticdisc.exceptions import _warn

_PRIOR_DECIMALS = 12  # stated priors that agree to so many are the same


def pool(fits: Iterable[LogitResults]) -> PooledResults:
    """Pool fits of one model to several imputations of the data, by Rubin's rules.

    Parameters
    ----------
    fits : list of results
        Two or more. They must have the same terms, levels and knots, so give a spline of
        an imputed variable its ``knots=``. Fits to different rows bring a warning; but a
        survey's domain may differ from one imputation to the next.

    Returns
    -------
    PooledResults

    Notes
    -----
    With m imputations the estimate is their mean, and its covariance is
    ``W + (1 + 1/m) B``. Here W is the mean of their covariances, and B is the covariance
    between their estimates. Intervals and tests use Student's t, with Barnard and Rubin's
    degrees of freedom.

    References
    ----------
    Rubin, D. B. (1987). *Multiple Imputation for Nonresponse in Surveys*. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple
    imputation. *Biometrika* 86, 948-955.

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
        fit_of(each).require_finite(f"Pooling fit {number}")
        if not each.converged:
            raise ValueError(f"Fit {number} did not converge, so it cannot be pooled.")
        if reason := _difference(fit_of(listed[0]), fit_of(each)):
            raise ValueError(
                f"Fits 1 and {number} cannot be pooled: {reason}. Fit one and the same "
                "model to each imputation, with any knots, centres and levels written out "
                "in the formula, as in rcs(x, knots=[...])."
            )
    _warn_of_different_rows([fit_of(each) for each in listed])
    return PooledResults(listed)


def _warn_of_different_rows(fits: Sequence[Fit]) -> None:
    first, *others = fits
    for number, other in enumerate(others, 2):
        if reason := difference_in_rows(first, other):
            _warn(
                f"Fits 1 and {number} do not seem to be to the same rows: {reason}. "
                "Rubin's rules are for imputations of one data set. Leave out the "
                "unimputed data, which SPSS and R's mice number 0, and select the same "
                "rows from each imputation."
            )
            return


def _difference(first: Fit, other: Fit) -> str | None:
    """Say why two fits' parameters do not mean the same, if they do not."""
    if reason := first.problem.study.design.difference(other.problem.study.design):
        return reason
    ours, theirs = _specification(first), _specification(other)
    for aspect in ours:
        if ours[aspect] != theirs[aspect]:
            return f"their {aspect} differ"
    return None


def _specification(fit: Fit) -> dict[str, object]:
    """Give all but the terms that pooled fits must share, under the words for each."""
    problem, sampling = fit.problem, fit.problem.sampling
    # Proportions that are estimated, as a survey's are, vary with what was imputed.
    known_priors = (
        problem.fixed_totals
        and sampling.priors_source is not None
        and not sampling.class_totals.has_counts
    )
    priors = None
    if known_priors and problem.proportions is not None:
        priors = problem.proportions.round(_PRIOR_DECIMALS).tolist()
    constraints = None
    if fit.constraints is not None:
        constraints = [part.tolist() for part in fit.constraints]
    return {
        "responses": problem.study.response,
        "classes": problem.study.classes.tolist(),
        "families, links or reference classes": (
            type(problem.family),
            problem.family.to_state(),
        ),
        "offsets": problem.study.offset,
        "sampling designs": type(sampling),
        "priors": (sampling.class_totals.has_counts, known_priors, priors),
        "objectives": type(problem.objective),
        "penalties": type(fit.penalty),
        "covariance types": type(fit.cov_estimator),
        "constraints": constraints,
    }


def _departures(fit: Fit, matrix: Array, values: Array) -> Estimate:
    """Give ``matrix @ params - values``, which is 0 under a hypothesis."""
    departures = matrix @ fit.estimate.params - values
    return function_of_parameters(fit, departures, fit.estimate.working(matrix))


def _independent_rows(matrix: Array) -> list[int]:
    """Give the positions of the rows that are not combinations of earlier ones."""
    kept: list[int] = []
    for row in range(len(matrix)):
        if np.linalg.matrix_rank(matrix[[*kept, row]]) > len(kept):
            kept.append(row)
    return kept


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

    # The storage protocol is private to users, and shared by all that is saved.

    def _without_data(self) -> Self:
        return type(self)([each._without_data() for each in self.fits])  # noqa: SLF001

    def _to_state(self) -> State:
        return {"fits": [each._record() for each in self.fits]}  # noqa: SLF001

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls([restore(record) for record in state["fits"]])

    @property
    def model(self) -> ClassModel:
        """The first imputation's model, where ``summary_col`` looks for the names."""
        return self.fits[0].model

    @property
    def _fits(self) -> list[Fit]:
        return [fit_of(each) for each in self.fits]

    @property
    def _df(self) -> float:
        return min(each.df_resid for each in self.fits)

    @cached_property
    def _coefficients(self) -> PooledEstimate:
        return PooledEstimate.of(
            [replace(coefficients(fit), df=self._df) for fit in self._fits]
        )

    def _labelled(
        self, values: Array, columns: Sequence[Hashable] | None = None
    ) -> Labelled:
        """Label values by parameter, if the input had labels."""
        problem = self._fit_set.first.problem
        if not problem.study.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, problem.names, copy=True)
        return pd.DataFrame(values, problem.names, columns, copy=True)

    @property
    def params(self) -> Labelled:
        """The mean of the estimates."""
        return self._labelled(self._coefficients.values)

    @property
    def bse(self) -> Labelled:
        """The standard errors, from the variances within and between imputations."""
        return self._labelled(self._coefficients.errors)

    @property
    def df(self) -> Labelled:
        """Each parameter's degrees of freedom."""
        return self._labelled(np.asarray(self._coefficients.df))

    @property
    def tvalues(self) -> Labelled:
        """The estimates over their standard errors."""
        return self._labelled(self._coefficients.statistics)

    @property
    def pvalues(self) -> Labelled:
        """The two-sided p-values, from Student's t."""
        warn_if_shrunk(self._fit_set.first)
        return self._labelled(self._coefficients.pvalues)

    @property
    def fraction_missing(self) -> Labelled:
        """The fraction of each parameter's information that is missing."""
        return self._labelled(self._coefficients.fraction_missing)

    def cov_params(self) -> Labelled:
        """Give the total covariance, ``W + (1 + 1/m) B``.

        Returns
        -------
        DataFrame or ndarray
        """
        names = self._fit_set.first.problem.names
        return self._labelled(self._coefficients.link_covariance(), columns=names)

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
        warn_if_shrunk(self._fit_set.first)
        return self._labelled(self._coefficients.conf_int(alpha))

    def wald_test(self, r_matrix: Hypothesis) -> WaldTest:
        """Test linear hypotheses jointly, by the F test known as D1.

        For q hypotheses on a survey or a jackknife with d degrees of freedom, F is
        multiplied by ``(d - q + 1) / d``, as it is for one fit. Its denominator then has
        at most ``d - q + 1`` degrees of freedom.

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
        fits = self._fit_set
        names = fits.first.problem.names
        matrix, values = read_hypothesis(r_matrix, names)
        # This refuses a contradiction, and does not count what constraints already hold.
        _, rank = fits.first.estimate.test(matrix, values)
        kept = _independent_rows(matrix)
        departures = partial(_departures, matrix=matrix[kept], values=values[kept])
        test = fits.estimate(departures).wald_test()
        statistic, complete_df = fits.first.cov_estimator.f_test(
            test.statistic, test.df, fits.df
        )
        return WaldTest(
            null=describe_hypothesis(matrix, values, names),
            statistic=np.float64(statistic),
            df=rank if rank else test.df,
            df_denom=float(np.minimum(test.df_denom, complete_df)),
        )

    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        yname_list: Sequence[str] | None = None,
    ) -> Summary:
        """Describe the pooled estimates.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.
        yname, xname, title, yname_list
            As for :meth:`.LogisticResults.summary`. All the equations share one table.

        Returns
        -------
        Summary
        """
        problem = self._fit_set.first.problem
        table = self._table(self._numbers(alpha, xname))
        notes = ["The last column is the fraction of missing information."]
        # Each fit words a caution with its own figures, so one fit speaks for all.
        notes += max(self._fits, key=lambda fit: len(fit.cautions)).cautions
        notes += problem.sampling.notes(problem)
        notes += self._fit_set.first.penalty.notes
        notes += problem.study.notes
        response = str(yname) if yname else problem.study.response
        return Summary(
            title=title if title else "Pooled logistic fit",
            facts=[("Response", response), *self._facts()],
            tables=with_yname_list([table], yname_list),
            notes=notes,
        )

    def summary2(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        float_format: FloatFormat = None,
    ) -> Summary2:
        """Give :meth:`summary`, with its ``tables`` as DataFrames of numbers.

        Parameters
        ----------
        alpha, yname, xname, title, float_format
            As for :meth:`.LogisticResults.summary2`.

        Returns
        -------
        Summary2
        """
        summary = self.summary(alpha, yname=yname, xname=xname, title=title)
        estimate = self._coefficients
        numbers = self._numbers(alpha, xname).assign(
            df=np.asarray(estimate.df), missing=estimate.fraction_missing
        )
        return Summary2(summary, numbers, float_format)

    def _numbers(self, alpha: float, xname: Sequence[str] | None) -> pd.DataFrame:
        """Give the estimates, tests and intervals of the summary's table."""
        problem = self._fit_set.first.problem
        numbers = self._coefficients.frame(
            alpha, columns=["estimate", "se", "z", "pvalue", "lower", "upper"]
        )
        numbers.columns = ["coef", "std err", "t", "P>|t|", *limit_headers(alpha)]
        numbers.index = list(problem.names)
        return with_xname(numbers, xname, problem.study.design.names)

    def _table(self, numbers: pd.DataFrame) -> pd.DataFrame:
        """Give the summary's table, as text."""
        estimate, problem = self._coefficients, self._fit_set.first.problem
        marked = zip(numbers.index, problem.is_nuisance_intercept, strict=True)
        names = [f"{name} *" if nuisance else name for name, nuisance in marked]
        table = estimate_rows(numbers.set_axis(names))
        table["df"] = [f"{df:.1f}" for df in np.asarray(estimate.df)]
        table["missing"] = [f"{share:.0%}" for share in estimate.fraction_missing]
        table.loc[estimate.errors == 0, ["df", "missing"]] = ""
        return table

    def _facts(self) -> Facts:
        fit = self._fit_set.first
        problem, study = fit.problem, fit.problem.study
        sizes = [each.problem.study.n_rows for each in self._fits]
        rows = f"{min(sizes):,}"
        if max(sizes) > min(sizes):
            rows += f" to {max(sizes):,}"
        return [
            *problem.family.describe(study.classes.tolist(), self._coefficients.values),
            *reference_facts(study.design),
            problem.sampling.describe(problem)[0],
            ("Imputations", f"{len(self.fits):,}, of {rows} rows"),
            ("Std. errors", f"{fit.cov_estimator.description}, by Rubin's rules"),
        ]

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self.fits)} imputations; see summary()>"
