"""The results of the Gaussian and the independence model."""

from functools import partial
from typing import Any

import numpy as np

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose
from logisticdisc._inference.intervals import Prediction
from logisticdisc._inference.outcomes import ChiSquareTest
from logisticdisc._numerics.blocks import Block
from logisticdisc._results.summary import Facts, chi_square_fact
from logisticdisc._typing import Array, Data, PerRow, Priors
from logisticdisc.classical._densities import BayesRule, Measure
from logisticdisc.classical._normal import Normal
from logisticdisc.classical._shared_results import DensityResults
from logisticdisc.classical._symptoms import Symptoms


class GaussianResults(DensityResults):
    """A fitted `GaussianDiscriminant`.

    ``predict`` and the methods that allocate take ``rule="estimative"`` or
    ``"predictive"``.
    """

    _kind = "GaussianResults"
    _heading = "mean"
    _densities: Normal

    @property
    def _is_linear(self) -> bool:
        return self._densities.equal

    def _rule_of(
        self, densities: Normal, priors: Priors, rule: str = "estimative"
    ) -> BayesRule:
        logs = partial(densities.log_densities, predictive=_is_predictive(rule))
        return self.model._bayes(logs, priors)

    def _rule(self, priors: Priors = None, *, rule: str = "estimative") -> BayesRule:
        return self._rule_of(self._densities, priors, rule)

    def _left_out_logs(
        self, rows: Block, part: slice, rule: str = "estimative"
    ) -> Array:
        predictive = _is_predictive(rule)
        logs, delicate = self._densities.left_out(rows.take(part), predictive)
        for place in np.flatnonzero(delicate):
            row, weights = part.start + place, rows.counts().copy()
            weights[row] -= min(weights[row], 1.0)
            try:
                densities = self._refitted(weights)
            except ValueError:
                continue  # singular without this row, which stays NaN
            logs[place] = densities.log_densities(rows.x[[row]], predictive)
        return logs

    def _prediction(
        self, cases: Cases, which: str, priors: Priors, **options: Any
    ) -> Prediction:
        if _is_predictive(options.get("rule", "estimative")):
            raise ValueError(
                "The predictive rule has already averaged over the estimates' error, so "
                "it has no intervals. Use rule='estimative'."
            )
        return super()._prediction(cases, which, priors, **options)

    def predict(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        rule: str = "estimative",
    ) -> Any:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit. Columns are matched by
            name. A Dask DataFrame gives a lazy one back.
        which : {"prob", "linear", "log_ratio"}
            Probabilities; log odds against the reference; log likelihood ratios
            against the reference.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.
        offset : None
            Only the logit models take one.
        rule : {"estimative", "predictive"}
            Treat the estimates as the truth; or allow for their error, with
            multivariate t densities, which matters in small classes.

        Returns
        -------
        DataFrame or ndarray
            A row with a missing value gives NaN.
        """
        return self._predict(self._rule(priors, rule=rule), exog, which, offset)

    @property
    def covariances(self) -> dict[Any, Any]:
        """Each class's covariance matrix, by its label; the pooled one if they are equal.

        The divisor is the class's total less 1, or ``df_resid`` for the pooled matrix.
        """
        names, matrices = self._study.design.names, self._densities.covariances()
        return {
            label: self._labelled(matrix, names)
            for label, matrix in zip(self.classes, matrices, strict=True)
        }

    @property
    def prsquared(self) -> float:
        """Cox and Snell's ``1 - exp(-llr / nobs)``: 1 less Wilks' lambda, if equal.

        McFadden's ratio, which the other models give, would depend on the units.
        """
        return float(-np.expm1(-self.llr / self.nobs))

    def mahalanobis(self, exog: Data = None) -> Any:
        """Give each case's squared Mahalanobis distance from each class's mean.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases, as for `predict`.

        Returns
        -------
        DataFrame or ndarray
            Cases by classes.
        """
        return self._predict(Measure(self._densities.distances), exog, "distance", None)

    def atypicality(self, exog: Data = None) -> Any:
        """Give the chance that a new member of each class is more typical than a case.

        It is uniform for a new case that belongs to the class. A case with an index
        near 1 for every class may belong to none of them.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases, as for `predict`. Rows used in the fit look too typical of their
            own class.

        Returns
        -------
        DataFrame or ndarray
            Cases by classes.
        """
        return self._predict(Measure(self._densities.atypicality), exog, "index", None)

    def test_equal_covariances(self) -> ChiSquareTest:
        """Test that the classes share a covariance matrix, by Box's chi-square.

        The test also rejects when the variables are not normal.

        Returns
        -------
        test
            With ``statistic``, ``df`` and ``pvalue``.
        """
        null = "all classes have the same covariance matrix"
        return ChiSquareTest("Box's test", null, *self._densities.box())

    def _model_facts(self) -> tuple[str, Facts]:
        if self._is_linear:
            return "Linear discrimination", [("Model", "normal, equal covariances")]
        return "Quadratic discrimination", [("Model", "normal, unequal covariances")]

    def _test_facts(self) -> Facts:
        try:
            box = f"Box's {chi_square_fact(*self._densities.box())}"
        except ValueError:
            box = "not tested: some class is too small, or its own matrix is singular"
        return [*super()._test_facts(), ("Equal covs.", box)]


class IndependenceResults(DensityResults):
    """A fitted `IndependenceDiscriminant`. Its ``means`` are symptom probabilities."""

    _kind = "IndependenceResults"
    _heading = "probability"
    _densities: Symptoms

    def _model_facts(self) -> tuple[str, Facts]:
        model = "binary symptoms, independent within each class"
        pseudocount = f"{self._densities.pseudocount:g}"
        return "Independence discrimination", [
            ("Model", model),
            ("Pseudocount", pseudocount),
        ]


def _is_predictive(rule: str) -> bool:
    choose("rule", rule, ("estimative", "predictive"))
    return rule == "predictive"
