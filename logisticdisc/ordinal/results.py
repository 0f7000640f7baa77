"""The results of the ordinal model."""

import numpy as np
import pandas as pd

from logisticdisc._base.logit_results import LogitResults
from logisticdisc._base.summary import Facts
from logisticdisc._data.options import choose
from logisticdisc._numerics.progress import showing
from logisticdisc._parts.families.base import Family, threshold_names
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._typing import Array
from logisticdisc.ordinal import _parallel

_SHOWN = 20  # with more thresholds, the summary shows the ends only


class OrdinalResults(LogitResults):
    """A fitted `OrdinalLogit`."""

    _kind = "OrdinalResults"

    @property
    def _family(self) -> Family:
        return self._fit.problem.family

    @property
    def _blocks(self) -> dict[str, Array]:
        return self._fit.problem.layout.blocks

    @property
    def thresholds(self) -> pd.Series:
        """The thresholds theta_j, named ``low|high``. The stereotype model has none."""
        if (places := self._blocks.get("thresholds")) is None:
            raise AttributeError(
                f"The {self._family.name} model has no thresholds. Each class's intercept "
                "is in params."
            )
        values = self._estimate.params[places]
        return pd.Series(values, threshold_names(self.classes), name="threshold")

    @property
    def scores(self) -> pd.Series:
        """The stereotype model's scores: 0 for the lowest class, and 1 for the highest."""
        if (places := self._blocks.get("scores")) is None:
            raise AttributeError(
                "Only family='stereotype' estimates scores for the classes. For each "
                "row's x'b, use predict(which='linear')."
            )
        values = [0.0, *self._estimate.params[places], 1.0]
        return pd.Series(values, self._study.classes, name="score")

    @property
    def coefficients(self) -> pd.DataFrame:
        """The slopes, as terms by classes.

        Each column is for reaching that class; in the stereotype model, for its log odds
        against the lowest. Scale terms are left out.
        """
        family, names = self._family, self._study.design.names
        kept = np.flatnonzero(family.slopes[0] >= 0)
        x = np.eye(len(names))[kept]
        table = family.log_odds_ratios(self._estimate.params, x, 0 * x)[0]
        table = np.broadcast_to(table, (len(kept), family.k - 1)).copy()
        return pd.DataFrame(table, [names[at] for at in kept], self._study.classes[1:])

    def test_parallel(
        self, method: str = "brant", *, check: bool = True, progress: bool = True
    ) -> pd.DataFrame:
        """Test that each parallel term has the same slope at every threshold.

        Parameters
        ----------
        method : {"brant", "lr"}
            Brant's test compares separate binary fits. It needs mixture sampling, and
            the cumulative family with no scale or skew. "lr" refits with the term
            non-parallel, and with no negative probability at any row.
        check : bool
            Whether to warn if a class expects too few cases, at some level of a term,
            for the test to hold its level.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, then ``overall``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> res = ld.OrdinalLogit.from_formula(
        ...     "severity ~ np.log(exposure)", ld.datasets.load("pneumo"), freq_weights="n"
        ... ).fit()
        >>> res.test_parallel("lr")["pvalue"].round(2).to_dict()
        {'np.log(exposure)': 0.71, 'overall': 0.71}
        """
        choose("method", method, ("brant", "lr"))
        with showing(progress):
            return _parallel.test_parallel(self._fit, method, check)

    @property
    def _title(self) -> str:
        return "Ordinal logistic discrimination"

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        title, facts, notes = super()._describe(alpha)
        labels = list(map(str, self.classes))
        if len(labels) > _SHOWN:
            labels[3:-3] = ["..."]
        if isinstance(self._family, Nonlinear):
            notes = notes + self._family.notes(
                self._fit.problem.basis, self._study.design
            )
        return title, [("Order", " < ".join(labels)), *facts], notes

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown], parts = super()._shown(table), []
        for block, places in self._blocks.items():
            part = shown.iloc[places]
            if block == "thresholds" and len(part) > _SHOWN:
                gap = pd.DataFrame("", [f"... {len(part) - 6:,} more"], shown.columns)
                part = pd.concat([part.iloc[:3], gap, part.iloc[-3:]])
            if len(part):
                heading = None if block == "coefficients" else block.capitalize()
                parts.append(part.rename_axis(heading))
        return parts
