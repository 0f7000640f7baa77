"""The results of the Gaussian and the independence model."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import linalg

from logisticdisc._base.classifier_results import ClassifierResults
from logisticdisc._base.summary import Facts, chi_square_fact, number
from logisticdisc._data.design import Term
from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose
from logisticdisc._numerics.blocks import Block, row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._postfit.inference.outcomes import ChiSquareTest
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._storage.records import restore
from logisticdisc._typing import Array, Data, Labelled, PerRow, Priors, State
from logisticdisc.classical._densities import (
    BayesRule,
    DensityPrediction,
    Measure,
    read_incomplete,
)
from logisticdisc.classical._normal import Normal
from logisticdisc.classical._symptoms import Symptoms


class DensityResults(ClassifierResults):
    """A view of a model's fitted densities.

    A subclass writes `_model_facts`. If its rule has options, it names them in `_rule`,
    `_rule_of` and `_left_out_logs`.
    """

    cov_type = "nonrobust"
    _heading: ClassVar[str]  # of the summary's column of estimates
    _rules: ClassVar[list[dict[str, str]]] = [{}]  # the options of each rule

    def __init__(self, model: Any) -> None:
        self.model, self._densities = model, model._densities
        self._kept_overlaps: dict[str, tuple[float, float] | None] = {}

    def _overlaps(self) -> dict[str, tuple[float, float] | None]:
        """Give the overlap under each rule, to be kept when the rows are not."""
        if self.model._sample is None:
            return self._kept_overlaps
        return {
            each.get("rule", "estimative"): self._overlap(**each)
            for each in self._rules
        }

    def _kept_overlap(self, **options: str) -> tuple[float, float] | None:
        return self._kept_overlaps.get(options.get("rule", "estimative"))

    def _without_data(self) -> Self:
        light = super()._without_data()
        light._kept_overlaps, light._last_held_out = self._overlaps(), None
        return light

    def _to_state(self) -> State:
        model, overlaps = self.model._record(), self._overlaps()
        return {"model": model, "use_t": self.use_t, "overlaps": overlaps}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        results = cls(restore(state["model"]))
        results.use_t = state["use_t"]
        results._kept_overlaps = state.get("overlaps", {})  # version 1 has none
        return results

    @cached_property
    def _estimate(self) -> WorkingEstimate:
        covariance = linalg.block_diag(*self._densities.mean_covariances())
        return WorkingEstimate(self._densities.means.ravel(), covariance)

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
        self, weights: Array, priors: Priors = None, **options: str
    ) -> tuple[BayesRule, bool]:
        return self._rule_of(self._refitted(weights), priors, **options), False

    def _read_incomplete(self) -> Callable[..., Cases]:
        return partial(read_incomplete, self._study)

    def _ratio_covariance(self, cases: Cases, slopes: Array) -> Array:
        return self._densities.sum_covariance(cases.x, slopes)

    def _left_out_logs(self, rows: Block, part: slice) -> Array:
        """Give the log densities of a ``part`` of the rows, each without one case."""
        return self._densities.left_out(rows.take(part))

    def _left_out(self, priors: Priors, options: dict[str, str]) -> tuple[Array, Array]:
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
    def cov_params_uncorrected(self) -> Labelled:
        """The same as ``cov_params()``: class means need no correction for the plan."""
        return self.cov_params()

    @property
    def means(self) -> Labelled:
        """The estimates, as classes by variables."""
        return self._labelled(self._densities.means, self._study.classes)

    def _labelled(self, table: Array, index: Iterable[Hashable]) -> Labelled:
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
        GaussianResults or IndependenceResults
            New results, with the same ``params``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.with_priors({1: 0.1}).predict({"EH": 1.2, "PI": 20}).round(3)
               0      1
        0  0.762  0.238
        """
        moved = type(self)(self.model._under(priors))
        moved.use_t, moved._kept_overlaps = self.use_t, self._kept_overlaps
        return moved

    def get_prediction(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        **options: str,
    ) -> Prediction:
        """Predict, with large-sample standard errors that assume the model is true.

        Priors are taken as known, unless they are the sample's proportions.

        Parameters
        ----------
        exog, which, priors, offset, **options
            As for :meth:`predict`. The predictive rule has no intervals.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.get_prediction({"EH": 1.2, "PI": 20}).summary_frame()[1].round(2)
           predicted    se  lower  upper
        0       0.63  0.08   0.46   0.78
        """
        return self._prediction(self._cases(exog, offset), which, priors, **options)

    def _prediction(
        self, cases: Cases, which: str, priors: Priors, **options: str
    ) -> Prediction:
        rule = self._rule_for("get_prediction", priors, options)
        known = priors is not None or self._fixed_totals
        classes = self._study.classes
        return DensityPrediction(self._densities, rule, known, cases, classes, which)

    def _probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, **options: str
    ) -> Array:
        unlabelled = replace(cases, index=None)
        return self._prediction(unlabelled, "prob", priors, **options).conf_int(alpha)

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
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


