"""Which comparisons stand for each variable, in a paper's table and its forest plot."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design, FormulaDesign, Term
from logisticdisc._data.subdesign import Subdesign, terms_of, variables_of
from logisticdisc._data.variables import Variables, grid, read_settings, value_text
from logisticdisc._numerics.blocks import Block
from logisticdisc._postfit.effects.contrasts import Pairs, partners
from logisticdisc._typing import Array

_MOST_SETTINGS = 12  # of the interacting variables, before their numbers are held
_MOST_LEVELS = 60  # and before their factors are too


@dataclass(frozen=True)
class Row:
    """One line of the table.

    Attributes
    ----------
    pair : int or None
        Its place among its section's pairs; None for a reference.
    groups : list of int
        The groups of rows whose counts it shows, if any.
    crude, adjusted : bool
        Which odds ratios it shows. An interacting variable has one crude ratio, and
        several adjusted ones.
    """

    level: str
    pair: int | None
    groups: list[int]
    crude: bool = True
    adjusted: bool = True


@dataclass(frozen=True)
class Section:
    """The lines of one variable; ``own`` lists the columns of its crude model.

    ``groups`` codes the group of each row of a block, or gives -1. An expression's
    levels may also be labelled by the name of the one variable that it reads.
    """

    name: Hashable
    rows: list[Row]
    pairs: Pairs
    own: list[int]
    groups: Callable[[Block], Array] = field(repr=False)
    aliases: Sequence[Hashable] = ()


def is_tangled(design: Design) -> bool:
    """Tell whether some coefficient is not an odds ratio that can be read alone."""
    if not isinstance(design, FormulaDesign):
        return False
    coded = design.codings()
    read = [name for term in design.terms for name in variables_of(design, [term])]
    return len(set(read)) < len(read) or any(
        len(term.factors) > 1 or (len(term.columns) > 1 and term.name not in coded)
        for term in design.terms
    )


def read_units(per: object) -> dict[Hashable, float]:
    """Read the option ``per``."""
    if not isinstance(per, Mapping | None):
        raise TypeError("per must map variables to units, as in per={'age': 10}.")
    for name, units in (per or {}).items():
        real = isinstance(units, int | float | np.integer | np.floating)
        if not real or isinstance(units, bool) or not np.isfinite(units) or not units:
            raise ValueError(
                f"per needs a number other than 0 for {name!r}; got {units!r}."
            )
    return dict(per or {})


def no_unit(name: Hashable) -> ValueError:
    """Give the error for ``per`` on a variable that has no one odds ratio for a unit."""
    return ValueError(
        f"per cannot scale {name!r}, which has no one odds ratio for each unit: it is a "
        "factor, is curved or interacts. Compare chosen values, as in "
        f"contrast({name!r}, values=[...]) or table(values={{{name!r}: [...]}})."
    )


def sections(
    variables: Variables,
    constant: Array | None,
    per: Mapping[Hashable, float] | None,
    values: Mapping[Hashable, Any] | None,
    at: Mapping[Hashable, Any] | None,
    labels: Mapping[Hashable, str],
) -> list[Section]:
    """Lay out every variable that has columns; ``constant`` marks an array's intercept."""
    design, units = variables.design, read_units(per)
    chosen, held = read_settings(values, "values"), read_settings(at, "at")
    whole = {term.name: term for term in design.terms if _is_whole(variables, term)}
    variables.check([*(name for name in units if name not in whole), *chosen, *held])
    if both := units.keys() & chosen.keys():
        raise ValueError(f"Give {both.pop()!r} in per or in values, not in both.")
    found: dict[Hashable, Section] = {}
    used: set[Hashable] = set()
    for name in design.variables:
        terms = terms_of(design, [name])
        if not terms or (
            not isinstance(design, FormulaDesign)
            and constant is not None
            and constant[terms[0].columns[0]]
        ):
            continue
        asked = {*variables_of(design, terms)} & {*units, *chosen} - {*whole}
        if terms[0].name in whole and not asked:
            found[terms[0].name] = _of_term(design, terms[0], units.get(terms[0].name))
            continue
        settings = _settings(variables, name, held)
        used |= settings.keys()
        found[name] = _of_variable(
            variables, name, units.get(name), chosen.get(name), settings, labels
        )
    if idle := [name for name in held if name not in used]:
        raise ValueError(
            f"at names {idle[0]!r}, which interacts with nothing, so no odds ratio depends "
            "on it. Leave it out, or give the values to compare in values=."
        )
    if not found:
        raise ValueError("The model has no variable to show.")
    return list(found.values())


