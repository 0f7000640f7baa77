"""The four parts of a fit: how each is registered and saved, and what it refuses."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Generic, Literal, TypeAlias, TypeVar

from logisticdisc._typing import State

Feature: TypeAlias = Literal[
    "risks",  # class probabilities, allocation, and all that is made from them
    "population",  # averages over the population: effects, error rates
    "other priors",  # predict(priors=...) and likelihood ratios
    "with_priors",  # the parameters under other priors
    "odds ratios",
    "likelihood ratio",  # likelihood-ratio and score tests, and profiles
    "all slopes",  # the chi-square test that every slope is 0
    "information criteria",
    "goodness of fit",
    "residuals",  # and influence
    "resampling",
    "update",
    "densities",  # SmoothMixture
    "intercept constraints",
    "brant",  # his test of parallel slopes
    "recursive",
    "firth",  # each penalty and each covariance is a feature, by its name
    "ridge",
    "nonrobust",
    "HC0",
    "HC1",
    "cluster",
    "jackknife",
    "linearized",
]


class Part:
    """A family, a sampling design, a penalty or a covariance.

    Attributes
    ----------
    name : str
        What users and saved files call it. It never changes.
    """

    name: ClassVar[str]

    @property
    def refusals(self) -> Mapping[str, str]:
        """For each `Feature` that it lacks, the reason and the remedy.

        The words follow a subject, as in "is not possible because ... Use ...".
        """
        return {}

    def to_state(self) -> State:
        """Give the keywords that rebuild it, as values that can be saved."""
        return dict(vars(self))


P = TypeVar("P", bound=Part)


class Registry(Mapping[str, type[P]], Generic[P]):
    """The parts of one kind, by name."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._parts: dict[str, type[P]] = {}

    def register(self, *parts: type[P]) -> None:
        """Let users ask for some parts, and saved fits name them."""
        for part in parts:
            if self._parts.setdefault(part.name, part) is not part:
                raise ValueError(f"There is already a {self._kind} {part.name!r}.")

    def pack(self, part: P) -> State:
        """Give a part's name and state. One that is not registered is refused."""
        if self._parts.get(part.name) is not type(part):
            raise TypeError(
                f"The {self._kind} {type(part).__name__} is not registered under a name "
                "of its own, so it could not be loaded again. Register it."
            )
        return {"name": part.name, "options": part.to_state()}

    def named(self, state: State) -> type[P]:
        """Give the class that `pack` saved."""
        if state["name"] not in self._parts:
            raise ValueError(
                f"its {self._kind} {state['name']!r} is not registered: import the module "
                "that defines it, or upgrade logisticdisc"
            )
        return self._parts[state["name"]]

    def unpack(self, state: State) -> P:
        """Undo `pack`."""
        return self.named(state)(**state["options"])

    def __getitem__(self, name: str) -> type[P]:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def refusal(feature: str, *parts: Part) -> str | None:
    """Give the first reason why some part lacks a feature, if any does."""
    return next(filter(None, (part.refusals.get(feature) for part in parts)), None)
