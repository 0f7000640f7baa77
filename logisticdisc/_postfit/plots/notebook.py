"""A figure that a notebook shows once."""

from matplotlib import pyplot
from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A notebook shows a cell's result, and then each figure that is still open.

    So this one closes when it is shown. One that is not the cell's result stays open,
    and is shown at the end of the cell, as any other figure is.
    """

    def _repr_mimebundle_(self, **_: object) -> None:
        pyplot.close(self)
