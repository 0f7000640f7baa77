"""What all the parts of a fit share, and the one place that refuses a combination."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import ClassVar, Protocol, TypeAlias

from logisticdisc._parts.properties import Kind, Property
from logisticdisc._typing import State

# A part's own words for a refusal, by the missing property or by the feature's name.
Explanations: TypeAlias = Mapping[Property | str, str]


class Part:
    """A family, a sampling design, an objective, a penalty or a covariance.

    Attributes
    ----------
    kind : Kind
        Which of those it is. Its base class sets this.
    name : str
        What users and saved files call it. It never changes, and no code tests it.
    """

    kind: ClassVar[Kind]
    name: ClassVar[str]

    @property
    def properties(self) -> Collection[Property]:
        """What is true of it. The base classes grant nothing."""
        return ()

    @property
    def needs(self) -> Iterable[Property]:
        """What must be true of the other parts, for it to be used with them."""
        return ()

    @property
    def explanations(self) -> Explanations:
        """Better words than the general ones, for what it lacks.

        They follow a subject, as in "is not possible because ... Use ...". They decide
        nothing: only `properties` does.
        """
        return {}

    def has(self, wanted: Property) -> bool:
        """Tell whether it states a property."""
        return wanted in self.properties

    def explain(self, lacking: Property, feature: str | None = None) -> str:
        """Say why the lack of a property rules a feature out, and what to do."""
        explanations = self.explanations
        if feature is not None and feature in explanations:
            return explanations[feature]
        if lacking in explanations:
            return explanations[lacking]
        return (
            f"needs {lacking.description}, which the {self.kind} {self.name!r} does not "
            f"give. {lacking.remedy}"
        )

    def to_state(self) -> State:
        """Give the keywords that rebuild it: its fields, but for those not saved."""
        if not is_dataclass(self):
            return dict(vars(self))
        return {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.metadata.get("saved", True)
        }


# The metadata of a field that holds the user's input only until the rows are read.
NOT_SAVED = {"saved": False}


class HasProperties(Protocol):
    """A part; or a problem, which answers for the model's columns."""

    kind: ClassVar[Kind]

    def has(self, wanted: Property) -> bool:
        """Tell whether it has a property."""

    def explain(self, lacking: Property, feature: str | None = None) -> str:
        """Say why the lack of a property rules a feature out, and what to do."""


def refusal(
    needs: Iterable[Property],
    parts: Collection[HasProperties],
    feature: str | None = None,
) -> str | None:
    """Give the reason for the first need that some parts do not meet, or None.

    Each need is put to the part of its kind. If there is none of that kind among
    ``parts``, because it has not been chosen yet, the need is left for later.
    """
    for needed in needs:
        for part in parts:
            if part.kind is needed.kind and not part.has(needed):
                return part.explain(needed, feature)
    return None
