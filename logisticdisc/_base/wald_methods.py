"""statsmodels' Wald tests, over all the equations of a model."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from logisticdisc._base.estimate_methods import EstimateMethods
from logisticdisc._data.design import FormulaDesign, Term
from logisticdisc._data.frames import listing
from logisticdisc._data.hypotheses import (
    describe_hypothesis,
    read_hypothesis,
)
from logisticdisc._inference.outcomes import WaldTest
from logisticdisc._inference.wald import z_values
from logisticdisc._typing import Array


class WaldMethods(EstimateMethods):
    """Also needs ``_term_rows``."""

    def _term_rows(self, term: Term) -> Array:
        """Give the rows R for which ``R @ params = 0`` says a term has no effect.

        They run through the term's columns, equation by equation.
        """
        raise NotImplementedError

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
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
        """
        names, estimate = self.model._names, self._given(cov_p)
        matrix, values = read_hypothesis(r_matrix, names)
        rows = estimate.working(matrix)
        effect, errors = rows @ estimate.theta, estimate.spread(rows)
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
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: float | None = None,
        scalar: bool | None = True,
    ) -> WaldTest:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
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
        test
            With ``statistic``, ``df`` and ``pvalue``. The statistic is NaN if the
            hypothesis is about an infinite estimate, or one that was held fixed, or
            if there are too few clusters to test it.
        """
        if invcov is not None:
            raise ValueError("invcov is not supported. Pass cov_p instead.")
        names = self.model._names
        matrix, values = read_hypothesis(r_matrix, names)
        statistic, rank = self._given(cov_p).test(matrix, values)
        return WaldTest(
            describe_hypothesis(matrix, values, names),
            np.array([[statistic]]) if scalar is False else np.float64(statistic),
            rank if df_constraints is None else df_constraints,
            self.df_resid if (self.use_t if use_f is None else use_f) else None,
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> WaldTest:
        """Test linear hypotheses jointly, as `wald_test` with ``use_f=True``."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each term, in all equations at once.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each, test together all terms whose names contain it.
        scalar : bool
            As for `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue`` and ``df_constraint``.
        """
        terms = self.model._study.design.terms
        hypotheses = [
            (term.name, self._term_rows(term))
            for term in terms
            if len(term.columns) > 1 or not skip_single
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
            table["df_denom"] = self.df_resid
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Any = None,
    ) -> MultiCompResult:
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
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each comparison.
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
            reject, adjusted = multipletests(
                np.nan_to_num(pvalues, nan=1.0), alpha, name
            )[:2]
            frame[f"pvalue-{name}"] = np.where(np.isnan(pvalues), np.nan, adjusted)
            frame[f"reject-{name}"] = reject
        return MultiCompResult(
            result_frame=frame,
            contrasts=matrix,
            term=term_name,
            contrast_labels=list(contrasts),
            term_encoding_matrix=coding,
        )
