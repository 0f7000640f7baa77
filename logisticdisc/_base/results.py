"""What the results of all five models share: fit statistics, prediction, summaries."""

import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from logisticdisc._base.cases import lazily
from logisticdisc._base.plot_methods import PlotMethods
from logisticdisc._base.storage import Saveable
from logisticdisc._base.summary import (
    Summary,
    Summary2,
    count,
    estimate_rows,
    limit_headers,
)
from logisticdisc._base.wald_methods import WaldMethods
from logisticdisc._data.frames import is_partitioned
from logisticdisc._data.new_rows import Cases
from logisticdisc._data.study import Sample, Study, held
from logisticdisc._inference.rules import Rule
from logisticdisc._typing import Array


class ClassResults(Saveable, WaldMethods, PlotMethods, LikelihoodModelResults):
    """A fitted model of classes.

    A subclass sets ``model``, and writes its state, ``_estimate``, ``_term_rows``,
    `_rule`, `_refitted_rule`, `_describe`, and the statistics that are left open here.
    """

    model: Any
    converged = True

    @property
    def _study(self) -> Study:
        return self.model._study

    def _sample(self, purpose: str) -> Sample:
        """Give the training rows, or say why ``purpose`` cannot have them."""
        return held(self.model._sample, purpose)

    @property
    def _fixed_totals(self) -> bool:
        """Whether the study fixed the class totals, so resampling must too."""
        raise NotImplementedError

    def _rule(self, priors: Any = None) -> Rule:
        """Give the fitted rule, under other priors if any are given."""
        raise NotImplementedError

    def _refitted_rule(self, weights: Array, priors: Any = None) -> tuple[Rule, bool]:
        """Fit again quietly with new weights; also say if those rows were separated.

        Raises ValueError if they cannot be fitted.
        """
        raise NotImplementedError

    def _describe(self, alpha: float) -> tuple[str, list[tuple[str, str]], list[str]]:
        """Give the summary's title, facts and notes."""
        raise NotImplementedError

    @property
    def _free(self) -> int:
        """The number of free parameters."""
        raise NotImplementedError

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        raise NotImplementedError

    @property
    def llnull(self) -> float:
        """The log-likelihood with no slopes."""
        raise NotImplementedError

    @property
    def df_model(self) -> int:
        """The number of free parameters, less those of the model with no slopes."""
        raise NotImplementedError

    @property
    def classes(self) -> list[Any]:
        """The labels of the classes, in order."""
        return self._study.classes.tolist()

    @property
    def priors(self) -> pd.Series:
        """The class proportions that the probabilities refer to."""
        values = self._shares(self._rule())
        return pd.Series(values, self._study.classes, name="prior", copy=True)

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights."""
        return whole(self._study.counts.sum())

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of free parameters."""
        return self.nobs - self._free

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all slopes."""
        return max(2 * (self.llf - self.llnull), 0.0)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``; 1 if there are no slopes."""
        return float(special.chdtrc(self.df_model, self.llr)) if self.df_model else 1.0

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._free - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return float(np.log(self.nobs)) * self._free - 2 * self.llf

    @property
    def fittedvalues(self) -> Any:
        """The class probabilities of the rows used: ``predict()``."""
        return self.predict()

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Refuse: results are fixed once they are made."""
        raise ValueError("Results cannot be re-initialized. Call the model's fit().")

    def remove_data(self) -> None:
        """Let go of the rows and their labels. Prediction and summaries still work."""
        self.__dict__ = self._without_data().__dict__

    def _without_data(self) -> Self:
        light = copy.copy(self)
        light.model = self.model._without_data()
        return light

    def _cases(self, exog: Any, offset: Any) -> Cases:
        return self.model._cases(exog, offset)

    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "prob",
        priors: Any = None,
        offset: Any = None,
    ) -> Any:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit. Columns are matched by
            name. A Dask DataFrame gives a lazy one back.
        which : {"prob", "linear", "log_ratio", "cumprob"}
            Probabilities; log odds against the reference; log likelihood ratios
            against the reference. For an ordinal fit, "linear" is ``x'b`` (for each
            threshold, if any term is non-parallel) and "cumprob" is ``P(Y <= j)``.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.
        offset : str, float or array_like, optional
            Needed if the fit had one, unless ``exog`` holds its column.

        Returns
        -------
        DataFrame or ndarray
            A row with a missing value gives NaN.
        """
        return self._predict(self._rule(priors), exog, which, offset)

    def _predict(self, rule: Rule, exog: Any, which: str, offset: Any) -> Any:
        rule.check(which)
        answer = partial(rule.table, which, classes=self._study.classes)
        if is_partitioned(exog):
            return lazily(answer, self._study, exog, offset)
        return answer(self._cases(exog, offset))

    def _table(self, alpha: float) -> pd.DataFrame:
        """Give the numbers of the summary's table."""
        estimate, z = self._estimate, "t" if self.use_t else "z"
        values = [estimate.params, estimate.errors, self.tvalues, self.pvalues]
        return pd.DataFrame(
            np.column_stack([*values, self._wald_limits(alpha)]),
            self.model._names,
            ["coef", "std err", z, f"P>|{z}|", *limit_headers(alpha)],
        )

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Format the summary's table, as one or more tables of text."""
        return [estimate_rows(table)]

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Describe the study, the fit and its estimates.

        Parameters
        ----------
        yname, title : str, optional
            Another name for the response, and another heading.
        xname : list of str, optional
            Other names for the parameters.
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex()``.
        """
        table = self._table(alpha)
        if xname is not None:
            if len(xname) != len(table):
                raise ValueError(f"xname needs {len(table)} names, one for each row.")
            table.index = list(xname)
        heading, facts, notes = self._describe(alpha)
        facts = [("Response", yname or self._study.response), *facts]
        return Summary(title or heading, facts, self._shown(table), notes)

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary2:
        """Give `summary`, with its ``tables`` as DataFrames of numbers."""
        shown, table = self.summary(yname, xname, title, alpha), self._table(alpha)
        table = table.rename(columns={"coef": "Coef.", "std err": "Std.Err."})
        return Summary2(shown, [table if xname is None else table.set_axis(xname)])

    def _sample_facts(self) -> list[tuple[str, str]]:
        """State the class totals, and the rows used and dropped."""
        study = self._study
        rows = f"{study.n_rows:,} used"
        if study.weights:
            source = "" if study.weights is True else f" {study.weights!r}"
            rows += f", standing for {count(study.counts.sum())} by the weights{source}"
        rows += f"; {study.n_missing:,} dropped for missing values"
        if study.n_weightless:
            rows += f", and {study.n_weightless:,} for a weight of 0"
        return [("Classes", self._by_class(study.counts, count)), ("Rows", rows)]

    def _by_class(self, values: Array, shown: Any = "{:.4g}".format) -> str:
        """List a figure for each class, abridged if there are very many."""
        classes = self._study.classes
        ends = range(len(values)) if len(values) <= 20 else [0, 1, -2, -1]
        parts = [f"{classes[at]}: {shown(values[at])}" for at in ends]
        if len(parts) < len(values):
            parts.insert(2, f"... ({len(values):,} in all)")
        return ", ".join(parts)

    def __repr__(self) -> str:
        about = self.model.formula or self._study.response
        return f"<{type(self).__name__}: {about}; see summary()>"


def whole(value: float) -> float:
    """Give a total as an int, if it is one."""
    return int(value) if value == round(value) else float(value)
