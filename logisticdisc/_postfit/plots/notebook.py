"""A figure that a notebook shows once."""

from matplotlib import pyplot
from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A figure that closes itself when it is shown as the result of a cell.

    A notebook shows a cell's result, and then each figure that is still open, so an
    ordinary figure would appear twice. One that is not the cell's result stays open, and
    is shown at the end of the cell, as any other figure is.
    """

    def _repr_mimebundle_(self, **_: object) -> None:
        # IPython calls this to show the figure. Given None, it draws as usual.
        pyplot.close(self)
