"""The estimates of a fit, their covariance, and Wald's tests and intervals."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.stats.multitest import multipletests

from logisticdisc._base.inheritance import computed
from logisticdisc._base.term_tests import NotedTermTests
from logisticdisc._data.designs import Term
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.hypotheses import (
    check_names,
    describe_hypothesis,
    read_hypothesis,
)
from logisticdisc._data.messages import listing
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.study import Study
from logisticdisc._data.subdesign import with_nonlinear_parts
from logisticdisc._numerics.working_estimate import WorkingEstimate, z_values
from logisticdisc._postfit.estimate import Estimate, working_coefficients
from logisticdisc._postfit.inference.outcomes import (
    PairwiseTests,
    WaldTest,
)
from logisticdisc._typing import Array, Hypothesis, Labelled

Matrix: TypeAlias = pd.DataFrame | Array | None
# One parameter or several, each by its name or its position.
Columns: TypeAlias = int | str | Sequence[int | str] | Array | pd.Index


class WaldMethods(ABC):
    """The methods that need only an estimate b and its covariance V.

    The Wald statistic of the hypothesis ``R b = q`` is
    ``(R b - q)' (R V R')^-1 (R b - q)``. It is referred to chi-square; or, with
    ``use_t``, it is scaled and referred to F, and intervals use Student's t.
    """

    use_t = False

    # What a subclass writes

    @property
    @abstractmethod
    def _study(self) -> Study:
        """What was learned of the training data."""

    @property
    @abstractmethod
    def _names(self) -> list[str]:
        """The names of the parameters."""

    @property
    @abstractmethod
    def _estimate(self) -> WorkingEstimate:
        """The estimate, with its covariance."""

    @property
    @abstractmethod
    def df_resid(self) -> float:
        """The residual degrees of freedom."""

    @abstractmethod
    def _term_rows(self, term: Term) -> Array:
        """Give the rows R for which ``R @ params = 0`` says a term has no effect.

        They run through the term's columns, equation by equation.
        """

    @property
    def _df_of_t(self) -> float:
        """The degrees of freedom wherever t or F is used."""
        return self.df_resid

    def _f_test(self, wald: float, rank: float) -> tuple[float, float]:
        """Turn Wald's statistic into F, with its denominator's degrees of freedom."""
        return wald / rank, self.df_resid

    def _warn_if_shrunk(self) -> None:  # noqa: B027 - most models have no penalty
        """Warn, in a call that gives intervals or p-values, if a penalty spoils them."""

    def _notes_on_terms(self, terms: Sequence[Term]) -> list[str]:
        """Give any cautions to print under the tests of some terms."""
        return []

    # Estimates

    def _by_parameter(
        self, values: Array, columns: Sequence[Hashable] | None = None
    ) -> Labelled:
        """Label values by parameter, if the input had labels."""
        if not self._study.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, index=self._names, copy=True)
        return pd.DataFrame(values, index=self._names, columns=columns, copy=True)

    @computed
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
        return self._by_parameter(self._coefficients.statistics)

    @property
    def pvalues(self) -> Labelled:
        """The two-sided Wald p-values."""
        self._warn_if_shrunk()
        return self._by_parameter(self._coefficients.pvalues)

    @property
    def _df(self) -> float:
        """The degrees of freedom of t; infinite for the normal distribution."""
        return self._df_of_t if self.use_t else np.inf

    @property
    def _coefficients(self) -> Estimate:
        """The parameters, with their tests and intervals."""
        return working_coefficients(self._estimate, df=self._df)

    @checks_keywords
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
        self._warn_if_shrunk()
        return self._by_parameter(self._coefficients.conf_int(alpha))

    # Their covariance

    @computed
    def normalized_cov_params(self) -> Labelled:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def _estimate_with(self, cov_p: Matrix) -> WorkingEstimate:
        """Give the estimate, with the user's own covariance if there is one."""
        if cov_p is None:
            return self._estimate
        names = self._names
        if isinstance(cov_p, pd.DataFrame):
            is_indexed_by_name = cov_p.index.dtype.kind == "O"
            if is_indexed_by_name:
                cov_p = cov_p.reindex(index=names, columns=names)
        matrix = np.asarray(cov_p, dtype=float)
        if matrix.shape != (len(names), len(names)) or not np.isfinite(matrix).all():
            raise ValueError("cov_p needs a row and a column for each parameter.")
        return WorkingEstimate(self._estimate.params, matrix)

    def cov_params(
        self,
        r_matrix: Hypothesis = None,
        column: Columns | None = None,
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
        both_given = column is not None and r_matrix is not None
        other_alone = other is not None and r_matrix is None
        if both_given or other_alone:
            raise ValueError("Give column alone, or r_matrix with or without other.")
        covariance = self._estimate_with(cov_p).matrix()
        if scale is not None:
            covariance = covariance * scale
        if r_matrix is not None:
            return self._cov_of_contrasts(covariance, r_matrix, other)
        if column is not None:
            return self._cov_of_columns(covariance, column)
        return self._by_parameter(covariance, self._names)

    def _cov_of_contrasts(
        self, covariance: Array, r_matrix: Hypothesis, other: Hypothesis
    ) -> Array | float:
        """Give ``r_matrix @ covariance @ other.T``; a number, for a single vector."""
        left, _ = read_hypothesis(r_matrix, self._names)
        right, _ = read_hypothesis(r_matrix if other is None else other, self._names)
        # An infinite estimate has NaN covariances, which spoil only what involves it.
        product = left @ np.nan_to_num(covariance) @ right.T
        involves_unknown = np.abs(left) @ np.isnan(covariance) @ np.abs(right).T > 0
        product[involves_unknown] = np.nan
        is_vector = np.asarray(r_matrix, dtype=object).ndim == 1
        return product.item() if is_vector and product.size == 1 else product

    def _cov_of_columns(self, covariance: Array, column: Columns) -> Labelled | float:
        """Give the covariance of some parameters, or the variance of a single one."""
        names = self._names
        is_single = np.ndim(column) == 0
        wanted = np.atleast_1d(np.asarray(column, dtype=object)).tolist()
        check_names([name for name in wanted if isinstance(name, str)], names)
        indices = [
            names.index(each) if isinstance(each, str) else each for each in wanted
        ]
        block = covariance[np.ix_(indices, indices)]
        labels = [names[index] for index in indices]
        if is_single:
            return block.item()
        if not self._study.labelled:
            return block
        return pd.DataFrame(block, index=labels, columns=labels)

    # Tests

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
        names = self._names
        estimate = self._estimate_with(cov_p)
        matrix, null_values = read_hypothesis(r_matrix, names)
        working_rows = estimate.working(matrix)
        errors = estimate.contrast_se(working_rows)
        effect = working_rows @ estimate.theta
        if estimate.remainder is not None:
            effect = effect + matrix @ estimate.remainder
        is_separated = estimate.scale is not None
        if is_separated:  # an infinite estimate is held as an arbitrary large number
            effect[np.isnan(errors)] = np.nan
        statistic = z_values(effect - null_values, errors)

        if use_t is None:
            use_t = self.use_t
        if use_t:
            test = ContrastResults(
                t=statistic, effect=effect, sd=errors, df_denom=self._df_of_t
            )
        else:
            test = ContrastResults(
                statistic=statistic, effect=effect, sd=errors, distribution="norm"
            )
        test.c_names = [
            f"c{row}: {describe_hypothesis(matrix[[row]], null_values[[row]], names)}"
            for row in range(len(matrix))
        ]
        self._warn_if_shrunk()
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
        self._warn_if_shrunk()
        return self._wald_test(
            r_matrix,
            cov_p=cov_p,
            use_f=use_f,
            df_constraints=df_constraints,
            scalar=scalar,
        )

    def _wald_test(
        self,
        r_matrix: Hypothesis,
        *,
        cov_p: Matrix = None,
        use_f: bool | None = None,
        df_constraints: float | None = None,
        scalar: bool | None = True,
    ) -> WaldTest:
        names = self._names
        matrix, null_values = read_hypothesis(r_matrix, names)
        statistic, rank = self._estimate_with(cov_p).test(matrix, null_values)
        df = rank if df_constraints is None else df_constraints
        df_denom = None
        if use_f is None:
            use_f = self.use_t
        if use_f:
            # With nothing to test, F is NaN rather than a division by 0.
            statistic, df_denom = self._f_test(statistic, np.nan if df == 0 else df)
        return WaldTest(
            null=describe_hypothesis(matrix, null_values, names),
            statistic=(
                np.array([[statistic]]) if scalar is False else np.float64(statistic)
            ),
            df=df,
            df_denom=df_denom,
        )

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
        return self.wald_test(r_matrix, cov_p=cov_p, invcov=invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each term, in all equations at once.

        An ``rcs`` spline gets a second row, which tests whether it is a straight line.
        A term inside an interaction is tested only where the other variables are 0, or at
        their reference levels, as the printed table says.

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
        design = self._study.design
        terms = []
        for term in with_nonlinear_parts(design, design.terms):
            # The nonlinear part of a spline is no term of the formula, and always stays.
            is_single = len(term.columns) <= 1 and term in design.terms
            if not (skip_single and is_single):
                terms.append(term)
        hypotheses: list[tuple[str, Hypothesis]] = [
            (term.name, self._term_rows(term)) for term in terms
        ]
        if combine_terms:
            for word in combine_terms:
                hypotheses.append((word, self._rows_of_terms_containing(word)))
        if extra_constraints:
            hypotheses += extra_constraints

        self._warn_if_shrunk()
        tests = [self._wald_test(rows, scalar=scalar) for _, rows in hypotheses]
        table = pd.DataFrame(
            [(test.statistic, test.pvalue, test.df) for test in tests],
            index=[name for name, _ in hypotheses],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        if self.use_t:
            table["df_denom"] = [test.df_denom for test in tests]
        distribution = "F" if self.use_t else "chi2"
        if notes := self._notes_on_terms(terms):
            return NotedTermTests(table, distribution=distribution, notes=notes)
        return WaldTestResults(
            statistic=None, distribution=distribution, dist_args=None, table=table
        )

    def _rows_of_terms_containing(self, word: str) -> Array:
        """Stack the `_term_rows` of every term whose name contains ``word``."""
        terms = [term for term in self._study.design.terms if word in term.name]
        if not terms:
            raise ValueError(f"combine_terms has {word!r}, which is in no term.")
        return np.vstack([self._term_rows(term) for term in terms])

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
        design = self._study.design
        factors = design.codings() if isinstance(design, FormulaDesign) else {}
        if term_name not in factors:
            choices = listing(factors) if factors else "none in this model"
            raise ValueError(
                f"{term_name!r} is not a factor with a term of its own in a formula. "
                f"Choose from: {choices}."
            )
        term, levels, coding = factors[term_name]
        labels = list(levels if factor_labels is None else factor_labels)
        if len(labels) != len(levels):
            raise ValueError(f"factor_labels needs {len(levels)} names.")

        contrasts = self._pairwise_contrasts(term, labels, coding)
        matrix = np.array(list(contrasts.values()))
        test = self.t_test(matrix)
        frame = test.summary_frame(alpha=alpha).set_axis(list(contrasts))
        corrections = [method] if isinstance(method, str) else method
        for correction in corrections:
            adjusted, reject = _adjusted_pvalues(test.pvalue, alpha, correction)
            frame[f"pvalue-{correction}"] = adjusted
            frame[f"reject-{correction}"] = reject
        return PairwiseTests(
            result_frame=frame,
            contrasts=matrix,
            term=term_name,
            contrast_labels=list(contrasts),
            term_encoding_matrix=coding,
        )

    def _pairwise_contrasts(
        self, term: Term, labels: Sequence[str], coding: Array
    ) -> dict[str, Array]:
        """Give the contrast of each pair of a factor's levels, in each equation, by name.

        ``coding`` has a row for each level, which holds its values in the term's columns.
        """
        names = self._names
        first_column = self._study.design.names[term.columns[0]]
        equations = self._term_rows(term).reshape(-1, len(term.columns), len(names))
        contrasts = {}
        for rows in equations:
            # A parameter is named by its equation, if there are several, then its column.
            equation = names[rows[0].argmax()].removesuffix(first_column)
            for earlier, later in itertools.combinations(range(len(labels)), 2):
                name = f"{equation}{labels[later]}-{labels[earlier]}"
                contrasts[name] = (coding[later] - coding[earlier]) @ rows
        return contrasts


def _adjusted_pvalues(
    pvalues: ArrayLike, alpha: float, method: str
) -> tuple[Array, Array]:
    """Correct p-values for multiple tests, and mark those that reject.

    A p-value of NaN counts as a test that does not reject, and stays NaN.
    """
    pvalues = np.atleast_1d(pvalues)
    with np.errstate(divide="ignore"):  # Sidak's method takes log(1 - p)
        reject, adjusted, *_ = multipletests(
            np.nan_to_num(pvalues, nan=1.0), alpha=alpha, method=method
        )
    return np.where(np.isnan(pvalues), np.nan, adjusted), reject
