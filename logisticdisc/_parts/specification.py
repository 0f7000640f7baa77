"""What a part may know of the model that it belongs to."""

from dataclasses import dataclass

from logisticdisc._data.study import Study
from logisticdisc._numerics.basis import Basis
from logisticdisc._parts.families.base import Family


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A model's facts, family and working columns: no row, and no estimate."""

    study: Study
    family: Family
    basis: Basis
