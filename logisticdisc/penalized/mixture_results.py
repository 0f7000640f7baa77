"""Fitted class densities."""

from collections.abc import Hashable
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._allocation.errors import rate_labels
from logisticdisc._data.frames import as_frame, is_labelled
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.priors import resolve_priors
from logisticdisc._numerics.progress import showing
from logisticdisc._results.summary import Summary, count, number
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._storage.records import Saveable, restore
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Figure,
    Labelled,
    Priors,
    State,
)
from logisticdisc.penalized import _plots
from logisticdisc.penalized._integrals import Integrals, error_rates
from logisticdisc.penalized._joint import Joint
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
    density : PenalizedDensityResults
        The pooled density of the continuous variables, with its ``smoothing`` and
        ``bandwidth``.
    """

    _kind = "SmoothMixture"

    def __init__(
        self,
        posterior: Posterior,
        density: PenalizedDensityResults,
        joint: Joint,
        integrals: Integrals,
        notes: list[str],
    ) -> None:
        self._posterior, self._study, self._joint = posterior, posterior.study, joint
        self._integrals, self._notes = integrals, notes
        self.density = density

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

    def _joint_logs(self, exog: Data) -> tuple[Cases, Array]:
        """Give the log of the pooled density times each class's probability."""
        regressors = self._posterior.regressors
        frame, usable = regressors.read(exog)
        frame = frame[usable]
        logs, (x, patterns) = self._posterior.logs(frame), regressors.split(frame)
        live = np.isfinite(x).all(axis=1)
        logs[live] += self._joint.logpdf(x[live], patterns[live])[:, None]
        names = self._study.design.variables
        index = as_frame(exog, names).index if is_labelled(exog) else None
        return Cases(x, None, usable, index), logs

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
        """
        cases, logs = self._joint_logs(exog)
        values = np.exp(logs).sum(axis=1) / self._integrals.masses.sum()
        return cases.label(values, name="density")

    def class_pdf(self, exog: Data) -> Labelled:
        """Evaluate the density of each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            As for `pdf`.

        Returns
        -------
        DataFrame or ndarray
            A row for each case, and a column for each class.
        """
        cases, logs = self._joint_logs(exog)
        return cases.label(np.exp(logs) / self._integrals.masses, self._study.classes)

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
        pooled = density._points, density._estimate
        return Summary(
            "Smooth class densities",
            [
                ("Response", self._study.response),
                *density_facts(density._variables, *pooled),
                *_facts(posterior, self._joint, integrals),
            ],
            _tables(posterior, integrals, self._priors(None)),
            [
                *self._notes,
                *density_notes(*pooled),
                *_notes(posterior, integrals),
            ],
        )

    def plot(
        self, variable: Hashable | None = None, *, ax: Axes | None = None
    ) -> Figure:
        """Draw each class's density of one continuous variable.

        Parameters
        ----------
        variable : str, optional
            By default the first. Any other variables are integrated out.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        masses = self._integrals.masses
        return _plots.plot_classes(self._posterior, self._joint, masses, variable, ax)

    def _to_state(self) -> State:
        return {
            "posterior": self._posterior.to_state(),
            "density": self.density._record(),
            "joint": pack("joint", self._joint),
            "integrals": pack("integrals", self._integrals),
            "notes": self._notes,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        density = restore(state["density"])
        return cls(
            Posterior.from_state(state["posterior"]),
            density,
            Joint(density._curve, density._points, **unpack("joint", state["joint"])),
            Integrals(**unpack("integrals", state["integrals"])),
            state["notes"],
        )


def _facts(
    posterior: Posterior, joint: Joint, integrals: Integrals
) -> list[tuple[str, str]]:
    """Describe the discrete variables, the priors and the integrals."""
    facts, table = [], posterior.regressors.patterns
    if len(table) > 1:
        names = [str(name) for name in table if table[name].nunique(dropna=False) > 1]
        how = f"{len(table):,} combinations, {joint.discrete}"
        facts.append(("Discrete", f"{', '.join(names)} ({how})"))
    stated = posterior.priors is not None
    facts.append(("Priors", "stated" if stated else "the smoothed proportions"))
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
