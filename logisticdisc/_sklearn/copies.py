"""Tell which meta-estimators an estimator is inside, and so what befell its data.

A meta-estimator never fits the estimator that it was given. It fits a clone, and may
first recode y or resample the rows. Nothing in the arguments of ``fit`` says so. But each
clone can note the code that asked for it, and hand that on to its own clones. This
survives the journey to another process, as the call stack at ``fit`` would not.

Code that is not listed here is assumed to recode y.
"""

import inspect
from dataclasses import dataclass
from typing import Self

# These only clone on another's behalf.
_GO_BETWEENS = ("logisticdisc.", "sklearn.base.", "sklearn.ensemble._base.")
_BOOSTING = "sklearn.ensemble._weight_boosting."
_BAGGING = "sklearn.ensemble._bagging."
_KEEP_LABELS = ("sklearn.model_selection.", "sklearn.calibration.", _BOOSTING)
_RECODES_ALL_THE_SAME = ".cross_val_predict"


@dataclass(frozen=True)
class Lineage:
    """The functions that cloned an estimator or its forebears, by their full names."""

    cloners: frozenset[str] = frozenset()

    def with_caller(self) -> Self:
        """Add the function that is now asking for a clone."""
        frame = inspect.currentframe()
        name = ""
        while frame is not None:
            name = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_qualname}"
            if not name.startswith(_GO_BETWEENS):
                break
            frame = frame.f_back
        return type(self)(self.cloners | {name})

    @property
    def may_recode(self) -> bool:
        """Whether y may have been replaced by 0, 1, ..."""
        return any(
            _RECODES_ALL_THE_SAME in name or not name.startswith(_KEEP_LABELS)
            for name in self.cloners
        )

    @property
    def is_boosted(self) -> bool:
        """Whether the weights are a booster's, and so neither counts nor a survey's."""
        return any(name.startswith(_BOOSTING) for name in self.cloners)

    @property
    def is_bagged(self) -> bool:
        """Whether the rows were resampled: by weights if there are any, else by copying."""
        return any(name.startswith(_BAGGING) for name in self.cloners)
