"""The printed summaries of a density, and of class densities."""

import math

import numpy as np
import pandas as pd

from logisticdisc._base.summary import Summary, count, number
from logisticdisc._typing import Array, Facts
from logisticdisc.penalized._bandwidth import DensityFit
from logisticdisc.penalized._class_densities import Integrals
from logisticdisc.penalized._cross_validation import FOLDS
from logisticdisc.penalized._joint import Frequencies, Joint
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._sample import Variables
from logisticdisc.penalized._spline import Spline

_QUANTILE_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_SMALLEST_ERROR = 1e-15  # no integral is better than rounding error
_SMALLEST_DROPPED = 1e-9  # any less of the density is within the integrals' error


def density_summary(density: DensityFit, title: str | None) -> Summary:
    """Describe the sample, the smoothing and the fit."""
    return Summary(
        title=title if title else "Penalized density",
        facts=_density_facts(density),
        tables=[_density_table(density).map(number)],
        notes=_density_notes(density),
    )


def _density_facts(density: DensityFit) -> Facts:
    total = density.points.weights.sum()
    n_distinct = len(density.points.weights)
    return [
        ("Density of", ", ".join(map(str, density.variables.names))),
        ("Observations", f"{count(total)} ({n_distinct:,} distinct)"),
        *_dropped_facts(density.variables),
        *_penalty_facts(density),
        *_preparation_facts(density),
        ("Bandwidth", _describe_bandwidth(density)),
        ("Smoothing K", f"{density.curve.smoothing_per_row * total:,.6g}"),
    ]


def _dropped_facts(variables: Variables) -> Facts:
    reasons = []
    if variables.n_missing:
        reasons.append(f"{variables.n_missing:,} with missing values")
    if variables.n_weightless:
        reasons.append(f"{variables.n_weightless:,} with a weight of 0")
    return [("Rows dropped", ", ".join(reasons))] if reasons else []


def _penalty_facts(density: DensityFit) -> Facts:
    curve = density.curve
    if isinstance(curve, Spline):
        return [
            ("Penalty", "first derivative (exact exponential spline)"),
            ("Support", _describe_support(*density.points.bounds)),
        ]
    facts = [("Penalty", "all derivatives (Gaussian)")]
    if curve.step is not None:
        facts.append(("Binned", f"in steps of 1/{1 / curve.step:g} bandwidth"))
    return facts


def _describe_support(lower: float, upper: float) -> str:
    if math.isinf(lower) and math.isinf(upper):
        return "the whole line"
    if math.isinf(lower):
        return f"{upper:.10g} and below"
    if math.isinf(upper):
        return f"{lower:.10g} and above"
    return f"{lower:.10g} to {upper:.10g}"


def _preparation_facts(density: DensityFit) -> Facts:
    """Describe any rounding and outliers that were allowed for."""
    facts = []
    names = density.variables.names
    for name, steps in zip(names, density.steps, strict=False):
        if steps:
            heading = f"Rounding of {name}" if len(names) > 1 else "Rounding"
            shares = [f"{100 * share:.0f}% to {step:.3g}" for step, share in steps]
            facts.append((heading, ", ".join(shares)))
    if density.outliers:
        facts.append(
            ("Outliers", f"{density.outliers:,} left out of the standard deviations")
        )
    return facts


def _describe_bandwidth(density: DensityFit) -> str:
    bandwidth = density.curve.bandwidth
    text = f"{bandwidth:.4g}"
    if not isinstance(density.curve, Spline):
        text += " standard deviations"
    if density.scores is not None:
        folds = min(FOLDS, len(density.fitted_points.weights))
        text += f", by {folds}-fold least-squares cross-validation"
        best = density.scores.idxmin()
        if not math.isclose(bandwidth, best, rel_tol=1e-3):
            text += f", changed from {best:.4g} to allow for ties"
    return text


def _density_table(density: DensityFit) -> pd.DataFrame:
    """Set a spline's quantiles beside the sample's, or give each variable's scale."""
    points, curve = density.points, density.curve
    if isinstance(curve, Spline):
        sample_quantiles = points.quantiles(column=0, levels=_QUANTILE_LEVELS)
        return pd.DataFrame(
            [sample_quantiles, curve.ppf(_QUANTILE_LEVELS)],
            index=pd.Index(["sample", "density"], name="quantile"),
            columns=[f"{level:.0%}" for level in _QUANTILE_LEVELS],
        )
    return pd.DataFrame(
        {
            "mean": curve.whitening.mean,
            "std dev": curve.whitening.deviations,
            "bandwidth": curve.widths,
        },
        index=pd.Index(map(str, points.names), name="variable"),
    )


def _density_notes(density: DensityFit) -> list[str]:
    """Give the warnings of the fit, and say what became of ties."""
    notes = list(density.warnings)
    counts = density.points.weights
    has_many_ties = counts.sum() >= 2 * len(counts)
    if density.steps:
        notes.append(
            "Each rounded value is spread over its interval. To fit the values as they "
            "are, give bandwidth= or smoothing=."
        )
    elif density.is_cross_validated and has_many_ties:
        notes.append(
            "Many values are tied, and they are not spread out as rounded ones are. The "
            "curve may be too wide: check the plot, and try a smaller bandwidth."
        )
    return notes


