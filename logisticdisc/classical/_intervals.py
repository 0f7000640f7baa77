"""Standard errors of the predictions from class densities, by the delta method."""

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.new_rows import Cases
from logisticdisc._fitting.prediction import Rule
from logisticdisc._inference.intervals import Prediction
from logisticdisc._typing import Array
from logisticdisc.classical._densities import Densities


class DensityPrediction(Prediction):
    """Predictions with their uncertainty; see `Prediction`."""

    def __init__(
        self,
        densities: Densities,
        rule: Rule,
        known_priors: bool,
        cases: Cases,
        classes: pd.Index,
        which: str,
    ) -> None:
        rule.check(which)
        k, p = densities.means.shape
        unit = np.eye(k)
        sampled = not known_priors and which != "log_ratio"

        def unbounded(x: Array, offset: Array | None) -> tuple[Array, Array]:
            if which == "prob":  # each class's log odds against all the others
                logs = rule.log_probabilities(x, offset)
                others = np.where(unit == 1, -np.inf, logs[:, None])
                rest = special.logsumexp(others, axis=2) if len(x) else logs
                centre, contrasts = logs - rest, unit - np.exp(others - rest[..., None])
            else:
                centre = rule.values(which, x, offset)
                contrasts = unit - unit[rule.reference]
            matrices = densities.log_covariances(x) + sampled * unit / densities.counts
            variances = ((contrasts @ matrices) * contrasts).sum(axis=2)
            return centre, np.sqrt(np.maximum(variances, 0.0))

        self._tabulate(rule, which, cases, classes, unbounded, k + p)
