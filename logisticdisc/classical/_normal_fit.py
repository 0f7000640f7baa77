"""Fit normal classes, or say which class and columns stand in the way."""

from functools import cache

import numpy as np

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Study
from logisticdisc._numerics.basis import (
    check_extents,
    dependent_columns,
    triangular_factor,
)
from logisticdisc._numerics.blocks import Rows
from logisticdisc._typing import Array
from logisticdisc.classical._densities import require_classes
from logisticdisc.classical._moments import Moments, safe_cholesky
from logisticdisc.classical._normal import Normal


def fit_normal(rows: Rows, study: Study, equal: bool) -> Normal:
    """Estimate the means, the pooled factor and, where they exist, the classes' own."""
    names, k = study.design.names, len(study.classes)
    moments = Moments.of(rows, k)
    counts = moments.counts
    require_classes(study, counts)
    sizes = moments.sizes()
    check_extents(sizes.max(axis=0), names)
    lengths = sizes * np.sqrt(counts)[:, None]
    by_qr = cache(lambda: moments.factors(rows))

    def factor(codes: slice, where: str) -> Array | str:
        """Factor the scatter of some classes together, or say why it is singular."""
        scatter = moments.scatters[codes].sum(axis=0)
        length = np.linalg.norm(lengths[codes], axis=0)
        if (found := safe_cholesky(scatter, length)) is not None:
            return found
        singular = scatter.diagonal() == 0
        if not singular.any():
            found = triangular_factor(*by_qr()[codes])
            singular = dependent_columns(found, length)
            if not singular.any():
                return found
        return _singular(names, singular, where)

    def separate() -> Array | str:
        if (few := counts <= len(names)).any():
            return (
                f"The class {listing(study.classes[few])} has too few cases "
                f"({counts[few][0]:g}) for a covariance matrix of its own: each needs "
                f"more than the {len(names)} columns, {listing(names)}."
            )
        factors = []
        for code in range(k):
            where = f"the class {listing(study.classes[[code]])}"
            factors.append(own := factor(slice(code, code + 1), where))
            if isinstance(own, str):
                return own
        return np.array(factors)

    if equal and counts.sum() <= k + len(names):
        raise ValueError(
            f"There are too few cases ({counts.sum():g}) for the classes "
            f"{listing(study.classes)} and the columns {listing(names)}: more than "
            f"{k + len(names)} are needed. Use fewer columns."
        )
    own = separate()
    if isinstance(own, str) and not equal:
        raise ValueError(f"{own} Use fewer columns, or covariance='equal'.")
    pooled = factor(slice(None), f"every class ({listing(study.classes)})")
    if isinstance(pooled, str):
        raise ValueError(f"{pooled} Remove a column.")
    return Normal(counts, moments.centres, moments.rests, pooled, own, equal)


def _singular(names: list[str], singular: Array, where: str) -> str:
    shown = listing([names[at] for at in np.flatnonzero(singular)], 12)
    fault = (
        f"column {shown} is constant"
        if singular.sum() == 1
        else f"columns {shown} are collinear or constant"
    )
    return f"Within {where}, the {fault}, so the covariance matrix is singular."
