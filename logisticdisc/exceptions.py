"""The package's warnings. Each subclasses statsmodels' warning for the same trouble."""

import sys
import warnings
from types import FrameType

from statsmodels.tools import sm_exceptions

__all__ = [
    "ConvergenceWarning",
    "FewClustersWarning",
    "InputWarning",
    "MatchedSetsWarning",
    "SeparationWarning",
    "SmallSampleWarning",
    "WeightsWarning",
]


class SeparationWarning(sm_exceptions.PerfectSeparationWarning):
    """The classes are separated, so some estimates are infinite."""


class ConvergenceWarning(sm_exceptions.ConvergenceWarning):
    """A fit stopped short of its optimum."""


class InputWarning(sm_exceptions.ValueWarning):
    """The input is usable, but may not mean what was intended."""


class WeightsWarning(InputWarning):
    """``freq_weights`` are not whole numbers, so they may be sampling weights."""


class MatchedSetsWarning(InputWarning):
    """A factor has about one case a level, so it may label matched sets."""


class FewClustersWarning(InputWarning):
    """The clusters are too few for the sandwich covariance to be trusted."""


class SmallSampleWarning(InputWarning):
    """The classes overlap in too few rows for a test or an interval to hold its level."""


def _warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn, pointing at the nearest line outside the package."""
    _, stacklevel = _nearest_outside_frame()
    warnings.warn(message, category, stacklevel=stacklevel)


def _calling_module() -> str:
    """Name the module of the nearest line outside the package."""
    frame, _ = _nearest_outside_frame()
    return str(frame.f_globals.get("__name__", ""))


def _nearest_outside_frame() -> tuple[FrameType, int]:
    """Give that frame, and its ``stacklevel`` from this function's caller."""
    frame = sys._getframe()  # noqa: SLF001 (documented, in spite of its underscore)
    stacklevel = 0
    while frame.f_back is not None and _is_internal(frame):
        frame = frame.f_back
        stacklevel += 1
    return frame, stacklevel


def _is_internal(frame: FrameType) -> bool:
    """Tell whether a frame is the package's, or that of a `cached_property` in it."""
    module = frame.f_globals.get("__name__", "")
    return module.split(".")[0] in ("logisticdisc", "functools")
