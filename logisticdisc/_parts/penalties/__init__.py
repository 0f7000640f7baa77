"""The penalties: what may be added to a log-likelihood."""

from logisticdisc._parts.penalties.base import NoPenalty, Penalty
from logisticdisc._parts.penalties.firth import Firth
from logisticdisc._parts.penalties.ridge import Ridge
from logisticdisc._parts.registry import Registry

PENALTIES: Registry[Penalty] = Registry("penalty")
PENALTIES.register(NoPenalty, Firth, Ridge)
