"""Checks of a fit's design."""

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.inference.separation import FitWarning


def design_cautions(fit: Fit) -> list[FitWarning]:
    """Give the warnings that the design deserves."""
    return []
