"""The syntax of one expression in a formula: the columns and names that it uses."""

import ast
import builtins
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import patsy.builtins

from logisticdisc._data.formula.splines import rcs
from logisticdisc._data.formula.steps import (
    COLUMNS_NAME,
    OPERATORS,
    STEP_NAME,
    TRANSFORM_NAME,
    as_steps,
    column_lookup,
    is_column_lookup,
    reads_columns,
)
from logisticdisc._data.formula.tracker import Tracker
from logisticdisc._data.formula.transforms import is_built_in, is_stateful
from logisticdisc._data.formula.values import Columns
from logisticdisc._data.frames import as_series
from logisticdisc._data.labels import Labels, plain_index
from logisticdisc._data.messages import listing, near_match

POWERS_HINT = "Write I(x**2) for a square, or (a + b)**2 for all two-way interactions."
# What to write in place of a function of R's.
_HINTS = {
    "offset": "Pass offset= to the model instead.",
    "cbind": "Write 'yes + no ~ x' for counts as the response.",
    "strata": "Pass sets= to MatchedLogit, or strata= to SeparateSampleLogit.",
    "cluster": "Pass cov_type='cluster' and cov_kwds={'groups': ...} to fit().",
    "relevel": "Write C(g, Treatment('level')) to choose the reference.",
    "ifelse": "Write np.where(condition, yes, no).",
    "factor": "Write C(...) for a factor.",
    "as_factor": "Write C(...) for a factor.",
    "ns": "Write rcs(x, 4) for a natural spline with 4 knots.",
    "poly": "Write x + I(x**2) for a polynomial.",
    **{name: f"Write np.{name}." for name in ("log", "log2", "log10", "exp", "sqrt")},
}
# Python's built-ins that make sense as an argument, as in x.astype(int). Any other that
# is not called, such as "id" or "type", is more likely a column that the data lack.
_BUILTINS_AS_ARGUMENTS = {
    "int",
    "float",
    "str",
    "bool",
    "object",
    "abs",
    "len",
    "round",
}
_UNDEFINED = object()


def mark(
    data: object, contrast: object = None, levels: Iterable[Hashable] | None = None
) -> Labels:
    """Mark a column as categorical. This is ``C()`` in a formula.

    It takes the arguments of patsy's ``C``, but codes a whole column at a time.
    """
    labels = data if isinstance(data, Labels) else Labels.of_present(as_series(data))
    if levels is not None:
        labels = labels.on(plain_index(list(levels)), "levels= leaves out {}")
        labels = replace(labels, declared=True, ordered=True)
    if contrast is None:
        contrast = labels.contrast
    return replace(labels, marked=True, contrast=contrast)


# The names that every formula can use.
_PREDEFINED: dict[str, object] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": mark,
    "rcs": rcs,
    "np": np,
    "pd": pd,
}


