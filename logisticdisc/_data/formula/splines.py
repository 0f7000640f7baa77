"""Splines in a formula: Harrell's ``rcs``, and patsy's ``bs``, ``cr``, ``cc`` and ``te``.

What one of patsy's splines has learned is kept as the public arguments that fix it, so
a saved fit does not depend on patsy's internals. Only `fixing_arguments` reads those,
and tests guard it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import patsy
from numpy.typing import ArrayLike

from logisticdisc._data.formula.knots import MIN_KNOTS, place_knots
from logisticdisc._data.formula.operations import Operand
from logisticdisc._data.messages import listing
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._typing import Array, State

Transform: TypeAlias = Callable[..., Operand]  # as patsy.stateful_transform gives

_DEFAULT_KNOTS = 5


class _RestrictedCubicSpline:
    """Harrell's restricted cubic spline, which is linear beyond its outer knots.

    With knots t_1 < ... < t_k and ``u+ = max(u, 0)``, the first column is x. The other
    k - 2 are, for j = 1, ..., k - 2,

        [ (x - t_j)+^3 - (x - t_{k-1})+^3 (t_k - t_j) / (t_k - t_{k-1})
                       + (x - t_k)+^3 (t_{k-1} - t_j) / (t_k - t_{k-1}) ] / (t_k - t_1)^2.

    The last divisor puts them in the units of x, as R's ``rms`` does. ``knots`` is how
    many to place at quantiles of x, or a list of where they are. The three methods are
    patsy's protocol for a transform that learns.
    """

    def memorize_chunk(self, x: Array, knots: ArrayLike = _DEFAULT_KNOTS) -> None:
        if np.ndim(knots) > 0:
            self.knots = np.sort(np.asarray(knots, dtype=float))
        elif isinstance(knots, int | np.integer) and knots >= MIN_KNOTS:
            self.knots = place_knots(x, int(knots))
        else:
            raise ValueError(
                f"it needs a whole number of knots, 3 or more, not {knots!r}"
            )

    def memorize_finish(self) -> None:
        knots = self.knots
        are_distinct = np.isfinite(knots).all() and np.diff(knots).all()
        if len(knots) < MIN_KNOTS or not are_distinct:
            raise ValueError(
                f"it needs 3 or more different knots, and has [{listing(knots)}]. "
                "Use a line or C() for a variable with few values, or place the knots "
                "yourself with knots=[...]"
            )

    def transform(self, x: Array, knots: ArrayLike = _DEFAULT_KNOTS) -> Array:
        first, *_, penultimate, last = self.knots
        starts = self.knots[:-2]  # t_j, for each column
        # Past the last knot the cubes cancel, which would cost precision. So they are
        # taken only up to it, and the straight line from there on is written out.
        clipped = np.minimum(x, last)[:, None]
        penultimate_cube = np.maximum(clipped - penultimate, 0) ** 3
        cubes = np.maximum(clipped - starts, 0) ** 3
        cubes -= penultimate_cube * (last - starts) / (last - penultimate)
        final_slopes = 3 * (last - starts) * (penultimate - starts)
        lines = final_slopes * (x[:, None] - clipped)
        return np.column_stack([x, (cubes + lines) / (last - first) ** 2])


rcs = patsy.stateful_transform(_RestrictedCubicSpline)

# The splines of one variable, with the names of their arguments after it, in order.
SPLINE_ARGUMENTS = {
    rcs: ("knots",),
    patsy.bs: (
        "df",
        "knots",
        "degree",
        "include_intercept",
        "lower_bound",
        "upper_bound",
    ),
    patsy.cr: ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    patsy.cc: ("df", "knots", "lower_bound", "upper_bound", "constraints"),
}
PATSY_SPLINES = (patsy.bs, patsy.cr, patsy.cc, patsy.te)


def fixing_arguments(spline: Transform, learned: Any) -> State:
    """Give the arguments with which one of patsy's splines has nothing left to learn.

    ``learned`` is patsy's object, after it has seen the data. It has no public way to
    tell its knots, so this reads its private attributes.
    """
    private = vars(learned)
    if spline is patsy.te:
        return {"constraints": private["_constraints"]}
    knots = private["_all_knots"]
    # A B-spline repeats each boundary knot once more for each degree.
    n_boundary = 1 + private.get("_degree", 0)
    arguments = {
        "df": None,
        "knots": knots[n_boundary:-n_boundary],
        "lower_bound": knots[0].item(),
        "upper_bound": knots[-1].item(),
    }
    if spline is not patsy.bs:
        arguments["constraints"] = private["_constraints"]
    return arguments


def notes_on_knots(
    code: str, function: Transform, kwargs: Mapping[str, Operand], state: State | None
) -> list[str]:
    """Warn if ties left ``rcs`` with another number of knots than was asked for."""
    asked = kwargs.get("knots", _DEFAULT_KNOTS)
    if function is not rcs or state is None or np.ndim(asked) > 0:
        return []
    knots = state["knots"]
    if len(knots) == asked:
        return []
    places = ", ".join(f"{knot:.6g}" for knot in knots)
    return [
        f"In {code!r}, so many values are tied that the spline has {len(knots)} knots "
        f"and not {asked}. To accept them, or to move them, write knots=[{places}]."
    ]


def check_spline_size(
    function: Transform,
    *,
    args: Sequence[Operand],
    kwargs: Mapping[str, Operand],
    n_rows: int,
) -> None:
    """Refuse a spline that is past the size limits, before patsy builds it."""
    if function is patsy.te:  # a column for each combination of its margins' columns
        n_columns = math.prod(math.prod(np.shape(margin)[1:]) for margin in args)
    elif function in SPLINE_ARGUMENTS:
        n_columns = _approximate_width(df=kwargs.get("df"), knots=kwargs.get("knots"))
    else:
        return
    check_parameters(n_columns, cause="the spline", remedy="Use fewer knots.")
    check_cells(n_rows, n_columns, what="the spline", remedy="Use fewer knots.")


def _approximate_width(*, df: Operand, knots: Operand) -> Operand:
    """Count a spline's columns, to within a few, from the user's arguments."""
    if df:
        return df
    return knots if np.isscalar(knots) else np.size(knots)


def check_inside_bounds(x: Array, state: State) -> None:
    """Refuse a value outside the range on which a B-spline is defined."""
    lower = state["lower_bound"]
    upper = state["upper_bound"]
    if x.min() < lower or x.max() > upper:
        outlier = x.min() if x.min() < lower else x.max()
        raise ValueError(
            f"the value {outlier:g} is outside the spline's range, {lower:g} to "
            f"{upper:g}. Refit with wider lower_bound= and upper_bound=, or with cr(), "
            "which extends as a line"
        )
