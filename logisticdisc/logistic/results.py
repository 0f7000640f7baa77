"""The results of the unordered logit models."""

import numpy as np
import pandas as pd

from logisticdisc._results.logit import LogitResults
from logisticdisc._results.summary import Facts


class LogisticResults(LogitResults):
    """A fitted `MixtureLogit` or `SeparateSampleLogit`."""

    _kind = "LogisticResults"

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates, as terms by the classes other than the reference."""
        study, family = self._study, self._fit.problem.family
        table = self._estimate.params.reshape(family.k - 1, -1).T
        others = study.classes.delete(family.reference)
        return pd.DataFrame(table, study.design.names, others, copy=True)

    def _model_facts(self) -> tuple[str, Facts]:
        classes, problem = self.classes, self._fit.problem
        reference = classes.pop(problem.family.reference)
        event = classes[0] if len(classes) == 1 else "each class"
        plan = "Separate-sample logistic" if self._fixed_totals else "Logistic"
        return f"{plan} discrimination", [
            ("Log odds of", f"{event} against {reference}")
        ]

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown] = super()._shown(table)
        places = np.arange(len(shown)).reshape(len(self.classes) - 1, -1)
        return [shown.iloc[rows] for rows in places]
