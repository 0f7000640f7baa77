"""Draw folds and bootstrap samples of cases, where a row may stand for many."""

from typing import Any

import numpy as np

from logisticdisc._typing import Array

_MOST_CASES = 10**9  # NumPy's limit on drawing without replacement


class Folds:
    """Deals the cases of each class evenly, at random, into folds.

    What is left of a weight after its whole cases counts as one more, lighter, case.
    """

    def __init__(self, y: Array, counts: Array, folds: int, seed: Any) -> None:
        cases = np.ceil(counts).sum()
        if cases >= _MOST_CASES:
            raise ValueError(
                f"Cross-validation takes fewer than {_MOST_CASES:,} cases, and the "
                "weights add up to more. Use method='loo' or 'bootstrap'."
            )
        if folds > cases:
            raise ValueError(
                f"folds={folds:,} is more than the {cases:,.0f} cases. Use fewer."
            )
        self._y, self._counts, self._folds = y, counts, folds
        self._generator = np.random.default_rng(seed)

    def __len__(self) -> int:
        return self._folds

    def __iter__(self) -> Any:
        """Yield, for each fold, the weight that each row keeps for training."""
        whole, part = np.divmod(self._counts, 1.0)
        left = np.array([whole, part > 0], dtype=np.int64)
        members = [np.flatnonzero(self._y == code) for code in np.unique(self._y)]
        # The classes queue one behind another, and each place in turn joins a fold.
        edges = np.cumsum([0, *(left[:, rows].sum() for rows in members)])
        for fold in range(self._folds):
            sizes = np.diff((edges - fold - 1) // self._folds)
            held = np.zeros_like(left)
            for rows, size in zip(members, sizes, strict=True):
                held[:, rows] = self._generator.multivariate_hypergeometric(
                    left[:, rows].ravel(), size
                ).reshape(2, -1)
            left -= held
            yield whole - held[0] + part * (1 - held[1])


def bootstrap_sample(
    strata: list[Array], counts: Array, generator: np.random.Generator
) -> Array:
    """Draw as many cases as each stratum of rows has, with replacement."""
    drawn = np.zeros(len(counts))
    for rows in strata:
        total = counts[rows].sum()
        drawn[rows] = generator.multinomial(max(round(total), 1), counts[rows] / total)
    return drawn
