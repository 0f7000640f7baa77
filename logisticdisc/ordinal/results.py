"""The results of the ordinal model."""

import numpy as np
import pandas as pd

from logisticdisc._data.options import choose
from logisticdisc._families.cumulative import Cumulative, threshold_names
from logisticdisc._numerics.progress import showing
from logisticdisc._results.logit import LogitResults
from logisticdisc._results.summary import Facts
from logisticdisc.ordinal import _parallel

_SHOWN = 20  # with more thresholds, the summary shows the ends only


class OrdinalResults(LogitResults):
    """A fitted `OrdinalLogit`."""

    _kind = "OrdinalResults"

    @property
    def _family(self) -> Cumulative:
        family = self._fit.problem.family
        assert isinstance(family, Cumulative)
        return family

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
        family, params = self._family, self._estimate.params
        shared = np.tile(params[: family.p], (family.k - 1, 1))
        table = np.hstack([shared, params[family.slots[:, :-1]]]).T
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

    def _model_facts(self) -> tuple[str, Facts]:
        family, labels = self._family, list(map(str, self.classes))
        if len(labels) > _SHOWN:
            labels[3:-3] = ["..."]
        own = " - w'b_j" * bool(family.q)
        return "Ordinal logistic discrimination", [
            ("Order", " < ".join(labels)),
            (
                "Model",
                f"P(Y <= j) = F(threshold_j - x'b{own}); b > 0 means higher classes",
            ),
            ("Link", f"{family.link.name}: F(t) = {family.link.formula}"),
        ]

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown], cuts = super()._shown(table), self._family.k - 1
        slopes, thresholds = shown.iloc[:-cuts], shown.iloc[-cuts:]
        if cuts > _SHOWN:
            gap = pd.DataFrame("", [f"... {cuts - 6:,} more"], shown.columns)
            thresholds = pd.concat([thresholds.iloc[:3], gap, thresholds.iloc[-3:]])
        return [slopes, thresholds.rename_axis("Thresholds")][not len(slopes) :]
