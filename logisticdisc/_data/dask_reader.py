"""Read a Dask DataFrame through a formula, without bringing its rows back."""

import numbers
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from logisticdisc._data.alignment import NUMERIC_ROLES, column_names, inputs_frame
from logisticdisc._data.dask_recipe import (
    Description,
    Dtypes,
    Recipe,
    find_dtypes,
    merge_dtypes,
    merge_transform_stats,
)
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.formula.transforms import learn_from
from logisticdisc._data.formula_reader import FormulaInput
from logisticdisc._data.frames import column_of, is_partitioned
from logisticdisc._data.study import Request, Sample, Study, T
from logisticdisc._numerics.partitions import PartitionedRows, fold_partitions
from logisticdisc._typing import PerRow

if TYPE_CHECKING:
    from dask.delayed import Delayed

_MASK = "(subset)"  # the column that a lazy mask becomes
_MOST_PILOT_CELLS = 2_000_000  # of its design


class DaskReader:
    """Reads a formula and a Dask DataFrame, in passes that return only summaries."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        frame: Any = given.data  # Dask is optional, so its types cannot be named
        subset: Any = given.subset
        if not isinstance(getattr(frame, "_meta", None), pd.DataFrame):
            raise TypeError(
                f"The data must be a Dask DataFrame, not a {type(frame).__name__}."
            )
        self._formula, _ = Formula.parse(
            given.formula, frame._meta, given.caller, request
        )
        _check_formula(self._formula)
        if is_partitioned(subset):
            mask = getattr(subset, "_meta", None)
            if not (isinstance(mask, pd.Series) and mask.dtype.kind == "b"):
                raise TypeError(
                    "With a Dask frame, subset must be a Dask Series of True and False, "
                    "or the name of such a column."
                )
            frame, subset = frame.assign(**{_MASK: subset}), _MASK
        self._frame = frame.copy()  # which later assignments by the caller miss
        self._subset, self._request = subset, request

    def _partitions(
        self, inputs: Mapping[str, PerRow], needed: list[Hashable]
    ) -> "list[Delayed]":
        """Give the delayed partitions, with only these per-row inputs and columns."""
        for role, value in inputs.items():
            names = [value] if isinstance(value, str) else column_names(value, role)
            is_number = role in NUMERIC_ROLES and isinstance(value, numbers.Real)
            if names:
                needed += [column_of(self._frame._meta, at, role).name for at in names]
            elif not (value is None or is_number):
                raise TypeError(
                    f"With a Dask frame, {role} must be the name of one of its columns. "
                    "Add it with assign()."
                )
        return self._frame[list(dict.fromkeys(needed))].to_delayed()

    def _dtypes(self) -> Dtypes:
        """Find the dtypes of the columns that Dask may be wrong about, where that matters.

        A join leaves floats in some partitions only, and each may have its own categories.
        """
        meta, environment = self._frame._meta, self._formula.environment
        names = [
            name
            for factor in self._formula.computed
            for name in factor.columns
            if meta[name].dtype.kind == "O" or not factor.is_elementwise(environment)
            if not isinstance(meta[name].dtype, pd.StringDtype)
        ]
        if not names:
            return {}
        parts, find = self._partitions({}, names), partial(find_dtypes, names)
        return fold_partitions(parts, find, merge_dtypes, "Learning types")

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table."""
        return fold_partitions(
            self._partitions(columns, []),
            lambda part: func(inputs_frame(columns, part, None, len(part))),
            combine,
            "Reading the design",
        )

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""
        request, formula = self._request.also(columns), self._formula
        inputs = {"freq_weights": request.freq_weights, "offset": request.offset}
        parts = self._partitions(
            {"subset": self._subset, **inputs, **request.columns},
            [name for f in formula.responses + formula.factors for name in f.columns],
        )
        blank = Recipe(formula, self._subset, request, self._dtypes())
        recipe, found = _learn(parts, blank)
        if found.thinned:
            recipe, found = _learn(
                parts, replace(blank, first_pass_formula=recipe.formula)
            )
        for factor in recipe.formula.computed:
            factor.keep_dtypes(self._frame._meta)
            factor.dtypes |= {
                n: d for n, d in recipe.dtypes.items() if n in factor.columns
            }
        formula, census = recipe.formula, found.census
        seen = [found.seen[factor.code] for factor in formula.factors]
        design, notes = formula.design(seen, census.n_rows)
        study = census.study(
            formula.response, design, self._request, True, notes + found.notes
        )
        build = partial(recipe.block, study)
        pilot = None
        if (
            found.pilot_rows
            and len(found.pilot_rows[0]) * len(design.names) < _MOST_PILOT_CELLS
        ):
            pilot = build(found.pilot_rows[0], False)
        return study, Sample(PartitionedRows(parts, build, census.n_rows, pilot))


def _learn(parts: "list[Delayed]", blank: Recipe) -> tuple[Recipe, Description]:
    """Teach the transforms, innermost first, and then describe the rows."""
    formula = deepcopy(blank.formula)
    recipe = replace(blank, formula=formula)
    while any(None in factor.states for factor in formula.factors):
        stats = fold_partitions(
            parts, recipe.transform_stats, merge_transform_stats, "Learning transforms"
        )
        if not stats:  # no row is finite, which the census will explain
            break
        factors = {factor.code: factor for factor in formula.factors}
        for (code, number), each in stats.items():
            factors[code].states[number] = learn_from(**vars(each))
    describe = partial(recipe.describe, len(parts))
    found = fold_partitions(
        parts, describe, recipe.merge, "Learning levels", recipe.conclude
    )
    found.census.require_rows()
    return recipe, found


def _check_formula(formula: Formula) -> None:
    """Refuse, before any pass, what would mean something else in each partition."""
    for name, value in formula.environment.names.items():
        if is_partitioned(value):
            raise ValueError(
                f"The formula uses {name!r}, a Dask object from outside the data. Add "
                "it as a column with assign(), or compute() it if it is one number."
            )
    if any(factor.states for factor in formula.responses):
        raise ValueError(
            f"The response {formula.response!r} learns from the rows, which with a Dask "
            "frame only a regressor can. Compute it as a column first."
        )
