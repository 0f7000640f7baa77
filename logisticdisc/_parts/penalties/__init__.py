"""The penalties: what may be added to a log-likelihood."""

from logisticdisc._parts.penalties.base import NonsmoothPenalty, NoPenalty, Penalty
from logisticdisc._parts.penalties.firth import Firth
from logisticdisc._parts.penalties.ridge import Ridge
from logisticdisc._parts.properties import Kind
from logisticdisc._parts.registry import Registry

PENALTIES: Registry[Penalty] = Registry(Kind.PENALTY)
PENALTIES.register(NoPenalty, Firth, Ridge)

__all__ = ["PENALTIES", "Firth", "NoPenalty", "NonsmoothPenalty", "Penalty", "Ridge"]
