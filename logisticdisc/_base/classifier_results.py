"""What a classifier adds to a fit: it predicts, allocates, and is judged."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from logisticdisc._base.classifier_plots import ClassifierPlots
from logisticdisc._base.inheritance import refuse_unsuitable_tool
from logisticdisc._base.noted_frame import with_note
from logisticdisc._base.results import Results
from logisticdisc._data.frames import is_labelled
from logisticdisc._data.options import checks_keywords, whole_number
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.prediction import errors, performance
from logisticdisc._postfit.prediction.assessment import Assessment, NewData
from logisticdisc._postfit.prediction.classifier import Classifier
from logisticdisc._postfit.prediction.curves import Roc, roc_of
from logisticdisc._postfit.prediction.decision import Criteria, MaxError, allocation
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._postfit.prediction.scored import Classes
from logisticdisc._postfit.prediction.which import Predictor, is_risk, scale_of
from logisticdisc._typing import Data, Doubt, Labelled, PerRow, Priors, Seed


class ClassifierResults(Results, ClassifierPlots):
    """A fit that gives class probabilities.

    A subclass provides ``_classifier``, which is all that these methods know of the fit.
    Their ``**options`` choose among its rules.
    """

    _classifier: Classifier

    @property
    def priors(self) -> pd.Series:
        """The class proportions that the probabilities refer to."""
        classifier = self._classifier
        classifier.require("population", "One set of priors")
        values = classifier.class_proportions(classifier.rule())
        return pd.Series(values, index=self._study.classes, name="prior", copy=True)

    @property
    def fittedvalues(self) -> Labelled:
        """The class probabilities of the rows used: ``predict()``."""
        return self.predict()

    @checks_keywords
    def predict(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        missing: str | None = None,
        transform: bool = True,
    ) -> Labelled:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit. Columns are matched by
            name. A Dask DataFrame gives a lazy one back.
        which : {"prob", "linear", "log_ratio", "cumprob", "mean", "linpred", "var"}
            Probabilities; log odds against the reference; log likelihood ratios
            against the reference. For an ordinal fit, "linear" is ``x'b`` (for each
            threshold, if any term is non-parallel) and "cumprob" is ``P(Y <= j)``.
            statsmodels' names give its shapes, so of two classes one vector, the
            event's: "mean" is the probability, "linpred" is "linear", and "var" or
            "var_unscaled" is ``p (1 - p)``. "cum" is "cumprob".
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.
        offset : str, float or array_like, optional
            Needed if the fit had one, unless ``exog`` holds its column.
        missing : {None, "marginalize"}
            A row with a missing value gives NaN; or, in a Gaussian or independence
            rule, is judged on the variables that it has.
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
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.predict({"EH": 1.2, "PI": 20}).round(3).to_numpy()
        array([[0.351, 0.649]])
        >>> res.predict({"EH": 1.2, "PI": 20}, which="mean").round(3).tolist()
        [0.649]
        """
        return self._predict(
            exog,
            which=which,
            priors=priors,
            offset=offset,
            missing=missing,
            transform=transform,
        )

    def _predict(
        self,
        exog: Data,
        *,
        which: str,
        priors: Priors,
        offset: PerRow,
        missing: str | None,
        transform: bool,
        **options: str,
    ) -> Labelled:
        """Predict, by the rule that ``options`` choose."""
        refuse_unsuitable_tool()
        classifier = self._classifier
        predictor = self._predictor("predict", which, priors, **options)
        if priors is None and is_risk(which):
            classifier.warn_of_sample_priors()
        return classifier.apply(
            predictor, exog, offset=offset, missing=missing, transform=transform
        )

    def _predictor(
        self, caller: str, which: str, priors: Priors, **options: str
    ) -> Predictor:
        """Read ``which``, or refuse it in the name of the method ``caller``."""
        classifier = self._classifier
        classifier.check_options(caller, options)
        # Even a fit with no risks has a linear predictor.
        if scale_of(which) != "linear":
            classifier.require("risks", caller)
        rule = classifier.rule(priors, **options)
        return Predictor.of(rule, which, self._study.classes)

    def _get_prediction(
        self,
        exog: Data,
        *,
        which: str,
        priors: Priors,
        offset: PerRow,
        transform: bool,
        row_labels: Sequence[Hashable] | None,
        **options: str,
    ) -> Prediction:
        """Predict with standard errors, by the rule that ``options`` choose."""
        asked = self._predictor("get_prediction", which, None, **options)
        if asked.is_variance:
            raise ValueError(
                f"get_prediction has no interval for which={which!r}. Use which='mean', "
                "or predict()."
            )
        cases = self._classifier.cases(exog, offset, transform=transform)
        if row_labels is not None:
            if len(row_labels) != len(cases.usable):
                raise ValueError(
                    f"row_labels has {len(row_labels):,} labels, for "
                    f"{len(cases.usable):,} rows. Give one for each."
                )
            cases = replace(cases, index=pd.Index(row_labels))
        prediction = self._classifier.prediction(cases, asked.scale, priors, **options)
        prediction._present(asked, self._df)  # noqa: SLF001 - users are not to see it
        return prediction

    def allocate(
        self,
        exog: Data = None,
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        threshold: float | None = None,
        max_error: MaxError = None,
        offset: PerRow = None,
        missing: str | None = None,
        progress: bool = True,
        **options: str,
    ) -> Labelled:
        """Allocate cases to the most probable class, or by another criterion.

        Parameters
        ----------
        exog, priors, offset, missing
            As for :meth:`predict`.
        utility : DataFrame, optional
            The worth of each action (column) for a case of each class (row). A case
            gets the action of largest expected utility.
        doubt : float, (low, high) or "overlap", optional
            Label a case "doubtful" if its largest posterior is under this level; or if
            its log odds against the reference lie strictly inside this band; or if they
            lie from the lowest among the other class's training cases to the highest
            among the reference's. The last two need two classes, and without a
            ``utility`` a case outside the band goes to the class on its side.
        threshold : float, optional
            Of two classes, give the one that is not the reference from this risk up.
        max_error : float or mapping, optional
            Anderson's constrained rule: on average, at most this share of each class is
            allocated wrongly, and unclear cases are "doubtful". Its cut-offs come from
            leaving out each training case; past 5,000 rows, from ten folds.
        progress : bool
            Whether long work shows a bar.
        **options
            ``rule="predictive"``, for a Gaussian fit.

        Returns
        -------
        Series or ndarray
            The labels; NaN for a row with a missing value. A tie goes to the first
            class or action. Numbers and booleans keep their type, but become objects
            beside NaN or "doubtful", and in a Dask Series.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.allocate({"EH": [0.5, 1.5, 3.5], "PI": 20}, max_error=0.05).tolist()
        [1, 'doubtful', 0]
        """
        if missing is not None and max_error is not None:
            raise ValueError(
                "max_error sets its cut-offs on complete rows, so they would not hold "
                "for rows with fewer variables. Use doubt=, or leave missing out."
            )
        assessment = Assessment(
            self._classifier, "allocate", df=self._df, priors=priors, options=options
        )
        criteria = Criteria(
            utility=utility, doubt=doubt, threshold=threshold, max_error=max_error
        )
        with showing(progress):
            decision = assessment.decision(criteria)
        allocate = partial(allocation, assessment.rule, decision)
        return self._classifier.apply(allocate, exog, offset=offset, missing=missing)

    def allocation_table(
        self,
        data: Data = None,
        *,
        method: str = "apparent",
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        threshold: float | None = None,
        max_error: MaxError = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        folds: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
        **options: str,
    ) -> pd.DataFrame:
        """Count the cases of each class that are allocated correctly, or not.

        Parameters
        ----------
        data : DataFrame, dict or tuple, optional
            New rows with the response, or a pair ``(endog, exog)``; by default the rows
            used in the fit. Rows with a missing value are left out.
        method : {"apparent", "loo", "cv"}
            Judge the training rows by their own rule, which is optimistic; or each by a
            rule fitted without it, or without its fold. Clusters are held out whole.
        priors, utility, doubt, threshold, max_error, progress, **options
            As for :meth:`allocate`. The actions must be classes, or "doubtful".
        freq_weights, offset : str or array_like, optional
            Those of ``data``; by default the columns that the fit used.
        folds : int, default 10
            For "cv". Each class is spread evenly over them.
        seed : int or Generator
            For whatever is drawn at random.

        Returns
        -------
        DataFrame
            The true classes by ``correct``, ``doubtful`` and ``wrong``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.allocation_table(method="cv", doubt=0.8).to_numpy().tolist()
        [[29, 19, 1], [12, 15, 3]]
        """
        assessment = Assessment(
            self._classifier,
            "allocation_table",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset),
        )
        criteria = Criteria(
            utility=utility, doubt=doubt, threshold=threshold, max_error=max_error
        )
        with showing(progress):
            return assessment.allocation_table(
                criteria, method=method, folds=folds, seed=seed
            )

    def pred_table(
        self,
        data: Data = None,
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        threshold: float | None = None,
        max_error: MaxError = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        **options: str,
    ) -> Labelled:
        """Count the cases by their true class and their allocation: a confusion matrix.

        Parameters
        ----------
        data, priors, utility, doubt, threshold, max_error, freq_weights, offset, **options
            As for :meth:`allocation_table`, but the actions may have any names.

        Returns
        -------
        DataFrame or ndarray
            A row for each true class, and a column for each class or action.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.pred_table(threshold=0.3).to_numpy().tolist()
        [[37, 12], [5, 25]]
        """
        if isinstance(data, float):  # statsmodels' pred_table takes the threshold first
            raise TypeError(
                f"Give the threshold by name: pred_table(threshold={data})."
            )
        assessment = Assessment(
            self._classifier,
            "pred_table",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset),
        )
        criteria = Criteria(
            utility=utility, doubt=doubt, threshold=threshold, max_error=max_error
        )
        decision = assessment.decision(criteria)
        table = errors.pred_table(assessment.rows(weighted=False), decision)
        return table if self._study.labelled else table.to_numpy(copy=True)

    def error_rates(
        self,
        method: str = "apparent",
        *,
        data: Data = None,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        threshold: float | None = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        folds: int | None = None,
        replicates: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
        **options: str,
    ) -> pd.Series:
        """Estimate the chance that a case of each class is allocated wrongly.

        A row of weight w counts as w cases. Refits keep the design's columns, such as
        a spline's knots, and any priors. Resampling follows the sampling design.

        Parameters
        ----------
        method : {"apparent", "loo", "cv", "bootstrap"}
            As for :meth:`allocation_table`; or the apparent rate plus Efron's bootstrap
            estimate of its optimism. New rows may be given here in place of a method.
        data, priors, utility, threshold, freq_weights, offset
            As for :meth:`allocation_table`.
        folds, seed, progress, **options
            As for :meth:`allocation_table`.
        replicates : int, default 200
            For "bootstrap".

        Returns
        -------
        Series
            The rate of each class, then ``overall``, which weights them by the priors;
            or by the new rows' proportions, for a cohort's fit with none stated. Its
            ``attrs`` count the ``replicates``, those that were ``separated``, which
            still allocate, and those that ``failed``, which are left out with a warning.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.error_rates("cv").round(3).tolist()
        [0.163, 0.2, 0.177]
        """
        rows_given_as_method = isinstance(method, tuple) or is_labelled(method)
        if data is None and rows_given_as_method:
            data = method
            method = "apparent"
        assessment = Assessment(
            self._classifier,
            "error_rates",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset),
        )
        with showing(progress):
            return assessment.error_rates(
                Criteria(utility=utility, threshold=threshold),
                method=method,
                folds=folds,
                replicates=replicates,
                seed=seed,
            )

    def roc(
        self,
        data: Data = None,
        *,
        event: Classes = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        **options: str,
    ) -> Roc:
        """Give the receiver operating characteristic curve, and the area under it.

        Parameters
        ----------
        data, priors, freq_weights, offset, **options
            As for :meth:`allocation_table`. Training rows are weighted to the priors.
        event : label or list, optional
            The class or classes to set against the rest. With two classes it is by
            default the one that is not the reference; with more it must be given.

        Returns
        -------
        Roc
            With ``auc``, ``curve``, and DeLong's ``conf_int()`` and ``compare()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.roc()
        Roc(event='1', auc=0.8898)
        """
        assessment = Assessment(
            self._classifier,
            "roc",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset),
        )
        rows = assessment.rows()
        return roc_of(rows, rows.event(event))

    def performance(
        self,
        data: Data = None,
        *,
        event: Classes = None,
        sampling: str | None = None,
        alpha: float = 0.05,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        **options: str,
    ) -> pd.DataFrame:
        """Measure discrimination and calibration, with confidence intervals.

        The calibration intercept and slope come from one logistic regression of the
        event on its predicted log odds. On the training rows maximum likelihood makes
        them 0 and 1 by construction: use new data, or :meth:`validate`.

        Parameters
        ----------
        data, event, priors, freq_weights, offset, **options
            As for :meth:`roc`.
        sampling : {"mixture", "separate"}, optional
            How ``data`` were drawn: from the population, as is assumed; or class by
            class, so that they are to be weighted to the priors.
        alpha : float
            Intervals have level ``1 - alpha``. They take the rule as given.

        Returns
        -------
        DataFrame
            The ``estimate``, ``lower`` and ``upper`` of ``auc``, ``brier``,
            ``calibration_intercept`` and ``calibration_slope``. On the training rows it is
            shown with a note that it is apparent.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.performance().loc["auc"].round(3).tolist()
        [0.89, 0.809, 0.971]
        """
        assessment = Assessment(
            self._classifier,
            "performance",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset, sampling=sampling),
        )
        rows = assessment.rows_for_risks()
        table = performance.performance(rows, rows.event(event), alpha)
        return with_note(table, table.attrs["note"]) if rows.is_apparent else table

    def validate(
        self,
        replicates: int = 200,
        seed: Seed = 0,
        *,
        event: Classes = None,
        priors: Priors = None,
        progress: bool = True,
        **options: str,
    ) -> pd.DataFrame:
        """Correct :meth:`performance` for its optimism, by Efron's bootstrap.

        Each resample follows the sampling design, and is fitted as this fit was, with
        any choice of ``ridge="aic"`` made again. Your choice of terms is not repeated.

        Parameters
        ----------
        replicates : int
            The number of bootstrap samples.
        seed, progress
            As for :meth:`allocation_table`.
        event, priors, **options
            As for :meth:`roc`.

        Returns
        -------
        DataFrame
            The measures by ``apparent``, ``optimism`` and ``corrected``, which is the
            first less the second. Its ``attrs`` are those of :meth:`error_rates`.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.validate(20).columns.tolist()
        ['apparent', 'optimism', 'corrected']
        """
        replicates = whole_number("replicates", replicates, least=2)
        assessment = Assessment(
            self._classifier, "validate", df=self._df, priors=priors, options=options
        )
        rows = assessment.rows_for_risks()
        resampler = assessment.resampler()
        with showing(progress):
            return performance.validate(
                training=rows,
                resampler=resampler,
                event=rows.event(event),
                replicates=replicates,
                seed=seed,
            )

    def estimate_priors(
        self,
        unlabelled: Data,
        *,
        alpha: float = 0.05,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Estimate the prevalence of each class among cases whose class is unknown.

        The variables must be distributed within each class as in the training rows.
        Standard errors allow for the error of the fit, as well as for the new cases.

        Parameters
        ----------
        unlabelled : DataFrame, dict or array_like
            A random sample of the new population. Incomplete rows are left out.
        alpha : float
            The profile intervals have level ``1 - alpha``, and may reach 0 or 1.
        freq_weights, offset, seed, progress
            As for :meth:`allocation_table`. Only a fit that has no ``with_priors``
            draws anything: it finds its own error from 200 bootstrap refits.

        Returns
        -------
        DataFrame
            The classes by ``estimate``, ``se``, ``lower`` and ``upper``. It can be given
            to ``with_priors``, or as ``priors=``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.estimate_priors(data)["estimate"].round(3).tolist()
        [0.62, 0.38]
        """
        assessment = Assessment(
            self._classifier,
            "estimate_priors",
            df=self._df,
            new=NewData(unlabelled, freq_weights, offset),
        )
        with showing(progress):
            return assessment.estimate_priors(alpha=alpha, seed=seed)