def _is_whole(variables: Variables, term: Term) -> bool:
    """Tell whether an expression, such as ``I(age > 50)``, is best shown as it is."""
    design = variables.design
    if not isinstance(design, FormulaDesign) or len(term.factors) != 1:
        return False
    [factor] = [f for f in design.factors if f.code == term.factors[0]]
    read = factor.columns
    if terms_of(design, read) != [term] or factor.is_column or not read:
        return False
    if term.name in design.codings():
        return len(read) > 1 or variables.own_levels(read[0]) is None
    return len(term.columns) == 1 and (
        len(read) > 1
        or not (factor.rowwise and variables.has_rows)
        or variables.dtype(read[0]).kind in "mM"
        or math.isinf(variables.size(read[0]))
    )


def _of_term(design: Design, term: Term, units: float | None) -> Section:
    """Lay out an expression by its own levels, or for a unit of its own."""
    assert isinstance(design, FormulaDesign)
    if term.name not in design.codings():
        step = np.array([[units or 1.0]])
        pairs = Pairs(term.columns, step, 0 * step, np.ones(1, bool))
        row = Row(f"per {value_text(step.item())}", 0, [0])
        return Section(term.name, [row], pairs, term.columns, partial(_by_values, {}))
    if units is not None:
        raise no_unit(term.name)
    _, levels, coding = design.codings()[term.name]
    base = int(coding.any(axis=1).argmin())
    pairs = Pairs(
        term.columns, coding, coding[[base] * len(coding)], np.ones(len(coding), bool)
    )
    rows = [
        Row(value_text(level), None if at == base else at, [at])
        for at, level in enumerate(levels.tolist())
    ]
    groups = partial(_by_coding, term.columns, coding)
    read = variables_of(design, [term])
    return Section(
        term.name, rows, pairs, term.columns, groups, read * (len(read) == 1)
    )


def _settings(
    variables: Variables, name: Hashable, held: Mapping[Hashable, list[Any]]
) -> dict[Hashable, list[Any]]:
    """Choose a few values of each interacting variable, unless the user has."""
    others = partners(variables.design, name)
    free = [other for other in others if other not in held]
    settings = {n: held.get(n) or variables.representative(n) for n in others}
    for most, is_held in ((_MOST_SETTINGS, False), (_MOST_LEVELS, True)):
        if math.prod(map(len, settings.values())) > most:
            for other in free:
                if is_held or not variables.is_discrete(other):
                    settings[other] = [variables.typical(other)]
    return settings


def _of_variable(
    variables: Variables,
    name: Hashable,
    units: float | None,
    values: list[Any] | None,
    settings: dict[Hashable, list[Any]],
    names: Mapping[Hashable, str],
) -> Section:
    """Lay out one variable, with a reference for each level of its interacting factors."""
    design, step = variables.design, None
    discrete = variables.is_factor(name) or (
        variables.has_rows and variables.size(name) <= 2
    )
    if values is None and (units is not None or not discrete):
        step = _unit(variables, name, settings)
        if step is None and units is not None:
            raise no_unit(name)
    if step is not None:
        base, units = step[0], units or step[1]
        levels, labels = [base + units], [f"per {value_text(units)}"]
    else:
        levels = (
            variables.compared(name, values)
            if values
            else variables.representative(name)
        )
        base = variables.reference(name) if discrete and not values else levels[0]
        labels = [value_text(level) for level in levels]
    # The counts can be split by a factor, but not by one value of a number.
    split = {
        other: given
        for other, given in settings.items()
        if len(given) > 1 and variables.has_rows and variables.is_discrete(other)
    }
    rest = {other: given for other, given in settings.items() if other not in split}
    frame = grid({**split, name: levels, **rest})
    first = None if step is not None else levels.index(base)
    rows = _rows(labels, first, discrete or step is not None, split, rest, names)
    alone = [t for t in terms_of(design, [name]) if variables_of(design, [t]) == [name]]
    own = [at for term in alone for at in term.columns]
    by = split if step is not None else {**split, name: levels}
    pairs = Pairs.of(variables, name, frame, base)
    return Section(name, rows, pairs, own, partial(_by_values, by))


