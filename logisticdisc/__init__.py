"""Logistic discrimination that respects the sampling design."""

from logisticdisc._base.storage import load

__all__ = ["load"]
