"""A family and a sampling design from outside the package, as docs/contributing.md says."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from logisticdisc._parts.families import FAMILIES, Family
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling import DESIGNS, Sampling


class EqualSteps(Family):
    """``log P(s) / P(0) = a_s + s x'b``."""

    name = "equal steps"
    properties = frozenset(
        {
            Property.ODDS_RATIOS,
            Property.LINEAR_PREDICTORS,
            Property.IDENTIFIED_WITHOUT_SLOPES,
        }
    )

    def __init__(self, k, p):
        self.k, self.columns = k, np.append(np.arange(p), np.full(k - 1, -1))

    @classmethod
    def of(cls, k, design, options):
        return cls(k, len(design.names))

    def names(self, classes, columns):
        return [*columns, *(f"{label}:Intercept" for label in classes[1:])]

    def _rows(self, x):
        """What theta multiplies in each class's log odds, shape (m, k, P)."""
        own = np.broadcast_to(np.eye(self.k)[:, 1:], (len(x), self.k, self.k - 1))
        return np.concatenate([np.arange(self.k)[:, None] * x[:, None], own], axis=2)

    def log_probabilities(self, theta, x, offset):
        moved = 0.0 if offset is None else np.outer(offset, np.arange(self.k))
        return special.log_softmax(self._rows(x) @ theta + moved, axis=1)

    def jacobian(self, theta, x, offset):
        shares, rows = np.exp(self.log_probabilities(theta, x, offset)), self._rows(x)
        return rows - np.einsum("mk,mkp->mp", shares, rows)[:, None]

    def inequalities(self, theta, block):
        rows, own = self._rows(block.x), self.observed(block) == 1
        return sparse.csr_array((rows[own][:, None] - rows)[~own])


@dataclass(frozen=True)
class KnownFractions(Sampling):
    """Each person was kept with a known chance that depends on their class."""

    fractions: tuple[float, ...]

    name = "known fractions"
    properties = frozenset(
        {
            Property.PROSPECTIVE_FIT,
            Property.TRUE_LIKELIHOOD,
            Property.LIKELIHOOD_FOR_INTERCEPTS,
            Property.NULL_MODEL,
            Property.INDEPENDENT_ROWS,
            Property.INDEPENDENT_UNITS,
            Property.RESAMPLING_UNITS,
            Property.RISKS,
        }
    )
    needs = (Property.MOVABLE_INTERCEPTS,)

    def shift(self, model):
        moves = model.family.intercept_moves(model.basis.working_constant())
        return -moves @ np.log(self.fractions)

    def as_sampled_logs(self, logs, block, multipliers):
        return special.log_softmax(logs + np.log(self.fractions), axis=1)

    def describe(self, model):
        return [("Sampling", f"classes were kept with the chances {self.fractions}")]


FAMILIES.register(EqualSteps)
DESIGNS.register(KnownFractions)
