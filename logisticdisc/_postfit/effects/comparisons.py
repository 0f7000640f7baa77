"""Which comparisons stand for each variable, in a paper's table and its forest plot."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.designs import Design, Term
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.settings import grid, read_settings, value_text
from logisticdisc._data.subdesign import terms_of, variables_of
from logisticdisc._data.variables import Variables
from logisticdisc._numerics.blocks import Block
from logisticdisc._postfit.effects.contrasts import Pairs, interacting_variables
from logisticdisc._postfit.effects.units import linear_step, no_unit_error, read_units
from logisticdisc._typing import Array

Settings: TypeAlias = Mapping[Hashable, Sequence[Hashable]]  # some variables' values

# Past so many combinations of the interacting variables, their numbers are held at one
# value each; and past so many, their factors are too.
_MOST_WITH_NUMBERS = 12
_MOST_WITH_FACTORS = 60


@dataclass(frozen=True, kw_only=True)
class Row:
    """One line of the table.

    Attributes
    ----------
    level : str
        Its label.
    pair : int or None
        Its position among its section's pairs; None for a reference.
    groups : list of int
        The groups of data rows whose counts it shows, if any.
    shows_crude, shows_adjusted : bool
        Which odds ratios it shows. An interacting variable has one crude ratio, and
        several adjusted ones.
    """

    level: str
    pair: int | None
    groups: list[int]
    shows_crude: bool = True
    shows_adjusted: bool = True


@dataclass(frozen=True, kw_only=True)
class Section:
    """The lines of one variable.

    Attributes
    ----------
    crude_columns : list of int
        The columns of the design that its crude model has.
    group_codes : callable
        Gives the group of each row of a block, or -1.
    aliases : list
        Other names by which the user may label it: an expression's levels also go by the
        one variable that it reads.
    """

    name: Hashable
    rows: list[Row]
    pairs: Pairs
    crude_columns: list[int]
    group_codes: Callable[[Block], Array] = field(repr=False)
    aliases: Sequence[Hashable] = ()


def needs_contrasts(design: Design) -> bool:
    """Tell whether some coefficient is not an odds ratio that can be read alone."""
    if not isinstance(design, FormulaDesign):
        return False
    factors = design.codings()
    read = [name for term in design.terms for name in variables_of(design, [term])]
    shares_variable = len(set(read)) < len(read)
    has_interaction = any(len(term.factors) > 1 for term in design.terms)
    has_spline = any(
        len(term.columns) > 1 and term.name not in factors for term in design.terms
    )
    return shares_variable or has_interaction or has_spline


def sections(
    variables: Variables,
    *,
    constant: Array | None,
    per: Mapping[Hashable, float] | None,
    values: Mapping[Hashable, object] | None,
    at: Mapping[Hashable, object] | None,
    labels: Mapping[Hashable, str],
) -> list[Section]:
    """Lay out every variable that has columns; ``constant`` marks an array's intercept."""
    design = variables.design
    units = read_units(per)
    chosen = read_settings(values, "values")
    held = read_settings(at, "at")
    expressions = {
        term.name for term in design.terms if _is_expression(variables, term)
    }
    scaled = [name for name in units if name not in expressions]
    variables.check([*scaled, *chosen, *held])
    held = {name: variables.as_levels(name, given) for name, given in held.items()}
    if both := units.keys() & chosen.keys():
        raise ValueError(f"Give {both.pop()!r} in per or in values, not in both.")
    named = {*units, *chosen} - expressions

    laid_out: dict[Hashable, Section] = {}
    interacting: set[Hashable] = set()
    for name in design.variables:
        terms = terms_of(design, [name])
        if not terms or _is_array_intercept(design, terms[0], constant):
            continue
        term = terms[0]
        if term.name in expressions and named.isdisjoint(variables_of(design, terms)):
            laid_out[term.name] = _expression_section(
                design, term, units.get(term.name)
            )
            continue
        settings = _interacting_values(variables, name, held)
        interacting |= settings.keys()
        laid_out[name] = _variable_section(
            variables,
            name,
            units=units.get(name),
            values=chosen.get(name),
            settings=settings,
            labels=labels,
        )
    if unused := [name for name in held if name not in interacting]:
        raise ValueError(
            f"at names {unused[0]!r}, which interacts with nothing, so no odds ratio "
            "depends on it. Leave it out, or give the values to compare in values=."
        )
    if not laid_out:
        raise ValueError("The model has no variable to show.")
    return list(laid_out.values())


def _is_array_intercept(design: Design, term: Term, constant: Array | None) -> bool:
    if isinstance(design, FormulaDesign) or constant is None:
        return False
    return bool(constant[term.columns[0]])


