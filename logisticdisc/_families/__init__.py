"""The families: models of the class probabilities, given the regressors."""

from logisticdisc._families.adjacent import Adjacent
from logisticdisc._families.base import Family
from logisticdisc._families.continuation import Continuation
from logisticdisc._families.cumulative import Cumulative
from logisticdisc._families.location_scale import LocationScale
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._families.skew import Skew
from logisticdisc._families.stereotype import Stereotype
from logisticdisc._storage.registry import Registry

FAMILIES: Registry[Family] = Registry("family")
FAMILIES.register(Multinomial, Cumulative)
FAMILIES.register(Adjacent, Continuation, Stereotype, LocationScale, Skew)
