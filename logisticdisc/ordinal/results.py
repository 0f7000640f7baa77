"""The results of the ordinal model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from logisticdisc._base.logit_results import LogitResults
from logisticdisc._data.options import choose
from logisticdisc._numerics.progress import showing
from logisticdisc._parts.families.base import Family, threshold_names
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._typing import Array, Facts
from logisticdisc.ordinal import _parallel

# With more classes or thresholds than this, the summary shows only a few at each end.
_MAX_SHOWN = 20
_AT_EACH_END = 3


class OrdinalResults(LogitResults):
    """A fitted `OrdinalLogit`."""

    _kind = "OrdinalResults"

    @property
    def _family(self) -> Family:
        return self._fit.problem.family

    @property
    def _blocks(self) -> dict[str, Array]:
        """The indices of the parameters in each named block."""
        return self._fit.problem.layout.blocks

    @property
    def thresholds(self) -> pd.Series:
        """The thresholds theta_j, named ``low|high``. The stereotype model has none."""
        if "thresholds" not in self._blocks:
            raise AttributeError(
                f"The {self._family.name} model has no thresholds. Each class's intercept "
                "is in params."
            )
        values = self._estimate.params[self._blocks["thresholds"]]
        return pd.Series(values, index=threshold_names(self.classes), name="threshold")

    @property
    def scores(self) -> pd.Series:
        """The stereotype model's scores: 0 for the lowest class, and 1 for the highest."""
        if "scores" not in self._blocks:
            raise AttributeError(
                "Only family='stereotype' estimates scores for the classes. For each "
                "row's x'b, use predict(which='linear')."
            )
        estimated = self._estimate.params[self._blocks["scores"]]
        values = [0.0, *estimated, 1.0]
        return pd.Series(values, index=self._study.classes, name="score")

    @property
    def coefficients(self) -> pd.DataFrame:
        """The slopes, as terms by classes.

        Each column is for reaching that class; in the stereotype model, for its log odds
        against the lowest. Scale terms are left out.
        """
        family = self._family
        names = self._study.design.names
        with_slopes = np.flatnonzero(family.slopes[0] >= 0)
        # A slope is the effect of moving its column alone from 0 to 1.
        unit_rows = np.eye(len(names))[with_slopes]
        slopes, _ = family.log_odds_ratios(
            self._estimate.params, unit_rows, np.zeros_like(unit_rows)
        )
        # If every term is parallel there is one equation, which serves all the classes.
        return pd.DataFrame(
            np.broadcast_to(slopes, (len(with_slopes), family.k - 1)).copy(),
            index=[names[column] for column in with_slopes],
            columns=self._study.classes[1:],
        )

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
            return _parallel.test_parallel(self._fit, method=method, check=check)

    @property
    def _title(self) -> str:
        return "Ordinal logistic discrimination"

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        """Add the order of the classes to the summary, and any notes of the family's."""
        title, facts, notes = super()._describe(alpha)
        labels = [str(label) for label in self.classes]
        if len(labels) > _MAX_SHOWN:
            labels = [*labels[:_AT_EACH_END], "...", *labels[-_AT_EACH_END:]]
        if isinstance(self._family, Nonlinear):
            basis = self._fit.problem.basis
            notes = notes + self._family.notes(basis, self._study.design)
        return title, [("Order", " < ".join(labels)), *facts], notes

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Give a table for each block of parameters that has any."""
        [shown] = super()._shown(table)
        tables = []
        for name, indices in self._blocks.items():
            if len(indices) == 0:
                continue
            block = shown.iloc[indices]
            if name == "thresholds" and len(block) > _MAX_SHOWN:
                block = _ends_only(block)
            heading = None if name == "coefficients" else name.capitalize()
            tables.append(block.rename_axis(heading))
        return tables


def _ends_only(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the middle rows of a table of text by one that counts them."""
    n_hidden = len(table) - 2 * _AT_EACH_END
    middle = pd.DataFrame("", index=[f"... {n_hidden:,} more"], columns=table.columns)
    return pd.concat([table.iloc[:_AT_EACH_END], middle, table.iloc[-_AT_EACH_END:]])