def _is_expression(variables: Variables, term: Term) -> bool:
    """Tell whether a term, such as ``I(age > 50)``, is best shown as it is written."""
    design = variables.design
    if not isinstance(design, FormulaDesign) or len(term.factors) != 1:
        return False
    [factor] = [each for each in design.factors if each.code == term.factors[0]]
    read = factor.columns
    if terms_of(design, read) != [term] or factor.is_column or not read:
        return False
    if term.name in design.codings():
        return len(read) > 1 or variables.factor_levels(read[0]) is None
    if len(term.columns) != 1:
        return False
    # One numeric column goes by its variable, if values of that can be chosen for it.
    if len(read) > 1 or not factor.rowwise or not variables.has_rows:
        return True
    is_time = variables.dtype(read[0]).kind in "mM"
    return is_time or math.isinf(variables.size(read[0]))


def _expression_section(design: Design, term: Term, units: float | None) -> Section:
    """Lay out an expression by its own levels, or for a unit of its own."""
    assert isinstance(design, FormulaDesign)
    if term.name not in design.codings():
        step = np.array([[1.0 if units is None else units]])
        return Section(
            name=term.name,
            rows=[Row(level=f"per {value_text(step.item())}", pair=0, groups=[0])],
            pairs=_all_against(term, step, base=np.zeros_like(step[0])),
            crude_columns=term.columns,
            group_codes=partial(_codes_by_values, {}),
        )
    if units is not None:
        raise no_unit_error(term.name)
    _, levels, coding = design.codings()[term.name]
    # The level coded by zeros, or the first.
    reference = int(coding.any(axis=1).argmin())
    rows = [
        Row(
            level=value_text(level),
            pair=None if code == reference else code,
            groups=[code],
        )
        for code, level in enumerate(levels.tolist())
    ]
    read = variables_of(design, [term])
    return Section(
        name=term.name,
        rows=rows,
        pairs=_all_against(term, coding, base=coding[reference]),
        crude_columns=term.columns,
        group_codes=partial(_codes_by_coding, term.columns, coding),
        aliases=read if len(read) == 1 else [],
    )


def _all_against(term: Term, rows: Array, *, base: Array) -> Pairs:
    return Pairs(
        columns=term.columns,
        rows=rows,
        bases=np.tile(base, (len(rows), 1)),
        estimable=np.ones(len(rows), dtype=bool),
    )


def _interacting_values(
    variables: Variables, name: Hashable, held: Settings
) -> Settings:
    """Choose a few values of each interacting variable, unless the user has."""
    others = interacting_variables(variables.design, name)
    settings = {
        other: held[other] if held.get(other) else variables.representative(other)
        for other in others
    }
    free = [other for other in others if other not in held]

    def combinations() -> int:
        return math.prod(len(values) for values in settings.values())

    if combinations() > _MOST_WITH_NUMBERS:
        numbers = [other for other in free if not variables.is_discrete(other)]
        settings |= {other: [variables.typical(other)] for other in numbers}
    if combinations() > _MOST_WITH_FACTORS:
        settings |= {other: [variables.typical(other)] for other in free}
    return settings


@dataclass(frozen=True, kw_only=True)
class _Comparison:
    """Some values of a variable, with their labels, to set against a ``base``.

    Attributes
    ----------
    reference : int or None
        The position of the base among the values; None for a ratio per unit.
    has_counts : bool
        Whether data rows can be counted for each value, as they cannot for a quartile.
    """

    values: Sequence[Hashable]
    labels: list[str]
    base: Hashable
    reference: int | None
    has_counts: bool


def _comparison(
    variables: Variables,
    name: Hashable,
    *,
    units: float | None,
    values: Sequence[Hashable] | None,
    settings: Settings,
) -> _Comparison:
    """Compare a number's values a unit apart, if it is linear; otherwise some values."""
    is_discrete = variables.is_factor(name) or (
        variables.has_rows and variables.size(name) <= 2
    )
    if values is None and (units is not None or not is_discrete):
        step = linear_step(variables, name, settings)
        if step is not None:
            units = step.unit if units is None else units
            return _Comparison(
                values=[step.start + units],
                labels=[f"per {value_text(units)}"],
                base=step.start,
                reference=None,
                has_counts=True,
            )
        if units is not None:
            raise no_unit_error(name)
    if values:
        levels = variables.compared(name, values)
        base = levels[0]
    else:
        levels = variables.representative(name)
        base = variables.reference(name) if is_discrete else levels[0]
    return _Comparison(
        values=levels,
        labels=[value_text(level) for level in levels],
        base=base,
        reference=levels.index(base),
        has_counts=is_discrete,
    )


