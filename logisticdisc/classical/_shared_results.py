"""What the results of the Gaussian and the independence model share."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg

from logisticdisc._data.design import Term
from logisticdisc._data.new_rows import Cases
from logisticdisc._inference.intervals import Prediction
from logisticdisc._numerics.blocks import Block, row_slices
from logisticdisc._numerics.estimate import Estimate
from logisticdisc._numerics.limits import check_cells
from logisticdisc._results.classifier import ClassifierResults
from logisticdisc._results.summary import Facts, chi_square_fact, number
from logisticdisc._storage.records import restore
from logisticdisc._typing import Array, Data, PerRow, Priors
from logisticdisc.classical._densities import BayesRule
from logisticdisc.classical._intervals import DensityPrediction


class DensityResults(ClassifierResults):
    """A view of a model's fitted densities.

    A subclass writes `_model_facts`. If its rule has options, it names them in `_rule`,
    `_rule_of` and `_left_out_logs`.
    """

    cov_type = "nonrobust"
    _heading: ClassVar[str]  # of the summary's column of estimates

    def __init__(self, model: Any) -> None:
        self.model, self._densities = model, model._densities

    def _to_state(self) -> dict[str, Any]:
        return {"model": self.model._record(), "use_t": self.use_t}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        results = cls(restore(state["model"]))
        results.use_t = state["use_t"]
        return results

    @cached_property
    def _estimate(self) -> Estimate:
        covariance = linalg.block_diag(*self._densities.mean_covariances())
        return Estimate(self._densities.means.ravel(), covariance)

    @property
    def _free(self) -> int:
        return self._densities.sizes()[0]

    @property
    def _fixed_totals(self) -> bool:
        return self.model._priors is not None

    @property
    def _is_linear(self) -> bool:
        return True

    def _term_rows(self, term: Term) -> Array:
        """Give the rows which say that a term has the same mean in every class."""
        classes, reference = np.eye(len(self._study.classes)), self.model._reference
        contrasts = np.delete(classes - classes[reference], reference, axis=0)
        return np.kron(contrasts, np.eye(len(self._study.design.names))[term.columns])

    def _refitted(self, weights: Array) -> Any:
        """Give the densities fitted with new weights."""
        sample = replace(self._sample("Resampling"), variables=None)
        return self.model._fit_to(sample.reweighted(weights).rows)

    def _rule_of(self, densities: Any, priors: Priors) -> BayesRule:
        return self.model._bayes(densities.log_densities, priors)

    def _rule(self, priors: Priors = None) -> BayesRule:
        return self._rule_of(self._densities, priors)

    def _refitted_rule(
        self, weights: Array, priors: Priors = None, **options: Any
    ) -> tuple[BayesRule, bool]:
        return self._rule_of(self._refitted(weights), priors, **options), False

    def _left_out_logs(self, rows: Block, part: slice) -> Array:
        """Give the log densities of a ``part`` of the rows, each without one case."""
        return self._densities.left_out(rows.take(part))

    def _left_out(self, priors: Priors, options: dict[str, Any]) -> tuple[Array, Array]:
        rows, (k, p) = self._block("Leave-one-out"), self._densities.means.shape
        size, rule = len(rows.y), self._rule(priors, **options)
        check_cells(size, k, "Leave-one-out", "Use fewer rows.")
        parts = row_slices(size, k * p)
        logs = [self._left_out_logs(rows, part, **options) for part in parts]
        return rule.posterior(np.concatenate(logs)), np.zeros(size, dtype=bool)

    @property
    def llf(self) -> float:
        """The log-likelihood of the variables given the classes, whatever the priors.

        It cannot be compared with a logit fit's, which is of the classes.
        """
        return self._densities.fitted_loglike()

    @property
    def llnull(self) -> float:
        """The log-likelihood with one distribution for all classes."""
        return self._densities.null_loglike()

    @property
    def df_model(self) -> int:
        """The free parameters, covariances included, less those of ``llnull``."""
        free, null = self._densities.sizes()
        return free - null

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of classes."""
        return self.nobs - len(self._study.classes)

    @property
    def cov_params_uncorrected(self) -> Any:
        """The same as ``cov_params()``: class means need no correction for the plan."""
        return self.cov_params()

    @property
    def means(self) -> Any:
        """The estimates, as classes by variables."""
        return self._labelled(self._densities.means, self._study.classes)

    def _labelled(self, table: Array, index: Any) -> Any:
        if not self._study.labelled:
            return table
        return pd.DataFrame(table, index, self._study.design.names)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The linear log odds against the reference, as terms by the other classes.

        The first row is the intercept, which includes the priors.
        """
        study, reference = self._study, self.model._reference
        table, logs = self._densities.linear(reference), np.log(self.priors.to_numpy())
        table[0] += logs - logs[reference]
        return pd.DataFrame(
            np.delete(table, reference, axis=1),
            ["Intercept", *study.design.names],
            study.classes.delete(reference),
        )

    def with_priors(self, priors: Priors = None) -> Self:
        """Move the rule to another population, with no refit.

        Parameters
        ----------
        priors : None, "equal", mapping or sequence
            That population's class proportions; None for the sample's.

        Returns
        -------
        results
            New results, with the same ``params``.
        """
        moved = type(self)(self.model._under(priors))
        moved.use_t = self.use_t
        return moved

    def get_prediction(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        **options: Any,
    ) -> Prediction:
        """Predict, with large-sample standard errors that assume the model is true.

        Priors are taken as known, unless they are the sample's proportions.

        Parameters
        ----------
        exog, which, priors, offset, **options
            As for `predict`. The predictive rule has no intervals.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.
        """
        return self._prediction(self._cases(exog, offset), which, priors, **options)

    def _prediction(
        self, cases: Cases, which: str, priors: Priors, **options: Any
    ) -> Prediction:
        rule = self._rule_for("get_prediction", priors, options)
        known = priors is not None or self._fixed_totals
        classes = self._study.classes
        return DensityPrediction(self._densities, rule, known, cases, classes, which)

    def _probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, **options: Any
    ) -> Array:
        unlabelled = replace(cases, index=None)
        return self._prediction(unlabelled, "prob", priors, **options).conf_int(alpha)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse: the parameters are class means, not the effects of a factor's levels."""
        raise ValueError(
            "t_test_pairwise compares the effects of a factor's levels, and this model's "
            "parameters are class means. Compare those with t_test('b:x = a:x')."
        )

    def _model_facts(self) -> tuple[str, Facts]:
        """Give the title, and say what is assumed."""
        raise NotImplementedError

    def _test_facts(self) -> Facts:
        test = chi_square_fact(self.llr, self.df_model)
        return [("Classes alike", f"likelihood-ratio {test}")]

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        title, facts = self._model_facts()
        source = "stated" if self._fixed_totals else "the sample's proportions"
        fit = f"log-likelihood {self.llf:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}"
        facts += [
            *self._sample_facts(),
            ("Priors", f"{self._by_class(self.priors.to_numpy())} ({source})"),
            ("Fit", f"{fit} (of the variables, given the classes)"),
            *self._test_facts(),
        ]
        return title, facts, list(self._study.notes)

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Show the means, without tests against 0; then any linear log odds."""
        shown = table.iloc[:, [0, 1, 4, 5]].rename(columns={"coef": self._heading})
        if not self._is_linear:
            return [shown.map(number)]
        reference = self.classes[self.model._reference]
        odds = self.coefficients.rename_axis(f"Log odds against {reference}")
        return [shown.map(number), odds.map(number)]
