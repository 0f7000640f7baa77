"""The penalties: what may be added to a log-likelihood."""

from logisticdisc._penalties.base import NoPenalty, Penalty
from logisticdisc._penalties.firth import Firth
from logisticdisc._penalties.ridge import Ridge
from logisticdisc._storage.registry import Registry

PENALTIES: Registry[Penalty] = Registry("penalty")
PENALTIES.register(NoPenalty, Firth, Ridge)
