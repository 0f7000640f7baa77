"""A fitted rule, which holds no data, and its table of predictions for some cases."""

import numpy as np
import pandas as pd

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import choose
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._typing import Array, Labelled


class Rule:
    """Posterior probabilities as a function of rows of the design.

    Attributes
    ----------
    priors : array or None
        The class proportions that the probabilities refer to, if they refer to any.
    reference : int
        The class that odds are taken against.
    scales : tuple of str
        What ``which`` may be. With probabilities P, priors pi and reference r, "prob" is
        ``P_s``, "linear" is ``log(P_s / P_r)``, and "log_ratio" is the log likelihood
        ratio, ``log(P_s / P_r) - log(pi_s / pi_r)``.
    """

    priors: Array | None
    reference: int
    scales: tuple[str, ...] = ("prob", "linear", "log_ratio")

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        """Give the log probability of each class, shape (m, k)."""
        raise NotImplementedError

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        """Give predictions on one of the ``scales``."""
        logs = self.log_probabilities(x, offset)
        if which == "prob":
            return np.exp(logs)
        if which == "log_ratio":
            assert self.priors is not None
            logs = logs - np.log(self.priors)
        return logs - logs[:, [self.reference]]

    def columns(self, which: str, classes: pd.Index) -> pd.Index | None:
        """Label the columns of `values`; None if there is one value for each row."""
        return classes

    def check(self, which: str) -> None:
        """Refuse a scale that this rule cannot predict on."""
        choose("which", which, self.scales)
        if which == "log_ratio" and self.priors is None:
            raise ValueError(
                "Likelihood ratios cannot be estimated under sampling='conditional', with "
                "strata of unknown sizes, or with no intercept: the fit then refers to no "
                "one set of class proportions. Use which='linear'."
            )

    def review(self, values: Array) -> None:
        """Warn of anything amiss in a table of predictions."""

    def table(self, which: str, cases: Cases, classes: pd.Index) -> Labelled:
        """Predict for cases, a block at a time, and label the answer."""
        columns = self.columns(which, classes)
        n_rows, n_regressors = cases.x.shape
        n_columns = 0 if columns is None else len(columns)
        check_cells(
            rows=n_rows,
            columns=n_columns,
            what="The prediction",
            remedy="Predict for fewer rows.",
        )
        values = np.empty(n_rows) if columns is None else np.empty((n_rows, n_columns))
        for part in row_slices(n_rows, n_regressors + n_columns):
            offset = None if cases.offset is None else cases.offset[part]
            values[part] = self.values(which, cases.x[part], offset)
        self.review(values)
        return cases.label(values, columns, which)
