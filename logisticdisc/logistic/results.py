"""The results of the unordered logit models."""

import pandas as pd

from logisticdisc._base.logit_results import LogitResults


class LogisticResults(LogitResults):
    """A fitted `MixtureLogit` or `SeparateSampleLogit`."""

    _kind = "LogisticResults"

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates, as terms by the classes other than the reference."""
        study, family = self._study, self._fit.problem.family
        params = self._fit.problem.layout.of_family(self._estimate.params)
        table = params.reshape(family.k - 1, -1).T
        others = study.classes.delete(family.reference)
        return pd.DataFrame(table, study.design.names, others, copy=True)

    @property
    def _title(self) -> str:
        plan = "Separate-sample logistic" if self._fixed_totals else "Logistic"
        return f"{plan} discrimination"

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown] = super()._shown(table)
        blocks = dict(self._fit.problem.layout.blocks)
        by_class = blocks.pop("coefficients").reshape(len(self.classes) - 1, -1)
        return [shown.iloc[rows] for rows in by_class] + [
            shown.iloc[rows].rename_axis(block.capitalize())
            for block, rows in blocks.items()
        ]
