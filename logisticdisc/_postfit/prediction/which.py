"""What ``which`` asks for: one of a rule's own scales, or one of statsmodels' names."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose
from logisticdisc._fitting.prediction import Rule
from logisticdisc._typing import Labelled


class _Meaning(NamedTuple):
    """The rule's scale that a name rests on, and what is then done with it.

    A flat prediction has statsmodels' shapes: of two classes, only the event's column. A
    variance is ``p (1 - p)``.
    """

    scale: str
    is_flat: bool = False
    is_variance: bool = False


_STATSMODELS_NAMES = {
    "mean": _Meaning("prob", is_flat=True),
    "linpred": _Meaning("linear", is_flat=True),
    "var": _Meaning("prob", is_flat=True, is_variance=True),
    "var_unscaled": _Meaning("prob", is_flat=True, is_variance=True),
    "cum": _Meaning("cumprob"),
}


def _meaning(which: str) -> _Meaning:
    if isinstance(which, str) and which in _STATSMODELS_NAMES:
        return _STATSMODELS_NAMES[which]
    return _Meaning(which)


def scale_of(which: str) -> str:
    """Give the rule's own scale that ``which`` rests on."""
    return _meaning(which).scale


def is_risk(which: str) -> bool:
    """Tell whether a prediction depends on the population's priors, as a risk does."""
    return scale_of(which) in ("prob", "cumprob")


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """Tabulates a rule's predictions for cases. It holds no rows.

    Attributes
    ----------
    scale, is_flat, is_variance
        What was asked for.
    event : int or None
        The only column to give, if a flat prediction has one for each of two classes.
    """

    rule: Rule
    classes: pd.Index
    scale: str
    is_flat: bool
    is_variance: bool
    event: int | None

    @classmethod
    def of(cls, rule: Rule, which: str, classes: pd.Index) -> Self:
        """Read ``which``, or refuse one that the rule cannot give."""
        offered = [name for name in _STATSMODELS_NAMES if scale_of(name) in rule.scales]
        choose("which", which, [*rule.scales, *offered])
        meaning = _meaning(which)
        rule.check(meaning.scale)
        by_class = rule.columns(meaning.scale, classes) is not None
        has_event = meaning.is_flat and by_class and len(classes) == 2
        return cls(
            rule=rule,
            classes=classes,
            scale=meaning.scale,
            is_flat=meaning.is_flat,
            is_variance=meaning.is_variance,
            event=1 - rule.reference if has_event else None,
        )

    def __call__(self, cases: Cases) -> Labelled:
        """Predict."""
        table = self.rule.table(self.scale, cases, self.classes)
        if not self.is_variance:
            return self.shaped(table)
        if self.event is None:
            return table * (1 - table)
        # The other class's probability keeps digits that 1 - p would lose.
        return _column(table, 0) * _column(table, 1)

    def shaped(self, table: Labelled) -> Labelled:
        """Keep the columns that were asked for, of a table on the rule's own scale."""
        return table if self.event is None else _column(table, self.event)


def _column(table: Labelled, position: int) -> Labelled:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, position].rename(None)
    return np.ascontiguousarray(table[:, position])
