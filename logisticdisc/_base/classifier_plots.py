"""The plots of a classifier's scores, probabilities and performance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping

from numpy.typing import ArrayLike

from logisticdisc._postfit.plots import judging, probabilities
from logisticdisc._postfit.prediction.assessment import Assessment, NewData
from logisticdisc._postfit.prediction.classifier import Classifier
from logisticdisc._postfit.prediction.decision import Criteria, MaxError
from logisticdisc._postfit.prediction.scored import Classes
from logisticdisc._typing import Axes, Data, Doubt, Figure, PerRow, Priors


class ClassifierPlots(ABC):
    """The methods of a fitted classifier that draw."""

    _classifier: Classifier

    @property
    @abstractmethod
    def _df(self) -> float:
        """The degrees of freedom of t; infinite for the normal distribution."""

    def plot_scores(
        self,
        data: Data = None,
        *,
        priors: Priors = None,
        doubt: Doubt = None,
        threshold: float | None = None,
        max_error: MaxError = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        ax: Axes | None = None,
        **options: str,
    ) -> Figure:
        """Draw each class's scores, coloured as correct, doubtful or wrong.

        With two classes the score is the log odds against the reference, and any band
        of doubt is shaded. With more it is the log odds of a case's own class against
        the likeliest other. Each histogram is scaled to the same height.

        Parameters
        ----------
        data, priors, doubt, threshold, max_error, freq_weights, offset, **options
            As for :meth:`allocation_table`.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> figure = res.plot_scores(doubt=(-1, 1))
        """
        assessment = Assessment(
            self._classifier,
            "plot_scores",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset),
        )
        criteria = Criteria(doubt=doubt, threshold=threshold, max_error=max_error)
        decision = assessment.decision(criteria)
        return judging.scores(assessment.rows(weighted=False), decision, on=ax)

    def plot_probabilities(
        self,
        variable: Hashable,
        *,
        at: Mapping[Hashable, object] | None = None,
        by: Hashable | None = None,
        classes: Classes = None,
        priors: Priors = None,
        offset: PerRow = None,
        alpha: float | None = None,
        label: str | None = None,
        ax: Axes | None = None,
        **options: str,
    ) -> Figure:
        """Draw the classes' probabilities over the observed range of one variable.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses. A factor is drawn as points.
        at : mapping, optional
            Values for other variables. The rest are held at the sample's median, or its
            commonest level, as the figure states.
        by : str, optional
            Another variable: a curve is drawn for each of its values.
        classes : label or list, optional
            Which to draw: by default all, but of two only the non-reference.
        priors, **options
            As for :meth:`allocate`.
        offset : float, optional
            By default the median of the fit's offset, if it had one.
        alpha : float, default 0.05
            Pointwise intervals have level ``1 - alpha``. They are drawn wherever
            ``get_prediction`` gives them; elsewhere a stated ``alpha`` is refused.
        label : str, optional
            The curves' name in the legend, to tell calls on the same axes apart.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> figure = res.plot_probabilities("EH", at={"PI": 20})
        """
        self._classifier.require("risks", "plot_probabilities")
        if priors is None:
            self._classifier.warn_of_sample_priors()
        return probabilities.plot_probabilities(
            self._classifier,
            variable,
            at=at,
            by=by,
            classes=classes,
            priors=priors,
            offset=offset,
            alpha=alpha,
            df=self._df,
            label=label,
            ax=ax,
            options=options,
        )

    def plot_roc(
        self,
        data: Data = None,
        *,
        event: Classes = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        label: str | None = None,
        ax: Axes | None = None,
        **options: str,
    ) -> Figure:
        """Draw the receiver operating characteristic curve, with its area.

        Parameters
        ----------
        data, event, priors, freq_weights, offset, **options
            As for :meth:`roc`. With more than two classes and no ``event`` there is a
            curve for each class; or, in an ordinal fit, for reaching each grade.
        label, ax
            As for :meth:`plot_probabilities`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> figure = res.plot_roc()
        """
        assessment = Assessment(
            self._classifier,
            "plot_roc",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset),
        )
        return judging.roc(assessment.rows(), event=event, label=label, on=ax)

    def plot_calibration(
        self,
        data: Data = None,
        *,
        event: Classes = None,
        groups: int | None = None,
        sampling: str | None = None,
        alpha: float = 0.05,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        label: str | None = None,
        ax: Axes | None = None,
        **options: str,
    ) -> Figure:
        """Draw observed against predicted risks: in groups, and as a smooth curve.

        A histogram of the predicted risks runs underneath.

        Parameters
        ----------
        data, event, priors, freq_weights, offset, label, ax, **options
            As for :meth:`plot_roc`.
        groups : int, optional
            How many groups, of about equal numbers of cases: by default 10, or fewer
            for under 100 cases. Equal risks stay together.
        sampling, alpha
            As for :meth:`performance`. The groups' intervals are Wilson's.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> figure = res.plot_calibration(groups=4)
        """
        assessment = Assessment(
            self._classifier,
            "plot_calibration",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset, sampling=sampling),
        )
        return judging.calibration(
            assessment.rows_for_risks(check_proportions=False),
            event=event,
            groups=groups,
            alpha=alpha,
            label=label,
            on=ax,
        )

    def plot_decision_curve(
        self,
        data: Data = None,
        *,
        event: Classes = None,
        thresholds: ArrayLike | None = None,
        sampling: str | None = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        label: str | None = None,
        ax: Axes | None = None,
        **options: str,
    ) -> Figure:
        """Draw the net benefit of treating from each risk up, and of treating all or none.

        Parameters
        ----------
        data, event, sampling, priors, freq_weights, offset, **options
            As for :meth:`performance`.
        thresholds : array_like, optional
            The risks at which to draw it; by default up to the highest that is common.
        label, ax
            As for :meth:`plot_probabilities`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> figure = res.plot_decision_curve(thresholds=[0.1, 0.2, 0.3, 0.4])
        """
        assessment = Assessment(
            self._classifier,
            "plot_decision_curve",
            df=self._df,
            priors=priors,
            options=options,
            new=NewData(data, freq_weights, offset, sampling=sampling),
        )
        return judging.decision_curve(
            assessment.rows_for_risks(),
            event=event,
            thresholds=thresholds,
            label=label,
            on=ax,
        )
