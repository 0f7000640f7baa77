"""The results of the Gaussian and the independence model."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import ClassVar, Generic, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from logisticdisc._base.classifier_results import ClassifierResults
from logisticdisc._base.summary import by_class, chi_square_fact, sample_facts
from logisticdisc._data.designs import Term
from logisticdisc._data.options import checks_keywords, known_keywords
from logisticdisc._data.study import Study
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._postfit.inference.outcomes import ChiSquareTest
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._storage.records import restore
from logisticdisc._typing import Array, Data, Facts, Labelled, PerRow, Priors, State
from logisticdisc.classical._classifier import DensityClassifier
from logisticdisc.classical._densities import Densities, Measure
from logisticdisc.classical._density_model import _DensityModel, names_of_means
from logisticdisc.classical._normal import Normal
from logisticdisc.classical._symptoms import Symptoms

D = TypeVar("D", bound=Densities)


class DensityResults(ClassifierResults, Generic[D]):
    """A view of a model's fitted densities.

    The model's members that are used here, each once and marked ``noqa``, are private so
    that users do not see them.
    """

    model: _DensityModel[D, Self]
    _classifier: DensityClassifier[D]
    _estimate_heading: ClassVar[str]  # of the summary's column of estimates

    cov_type = "nonrobust"

    def __init__(self, model: _DensityModel[D, Self]) -> None:
        super().__init__(model)
        self._set_model(model)

    def _set_model(self, model: _DensityModel[D, Self]) -> None:
        self.model = model
        self._classifier = model._classifier()  # noqa: SLF001

    # What the base classes ask for

    @property
    def _densities(self) -> D:
        return self._classifier.densities

    @property
    def _study(self) -> Study:
        return self._classifier.study

    @property
    def _names(self) -> list[str]:
        return names_of_means(self._study)

    @cached_property
    def _estimate(self) -> WorkingEstimate:
        # Each class's means come from its own cases, so are independent of the others'.
        covariance = linalg.block_diag(*self._densities.mean_covariances())
        return WorkingEstimate(self._densities.means.ravel(), covariance)

    @property
    def _n_free_params(self) -> int:
        n_free, _ = self._densities.sizes()
        return n_free

    def _term_rows(self, term: Term) -> Array:
        """Give the rows which say that a term has the same mean in every class."""
        reference = self._classifier.reference
        each_class = np.eye(len(self._study.classes))
        differences = np.delete(each_class - each_class[reference], reference, axis=0)
        term_columns = np.eye(len(self._study.design.names))[term.columns]
        return np.kron(differences, term_columns)

    # Saving

    def _without_data(self) -> Self:
        light: Self = copy.copy(self)
        light._set_model(self.model._without_data())  # noqa: SLF001
        light._classifier.kept_overlaps = self._classifier.overlaps_to_keep()
        return light

    def _to_state(self) -> State:
        return {
            "model": self._model_record(),
            "use_t": self.use_t,
            "overlaps": self._classifier.overlaps_to_keep(),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        results = cls(restore(state["model"]))
        results.use_t = state["use_t"]
        # Format version 1 saved no overlaps.
        results._classifier.kept_overlaps = state.get("overlaps", {})
        return results

    # Estimates and fit statistics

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
        return self.model.df_model

    @property
    def df_resid(self) -> float:
        """The number of cases, less the number of classes."""
        return self.model.df_resid

    @property
    def cov_params_uncorrected(self) -> Labelled:
        """The same as ``cov_params()``: class means need no correction for the plan."""
        return self.cov_params()

    @property
    def means(self) -> Labelled:
        """The estimates, as classes by variables."""
        return self._by_variable(self._densities.means, self._study.classes)

    def _by_variable(self, table: Array, index: Iterable[Hashable]) -> Labelled:
        """Label a table that has a column for each variable, if the input had labels."""
        if not self._study.labelled:
            return table
        return pd.DataFrame(table, index=index, columns=self._study.design.names)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The linear log odds against the reference, as terms by the other classes.

        The first row is the intercept, which includes the priors.
        """
        reference = self._classifier.reference
        table = self._densities.linear(reference)
        log_priors = np.log(self.priors.to_numpy())
        table[0] += log_priors - log_priors[reference]
        return pd.DataFrame(
            np.delete(table, reference, axis=1),
            index=["Intercept", *self._study.design.names],
            columns=self._study.classes.delete(reference),
        )

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse: the parameters are class means, not the effects of a factor's levels."""
        raise ValueError(
            "t_test_pairwise compares the effects of a factor's levels, and this model's "
            "parameters are class means. Compare those with t_test('b:x = a:x')."
        )

    # Prediction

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
        model = self.model._with_priors(priors)  # noqa: SLF001
        moved: Self = type(self)(model)
        moved.use_t = self.use_t
        # They are of likelihood ratios, which do not depend on the priors.
        moved._classifier.kept_overlaps = self._classifier.kept_overlaps
        return moved

    def get_prediction(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        transform: bool = True,
        row_labels: Sequence[Hashable] | None = None,
        **options: str,
    ) -> Prediction:
        """Predict, with large-sample standard errors that assume the model is true.

        Priors are taken as known, unless they are the sample's proportions.

        Parameters
        ----------
        exog, which, priors, offset, transform, **options
            As for :meth:`predict`. The predictive rule has no intervals.
        row_labels : sequence, optional
            Labels for the rows of the answer, in place of the cases' own.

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
        known = self._classifier.rule_options
        return self._get_prediction(
            exog,
            which=which,
            priors=priors,
            offset=offset,
            transform=transform,
            row_labels=row_labels,
            **known_keywords(options, known, call="get_prediction"),
        )

    # The summary

    @abstractmethod
    def _title_and_model_facts(self) -> tuple[str, Facts]:
        """Give the title, and say what is assumed."""

    @property
    def _is_linear(self) -> bool:
        """Whether the log odds are linear in the variables."""
        return True

    def _test_facts(self) -> Facts:
        test = chi_square_fact(self.llr, self.df_model)
        return [("Classes alike", f"likelihood-ratio {test}")]

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        study = self._study
        title, facts = self._title_and_model_facts()
        priors = by_class(study.classes, self.priors.to_numpy())
        is_stated = self._classifier.priors is not None
        source = "stated" if is_stated else "the sample's proportions"
        fit = f"log-likelihood {self.llf:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}"
        facts += [
            *sample_facts(study, study.counts),
            ("Priors", f"{priors} ({source})"),
            ("Fit", f"{fit} (of the variables, given the classes)"),
            *self._test_facts(),
        ]
        return title, facts, list(study.notes)

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Show the means, without tests against 0; then any linear log odds."""
        estimate, error, _, _, lower, upper = range(table.shape[1])
        means = table.iloc[:, [estimate, error, lower, upper]]
        means = means.rename(columns={"coef": self._estimate_heading})
        if not self._is_linear:
            return [means]
        reference = self.classes[self._classifier.reference]
        log_odds = self.coefficients.rename_axis(f"Log odds against {reference}")
        return [means, log_odds]