class Expression:
    """A parsed expression, in which each column has become ``_columns[name]``.

    Parameters
    ----------
    code : str
        The expression as written.
    available : collection
        The names of the data's columns.

    Attributes
    ----------
    columns : list
        The columns that it reads, in order of appearance.
    names : dict
        The other names that it uses, and whether each is called.
    """

    def __init__(self, code: str, available: Collection[Hashable]) -> None:
        self._code = code
        self._available = available
        # A column's name need not be valid Python.
        tree = _parse(f"Q({code!r})" if code in available else code)
        finder = _ColumnFinder(
            available, local_names=_local_names(tree), is_ascii=code.isascii()
        )
        self._tree: ast.Expression = finder.visit(tree)
        self.columns = list(dict.fromkeys(finder.columns))
        self.names = finder.names

    def callers_objects(self, caller: Mapping[str, object]) -> dict[str, object]:
        """Give the caller's objects that it uses, by name; refuse any unknown name."""
        unknown = [name for name in self.columns if name not in self._available]
        objects = {}
        for name, is_called in self.names.items():
            value = caller.get(name, _UNDEFINED)
            if _is_callers_object(name, value, is_called=is_called):
                objects[name] = value
            elif not _is_predefined(name, is_called=is_called):
                unknown.append(name)

        # A term that is just a name must have a value for each row.
        is_bare_name = self._code in self.names
        if is_bare_name and np.ndim(objects.get(self._code, 0)) == 0:  # type: ignore[arg-type]
            raise self._unknown_name_error(self._code)
        if unknown:
            raise self._unknown_name_error(unknown[0])
        return objects

    def _unknown_name_error(self, name: Hashable) -> ValueError:
        if name in _HINTS:
            hint = _HINTS[str(name)]
        else:
            hint = near_match(name, self._available)
            hint += f"The columns are {listing(self._available, most=12)}."
        return ValueError(
            f"The formula uses {name!r}, which is neither a column of the data nor "
            f"defined where it was called. {hint}"
        )

    def is_elementwise(self, names: Mapping[str, object]) -> bool:
        """Tell whether its columns go only to operators and known row-by-row functions."""
        for node in filter(reads_columns, ast.walk(self._tree)):
            if isinstance(node, ast.Call):
                is_known = _is_elementwise_function(_resolve(node.func, names))
            else:
                is_operator = isinstance(node, OPERATORS | ast.Expression)
                is_known = is_operator or is_column_lookup(node)
            if not is_known:
                return False
        return True

    def transform_calls(self, names: Mapping[str, object]) -> list[ast.Call]:
        """Give its calls of transforms that learn from the data, from left to right.

        Saved fits list what each has learned in this order, so it must not change.
        """
        calls = [node for node in ast.walk(self._tree) if isinstance(node, ast.Call)]
        calls.sort(key=lambda call: (call.lineno, call.col_offset, call.end_col_offset))
        return [call for call in calls if is_stateful(_resolve(call.func, names))]

    def run(
        self,
        columns: Columns,
        *,
        names: Mapping[str, object],
        transform: Callable[..., object],
        tracker: Tracker | None,
    ) -> object:
        """Evaluate the expression. This alters its tree, so it can be done only once.

        Parameters
        ----------
        columns, names : mapping
            The columns that it reads, and the caller's objects that it uses.
        transform : callable
            Runs the transforms that learn. If ``center(x)`` is the first of them, it
            becomes ``transform(0, center, x)``.
        tracker : Tracker or None
            Runs each operation on a column, if it is given.
        """
        for number, call in enumerate(self.transform_calls(names)):
            call.args = [ast.Constant(number), call.func, *call.args]
            call.func = ast.Name(TRANSFORM_NAME, ast.Load())
        scope = {
            **_PREDEFINED,
            **names,
            COLUMNS_NAME: columns,
            TRANSFORM_NAME: transform,
        }
        if tracker is not None:
            self._tree.body = as_steps(self._tree.body)
            scope[STEP_NAME] = tracker.step
        program = compile(ast.fix_missing_locations(self._tree), "<formula>", "eval")
        with np.errstate(all="ignore"):
            return eval(program, scope)


