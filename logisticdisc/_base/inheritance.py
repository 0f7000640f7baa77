"""What it takes to subclass statsmodels' models and results.

Its classes hold their arrays as attributes, which ``__init__`` assigns. Ours compute them
when asked, since the rows may be coded, in Dask partitions, or removed. So its
``__init__`` is given None for each, as for a model whose data were removed.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from logisticdisc._data.pointers import TOOLS
from logisticdisc.exceptions import _calling_module

if TYPE_CHECKING:
    computed = property
else:

    class computed(property):
        """A read-only property, to which statsmodels' ``__init__`` may assign None."""

        def __init__(self, getter: Callable[[object], object]) -> None:
            super().__init__(getter)
            self.__doc__ = getter.__doc__

        def __set__(self, instance: object, value: object) -> None:
            if value is not None:
                raise AttributeError(
                    f"{self.fget.__name__} is computed, and cannot be set. Build the "
                    "model again, with the data or options that you want."
                )


def refuse_unsuitable_tool() -> None:
    """Refuse if the caller is one of statsmodels' tools that would misread our fits.

    They ask for nothing by which to tell them from other callers, and one would average
    the probabilities of both classes in silence.
    """
    advice = TOOLS.get(_calling_module())
    if advice is not None:
        raise ValueError(f"statsmodels' {advice}")