def _variable_section(
    variables: Variables,
    name: Hashable,
    *,
    units: float | None,
    values: Sequence[Hashable] | None,
    settings: Settings,
    labels: Mapping[Hashable, str],
) -> Section:
    """Lay out one variable, with a reference for each level of its interacting factors."""
    design = variables.design
    comparison = _comparison(
        variables, name, units=units, values=values, settings=settings
    )
    # The counts can be split by a factor, but not by one value of a number.
    strata = {
        other: given
        for other, given in settings.items()
        if len(given) > 1 and variables.has_rows and variables.is_discrete(other)
    }
    held = {other: given for other, given in settings.items() if other not in strata}
    frame = grid({**strata, name: comparison.values, **held})
    main_effects = [
        term
        for term in terms_of(design, [name])
        if variables_of(design, [term]) == [name]
    ]
    grouped_by = dict(strata)
    if comparison.reference is not None:
        grouped_by[name] = comparison.values
    strata_texts = _setting_texts(strata, labels)
    held_texts = _setting_texts(held, labels)
    rows = _rows(comparison, strata_texts, held_texts, shows_crude=not strata)
    if strata:
        rows = _crude_rows(comparison, len(strata_texts), len(held_texts)) + rows
    return Section(
        name=name,
        rows=rows,
        pairs=Pairs.of(variables, name, frame, comparison.base),
        crude_columns=[column for term in main_effects for column in term.columns],
        group_codes=partial(_codes_by_values, grouped_by),
    )


def _setting_texts(settings: Settings, labels: Mapping[Hashable, str]) -> list[str]:
    """Write each combination of some variables' values; of no variables, one blank."""
    parts = [
        [f"{labels.get(name, name)} = {value_text(value)}" for value in values]
        for name, values in settings.items()
    ]
    return [", ".join(combination) for combination in itertools.product(*parts)]


def _crude_rows(comparison: _Comparison, n_strata: int, n_held: int) -> list[Row]:
    """List a line for each value over all the strata, which has only a crude ratio."""
    n_values = len(comparison.values)
    rows = []
    for position, label in enumerate(comparison.labels):
        groups = list(range(position, n_values * n_strata, n_values))
        row = Row(
            level=label,
            pair=None if position == comparison.reference else position * n_held,
            groups=groups if comparison.has_counts else [],
            shows_adjusted=False,
        )
        rows.append(row)
    return rows


def _rows(
    comparison: _Comparison, strata: list[str], held: list[str], *, shows_crude: bool
) -> list[Row]:
    """List the lines for pairs that run through the strata, the values and ``held``."""
    rows = []
    for group, (stratum, label) in enumerate(
        itertools.product(strata, comparison.labels)
    ):
        first_pair = group * len(held)
        counted_row = partial(
            Row,
            groups=[group] if comparison.has_counts else [],
            shows_crude=shows_crude,
        )
        if group % len(comparison.values) == comparison.reference:
            rows.append(counted_row(level=_at(label, stratum), pair=None))
        elif len(held) == 1:
            rows.append(
                counted_row(level=_at(label, stratum, held[0]), pair=first_pair)
            )
        else:  # the counts get a line of their own, above one for each adjusted ratio
            level = _at(label, stratum)
            rows.append(counted_row(level=level, pair=first_pair, shows_adjusted=False))
            for pair, setting in enumerate(held, first_pair):
                level = _at(label, stratum, setting)
                rows.append(Row(level=level, pair=pair, groups=[], shows_crude=False))
    return rows


def _at(label: str, *settings: str) -> str:
    """Add to a label the settings that are not blank."""
    where = ", ".join(setting for setting in settings if setting)
    return f"{label} at {where}" if where else label


def _codes_by_values(settings: Settings, block: Block) -> Array:
    """Code the combinations of some variables' values, in the order of `grid`."""
    codes = np.zeros(len(block.y), dtype=np.intp)
    for name, values in settings.items():
        frame: pd.DataFrame = block.columns["variables"]
        seen_codes, seen = pd.factorize(frame[name])
        positions = {value: position for position, value in enumerate(values)}
        # The last entry is for a missing value, which pandas codes as -1.
        recoding = np.array([*(positions.get(value, -1) for value in seen), -1])
        value_codes = recoding[seen_codes]
        in_no_group = (value_codes < 0) | (codes < 0)
        codes = np.where(in_no_group, -1, codes * len(values) + value_codes)
    return codes


def _codes_by_coding(columns: list[int], coding: Array, block: Block) -> Array:
    """Find each row's level, as the row of a contrast matrix that is nearest."""
    closeness = block.x[:, columns] @ coding.T - np.square(coding).sum(axis=1) / 2
    return closeness.argmax(axis=1)
