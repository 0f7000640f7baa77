"""The families: models of the class probabilities, given the regressors."""

from logisticdisc._families.base import Family
from logisticdisc._families.cumulative import Cumulative
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._storage.registry import Registry

FAMILIES: Registry[Family] = Registry("family")
FAMILIES.register(Multinomial, Cumulative)
