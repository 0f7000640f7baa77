"""Logistic discrimination between ordered classes."""

from logisticdisc.ordinal.model import OrdinalLogit
from logisticdisc.ordinal.results import OrdinalResults

__all__ = ["OrdinalLogit", "OrdinalResults"]