class _ColumnFinder(ast.NodeTransformer):
    """Replaces each column by a lookup, and notes the columns and the other names."""

    def __init__(
        self, available: Collection[Hashable], *, local_names: set[str], is_ascii: bool
    ) -> None:
        self.columns: list[Hashable] = []
        self.names: dict[str, bool] = {}
        self._available = available
        self._local_names = local_names
        self._is_ascii = is_ascii

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Look a column up, or note another name."""
        if node.id in self._local_names:
            return node
        column = self._column_named(node.id)
        if column is not None:
            return self._lookup(column)
        self.names.setdefault(node.id, False)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Look up a column with a dot in its name, as R's often have."""
        column = self._column_named(ast.unparse(node))
        if column is not None:
            return self._lookup(column)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Look up ``Q("name")``. What is called is never a column."""
        is_quotation = _called_name(node) == "Q" and bool(node.args)
        if is_quotation and isinstance(node.args[0], ast.Constant):
            return self._lookup(node.args[0].value)

        if not isinstance(node.func, ast.Name):
            self.generic_visit(node.func)
        elif node.func.id not in self._local_names:
            self.names[node.func.id] = True

        # In C(g, Sum), Sum is the contrast even if a column has that name.
        contrasts = _predefined_contrasts(node)
        for contrast in contrasts:
            self.names[contrast.id] = True
        node.args = [arg if arg in contrasts else self.visit(arg) for arg in node.args]
        node.keywords = [
            keyword if keyword.value in contrasts else self.visit(keyword)
            for keyword in node.keywords
        ]
        return node

    def _column_named(self, name: str) -> Hashable | None:
        """Give the column that a name in the code stands for, if there is one."""
        if name in self._available:
            return name
        if not self._is_ascii:
            # Python's parser normalises names, as from the micro sign to Greek mu.
            for column in self._available:
                if unicodedata.normalize("NFKC", str(column)) == name:
                    return column
        return None

    def _lookup(self, column: Hashable) -> ast.AST:
        self.columns.append(column)
        return column_lookup(cast(str, column))  # or a number, as in Q(0)


def _parse(code: str) -> ast.Expression:
    """Parse an expression, and refuse what R would read differently."""
    if code == ".":
        raise ValueError(
            "A formula cannot use '.' for all other columns. List them, as with "
            "' + '.join(columns)."
        )
    try:
        tree = ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        raise ValueError(
            f"Cannot read {code!r} in the formula. Join terms with +, and write a name "
            'that has spaces or symbols as Q("the name").'
        ) from None
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):  # x ^ 2
                raise ValueError(f"In {code!r}, ^ is not a power. {POWERS_HINT}")
    return tree


def _local_names(tree: ast.AST) -> set[str]:
    """Give the variables that an expression defines, as in a lambda or a comprehension."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def _called_name(call: ast.Call) -> str:
    """Name the function or method that is called; "" if it has no name."""
    if isinstance(call.func, ast.Name):
        return call.func.id
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return ""


def _predefined_contrasts(call: ast.Call) -> list[ast.Name]:
    """Give the contrast of a call of ``C``, if it is a bare name such as ``Sum``."""
    if _called_name(call) != "C":
        return []
    by_keyword = [
        keyword.value for keyword in call.keywords if keyword.arg == "contrast"
    ]
    return [
        node
        for node in call.args[1:2] + by_keyword
        if isinstance(node, ast.Name) and node.id in _PREDEFINED
    ]


def _resolve(node: ast.AST, names: Mapping[str, object]) -> object:
    """Give the object that a name, or a dotted name, stands for; else None."""
    if isinstance(node, ast.Attribute):
        return getattr(_resolve(node.value, names), node.attr, None)
    if isinstance(node, ast.Name):
        return names.get(node.id, _PREDEFINED.get(node.id))
    return None


def _is_elementwise_function(function: object) -> bool:
    """Tell whether a function is known to work on each row by itself."""
    if any(function is known for known in (patsy.builtins.I, mark, np.where)):
        return True
    return isinstance(function, np.ufunc) or is_built_in(function)


def _is_callers_object(name: str, value: object, *, is_called: bool) -> bool:
    """Tell whether the formula means the caller's ``value`` by this name."""
    # After "from patsy import C", the formula must still get our own C.
    if value is _UNDEFINED or value is getattr(patsy.builtins, name, _UNDEFINED):
        return False
    # A variable such as C = 1.0 does not hide the function of that name.
    return callable(value) or not is_called


def _is_predefined(name: str, *, is_called: bool) -> bool:
    """Tell whether a name means something that the caller need not define."""
    if name in _PREDEFINED:
        return True
    return hasattr(builtins, name) if is_called else name in _BUILTINS_AS_ARGUMENTS
