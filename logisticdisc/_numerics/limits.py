"""The stated size limits, checked before the memory is spent."""

MAX_CLASSES = 1_000
MAX_GRADES = 1_000_000
MAX_DENSE_CLASSES = 200
MAX_PARAMETERS = 5_000
MAX_CELLS = 1_000_000_000


def check_parameters(count: int, cause: str, remedy: str) -> None:
    """Refuse work that needs a dense matrix of ``count`` by ``count``."""
    if count > MAX_PARAMETERS:
        raise ValueError(
            f"{cause} would need {count:,} parameters, past the limit of "
            f"{MAX_PARAMETERS:,}. {remedy}"
        )


def check_classes(count: int, purpose: str) -> None:
    """Refuse work that needs, for every row, a matrix of classes by classes."""
    if count > MAX_DENSE_CLASSES:
        raise ValueError(
            f"The {count:,} classes are past the limit of {MAX_DENSE_CLASSES} for "
            f"{purpose}. Group them."
        )


def check_cells(rows: int, columns: int, what: str, remedy: str) -> None:
    """Refuse to make a table of ``rows`` by ``columns``."""
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"{what} would have {rows:,} rows and {columns:,} columns, past the limit "
            f"of {MAX_CELLS:,} cells. {remedy}"
        )
