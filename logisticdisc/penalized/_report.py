"""The facts, tables and notes in the summaries."""

import math

import numpy as np
import pandas as pd

from logisticdisc._results.summary import count, number
from logisticdisc._typing import Array
from logisticdisc.penalized._estimate import Curve, Estimate
from logisticdisc.penalized._integrals import Integrals
from logisticdisc.penalized._joint import Joint
from logisticdisc.penalized._points import Points
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._smoothing import FOLDS
from logisticdisc.penalized._spline import Spline
from logisticdisc.penalized._variables import Variables

_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def density_facts(
    variables: Variables, points: Points, found: Estimate
) -> list[tuple[str, str]]:
    """Describe the sample and the smoothing."""
    curve, total, distinct = found.curve, points.weights.sum(), len(points.weights)
    facts = [
        ("Density of", ", ".join(map(str, variables.names))),
        ("Observations", f"{count(total)} ({distinct:,} distinct)"),
    ]
    dropped = {
        "with missing values": variables.n_missing,
        "with a weight of 0": variables.n_weightless,
    }
    if reasons := [f"{rows:,} {why}" for why, rows in dropped.items() if rows]:
        facts.append(("Rows dropped", ", ".join(reasons)))
    if isinstance(curve, Spline):
        facts.append(("Penalty", "first derivative (exact exponential spline)"))
        facts.append(("Support", _support(*points.bounds)))
        unit = ""
    else:
        facts.append(("Penalty", "all derivatives (Gaussian)"))
        if curve.step:
            facts.append(("Binned", f"in steps of 1/{1 / curve.step:g} bandwidth"))
        unit = " standard deviations"
    how = ""
    if found.scores is not None:
        how = f", by {min(FOLDS, distinct)}-fold least-squares cross-validation"
        if curve.bandwidth < (best := found.scores.idxmin()):
            how += f", narrowed from {best:.4g} to allow for ties"
    return [
        *facts,
        ("Bandwidth", f"{curve.bandwidth:.4g}{unit}{how}"),
        ("Smoothing K", f"{curve.smoothing_per_row * total:,.6g}"),
    ]


def density_notes(points: Points, found: Estimate) -> list[str]:
    """Give the warnings of the fit, and any caution about ties."""
    if found.scores is None or points.weights.sum() < 2 * len(points.weights):
        return found.warnings
    return [
        *found.warnings,
        "Many values are tied. If they are coarse, or heaped on round numbers, the "
        "default keeps the curve smooth by widening it: check the plot, and try a "
        "smaller bandwidth.",
    ]


def _support(low: float, high: float) -> str:
    if math.isinf(low):
        return "the whole line" if math.isinf(high) else f"{high:.10g} and below"
    return f"{low:.10g} and above" if math.isinf(high) else f"{low:.10g} to {high:.10g}"


def density_tables(points: Points, curve: Curve) -> list[pd.DataFrame]:
    """Set a spline's quantiles beside the sample's, or give each variable's scale."""
    if isinstance(curve, Spline):
        table = pd.DataFrame(
            [points.quantiles(0, _LEVELS), curve.ppf(_LEVELS)],
            pd.Index(["sample", "density"], name="quantile"),
            [f"{level:.0%}" for level in _LEVELS],
        )
    else:
        scale = curve.whitening
        table = pd.DataFrame(
            {
                "mean": scale.mean,
                "std dev": scale.deviations,
                "bandwidth": curve.widths,
            },
            pd.Index(map(str, points.names), name="variable"),
        )
    return [table.map(number)]


def mixture_facts(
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


def mixture_tables(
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


def mixture_notes(posterior: Posterior, integrals: Integrals) -> list[str]:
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
