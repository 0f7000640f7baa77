"""The parts of one kind by name, so that users can ask for them and files name them."""

from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

from logisticdisc._parts.part import Part
from logisticdisc._parts.properties import Kind
from logisticdisc._typing import State

P = TypeVar("P", bound=Part)


class Registry(Mapping[str, type[P]], Generic[P]):
    """The parts of one kind, by name."""

    def __init__(self, kind: Kind) -> None:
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
