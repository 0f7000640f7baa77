"""The table of standardised risks."""

from collections.abc import Hashable

import pandas as pd

from logisticdisc._data.variables import value_text
from logisticdisc._results.summary import (
    ShownAsSummary,
    Summary,
    common_format,
    limit_headers,
)


class StandardizedRisks(ShownAsSummary):
    """The population's average risks, if everyone had each value of one variable.

    Attributes
    ----------
    risks, differences, ratios : DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper``, indexed by ``class`` and ``value``.
        Differences and ratios set each later value against the first.
    """

    def __init__(
        self,
        tables: list[pd.DataFrame],
        variable: Hashable,
        shown: list[Hashable],
        over: str,
        alpha: float,
    ) -> None:
        self.risks, self.differences, self.ratios = tables
        self._variable, self._shown, self._over = variable, shown, over
        self._alpha = alpha

    def summary(self) -> Summary:
        """Lay out the risks, differences and ratios; of two classes, only the event's.

        Returns
        -------
        Summary
        """
        first, tables = value_text(self.risks.index[0][1]), []
        parts = [
            (self.risks, "P({})", "{}"),
            (self.differences, "Difference in P({})", "{} - {}"),
            (self.ratios, "Ratio of P({})", "{} / {}"),
        ]
        for label in self._shown:
            for frame, heading, name in parts:
                own = frame[frame.index.get_level_values("class").isin([label])]
                if len(own):
                    rows = [
                        name.format(value_text(value), first) for _, value in own.index
                    ]
                    text = own.map(common_format(own))
                    text.columns = ["estimate", "std err", *limit_headers(self._alpha)]
                    tables.append(
                        text.set_axis(pd.Index(rows, name=heading.format(label)))
                    )
        facts = [("Variable set", str(self._variable)), ("Averaged over", self._over)]
        return Summary("Standardised risks", facts, tables)
