"""The results of the ordinal model."""

import numpy as np
import pandas as pd

from logisticdisc._data.options import choose
from logisticdisc._families.base import Family, threshold_names
from logisticdisc._numerics.progress import showing
from logisticdisc._results.logit import LogitResults
from logisticdisc._results.summary import Facts
from logisticdisc.ordinal import _parallel

_SHOWN = 20  # with more thresholds, the summary shows the ends only


class OrdinalResults(LogitResults):
    """A fitted `OrdinalLogit`."""

    _kind = "OrdinalResults"

    @property
    def _family(self) -> Family:
        return self._fit.problem.family

    @property
    def thresholds(self) -> pd.Series:
        """The thresholds theta_j, named ``low|high``."""
        values = self._estimate.params[1 - self._family.k :]
        return pd.Series(
            values, threshold_names(self.classes), name="threshold", copy=True
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """The slopes, as terms by classes: each column is for reaching that class."""
        places, cuts = self._family.slopes, self._family.k - 1
        table = np.broadcast_to(
            self._estimate.params[places], (cuts, places.shape[1])
        ).T.copy()
        return pd.DataFrame(table, self._study.design.names, self._study.classes[1:])

    def test_parallel(
        self, method: str = "brant", *, progress: bool = True
    ) -> pd.DataFrame:
        """Test that each parallel term has the same slope at every threshold.

        Parameters
        ----------
        method : {"brant", "lr"}
            Brant's test compares separate binary fits, and needs mixture sampling. "lr"
            refits with the term non-parallel.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, then ``overall``.
        """
        choose("method", method, ("brant", "lr"))
        with showing(progress):
            return _parallel.test_parallel(self._fit, method)

    @property
    def _title(self) -> str:
        return "Ordinal logistic discrimination"

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        title, facts, notes = super()._describe(alpha)
        labels = list(map(str, self.classes))
        if len(labels) > _SHOWN:
            labels[3:-3] = ["..."]
        return title, [("Order", " < ".join(labels)), *facts], notes

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown], cuts = super()._shown(table), self._family.k - 1
        slopes, thresholds = shown.iloc[:-cuts], shown.iloc[-cuts:]
        if cuts > _SHOWN:
            gap = pd.DataFrame("", [f"... {cuts - 6:,} more"], shown.columns)
            thresholds = pd.concat([thresholds.iloc[:3], gap, thresholds.iloc[-3:]])
        return [slopes, thresholds.rename_axis("Thresholds")][not len(slopes) :]