def _rows(
    labels: list[str],
    first: int | None,
    counted: bool,
    split: Mapping[Hashable, Sequence[Any]],
    rest: Mapping[Hashable, Sequence[Any]],
    names: Mapping[Hashable, str],
) -> list[Row]:
    """List the lines for pairs that run through ``split``, the labels and ``rest``.

    ``first`` is the place of the reference among the labels, if they have one. ``names``
    has the user's words for some variables.
    """

    def at(*parts: str) -> str:
        return f" at {', '.join(filter(None, parts))}" * any(parts)

    outer, inner = (
        [
            ", ".join(
                f"{names.get(n, n)} = {value_text(v)}"
                for n, v in zip(part, each, strict=True)
            )
            for each in itertools.product(*part.values())
        ]
        for part in (split, rest)
    )
    size, rows = len(labels), []
    for level, label in enumerate(labels if split else ()):
        groups = [*range(level, size * len(outer), size)] * counted
        pair = None if level == first else level * len(inner)
        rows.append(Row(label, pair, groups, adjusted=False))
    for group, (where, label) in enumerate(itertools.product(outer, labels)):
        groups, start = [group] * counted, group * len(inner)
        if group % size == first:
            rows.append(Row(label + at(where), None, groups, not split))
        elif len(inner) == 1:
            rows.append(Row(label + at(where, *inner), start, groups, not split))
        else:
            rows.append(Row(label + at(where), start, groups, not split, False))
            rows += [
                Row(label + at(where, held), pair, [], False)
                for pair, held in enumerate(inner, start)
            ]
    return rows


def _unit(
    variables: Variables, name: Hashable, settings: Mapping[Hashable, Sequence[Any]]
) -> tuple[float, float] | None:
    """Give a value to start from and a unit, if the log odds are linear in a variable.

    The unit is that of its column: 10 for ``I(age / 10)``.
    """
    design = variables.design
    if variables.is_factor(name):
        return None
    if variables.is_column(name):
        return 0, 1
    if variables.is_grouped(name) or variables.dtype(name).kind not in "iuf":
        return None
    seen = variables.tally(name).index.to_numpy(float)
    points = seen[np.unique(np.linspace(0, len(seen) - 1, 50).astype(int))]
    points = np.union1d(points, points[:1] + np.ptp(points) * np.array([0.5]))
    part = Subdesign.of(design, [name])
    held = {
        n: settings.get(n) or [variables.typical(n)]
        for n in part.variables
        if n != name
    }
    with np.errstate(all="ignore"):
        x = part.matrix(grid({name: points.tolist(), **held})).reshape(len(points), -1)
    slopes = (x[-1] - x[0]) / np.ptp(points)
    bends = np.abs(x - x[0] - np.outer(points - points[0], slopes))
    if not slopes.any() or not (bends <= 1e-6 * np.ptp(x, axis=0)).all():
        return None
    return points[0], float(f"{1 / np.abs(slopes[slopes != 0][0]):.4g}")


def _by_values(by: Mapping[Hashable, Sequence[Any]], block: Block) -> Array:
    """Code the combinations of some variables' values, in the order of `grid`."""
    codes = np.zeros(len(block.y), dtype=np.intp)
    for name, levels in by.items():
        frame: pd.DataFrame = block.columns["variables"]
        own, seen = pd.factorize(frame[name])
        places = {level: place for place, level in enumerate(levels)}
        own = np.array([*(places.get(level, -1) for level in seen), -1])[own]
        codes = np.where((own < 0) | (codes < 0), -1, codes * len(levels) + own)
    return codes


def _by_coding(columns: list[int], coding: Array, block: Block) -> Array:
    """Find each row's level, as the row of a contrast matrix that is nearest."""
    closeness = block.x[:, columns] @ coding.T - np.square(coding).sum(axis=1) / 2
    return closeness.argmax(axis=1)


def column_units(variables: Variables, per: object) -> Array:
    """Give how far each column of the design moves, for the units in ``per``."""
    design = variables.design
    moves, named = np.ones(len(design.names)), {t.name: t for t in design.terms}
    for name, units in read_units(per).items():
        is_term = name in named and name not in design.variables
        if not is_term:
            variables.check([name])
        read = variables_of(design, [named[str(name)]]) if is_term else [name]
        term, *more = terms_of(design, read) or [Term("", [], [])]
        coded = isinstance(design, FormulaDesign) and term.name in design.codings()
        if more or coded or len(term.columns) != 1 or len(term.factors) > 1:
            raise no_unit(name)
        if is_term or variables.is_column(name):
            moves[term.columns] = units
        elif len(variables_of(design, [term])) == 1 and (
            step := _unit(variables, name, {})
        ):
            frame = grid({name: [step[0] + units]})
            pairs = Pairs.of(variables, name, frame, step[0])
            moves[term.columns] = (pairs.rows - pairs.bases).item()
        else:
            raise no_unit(name)
    return moves