class GaussianResults(DensityResults[Normal]):
    """A fitted `GaussianDiscriminant`.

    ``predict`` and the methods that allocate take ``rule="estimative"`` or
    ``"predictive"``.
    """

    _kind = "GaussianResults"
    _estimate_heading = "mean"

    @checks_keywords
    def predict(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        missing: str | None = None,
        rule: str = "estimative",
        transform: bool = True,
    ) -> Labelled:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit. Columns are matched by
            name. A Dask DataFrame gives a lazy one back.
        which : {"prob", "linear", "log_ratio", "mean", "linpred", "var"}
            Probabilities; log odds against the reference; log likelihood ratios
            against the reference.
            statsmodels' names give one vector for two classes, the event's: "mean" is
            the probability, "linpred" the log odds, and "var" ``p (1 - p)``.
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
        transform : bool
            False if ``exog`` already holds the columns of the design, as
            ``model.exog`` does.

        Returns
        -------
        DataFrame, Series or ndarray

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.GaussianDiscriminant.from_formula("HG ~ EH + PI", data).fit()
        >>> patient = {"EH": 1.2, "PI": None}
        >>> res.predict(patient, missing="marginalize").round(3).to_numpy()
        array([[0.362, 0.638]])
        """
        return self._predict(
            exog,
            which=which,
            priors=priors,
            offset=offset,
            missing=missing,
            transform=transform,
            rule=rule,
        )

    @property
    def covariances(self) -> dict[Hashable, Labelled]:
        """Each class's covariance matrix, by its label; the pooled one if they are equal.

        The divisor is the class's total less 1, or ``df_resid`` for the pooled matrix.
        """
        matrices = self._densities.covariances()
        return {
            label: self._by_variable(matrix, self._study.design.names)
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
        return self._by_case_and_class(self._densities.distances, "distance", exog)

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
        return self._by_case_and_class(self._densities.atypicality, "index", exog)

    def _by_case_and_class(
        self, func: Callable[[Array], Array], name: str, exog: Data
    ) -> Labelled:
        """Tabulate a figure for each case and class, as predictions are tabulated."""
        tabulate = partial(Measure(func).table, name, classes=self._study.classes)
        return self._classifier.apply(tabulate, exog)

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
        statistic, df = self._densities.box()
        return ChiSquareTest(
            name="Box's test",
            null="all classes have the same covariance matrix",
            statistic=statistic,
            df=df,
        )

    @property
    def _is_linear(self) -> bool:
        return self._densities.equal

    def _title_and_model_facts(self) -> tuple[str, Facts]:
        if self._is_linear:
            return "Linear discrimination", [("Model", "normal, equal covariances")]
        return "Quadratic discrimination", [("Model", "normal, unequal covariances")]

    def _test_facts(self) -> Facts:
        try:
            statistic, df = self._densities.box()
        except ValueError:
            box = "not tested: some class is too small, or its own matrix is singular"
        else:
            box = f"Box's {chi_square_fact(statistic, df)}"
        return [*super()._test_facts(), ("Equal covs.", box)]


class IndependenceResults(DensityResults[Symptoms]):
    """A fitted `IndependenceDiscriminant`. Its ``means`` are symptom probabilities."""

    _kind = "IndependenceResults"
    _estimate_heading = "probability"

    def _title_and_model_facts(self) -> tuple[str, Facts]:
        facts = [
            ("Model", "binary symptoms, independent within each class"),
            ("Pseudocount", f"{self._densities.pseudocount:g}"),
        ]
        return "Independence discrimination", facts
