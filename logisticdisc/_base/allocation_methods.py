"""The results' methods for allocating cases and judging a rule."""


class AllocationMethods:
    """Delegates to ``_allocation``."""
