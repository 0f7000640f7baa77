"""How well a logit model fits: tests of fit, residuals and influence."""

from __future__ import annotations

from abc import ABC, abstractmethod

import pandas as pd

from logisticdisc._data.new_rows import read_labelled, training_cases
from logisticdisc._data.options import checks_keywords, whole_number
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._parts.properties import Property
from logisticdisc._postfit.inference import diagnostics, goodness
from logisticdisc._postfit.plots import canvas, estimates
from logisticdisc._typing import Axes, Data, Figure, Labelled, PerRow

_MOST_CLASSES_DRAWN = 20  # a reader could not tell more colours apart


class DiagnosticMethods(ABC):
    """The methods of a logit fit that set its probabilities against the rows."""

    _fit: Fit

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    def anova_table(self) -> pd.DataFrame:
        """Give Walker and Duncan's analysis of variance.

        The regression's sum of squares is the Wald statistic of all slopes. The
        error's is Pearson's chi-square over individuals, which has ``k - 1`` degrees
        of freedom for each, less the parameters.

        Returns
        -------
        DataFrame
            ``df``, ``sum_sq``, ``mean_sq``, ``F`` and ``pvalue``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.anova_table()["df"].tolist()
        [2.0, 76.0, 78.0]
        """
        return goodness.anova_table(self._fit)

    def goodness_of_fit(
        self,
        data: Data = None,
        *,
        method: str | None = None,
        groups: int | None = None,
        check: bool = True,
        freq_weights: PerRow = None,
        offset: PerRow = None,
    ) -> pd.DataFrame:
        """Test the fitted probabilities against the observed counts.

        Parameters
        ----------
        data : DataFrame or tuple, optional
            New rows with their classes, or a pair ``(endog, exog)``; by default the
            training rows. New rows test the fitted rule as it stands. If the fit took
            its class totals as fixed, so are theirs.
        method : {"patterns", "hosmer_lemeshow", "score"}, optional
            Pearson's test and the deviance, over covariate patterns; Hosmer and
            Lemeshow's test; or the score test for adding their groups to the model.
            By default the first of these that holds its level here.
        groups : int, default 10
            The number of groups of risk. Giving it rules out "patterns".
        check : bool
            Whether to warn if the ``method`` that was asked for does not hold its level.
        freq_weights, offset : str or array_like, optional
            Those of ``data``; by default the columns that the fit used.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, in the rows ``pearson`` and
            ``deviance``, or the row ``hosmer_lemeshow``, or the row ``score``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ age + sbp", wcgs[::2]).fit()
        >>> res.goodness_of_fit(wcgs[1::2]).round(2)
                         statistic  df  pvalue
        hosmer_lemeshow      13.98  10    0.17
        """
        new_rows = None
        if data is not None:
            new_rows, _ = read_labelled(
                self._fit.problem.study, data, freq_weights=freq_weights, offset=offset
            )
        elif freq_weights is not None or offset is not None:
            raise ValueError("freq_weights and offset are for new rows. Pass data too.")
        return goodness.goodness_of_fit(
            self._fit, method=method, groups=groups, new=new_rows, check=check
        )

    def _residuals(self, kind: str) -> Labelled:
        """Give one kind of residual, labelled as the training rows are."""
        problem = self._fit.problem
        values = diagnostics.residuals(self._fit, kind)
        cases = training_cases(problem.study, problem.sample)
        return cases.label(values, columns=problem.study.classes, name=kind)

    @property
    def resid_response(self) -> Labelled:
        """Observed less fitted, as sampled; by class, if there are more than two."""
        return self._residuals("response")

    @property
    def resid_pearson(self) -> Labelled:
        """``resid_response`` over its standard deviation."""
        return self._residuals("pearson")

    @property
    def resid_dev(self) -> Labelled:
        """The root of a case's deviance; signed, if there are two classes."""
        return self._residuals("deviance")

    @property
    def resid_deviance(self) -> Labelled:
        """``resid_dev``, under the name that it has in statsmodels' ``GLM``."""
        return self.resid_dev

    @property
    def deviance(self) -> float:
        """``-2 * llf``. It is not chi-square: to test the fit, use ``goodness_of_fit``.

        It is the weighted sum of the squares of ``resid_deviance``, except where priors or
        counts constrain the likelihood.
        """
        self._fit.require("deviance", "deviance")
        diagnostics.require_one_class_a_row(self._fit, "deviance", "-2 * llf")
        return -2 * self.llf

    @property
    def pearson_chi2(self) -> float:
        """Pearson's statistic over the cases, as sampled. It is not chi-square either."""
        return diagnostics.pearson_chi2(self._fit)

    @checks_keywords
    def get_influence(self, *, observed: bool = False) -> diagnostics.Influence:
        """Give the leverage, Cook's distance and DFBETAs of one case from each row.

        Parameters
        ----------
        observed : bool
            They rest on the expected information, as in R. For unordered classes that is
            the observed information too; other models refuse True.

        Returns
        -------
        Influence
            With ``hat_matrix_diag``, ``cooks_distance``, ``dfbetas``, ``d_params`` and
            ``resid_studentized``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> int(res.get_influence().dfbetas["EH"].abs().idxmax())
        17
        """
        if observed and not self._fit.problem.family.has(Property.MULTINOMIAL_LOGITS):
            raise ValueError(
                "get_influence uses the expected information, which in an ordinal model "
                "is not the observed. Leave observed out."
            )
        return diagnostics.Influence(self._fit)

    def plot_influence(self, *, named: int = 3, ax: Axes | None = None) -> Figure:
        """Draw each row's Cook's distance against its leverage.

        Parameters
        ----------
        named : int
            How many of the most influential rows are marked with their index labels.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> figure = ld.MixtureLogit.from_formula("HG ~ EH", data).fit().plot_influence()
        """
        named = whole_number("named", named, least=0)
        problem = self._fit.problem
        classes = problem.study.classes.tolist()
        canvas.check_count(
            count=len(classes),
            most=_MOST_CLASSES_DRAWN,
            what="classes",
            remedy="Use get_influence().",
        )
        table = self.get_influence().summary_frame()
        rows = require_data(problem.sample, "plot_influence").block("plot_influence")
        return estimates.influence(
            table,
            y=rows.y,
            classes=classes,
            named=named,
            response=problem.study.response,
            ax=ax,
        )
