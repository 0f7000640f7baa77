"""The facts and tables in the summary of a density."""

import math

import numpy as np
import pandas as pd

from logisticdisc._base.summary import count, number
from logisticdisc.penalized._estimate import Curve, Estimate
from logisticdisc.penalized._points import Points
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
    how = "as given"
    if found.scores is not None:
        how = f"by {min(FOLDS, distinct)}-fold least-squares cross-validation"
    return [
        *facts,
        ("Bandwidth", number(curve.bandwidth) + unit),
        ("Smoothing K", f"{number(curve.smoothing_per_row * total)}, {how}"),
    ]


def density_notes(points: Points, found: Estimate) -> list[str]:
    """Give the warnings of the fit, and any caution about ties."""
    if found.scores is None or points.weights.sum() < 2 * len(points.weights):
        return found.warnings
    return [
        *found.warnings,
        "Many values are tied. Cross-validation holds out all copies of a value "
        "together, which keeps the curve smooth but widens it: check the plot, and "
        "try a smaller bandwidth.",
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
