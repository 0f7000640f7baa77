"""Fitted class densities."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._base.summary import Summary
from logisticdisc._data.frames import as_frame, is_labelled
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.priors import resolve_priors
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.prediction.errors import rate_labels
from logisticdisc._postfit.prediction.which import Predictor
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._storage.records import Saveable, restore
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Figure,
    Labelled,
    Priors,
    Seed,
    State,
)
from logisticdisc.penalized._bandwidth import DensityFit
from logisticdisc.penalized._bootstrap import BandOptions, TrainingRows, class_band
from logisticdisc.penalized._class_densities import ClassDensities, Integrals
from logisticdisc.penalized._joint import Frequencies, Joint
from logisticdisc.penalized._plots import plot_classes
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._summaries import mixture_summary
from logisticdisc.penalized.results import (
    PenalizedDensityResults,
    density_fit_of,
    density_record,
)


class SmoothMixtureResults(Saveable):
    """The class densities, from `SmoothMixture.fit`.

    They are built on the distinct values of the fit's variables, so a saved copy holds
    those and their counts, even with ``remove_data=True``. It never holds a row's
    class, its index label, or any other column.

    Attributes
    ----------
    density : PenalizedDensityResults or None
        The pooled density of the continuous variables, with its ``smoothing`` and
        ``bandwidth``. None if every variable is discrete.
    """

    _kind = "SmoothMixture"

    def __init__(
        self,
        *,
        posterior: Posterior,
        density: DensityFit | None,
        joint: Joint | Frequencies,
        integrals: Integrals,
        notes: list[str],
        rows: TrainingRows | None = None,
    ) -> None:
        self._posterior = posterior
        self._study = posterior.study
        self._density_fit = density
        self._joint = joint
        self._integrals = integrals
        self._notes = notes
        self._rows = rows
        self._fitted = ClassDensities(posterior, joint, integrals.masses)
        self.density = None if density is None else PenalizedDensityResults(density)

    def __repr__(self) -> str:
        return f"<Smooth class densities by {self._study.response}; see summary()>"

    @property
    def classes(self) -> list[Hashable]:
        """The labels of the classes, in order."""
        return self._study.classes.tolist()

    @property
    def proportions(self) -> pd.Series:
        """The smoothed proportions, in which the class densities make up `pdf`."""
        values = self._integrals.proportions
        return pd.Series(values, index=self._study.classes, name="proportion")

    @property
    def priors(self) -> pd.Series:
        """The default priors: any that the fit stated, or else `proportions`."""
        values = self._priors()
        return pd.Series(values, index=self._study.classes, name="prior", copy=True)

    @property
    def log_ratio_intercepts(self) -> pd.Series:
        """The intercept of each class's log density ratio against the reference."""
        term, values = self._posterior.intercepts(self._integrals.proportions)
        others = self._study.classes.delete(self._posterior.reference)
        return pd.Series(values, index=others, name=term)

    def _priors(self, priors: Priors = None) -> Array:
        """Give the priors in class order: those given, or else the default."""
        if priors is not None:
            return resolve_priors(priors, self._study.classes, self._study.counts)
        stated = self._posterior.priors
        return self._integrals.proportions if stated is None else stated

    def _read(self, exog: Data) -> tuple[Cases, pd.DataFrame]:
        """Give the means to label results, and the variables of the complete cases."""
        frame, usable = self._posterior.regressors.read(exog)
        names = self._study.design.variables
        index = as_frame(exog, names).index if is_labelled(exog) else None
        no_columns = np.empty((usable.sum(), 0))
        cases = Cases(x=no_columns, offset=None, usable=usable, index=index)
        return cases, frame[usable]

    def pdf(self, exog: Data) -> Labelled:
        """Evaluate the pooled density of all the variables, continuous and discrete.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            Values of the fit's raw variables, matched by name.

        Returns
        -------
        Series or ndarray
            A value for each row, or NaN if it has a missing value. The density is 0
            outside the bounds, where a term is undefined, and for a combination of
            discrete values that the sample lacks.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> mix = ld.SmoothMixture(res).fit(bandwidth=0.3)
        >>> mix.pdf({"EH": [1, 2]}).round(2).tolist()
        [0.48, 0.54]
        """
        cases, frame = self._read(exog)
        by_class = self._fitted.joint_densities(frame)
        # The masses add up to less than 1 if a term is undefined somewhere.
        values = by_class.sum(axis=1) / self._integrals.masses.sum()
        return cases.label(values, name="density")

    def class_pdf(self, exog: Data) -> Labelled:
        """Evaluate the density of each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            Values of the fit's raw variables, matched by name.

        Returns
        -------
        DataFrame or ndarray
            A row for each case, and a column for each class.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> mix = ld.SmoothMixture(res).fit(bandwidth=0.3)
        >>> mix.class_pdf({"EH": [1, 2]}).round(2)
              0     1
        0  0.16  1.03
        1  0.78  0.13
        """
        cases, frame = self._read(exog)
        return cases.label(self._fitted.pdf(frame), self._study.classes)

    def conf_band(
        self,
        points: Data,
        replicates: int = 200,
        seed: Seed = 0,
        *,
        alpha: float = 0.05,
        progress: bool = True,
    ) -> Labelled:
        """Give pointwise confidence limits for :meth:`class_pdf`, by the bootstrap.

        Each resample is drawn as the study was: within classes under separate sampling,
        and by whole clusters. The logistic model and the density are both refitted, the
        latter as in :meth:`PenalizedDensityResults.conf_band`. That needs the fit's
        rows, which a loaded result does not have.

        Parameters
        ----------
        points : DataFrame, dict or array_like
            Values of the fit's raw variables, matched by name.
        replicates : int
            The number of resamples, at least 20.
        seed : int or Generator
            Makes the resamples repeatable.
        alpha : float
            The limits have confidence ``1 - alpha`` at each point, not at all together.
        progress : bool
            Whether a long run shows a bar.

        Returns
        -------
        DataFrame or ndarray
            Columns ``(class, "lower")`` and ``(class, "upper")``; or, for arrays, shape
            (points, classes, 2).

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> mix = ld.SmoothMixture(ld.MixtureLogit.from_formula("HG ~ EH", data).fit())
        >>> mix.fit(bandwidth=0.3).conf_band([1, 2, 3], replicates=20).shape
        (3, 2, 2)
        """
        cases, frame = self._read(points)
        with showing(progress):
            limits = class_band(
                lambda class_densities: class_densities.pdf(frame),
                self._fitted,
                BandOptions(replicates=replicates, seed=seed, alpha=alpha),
                density=self._density_fit,
                rows=self._rows,
                is_marginal=False,
            )
        classes = self._study.classes
        columns = pd.MultiIndex.from_product([classes, ["lower", "upper"]])
        table = cases.label(limits.reshape(len(limits), len(columns)), columns)
        if is_labelled(points):
            return table
        return np.reshape(table, (-1, len(classes), 2))

    def predict(
        self, exog: Data, *, which: str = "prob", priors: Priors = None
    ) -> Labelled:
        """Give posterior probabilities, by Bayes' rule on the class densities.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            The cases. The logistic fit extends to those that have no density.
        which : {"prob", "linear", "log_ratio", "mean", "linpred", "var"}
            Probabilities; or log odds, or log density ratios, against the reference. The
            last three are statsmodels' names, as for :meth:`.LogisticResults.predict`.
        priors : "equal", mapping or sequence, optional
            The population's class proportions; by default `priors`.

        Returns
        -------
        DataFrame or ndarray
            A row for each case, and a column for each class.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> mix = ld.SmoothMixture(res).fit(bandwidth=0.3)
        >>> mix.predict({"EH": [1, 2]}, priors={1: 0.1}).round(2)
              0     1
        0  0.58  0.42
        1  0.98  0.02
        """
        shares = self._priors(priors)
        tilt = np.log(shares / self._integrals.masses)
        rule = self._posterior.rule(priors=shares, tilt=tilt)
        predictor = Predictor.of(rule, which, self._study.classes)
        cases = read_cases(self._study, self._posterior.regressors.as_table(exog))
        table = predictor(cases)
        return table if is_labelled(exog) else np.array(table)

    def error_rates(self, *, priors: Priors = None, progress: bool = True) -> pd.Series:
        """Give the error rates of allocating to the most probable class.

        They are integrals over the class densities, and take the fitted model as true.

        Parameters
        ----------
        priors : "equal", mapping or sequence, optional
            The population's class proportions; by default `priors`.
        progress : bool
            Whether a long integral shows a bar.

        Returns
        -------
        Series
            The rate for each class, and then ``overall``, weighted by the priors.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> mix = ld.SmoothMixture(res).fit(bandwidth=0.3)
        >>> mix.error_rates(priors="equal").round(2).to_dict()
        {0: 0.21, 1: 0.18, 'overall': 0.19}
        """
        labels = rate_labels(self._study.classes)
        shares = self._priors(priors)
        if priors is None:
            rates = self._integrals.rates
        else:
            with showing(progress):
                rates, _ = self._fitted.error_rates(shares)
        return pd.Series([*rates, shares @ rates], index=labels, name="error_rate")

    @checks_keywords
    def summary(self, *, yname: str | None = None, title: str | None = None) -> Summary:
        """Set the smoothed proportions and intercepts beside the standard ones.

        Parameters
        ----------
        yname, title : str, optional
            Another name for the response, and another heading.

        Returns
        -------
        Summary
            It also gives the error rates, and the accuracy of the integrals.
        """
        return mixture_summary(
            posterior=self._posterior,
            density=self._density_fit,
            joint=self._joint,
            integrals=self._integrals,
            priors=self._priors(),
            fit_notes=self._notes,
            yname=yname,
            title=title,
        )

    def plot(
        self,
        variable: Hashable | None = None,
        *,
        band: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each class's density of one variable.

        Parameters
        ----------
        variable : str, optional
            A continuous variable, or a discrete one if there is none; by default the
            first. Any other variables are integrated out.
        band : bool
            Show the 95% pointwise confidence bands, as :meth:`conf_band` finds them.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> mix = ld.SmoothMixture(res).fit(bandwidth=0.3)
        >>> figure = mix.plot()
        """
        find_limits = partial(
            class_band,
            fitted=self._fitted,
            options=BandOptions(),
            density=self._density_fit,
            rows=self._rows,
            is_marginal=len(self._posterior.regressors.continuous) > 1,
        )
        return plot_classes(
            self._fitted, variable, band=find_limits if band else None, ax=ax
        )

    def _without_data(self) -> Self:
        light = copy.copy(self)
        light._rows = None  # noqa: SLF001 (a copy of this object)
        return light

    def _to_state(self) -> State:
        """Give everything but the training rows, which are never saved."""
        density = self._density_fit
        return {
            "posterior": self._posterior.to_state(),
            "density": None if density is None else density_record(density),
            "joint": self._joint.to_state(),
            "integrals": pack("integrals", self._integrals),
            "notes": self._notes,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        joint: Joint | Frequencies
        if state["density"] is None:
            density = None
            joint = Frequencies.from_state(state["joint"])
        else:
            density = density_fit_of(restore(state["density"]))
            joint = Joint.from_state(state["joint"], density)
        return cls(
            posterior=Posterior.from_state(state["posterior"]),
            density=density,
            joint=joint,
            integrals=Integrals(**unpack("integrals", state["integrals"])),
            notes=state["notes"],
        )
