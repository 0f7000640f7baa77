"""Checks of a fit's variance."""

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.inference.separation import FitWarning


def variance_cautions(fit: Fit) -> list[FitWarning]:
    """Give the warnings that the variance deserves."""
    return []
