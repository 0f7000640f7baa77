"""What to say of the intervals and tests of estimates that are shrunk on purpose."""

from logisticdisc._fitting.fit import Fit
from logisticdisc._parts.properties import Property
from logisticdisc.exceptions import _warn


def shrinkage_caution(fit: Fit) -> str | None:
    """Say that a fit's intervals and p-values are not valid, if its penalty biases them."""
    if fit.penalty.has(Property.UNBIASED):
        return None
    return (
        f"The estimates are shrunk on purpose, by {fit.penalty.option}, so these intervals "
        "are not confidence intervals, and the p-values are not valid tests. Use this fit "
        "to predict, and one with no penalty, or method='firth', for intervals and tests."
    )


def warn_if_shrunk(fit: Fit) -> None:
    """Give the `shrinkage_caution` as a warning."""
    if caution := shrinkage_caution(fit):
        _warn(caution)
