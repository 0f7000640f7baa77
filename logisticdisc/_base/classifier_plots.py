"""The plots of a classifier's scores, probabilities and performance."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from logisticdisc._base.assessment import Assessment
from logisticdisc._postfit.plots import judging
from logisticdisc._postfit.plots.probabilities import plot_probabilities as draw
from logisticdisc._postfit.prediction.decision import (
    Criteria,
    MaxError,
)
from logisticdisc._postfit.prediction.scored import Classes
from logisticdisc._typing import (
    Axes,
    Data,
    Doubt,
    Figure,
    PerRow,
    Priors,
)

if TYPE_CHECKING:
    from logisticdisc._base.classifier_results import ClassifierResults


def plot_scores(
    self: "ClassifierResults",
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
    new = data, freq_weights, offset
    work = Assessment(self, "plot_scores", priors, options, *new)
    decision = work.decision(Criteria(None, doubt, threshold, max_error))
    return judging.scores(work.rows(weighted=False), decision, ax)


def plot_probabilities(
    self: "ClassifierResults",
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
    self._require("risks", "plot_probabilities")
    if priors is None:
        self._warn_of_sample_priors()
    return draw(
        self, variable, at, by, classes, priors, offset, alpha, label, ax, options
    )


def plot_roc(
    self: "ClassifierResults",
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
    work = Assessment(self, "plot_roc", priors, options, data, freq_weights, offset)
    return judging.roc(work.rows(), event, label, ax)


def plot_calibration(
    self: "ClassifierResults",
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
    new = data, freq_weights, offset, sampling
    work = Assessment(self, "plot_calibration", priors, options, *new)
    return judging.calibration(work.risks(check=False), event, groups, alpha, label, ax)


def plot_decision_curve(
    self: "ClassifierResults",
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
    new = data, freq_weights, offset, sampling
    rows = Assessment(self, "plot_decision_curve", priors, options, *new).risks()
    return judging.decision_curve(rows, event, thresholds, label, ax)