class GaussianResults(DensityResults):
    """A fitted `GaussianDiscriminant`.

    ``predict`` and the methods that allocate take ``rule="estimative"`` or
    ``"predictive"``.
    """

    _kind = "GaussianResults"
    _heading = "mean"
    _rules: ClassVar = [{"rule": "estimative"}, {"rule": "predictive"}]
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
        self, cases: Cases, which: str, priors: Priors, **options: str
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
        missing: str | None = None,
        rule: str = "estimative",
    ) -> Labelled:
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
        missing : {None, "marginalize"}
            A row with a missing value gives NaN; or gets the prediction of a fit to
            just the variables that it has.
        rule : {"estimative", "predictive"}
            Treat the estimates as the truth; or allow for their error, with
            multivariate t densities, which matters in small classes.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> patient = {"EH": 1.2, "PI": None}
        >>> res.predict(patient, missing="marginalize").round(3).to_numpy()
        array([[0.362, 0.638]])
        """
        return self._predict(exog, which, priors, offset, missing, rule=rule)

    @property
    def covariances(self) -> dict[Hashable, Labelled]:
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

    def mahalanobis(self, exog: Data = None) -> Labelled:
        """Give each case's squared Mahalanobis distance from each class's mean.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases, as for :meth:`predict`.

        Returns
        -------
        DataFrame or ndarray
            Cases by classes.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.mahalanobis({"EH": 3.2, "PI": 20}).round(2)
              0      1
        0  6.03  15.96
        """
        return self._measure(self._densities.distances, "distance", exog)

    def atypicality(self, exog: Data = None) -> Labelled:
        """Give the chance that a new member of each class is more typical than a case.

        It is uniform for a new case that belongs to the class. A case with an index
        near 1 for every class may belong to none of them.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases, as for :meth:`predict`. Rows used in the fit look too typical of
            their own class.

        Returns
        -------
        DataFrame or ndarray
            Cases by classes.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.atypicality({"EH": 3.2, "PI": 20}).round(3)
              0      1
        0  0.94  0.999
        """
        return self._measure(self._densities.atypicality, "index", exog)

    def _measure(
        self, func: Callable[[Array], Array], name: str, exog: Data
    ) -> Labelled:
        answer = partial(Measure(func).table, name, classes=self._study.classes)
        return self._for_cases(answer, exog)

    def test_equal_covariances(self) -> ChiSquareTest:
        """Test that the classes share a covariance matrix, by Box's chi-square.

        The test assumes normality: heavy tails alone make it reject far too often.

        Returns
        -------
        ChiSquareTest
            With ``statistic``, ``df`` and ``pvalue``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> res.test_equal_covariances()
        Box's test
        Null hypothesis: all classes have the same covariance matrix
        chi-square = 13.3962, df = 3, p = 0.003854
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
