"""Fitted class densities."""

import copy
from collections.abc import Callable, Hashable, Iterator
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._base.summary import Summary, count, number
from logisticdisc._data.frames import as_frame, is_labelled
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.priors import resolve_priors
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.prediction.errors import rate_labels
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._storage.records import Saveable, restore
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Facts,
    Figure,
    Labelled,
    Priors,
    Seed,
    State,
)
from logisticdisc.penalized import _plots
from logisticdisc.penalized._bootstrap import (
    TrainingRows,
    height_of_one_row,
    percentile_limits,
)
from logisticdisc.penalized._joint import (
    ClassDensities,
    Frequencies,
    Integrals,
    Joint,
    error_rates,
)
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized.results import (
    PenalizedDensityResults,
    density_facts,
    density_notes,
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
        posterior: Posterior,
        density: PenalizedDensityResults | None,
        joint: Joint | Frequencies,
        integrals: Integrals,
        notes: list[str],
        rows: TrainingRows | None = None,
    ) -> None:
        self._posterior, self._study, self._joint = posterior, posterior.study, joint
        self._integrals, self._notes = integrals, notes
        self._fitted = ClassDensities(posterior, joint, integrals.masses)
        self.density, self._rows = density, rows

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
        return pd.Series(values, self._study.classes, name="proportion")

    @property
    def priors(self) -> pd.Series:
        """The default priors: any that the fit stated, or else `proportions`."""
        values = self._priors(None)
        return pd.Series(values, self._study.classes, name="prior", copy=True)

    @property
    def log_ratio_intercepts(self) -> pd.Series:
        """The intercept of each class's log density ratio against the reference."""
        term, values = self._posterior.intercepts(self._integrals.proportions)
        others = self._study.classes.delete(self._posterior.reference)
        return pd.Series(values, others, name=term)

    def _priors(self, priors: Priors) -> Array:
        if priors is not None:
            return resolve_priors(priors, self._study.classes, self._study.counts)
        stated = self._posterior.priors
        return self._integrals.proportions if stated is None else stated

    def _read(self, exog: Data) -> tuple[Cases, pd.DataFrame]:
        """Give the means to label results, and the variables of the complete cases."""
        frame, usable = self._posterior.regressors.read(exog)
        names = self._study.design.variables
        index = as_frame(exog, names).index if is_labelled(exog) else None
        return Cases(np.empty((usable.sum(), 0)), None, usable, index), frame[usable]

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
        logs = self._fitted.joint_logs(frame)
        values = np.exp(logs).sum(axis=1) / self._integrals.masses.sum()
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
        logs = self._fitted.joint_logs(frame)
        return cases.label(np.exp(logs) / self._integrals.masses, self._study.classes)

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

        def heights(fitted: ClassDensities) -> Array:
            return np.exp(fitted.joint_logs(frame)) / fitted.masses

        with showing(progress):
            limits = self._band(heights, replicates, seed, alpha, joint=True)
        classes = self._study.classes
        columns = pd.MultiIndex.from_product([classes, ["lower", "upper"]])
        table = cases.label(limits.reshape(len(limits), len(columns)), columns)
        return (
            table if is_labelled(points) else np.reshape(table, (-1, len(classes), 2))
        )

    def _band(
        self,
        heights: Callable[[ClassDensities], Array],
        replicates: int = 200,
        seed: Seed = 0,
        alpha: float = 0.05,
        joint: bool = False,
    ) -> Array:
        """Give limits for heights of one variable's densities, or of the ``joint`` ones."""
        rows, found = self._rows, self.density._estimate if self.density else None
        if rows is None:
            raise ValueError(
                "A confidence band needs the fit's rows, which a saved SmoothMixture does "
                "not hold. Fit it again, or find the band before saving."
            )
        if isinstance(self._joint, Joint) and self._joint.by_nearest:
            raise ValueError(
                "A confidence band is not possible with discrete='nearest', whose "
                "frequencies each rest on one point. Use discrete='smooth'."
            )

        def draw(size: int) -> Iterator[Array]:
            return map(heights, rows.resampled(self._fitted, found, size, seed))

        estimate, density = heights(self._fitted), self.density
        one_row = np.zeros_like(estimate)
        if density and (joint or len(density._points.names) == 1):
            pooled = (estimate @ self._fitted.masses)[:, None]
            np.divide(estimate, pooled, out=one_row, where=pooled > 0)
            one_row *= height_of_one_row(density._estimate, density._points)
        return percentile_limits(estimate, draw, replicates, alpha, one_row)

    def predict(
        self, exog: Data, *, which: str = "prob", priors: Priors = None
    ) -> Labelled:
        """Give posterior probabilities, by Bayes' rule on the class densities.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            The cases. The logistic fit extends to those that have no density.
        which : {"prob", "linear", "log_ratio"}
            Probabilities; or log odds, or log density ratios, against the reference.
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
        rule = self._posterior.rule(shares, np.log(shares / self._integrals.masses))
        rule.check(which)
        cases = read_cases(self._study, self._posterior.regressors.table(exog))
        table = rule.table(which, cases, self._study.classes)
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
        shares, rates = self._priors(priors), self._integrals.rates
        if priors is not None:
            with showing(progress):
                masses = self._integrals.masses
                rates, _ = error_rates(self._posterior, self._joint, masses, shares)
        return pd.Series([*rates, shares @ rates], labels, name="error_rate")

    def summary(self) -> Summary:
        """Set the smoothed proportions and intercepts beside the standard ones.

        Returns
        -------
        Summary
            It also gives the error rates, and the accuracy of the integrals.
        """
        posterior, density, integrals = self._posterior, self.density, self._integrals
        facts, notes = [("Observations", count(self._study.counts.sum()))], []
        if density:
            facts = density_facts(
                density._variables, density._points, density._estimate
            )
            notes = density_notes(density._points, density._estimate)
        return Summary(
            "Smooth class densities" if density else "Class distributions",
            [
                ("Response", self._study.response),
                *facts,
                *_facts(posterior, self._joint, integrals),
            ],
            _tables(posterior, integrals, self._priors(None)),
            [*self._notes, *notes, *_notes(posterior, integrals)],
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
        return _plots.plot_classes(
            self._fitted, variable, self._band if band else None, ax
        )

    def _without_data(self) -> Self:
        light = copy.copy(self)
        light._rows = None
        return light

    def _to_state(self) -> State:
        return {
            "posterior": self._posterior.to_state(),
            "density": self.density._record() if self.density else None,
            "joint": pack("joint" if self.density else "frequencies", self._joint),
            "integrals": pack("integrals", self._integrals),
            "notes": self._notes,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        joint: Joint | Frequencies
        if density := state["density"] and restore(state["density"]):
            cells, spread = (
                unpack("joint", state["joint"]),
                density._estimate.spread_points,
            )
            if cells["discrete"] == "nearest" and cells["patterns"].any():
                joint = Joint(
                    density._curve, density._points, **cells, spread_points=spread
                )
            else:
                joint = Joint(density._curve, spread or density._points, **cells)
        else:
            joint = Frequencies(**unpack("frequencies", state["joint"]))
        return cls(
            Posterior.from_state(state["posterior"]),
            density,
            joint,
            Integrals(**unpack("integrals", state["integrals"])),
            state["notes"],
        )


def _facts(
    posterior: Posterior, joint: Joint | Frequencies, integrals: Integrals
) -> Facts:
    """Describe the discrete variables, the priors and the integrals."""
    facts, table = [], posterior.regressors.patterns
    if len(table) > 1:
        names = [str(name) for name in table if table[name].nunique(dropna=False) > 1]
        how = joint.discrete if isinstance(joint, Joint) else "as observed"
        how = f"{len(table):,} combinations, {how}"
        facts.append(("Discrete", f"{', '.join(names)} ({how})"))
    stated = posterior.priors is not None
    facts.append(("Priors", "stated" if stated else "the smoothed proportions"))
    if isinstance(joint, Frequencies):
        return facts
    method = "adaptive quadrature; error about"
    if len(joint.points.names) > 1:
        method = f"quasi-Monte Carlo, seed {joint.seed}; standard error"
    errors = integrals.mass_errors.max(), integrals.rate_errors.max()
    mass, rate = (f"{max(error, 1e-15):.0e}" for error in errors)
    facts.append(
        ("Integrals", f"{method} {mass} in proportions, {rate} in error rates")
    )
    if integrals.undefined > 1e-9:
        lost = f"{100 * integrals.undefined:.2g}% of the density"
        facts.append(("Dropped", f"{lost}, where a term is undefined"))
    return facts


def _tables(
    posterior: Posterior, integrals: Integrals, priors: Array
) -> list[pd.DataFrame]:
    """Tabulate the proportions and error rates, and then the intercepts."""
    counts, classes = posterior.study.counts, list(map(str, posterior.study.classes))
    shares = {
        "sample": counts / counts.sum(),
        "smoothed": integrals.proportions,
        "prior": priors,
    }
    rates = [*integrals.rates, float(priors @ integrals.rates)]
    by_class = pd.DataFrame(
        {
            "count": [*map(count, counts), count(counts.sum())],
            **{name: [*map(number, values), ""] for name, values in shares.items()},
            "error rate": [number(rate, unitless=True) for rate in rates],
        },
        pd.Index([*classes, "overall"], name="class"),
    )
    term, standard = posterior.intercepts(counts)
    reference = classes.pop(posterior.reference)
    intercepts = pd.DataFrame(
        {"standard": standard, "smoothed": posterior.intercepts(integrals.masses)[1]},
        pd.Index([f"{s} / {reference}" for s in classes], name=f"log ratio: {term}"),
    )
    return [by_class, intercepts.map(number)]


def _notes(posterior: Posterior, integrals: Integrals) -> list[str]:
    """Give the warnings of the integration, and any cautions about the proportions."""
    notes, counts = integrals.warnings(), posterior.study.counts
    sample = counts / counts.sum()
    errors = np.sqrt(sample * (1 - sample) / counts.sum())
    if (moved := np.abs((integrals.proportions - sample) / errors).max()) > 1:
        notes.append(
            f"Smoothing moves a proportion by {moved:.1f} binomial standard errors, so "
            "the intercepts depend on it. Try another bandwidth, or fewer continuous "
            "variables."
        )
    if posterior.sampling == "separate":
        remedy = " Pass priors= for population risks." * (posterior.priors is None)
        notes.append(
            "The study fixed the class totals, so the proportions and the pooled "
            f"density describe the sample, not the population.{remedy}"
        )
    return notes
