"""Type aliases shared by every layer."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # matplotlib is optional, and slow to import
    Axes, Figure = type("Axes", (), {}), type("Figure", (), {})

__all__ = ["Axes", "Figure"]

Array: TypeAlias = NDArray[Any]
# A table, which may also be a Polars, Arrow or Dask one; or a pair (endog, exog).
Data: TypeAlias = pd.DataFrame | Mapping[Hashable, ArrayLike] | ArrayLike | None
# A value for each row, or the name of the column that holds them.
PerRow: TypeAlias = str | pd.Series | ArrayLike | None
Priors: TypeAlias = (
    str | Mapping[Hashable, float] | Sequence[float] | pd.Series | pd.DataFrame | None
)
Doubt: TypeAlias = float | tuple[float, float] | str | None
Seed: TypeAlias = int | np.random.Generator | None
Hypothesis: TypeAlias = str | Mapping[str, float] | pd.DataFrame | ArrayLike
# What is labelled if the input was.
Labelled: TypeAlias = pd.DataFrame | pd.Series | Array
Facts: TypeAlias = list[tuple[str, str]]  # the labelled lines of a summary
# What is saved: the values that the codec takes, by name.
State: TypeAlias = dict[str, Any]
