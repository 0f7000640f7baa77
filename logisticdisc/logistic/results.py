"""The results of the unordered logit models."""

from __future__ import annotations

import pandas as pd

from logisticdisc._base.logit_results import LogitResults


class LogisticResults(LogitResults):
    """A fitted `MixtureLogit` or `SeparateSampleLogit`."""

    _kind = "LogisticResults"

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates, as terms by the classes other than the reference."""
        problem = self._fit.problem
        params = problem.layout.of_family(self._estimate.params)
        other_classes = self._study.classes.delete(problem.family.reference)
        return pd.DataFrame(
            params.reshape(len(other_classes), -1).T,
            index=self._study.design.names,
            columns=other_classes,
            copy=True,
        )

    @property
    def _title(self) -> str:
        if self._fixed_totals:
            return "Separate-sample logistic discrimination"
        return "Logistic discrimination"

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Give a table for each class's equation, and then for any other parameters."""
        [shown] = super()._shown(table)
        blocks = self._fit.problem.layout.blocks
        equations = blocks["coefficients"].reshape(len(self.classes) - 1, -1)
        tables = [shown.iloc[indices] for indices in equations]
        for name, indices in blocks.items():
            if name != "coefficients":
                tables.append(shown.iloc[indices].rename_axis(name.capitalize()))
        return tables
