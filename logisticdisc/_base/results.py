"""What every fit has: estimates, Wald tests, fit statistics and a summary."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from logisticdisc._base.model import ClassModel
from logisticdisc._base.summary import Summary, estimate_rows, limit_headers
from logisticdisc._base.summary2 import FloatFormat, Summary2
from logisticdisc._base.summary_names import with_xname, with_yname_list
from logisticdisc._base.wald_methods import WaldMethods
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import Facts, State


class Results(PointsToOurCalls, WaldMethods, Saveable, LikelihoodModelResults, ABC):
    """A fitted model of classes.

    Attributes
    ----------
    model : ClassModel
        The model that was fitted.
    """

    model: ClassModel
    converged = True
    scale = 1.0

    save = checks_keywords(Saveable.save)
    load = classmethod(checks_keywords(vars(Saveable)["load"].__func__))

    def __init__(self, model: ClassModel) -> None:
        super().__init__(model, params=None)

    @property
    def _results(self) -> Self:
        """What statsmodels' tools, such as MICE, expect to find inside a wrapper."""
        return self

    def __repr__(self) -> str:
        formula = self.model.formula
        about = self._study.response if formula is None else formula
        return f"<{type(self).__name__}: {about}; see summary()>"

    def initialize(self, model: object, params: object, **kwargs: object) -> None:
        """Refuse, except as the results are made: they are then fixed."""
        if "model" in vars(self):
            raise ValueError(
                "Results cannot be re-initialized. Call the model's fit()."
            )
        super().initialize(model, params, **kwargs)

    def _get_robustcov_results(self, *arguments: object, **keywords: object) -> None:
        raise ValueError(
            "Results keep their covariance. For another, call a logit model's "
            "fit(cov_type=...)."
        )

    # Fit statistics

    @property
    @abstractmethod
    def _n_free_params(self) -> float:
        """The number of free parameters."""

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    @property
    @abstractmethod
    def llnull(self) -> float:
        """The log-likelihood with no slopes."""

    @property
    @abstractmethod
    def df_model(self) -> float:
        """The number of free parameters, less those of the model with no slopes."""

    @property
    def classes(self) -> list[Hashable]:
        """The labels of the classes, in order."""
        return self._study.classes.tolist()

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights."""
        return self.model.nobs

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of free parameters."""
        return self.nobs - self._n_free_params

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all slopes."""
        return max(2 * (self.llf - self.llnull), 0.0)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``; 1 if there are no slopes."""
        if self.df_model == 0:
            return 1.0
        return float(special.chdtrc(self.df_model, self.llr))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._n_free_params - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return float(np.log(self.nobs)) * self._n_free_params - 2 * self.llf

    # The summary

    @abstractmethod
    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        """Give the summary's title, facts and notes."""

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        """Give the numbers of the summary's table."""
        estimate = self._estimate
        statistic = "t" if self.use_t else "z"
        values = [
            estimate.params,
            estimate.errors,
            self.tvalues,
            self._coefficients.pvalues,
            self._coefficients.conf_int(alpha),
        ]
        headers = ["coef", "std err", statistic, f"P>|{statistic}|"]
        return pd.DataFrame(
            np.column_stack(values),
            index=self._names,
            columns=[*headers, *limit_headers(alpha)],
        )

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Format the summary's table, as one or more tables of text."""
        return [estimate_rows(table)]

    @checks_keywords
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        yname_list: Sequence[str] | None = None,
    ) -> Summary:
        """Describe the study, the fit and its estimates.

        Parameters
        ----------
        yname, title : str, optional
            Another name for the response, and another heading.
        xname : list of str, optional
            Other names for the parameters; or, where each class has its own, for the
            columns of the design.
        alpha : float
            Intervals have level ``1 - alpha``.
        yname_list : list of str, optional
            A heading for each equation's table.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex()``. It is
            statsmodels' class, and any edit to its ``tables`` is printed.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.summary().title
        'Logistic discrimination'
        """
        table = with_xname(
            self._coefficient_table(alpha), xname, self._study.design.names
        )
        usual_title, facts, notes = self._describe(alpha)
        if not title:
            title = usual_title
        if not yname:
            yname = self._study.response
        return Summary(
            title=title,
            facts=[("Response", str(yname)), *facts],
            tables=with_yname_list(self._shown(table), yname_list),
            notes=notes,
        )

    @checks_keywords
    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: FloatFormat = None,
    ) -> Summary2:
        """Give :meth:`summary`, with its ``tables`` as DataFrames of numbers.

        Parameters
        ----------
        yname, title : str, optional
            Another name for the response, and another heading.
        xname : list of str, optional
            Other names for the parameters, or for the columns of the design.
        alpha : float
            Intervals have level ``1 - alpha``.
        float_format : str or callable, optional
            The format of the tables' numbers, such as ``"%.2f"``. By default they are
            printed as in :meth:`summary`.

        Returns
        -------
        Summary2
            ``tables[0]`` has the facts, and ``tables[1]`` the estimates. Any edit to
            them is printed.
        """
        summary = self.summary(yname=yname, xname=xname, title=title, alpha=alpha)
        table = with_xname(
            self._coefficient_table(alpha), xname, self._study.design.names
        )
        return Summary2(summary, table, float_format)

    # Saving

    @abstractmethod
    def _without_data(self) -> Self:
        """Give a copy that holds no more of the data than it needs to predict."""

    def remove_data(self) -> None:
        """Let go of the rows and their labels. Prediction and summaries still work.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.remove_data()
        >>> res.allocate({"EH": 1.2, "PI": 20}).tolist()
        [1]
        """
        self.__dict__ = self._without_data().__dict__

    def _model_record(self) -> State:
        """Give the model as plain values, to be saved inside its results."""
        return self.model._record()  # noqa: SLF001 - users must not see how it is stored
