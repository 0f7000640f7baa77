"""The stated size limits, which are checked before the memory is allocated."""

MAX_CLASSES = 1_000  # of an unordered response
MAX_GRADES = 1_000_000  # of an ordered response, whose information is banded
MAX_DENSE_CLASSES = 200  # where each row needs a matrix of classes by classes
MAX_PARAMETERS = 5_000  # a square matrix of this side takes 200 MB
MAX_CELLS = 1_000_000_000  # 8 GB of floats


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