def mixture_summary(
    *,
    posterior: Posterior,
    density: DensityFit | None,
    joint: Joint | Frequencies,
    integrals: Integrals,
    priors: Array,
    fit_notes: list[str],
    yname: str | None,
    title: str | None,
) -> Summary:
    """Set the smoothed proportions and intercepts beside the standard ones."""
    facts = [("Response", str(yname) if yname else posterior.study.response)]
    notes = list(fit_notes)
    if density is None:
        usual_title = "Class distributions"
        facts.append(("Observations", count(posterior.study.counts.sum())))
    else:
        usual_title = "Smooth class densities"
        facts += _density_facts(density)
        notes += _density_notes(density)

    facts += _discrete_facts(posterior.regressors.patterns, joint)
    are_stated = posterior.priors is not None
    facts.append(("Priors", "stated" if are_stated else "the smoothed proportions"))
    if isinstance(joint, Joint):
        facts += _integration_facts(joint, integrals)
    notes += integrals.warnings()
    notes += _proportion_notes(posterior, integrals)
    tables = [
        _class_table(posterior, integrals, priors),
        _intercept_table(posterior, integrals),
    ]
    return Summary(
        title=title if title else usual_title, facts=facts, tables=tables, notes=notes
    )


def _discrete_facts(patterns: pd.DataFrame, joint: Joint | Frequencies) -> Facts:
    if len(patterns) <= 1:
        return []
    varying = [name for name in patterns if patterns[name].nunique(dropna=False) > 1]
    names = ", ".join(map(str, varying))
    method = joint.discrete if isinstance(joint, Joint) else "as observed"
    return [("Discrete", f"{names} ({len(patterns):,} combinations, {method})")]


def _integration_facts(joint: Joint, integrals: Integrals) -> Facts:
    if joint.points.dimension == 1:
        method = "adaptive quadrature; error about"
    else:
        method = f"quasi-Monte Carlo, seed {joint.seed}; standard error"
    mass_error = max(integrals.mass_errors.max(), _SMALLEST_ERROR)
    rate_error = max(integrals.rate_errors.max(), _SMALLEST_ERROR)
    errors = f"{mass_error:.0e} in proportions, {rate_error:.0e} in error rates"
    facts = [("Integrals", f"{method} {errors}")]
    if integrals.undefined > _SMALLEST_DROPPED:
        share = f"{100 * integrals.undefined:.2g}% of the density"
        facts.append(("Dropped", f"{share}, where a term is undefined"))
    return facts


def _class_table(
    posterior: Posterior, integrals: Integrals, priors: Array
) -> pd.DataFrame:
    """Tabulate the counts, proportions and error rates, with a last row for all."""
    counts = posterior.study.counts
    rates = [*integrals.rates, float(priors @ integrals.rates)]
    return pd.DataFrame(
        {
            "count": [*map(count, counts), count(counts.sum())],
            "sample": [*map(number, counts / counts.sum()), ""],
            "smoothed": [*map(number, integrals.proportions), ""],
            "prior": [*map(number, priors), ""],
            "error rate": [number(rate, unitless=True) for rate in rates],
        },
        index=pd.Index([*map(str, posterior.study.classes), "overall"], name="class"),
    )


def _intercept_table(posterior: Posterior, integrals: Integrals) -> pd.DataFrame:
    """Tabulate the log ratios' intercepts, at the sample's and the smoothed proportions."""
    term, standard = posterior.intercepts(posterior.study.counts)
    _, smoothed = posterior.intercepts(integrals.masses)
    classes = [str(label) for label in posterior.study.classes]
    reference = classes.pop(posterior.reference)
    ratios = [f"{label} / {reference}" for label in classes]
    table = pd.DataFrame(
        {"standard": standard, "smoothed": smoothed},
        index=pd.Index(ratios, name=f"log ratio: {term}"),
    )
    return table.map(number)


def _proportion_notes(posterior: Posterior, integrals: Integrals) -> list[str]:
    """Give any cautions about the smoothed proportions."""
    notes = []
    counts = posterior.study.counts
    sample = counts / counts.sum()
    errors = np.sqrt(sample * (1 - sample) / counts.sum())
    largest_shift = np.abs((integrals.proportions - sample) / errors).max()
    if largest_shift > 1:
        notes.append(
            f"Smoothing moves a proportion by {largest_shift:.1f} binomial standard "
            "errors, so the intercepts depend on it. Try another bandwidth, or fewer "
            "continuous variables."
        )
    if posterior.sampling == "separate":
        note = (
            "The study fixed the class totals, so the proportions and the pooled "
            "density describe the sample, not the population."
        )
        if posterior.priors is None:
            note += " Pass priors= for population risks."
        notes.append(note)
    return notes
