"""Read a Dask DataFrame through a formula, without bringing its rows back.

Each pass over the partitions returns only a summary. The passes learn the columns'
dtypes, if they matter; then the transforms, one pass for each depth of nesting; and then
the classes and levels. The design matrix is rebuilt from the partitions on each pass of
the fit.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar, cast

import pandas as pd

from logisticdisc._data.alignment import NUMERIC_ROLES, column_names, inputs_frame
from logisticdisc._data.dask_dtypes import merge_dtypes, partition_dtypes
from logisticdisc._data.dask_recipe import (
    Description,
    Recipe,
    merge_transform_summaries,
)
from logisticdisc._data.formula.coding import build_design
from logisticdisc._data.formula.dtypes import Dtypes
from logisticdisc._data.formula.factors import columns_read
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.formula.transforms import state_from_moments
from logisticdisc._data.formula_reader import FormulaInput
from logisticdisc._data.frames import column_of, is_partitioned
from logisticdisc._data.study import Request, Sample, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.partitions import PartitionedRows, fold_partitions
from logisticdisc._typing import PerRow

if TYPE_CHECKING:  # Dask is optional
    import dask.dataframe as dd
    from dask.delayed import Delayed

T = TypeVar("T")

_SUBSET_COLUMN = "(subset)"  # the column that a lazy mask becomes
_MAX_PILOT_CELLS = 2_000_000  # in the pilot sample's design, which is built here


class DaskReader:
    """Reads a formula and a Dask DataFrame, in passes that each return little."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        frame = cast("dd.DataFrame", given.data)
        template = _template(frame)
        if not isinstance(template, pd.DataFrame):
            raise TypeError(
                f"The data must be a Dask DataFrame, not a {type(frame).__name__}."
            )
        self._formula, _ = Formula.parse(
            given.formula, template, caller=given.caller, request=request
        )
        _check_formula(self._formula)
        subset = given.subset
        if is_partitioned(subset):
            _check_mask(subset)
            frame = frame.assign(**{_SUBSET_COLUMN: subset})
            subset = _SUBSET_COLUMN
        self._frame = frame.copy()  # so that the caller's later assignments miss it
        self._subset = cast("str | None", subset)  # `read` refuses anything else
        self._request = request

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table."""

        def summarise(partition: pd.DataFrame) -> T:
            return func(
                inputs_frame(columns, partition, index=None, rows=len(partition))
            )

        return fold_partitions(
            self._partitions(self._columns_named(columns)),
            func=summarise,
            combine=combine,
            label="Reading the design",
        )

    def subset_mask(self) -> PerRow:
        """Give the subset as an input for `tabulate`; None if there is none."""
        return self._subset

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""
        request = self._request.also(columns)
        inputs = {
            "subset": self._subset,
            "freq_weights": request.freq_weights,
            "offset": request.offset,
            **request.columns,
        }
        variables = columns_read(self._formula.responses + self._formula.factors)
        partitions = self._partitions(variables + self._columns_named(inputs))
        recipe, description = self._learn(partitions, request)

        formula = recipe.formula
        census = description.census
        summaries = [description.factors[factor.code] for factor in formula.factors]
        design, notes = build_design(formula, summaries, n_rows=census.n_rows)
        study = census.study(
            response=formula.response,
            design=design,
            request=self._request,
            labelled=True,
            notes=notes + description.notes,
        )
        rows = PartitionedRows(
            partitions,
            build=partial(recipe.block, study),
            count=census.n_rows,
            pilot=_pilot_block(recipe, description, study),
        )
        return study, Sample(rows)

    def _learn(
        self, partitions: list[Delayed], request: Request
    ) -> tuple[Recipe, Description]:
        """Learn all that the formula needs, and describe the rows that it keeps."""
        unlearned = Recipe(
            formula=self._formula,
            subset=self._subset,
            request=request,
            dtypes=self._true_dtypes(),
        )
        recipe = _learn_transforms(partitions, unlearned)
        description = _describe(partitions, recipe)
        if description.learned_from_dropped_rows:  # so learn again, without those
            unlearned = replace(unlearned, first_pass_formula=recipe.formula)
            recipe = _learn_transforms(partitions, unlearned)
            description = _describe(partitions, recipe)

        # The workers learned the factors' dtypes only in their own copies.
        for factor in recipe.formula.computed:
            factor.learn_dtypes(_template(self._frame))
            factor.dtypes |= {
                name: dtype
                for name, dtype in recipe.dtypes.items()
                if name in factor.columns
            }
        return recipe, description

    def _columns_named(self, inputs: Mapping[str, PerRow]) -> list[Hashable]:
        """List the columns that some per-row inputs name; refuse any given as values."""
        columns = []
        for role, value in inputs.items():
            names = [value] if isinstance(value, str) else column_names(value, role)
            is_constant = role in NUMERIC_ROLES and isinstance(value, numbers.Real)
            if not (names or value is None or is_constant):
                raise TypeError(
                    f"With a Dask frame, {role} must be the name of one of its columns. "
                    "Add it with assign()."
                )
            for name in names:
                columns.append(column_of(_template(self._frame), name, role).name)
        return columns

    def _partitions(self, columns: Sequence[Hashable]) -> list[Delayed]:
        """Give the delayed partitions, with only these columns."""
        return self._frame[list(dict.fromkeys(columns))].to_delayed()

    def _true_dtypes(self) -> Dtypes:
        """Find the dtypes of the columns that Dask may be wrong about, if that matters.

        It costs a pass, which arithmetic on numbers does not need.
        """
        template = _template(self._frame)
        names = []
        for factor in self._formula.computed:
            is_elementwise = factor.is_elementwise(self._formula.environment)
            for name in factor.columns:
                dtype = template[name].dtype
                may_matter = dtype.kind == "O" or not is_elementwise
                if may_matter and not isinstance(dtype, pd.StringDtype):
                    names.append(name)
        if not names:
            return {}
        return fold_partitions(
            self._partitions(names),
            func=partial(partition_dtypes, names),
            combine=merge_dtypes,
            label="Learning types",
        )


def _template(collection: object) -> pd.DataFrame | pd.Series:
    """Give the empty pandas object that has a Dask collection's columns and dtypes.

    Dask has no public name for it. What is no Dask collection gives None.
    """
    return getattr(collection, "_meta", None)


def _learn_transforms(partitions: list[Delayed], unlearned: Recipe) -> Recipe:
    """Give a recipe whose transforms have learned. Each pass teaches the innermost."""
    formula = deepcopy(unlearned.formula)
    recipe = replace(unlearned, formula=formula)
    factors = {factor.code: factor for factor in formula.factors}
    while any(None in factor.states for factor in formula.factors):
        summaries = fold_partitions(
            partitions,
            func=recipe.summarise_transforms,
            combine=merge_transform_summaries,
            label="Learning transforms",
        )
        if not summaries:  # no row is finite, which the census will explain
            break
        for (code, number), summary in summaries.items():
            factors[code].states[number] = state_from_moments(
                summary.function, summary.moments, summary.kwargs
            )
    return recipe


def _describe(partitions: list[Delayed], recipe: Recipe) -> Description:
    """Count the rows, classes and levels of the whole frame; refuse if it has no row."""
    description = fold_partitions(
        partitions,
        func=partial(recipe.describe, n_partitions=len(partitions)),
        combine=recipe.merge,
        label="Learning levels",
        finish=recipe.finish,
    )
    description.census.require_rows()
    return description


def _pilot_block(
    recipe: Recipe, description: Description, study: Study
) -> Block | None:
    """Build the design of the pilot sample, if there is one and it is small enough."""
    if not description.pilot_rows:
        return None
    [frame] = description.pilot_rows
    if len(frame) * len(study.design.names) >= _MAX_PILOT_CELLS:
        return None
    return recipe.block(study, frame, with_variables=False)


def _check_mask(subset: object) -> None:
    """Refuse a lazy subset that is not a column of booleans."""
    template = _template(subset)
    if not (isinstance(template, pd.Series) and template.dtype.kind == "b"):
        raise TypeError(
            "With a Dask frame, subset must be a Dask Series of True and False, or the "
            "name of such a column."
        )


def _check_formula(formula: Formula) -> None:
    """Refuse, before any pass, what would mean something else in each partition."""
    for name, value in formula.environment.names.items():
        if is_partitioned(value):
            raise ValueError(
                f"The formula uses {name!r}, a Dask object from outside the data. Add "
                "it as a column with assign(), or compute() it if it is one number."
            )
    if any(factor.learns for factor in formula.responses):
        raise ValueError(
            f"The response {formula.response!r} learns from the rows, which with a Dask "
            "frame only a regressor can. Compute it as a column first."
        )
