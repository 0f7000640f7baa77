"""What every fit has: estimates, Wald tests, fit statistics and a summary."""

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.stats.multitest import multipletests

from logisticdisc._base.summary import (
    Summary,
    Summary2,
    count,
    estimate_rows,
    limit_headers,
)
from logisticdisc._data.design import FormulaDesign, Term
from logisticdisc._data.frames import listing
from logisticdisc._data.hypotheses import (
    check_names,
    describe_hypothesis,
    read_hypothesis,
)
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._data.subdesign import with_nonlinear_parts
from logisticdisc._numerics.working_estimate import WorkingEstimate, z_values
from logisticdisc._postfit.inference.outcomes import (
    PairwiseTests,
    WaldTest,
    critical_value,
    two_sided,
)
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import (
    Array,
    Hypothesis,
    Labelled,
)

Matrix: TypeAlias = pd.DataFrame | Array | None


class Results(Saveable, LikelihoodModelResults, ABC):
    """A fitted model of classes."""

    model: Any
    converged = True
    scale = 1.0
    use_t = False

    @property
    def _results(self) -> Self:
        """What statsmodels' tools, such as MICE, expect to find inside a wrapper."""
        return self

    @property
    def _study(self) -> Study:
        return self.model._study

    def _sample(self, purpose: str) -> Sample:
        """Give the training rows, or say why ``purpose`` cannot have them."""
        return require_data(self.model._sample, purpose)

    @abstractmethod
    def _describe(self, alpha: float) -> tuple[str, list[tuple[str, str]], list[str]]:
        """Give the summary's title, facts and notes."""

    @property
    @abstractmethod
    def _free(self) -> float:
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

    def initialize(self, model: object, params: object, **kwargs: object) -> None:
        """Refuse: results are fixed once they are made."""
        raise ValueError("Results cannot be re-initialized. Call the model's fit().")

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

    def _without_data(self) -> Self:
        light = copy.copy(self)
        light.model = self.model._without_data()
        return light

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
        xname: Sequence[str] | None = None,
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

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.summary().title
        'Logistic discrimination'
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
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary2:
        """Give :meth:`summary`, with its ``tables`` as DataFrames of numbers.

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
        Summary2
        """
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

    def _by_class(
        self, values: Array, shown: Callable[[float], str] = "{:.4g}".format
    ) -> str:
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

    @property
    @abstractmethod
    def _estimate(self) -> WorkingEstimate:
        """Give the estimate, with its covariance."""

    def _by_parameter(
        self, values: Array, columns: Sequence[Hashable] | None = None
    ) -> Labelled:
        """Label values by parameter, if the input had labels."""
        if not self.model._study.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, self.model._names, copy=True)
        return pd.DataFrame(values, self.model._names, columns, copy=True)

    @property
    def params(self) -> Labelled:
        """The estimates."""
        return self._by_parameter(self._estimate.params)

    @property
    def bse(self) -> Labelled:
        """The standard errors: 0 for a fixed parameter, NaN for an infinite one."""
        return self._by_parameter(self._estimate.errors)

    @property
    def tvalues(self) -> Labelled:
        """The estimates over their standard errors."""
        estimate = self._estimate
        return self._by_parameter(z_values(estimate.params, estimate.errors))

    @property
    def pvalues(self) -> Labelled:
        """The two-sided Wald p-values."""
        return self._by_parameter(two_sided(np.asarray(self.tvalues), self._df))

    @property
    def _df(self) -> float:
        """The degrees of freedom of t; infinite for the normal distribution."""
        return self.df_resid if self.use_t else np.inf

    @property
    def normalized_cov_params(self) -> Labelled:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def _wald_limits(self, alpha: float) -> Array:
        estimate, width = self._estimate, critical_value(alpha, self._df)
        return estimate.params[:, None] + np.outer(estimate.errors, [-width, width])

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Give Wald confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.conf_int().loc["1:EH"].round(2).tolist()
        [0.96, 1.34]
        """
        return self._by_parameter(self._wald_limits(alpha))

    def _given(self, cov_p: Matrix) -> WorkingEstimate:
        """Give the estimate, with the user's own covariance if there is one."""
        if cov_p is None:
            return self._estimate
        names = self.model._names
        if isinstance(cov_p, pd.DataFrame) and cov_p.index.dtype.kind == "O":
            cov_p = cov_p.reindex(index=names, columns=names)
        matrix = np.asarray(cov_p, dtype=float)
        if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
            raise ValueError("cov_p needs a row and a column for each parameter.")
        return WorkingEstimate(self._estimate.params, matrix)

    def cov_params(
        self,
        r_matrix: Hypothesis = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Matrix = None,
        other: Hypothesis = None,
    ) -> Labelled | float:
        """Give the covariance of the estimates, which respects the sampling plan.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Give ``r_matrix @ cov @ other.T``; ``other`` defaults to ``r_matrix``.
        column : int, str or list of them, optional
            Give the part for these parameters.
        scale : float, optional
            Multiply by this.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.

        Returns
        -------
        DataFrame, ndarray or float

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> round(res.cov_params(column="EH"), 3)
        0.689
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give column alone, or r_matrix with or without other.")
        names = self.model._names
        matrix = self._given(cov_p).matrix() * (1.0 if scale is None else scale)
        if r_matrix is not None:
            left, right = (
                read_hypothesis(rows, names)[0]
                for rows in (r_matrix, r_matrix if other is None else other)
            )
            product = left @ np.nan_to_num(matrix) @ right.T
            product[np.abs(left) @ np.isnan(matrix) @ np.abs(right).T > 0] = np.nan
            return (
                product.item()
                if np.asarray(r_matrix, object).ndim == 1 == product.size
                else product
            )
        if column is None:
            return self._by_parameter(matrix, names)
        wanted = [column] if np.ndim(column) == 0 else list(column)
        check_names([name for name in wanted if isinstance(name, str)], names)
        places = [names.index(at) if isinstance(at, str) else at for at in wanted]
        part, labels = matrix[np.ix_(places, places)], [names[at] for at in places]
        if np.ndim(column) == 0:
            return part.item()
        return (
            pd.DataFrame(part, labels, labels) if self.model._study.labelled else part
        )

    @abstractmethod
    def _term_rows(self, term: Term) -> Array:
        """Give the rows R for which ``R @ params = 0`` says a term has no effect.

        They run through the term's columns, equation by equation.
        """

    def t_test(
        self, r_matrix: Hypothesis, cov_p: Matrix = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 1"``; or R for ``R @ params = 0``; or ``(R, q)``.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.
        use_t : bool, optional
            Refer to Student's t, not to the normal distribution.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Each row of its summary is labelled with its null hypothesis.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.t_test("EH = -2").effect.round(2).tolist()
        [-3.69]
        """
        names, estimate = self.model._names, self._given(cov_p)
        matrix, values = read_hypothesis(r_matrix, names)
        rows = estimate.working(matrix)
        effect, errors = rows @ estimate.theta, estimate.contrast_se(rows)
        if estimate.remainder is not None:
            effect = effect + matrix @ estimate.remainder
        if estimate.scale is not None:  # separated: params holds only stand-ins
            effect[np.isnan(errors)] = np.nan
        z, parts = z_values(effect - values, errors), {"effect": effect, "sd": errors}
        if self.use_t if use_t is None else use_t:
            test = ContrastResults(t=z, df_denom=self.df_resid, **parts)
        else:
            test = ContrastResults(statistic=z, distribution="norm", **parts)
        test.c_names = [
            f"c{at}: {describe_hypothesis(matrix[[at]], values[[at]], names)}"
            for at in range(len(matrix))
        ]
        return test

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: Matrix = None,
        invcov: None = None,
        use_f: bool | None = None,
        df_constraints: float | None = None,
        scalar: bool | None = True,
    ) -> WaldTest:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 1"``; or R for ``R @ params = 0``; or ``(R, q)``.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.
        invcov : None
            Not supported: pass ``cov_p``.
        use_f : bool, optional
            Refer to the F distribution, not to chi-square.
        df_constraints : int, optional
            The degrees of freedom, if not the number of independent hypotheses.
        scalar : bool
            If False the statistic is a 1 by 1 array, as in older statsmodels.

        Returns
        -------
        WaldTest
            With ``statistic``, ``df`` and ``pvalue``. The statistic is NaN if the
            hypothesis is about an infinite estimate, or one that was held fixed, or
            if there are too few clusters to test it.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.wald_test("PI = 0, EH = 0").df
        2
        """
        if invcov is not None:
            raise ValueError("invcov is not supported. Pass cov_p instead.")
        names = self.model._names
        matrix, values = read_hypothesis(r_matrix, names)
        statistic, rank = self._given(cov_p).test(matrix, values)
        df, below = rank if df_constraints is None else df_constraints, None
        if self.use_t if use_f is None else use_f:
            statistic, below = self._f_test(statistic, df or np.nan)
        return WaldTest(
            describe_hypothesis(matrix, values, names),
            np.array([[statistic]]) if scalar is False else np.float64(statistic),
            df,
            below,
        )

    def _f_test(self, wald: float, rank: float) -> tuple[float, float]:
        """Turn Wald's statistic into F, with its denominator's degrees of freedom."""
        return wald / rank, self.df_resid

    def f_test(
        self, r_matrix: Hypothesis, cov_p: Matrix = None, invcov: None = None
    ) -> WaldTest:
        """Test linear hypotheses jointly, as :meth:`wald_test` with ``use_f=True``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"x1 = x2, x3 = 1"``; or R for ``R @ params = 0``; or ``(R, q)``.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.
        invcov : None
            Not supported: pass ``cov_p``.

        Returns
        -------
        WaldTest

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.f_test("EH = 0, PI = 0").df_num
        2
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each term, in all equations at once.

        An ``rcs`` spline gets a second row, which tests whether it is a straight line.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each, test together all terms whose names contain it.
        scalar : bool
            If False each statistic is a 1 by 1 array, as in older statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue`` and ``df_constraint``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ rcs(EH, 3)", data).fit()
        >>> res.wald_test_terms().table.index.tolist()
        ['Intercept', 'rcs(EH, 3)', 'rcs(EH, 3): nonlinear']
        """
        terms = self._study.design.terms
        hypotheses: list[tuple[str, Hypothesis]] = [
            (term.name, self._term_rows(term))
            for term in with_nonlinear_parts(self._study.design, terms)
            if len(term.columns) > 1 or not skip_single or term not in terms
        ]
        for word in combine_terms or ():
            if not (rows := [self._term_rows(t) for t in terms if word in t.name]):
                raise ValueError(f"combine_terms has {word!r}, which is in no term.")
            hypotheses.append((word, np.vstack(rows)))
        hypotheses += extra_constraints or ()
        tests = [self.wald_test(rows, scalar=scalar) for _, rows in hypotheses]
        table = pd.DataFrame(
            [(test.statistic, test.pvalue, test.df) for test in tests],
            index=[name for name, _ in hypotheses],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        if self.use_t:
            table["df_denom"] = [test.df_denom for test in tests]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> PairwiseTests:
        """Compare each pair of a factor's levels, in every equation.

        Parameters
        ----------
        term_name : str
            A term of the formula that is one factor.
        method : str or list of str
            Corrections for multiple tests, as in statsmodels' ``multipletests``.
        alpha : float
            The level of the tests.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        PairwiseTests
            Its ``result_frame`` has a row for each comparison.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ behavior_subtype", wcgs).fit()
        >>> res.t_test_pairwise("behavior_subtype").result_frame.index[:3].tolist()
        ['A2-A1', 'B3-A1', 'B4-A1']
        """
        design, names = self.model._study.design, self.model._names
        factors = design.codings() if isinstance(design, FormulaDesign) else {}
        if term_name not in factors:
            raise ValueError(
                f"{term_name!r} is not a factor with a term of its own in a formula. "
                f"Choose from: {listing(factors) or 'none in this model'}."
            )
        term, levels, coding = factors[term_name]
        labels = list(levels if factor_labels is None else factor_labels)
        if len(labels) != len(levels):
            raise ValueError(f"factor_labels needs {len(levels)} names.")
        contrasts = {}
        for rows in self._term_rows(term).reshape(-1, len(term.columns), len(names)):
            first = names[rows[0].argmax()]
            prefix = first.removesuffix(design.names[term.columns[0]])
            for low, high in itertools.combinations(range(len(labels)), 2):
                name = f"{prefix}{labels[high]}-{labels[low]}"
                contrasts[name] = (coding[high] - coding[low]) @ rows
        matrix = np.array(list(contrasts.values()))
        test = self.t_test(matrix)
        frame = test.summary_frame(alpha=alpha).set_axis(list(contrasts))
        pvalues = np.atleast_1d(test.pvalue)
        for name in [method] if isinstance(method, str) else method:
            with np.errstate(divide="ignore"):  # Sidak's method takes log(1 - p)
                reject, adjusted = multipletests(
                    np.nan_to_num(pvalues, nan=1.0), alpha, name
                )[:2]
            frame[f"pvalue-{name}"] = np.where(np.isnan(pvalues), np.nan, adjusted)
            frame[f"reject-{name}"] = reject
        return PairwiseTests(
            result_frame=frame,
            contrasts=matrix,
            term=term_name,
            contrast_labels=list(contrasts),
            term_encoding_matrix=coding,
        )


def whole(value: float) -> float:
    """Give a total as an int, if it is one."""
    return int(value) if value == round(value) else float(value)
