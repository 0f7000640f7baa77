"""The results' methods that draw."""


class PlotMethods:
    """Delegates to ``_graphics``."""
