"""The option ``per``: how many units of a number an odds ratio is for."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from logisticdisc._data.designs import Term
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.settings import grid
from logisticdisc._data.subdesign import Subdesign, terms_of, variables_of
from logisticdisc._data.variables import Variables
from logisticdisc._postfit.effects.contrasts import Pairs
from logisticdisc._typing import Array

_TEST_POINTS = 50  # at which columns are checked for being linear in a variable
_LINEAR = 1e-6  # they may leave a straight line by this share of their range


class Step(NamedTuple):
    """A value of a variable to start from, and the natural ``unit`` to move it by."""

    start: float
    unit: float


def read_units(per: Mapping[Hashable, float] | None) -> dict[Hashable, float]:
    """Read the option ``per``."""
    if per is None:
        return {}
    if not isinstance(per, Mapping):
        raise TypeError("per must map variables to units, as in per={'age': 10}.")
    for name, units in per.items():
        is_number = isinstance(units, int | float | np.integer | np.floating)
        if (
            not is_number
            or isinstance(units, bool)
            or not np.isfinite(units)
            or not units
        ):
            raise ValueError(
                f"per needs a number other than 0 for {name!r}; got {units!r}."
            )
    return dict(per)


def no_unit_error(name: Hashable) -> ValueError:
    """Give the error for ``per`` on a variable that has no one odds ratio for a unit."""
    return ValueError(
        f"per cannot scale {name!r}, which has no one odds ratio for each unit: it is a "
        "factor, is curved or interacts. Compare chosen values, as in "
        f"contrast({name!r}, values=[...]) or table(values={{{name!r}: [...]}})."
    )


def linear_step(
    variables: Variables,
    name: Hashable,
    settings: Mapping[Hashable, Sequence[Hashable]],
) -> Step | None:
    """Give a variable's step, if the log odds are linear in it at each of the settings.

    The unit is that of its column: 10 for ``I(age / 10)``.
    """
    if variables.is_factor(name):
        return None
    if variables.is_column(name):
        return Step(start=0, unit=1)
    if variables.is_grouped(name) or variables.dtype(name).kind not in "iuf":
        return None
    seen = variables.tally(name).index.to_numpy(float)
    points = seen[np.unique(np.linspace(0, len(seen) - 1, _TEST_POINTS).astype(int))]
    midpoint = points[0] + np.ptp(points) / 2  # any curve is straight at two points
    points = np.union1d(points, [midpoint])
    subdesign = Subdesign.of(variables.design, [name])
    held = {
        other: settings[other] if settings.get(other) else [variables.typical(other)]
        for other in subdesign.variables
        if other != name
    }
    with np.errstate(all="ignore"):
        x = subdesign.matrix(grid({name: points.tolist(), **held}))
    x = x.reshape(len(points), -1)
    slopes = (x[-1] - x[0]) / np.ptp(points)
    departures = np.abs(x - x[0] - np.outer(points - points[0], slopes))
    is_linear = (departures <= _LINEAR * np.ptp(x, axis=0)).all()
    if not (is_linear and slopes.any()):
        return None
    first_slope = slopes[slopes != 0][0]
    return Step(start=points[0], unit=float(f"{1 / np.abs(first_slope):.4g}"))


def column_units(variables: Variables, per: Mapping[Hashable, float] | None) -> Array:
    """Give how far each column of the design moves, for the units in ``per``."""
    design = variables.design
    terms = {term.name: term for term in design.terms}
    moves = np.ones(len(design.names))
    for name, units in read_units(per).items():
        if name in terms and name not in design.variables:
            term = _only_term(variables, name, variables_of(design, [terms[str(name)]]))
            moves[term.columns] = units
        else:
            variables.check([name])
            term = _only_term(variables, name, [name])
            moves[term.columns] = _column_move(variables, name, term, units)
    return moves


def _only_term(variables: Variables, name: Hashable, read: Sequence[Hashable]) -> Term:
    """Give the one plain column that reads some variables, or refuse to scale ``name``."""
    design = variables.design
    terms = terms_of(design, read)
    if len(terms) != 1:
        raise no_unit_error(name)
    [term] = terms
    is_factor = isinstance(design, FormulaDesign) and term.name in design.codings()
    if is_factor or len(term.columns) != 1 or len(term.factors) > 1:
        raise no_unit_error(name)
    return term


def _column_move(
    variables: Variables, name: Hashable, term: Term, units: float
) -> float:
    """Give how far a term's column moves, when its variable moves by ``units``."""
    if variables.is_column(name):
        return units
    if len(variables_of(variables.design, [term])) != 1:
        raise no_unit_error(name)
    step = linear_step(variables, name, settings={})
    if step is None:
        raise no_unit_error(name)
    pairs = Pairs.of(variables, name, grid({name: [step.start + units]}), step.start)
    return (pairs.rows - pairs.bases).item()
