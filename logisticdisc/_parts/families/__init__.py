"""The families: models of the class probabilities, given the regressors."""

from logisticdisc._parts.families.adjacent import Adjacent
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.families.continuation import Continuation
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.location_scale import LocationScale
from logisticdisc._parts.families.multinomial import Multinomial
from logisticdisc._parts.families.skew import Skew
from logisticdisc._parts.families.stereotype import Stereotype
from logisticdisc._parts.properties import Kind
from logisticdisc._parts.registry import Registry

FAMILIES: Registry[Family] = Registry(Kind.FAMILY)
FAMILIES.register(Multinomial, Cumulative)
FAMILIES.register(Adjacent, Continuation, Stereotype, LocationScale, Skew)
