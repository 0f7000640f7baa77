"""How well a rule ranks cases, and how true its probabilities are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._allocation.scored import Event, Scored
from logisticdisc._data.options import whole_number
from logisticdisc._numerics.groups import by_quantile

_TIED = 1e-11  # log odds this close differ by rounding alone


@dataclass(frozen=True, repr=False, eq=False)
class Roc:
    """A receiver operating characteristic curve.

    Attributes
    ----------
    event : str
        The classes that were set against the rest.
    auc : float
        The area under the curve: the chance that a case of the event outranks one of
        the rest, with ties counted as a half.
    curve : DataFrame
        The ``sensitivity`` and ``specificity`` of calling the event when its
        probability is at least ``threshold``, which falls from infinity.
    """

    event: str
    auc: float
    curve: pd.DataFrame

    def __repr__(self) -> str:
        return f"Roc(event={self.event!r}, auc={self.auc:.4f})"


def roc(rows: Scored, event: Event) -> Roc:
    """Trace the curve of one event."""
    scores = rows.log_odds(event)
    order = np.argsort(-scores)
    scores, weights = scores[order], rows.population[order]
    happened = event.members[rows.y[order]]
    if happened.all() or not happened.any():
        raise ValueError(
            f"A ROC curve needs cases both of {event.name!r} and of another class, and "
            "these rows lack one of the two."
        )
    ends = np.append(~np.isclose(scores[1:], scores[:-1], _TIED, _TIED), True)
    hits, alarms = (
        np.append(0.0, np.cumsum(weights * side)[ends])
        for side in (happened, ~happened)
    )
    hits, alarms = hits / hits[-1], alarms / alarms[-1]
    curve = {
        "threshold": np.append(np.inf, special.expit(scores[ends])),
        "sensitivity": hits,
        "specificity": 1 - alarms,
    }
    area = np.diff(alarms) @ (hits[1:] + hits[:-1]) / 2
    return Roc(event.name, float(area), pd.DataFrame(curve))


def calibration(
    rows: Scored, event: Event, groups: int | None, z: float
) -> pd.DataFrame:
    """Give the ``predicted`` and ``observed`` risk in groups, with Wilson's limits.

    Limits are found for the cases as sampled, and their odds then moved, as the
    observed odds are, to the population.
    """
    if groups is None:
        groups = int(np.clip(max(rows.counts.sum(), len(rows.y)) // 10, 2, 10))
    groups = min(whole_number("groups", groups, 2), 1000)
    risk, weights = special.expit(rows.log_odds(event)), rows.population
    group = by_quantile(risk, rows.counts / min(rows.counts.mean(), 1.0), groups)
    happened = event.members[rows.y]
    cases = np.array(
        [np.bincount(group, rows.counts * s) for s in (happened, ~happened)]
    )
    mass = np.array([np.bincount(group, weights * s) for s in (happened, ~happened)])
    with np.errstate(all="ignore"):
        usual = mass.sum(axis=1, keepdims=True) / cases.sum(axis=1, keepdims=True)
        each = np.where(cases > 0, mass / cases, np.nan_to_num(usual, nan=1.0))
    total = cases.sum(axis=0)
    half = z * np.sqrt(cases.prod(axis=0) / total + z * z / 4)
    limits = (cases[0] + z * z / 2 + np.array([-half, half])) / (total + z * z)
    lower, upper = special.expit(
        special.logit(limits.clip(0, 1)) + np.log(each[0] / each[1])
    )
    return pd.DataFrame(
        {
            "predicted": np.bincount(group, weights * risk) / mass.sum(axis=0),
            "observed": mass[0] / mass.sum(axis=0),
            "lower": lower,
            "upper": upper,
        }
    )
