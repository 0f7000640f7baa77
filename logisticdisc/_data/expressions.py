"""The syntax of one expression in a formula: the columns and names that it uses."""

import ast
import builtins
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from logisticdisc._data.environment import is_users_function
from logisticdisc._data.frames import as_series, clean, listing
from logisticdisc._data.labels import Labels, plain_index
from logisticdisc._data.transforms import is_stateful, rcs

_MENDERS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_MENDERS |= {"nan_to_num", "combine_first", "ffill", "bfill", "interpolate"}
_MENDERS |= {"fmax", "fmin"}
_PASSED = {"int", "float", "str", "bool", "object", "abs", "len", "round"}
_HINTS = {
    "offset": "Pass offset= to the model instead.",
    "factor": "Write C(...) for a factor.",
    "ns": "Write rcs(x, 4) for a natural spline with 4 knots.",
    "poly": "Write x + I(x**2) for a polynomial.",
    **{name: f"Write np.{name}." for name in ("log", "log2", "log10", "exp", "sqrt")},
}


def mark(data: Any, contrast: Any = None, levels: Any = None) -> Labels:
    """Stand in for patsy's ``C``, a whole column at a time."""
    labels = data if isinstance(data, Labels) else Labels.of(clean(as_series(data)))
    if levels is not None:
        labels = labels.on(plain_index(list(levels)), "levels= leaves out {}")
        labels = replace(labels, declared=True, ordered=True)
    if contrast is None:
        contrast = labels.contrast
    return replace(labels, marked=True, contrast=contrast)


_BUILT_IN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{"C": mark, "rcs": rcs, "np": np, "pd": pd},
}


def _called(node: ast.Call) -> str:
    """Name the function or method that a node calls."""
    return getattr(node.func, "id", None) or getattr(node.func, "attr", "")


def _columns_in(node: ast.AST) -> set[Any]:
    return {
        part.slice.value
        for part in ast.walk(node)
        if isinstance(part, ast.Subscript)
        and getattr(part.value, "id", "") == "_columns"
        and isinstance(part.slice, ast.Constant)
    }


def _read(code: str) -> ast.Expression:
    """Parse, and turn away what R would read differently."""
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
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                raise ValueError(
                    f"In {code!r}, ^ is not a power. Write I(x**2) for a square."
                )
            case ast.Expression(ast.BinOp(op=ast.BitOr(), left=ast.Constant())):
                raise ValueError(
                    f"({code}) is a random effect, which these models do not have. "
                    "For clustered rows use fit(cov_type='cluster')."
                )
    return tree


class Expression(ast.NodeTransformer):
    """A parsed expression, in which columns have become explicit lookups.

    Attributes
    ----------
    columns : dict
        Its keys are the columns that it reads.
    names : dict
        The other names that it uses, and whether each is called.
    """

    def __init__(self, code: str, available: Collection[Any]) -> None:
        self.columns: dict[Any, None] = {}
        self.names: dict[str, bool] = {}
        self._code, self._available = code, available
        tree = _read(f"Q({code!r})" if code in available else code)
        self._local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }
        self._tree = self.visit(tree)

    def _spelt(self, name: str) -> Any:
        """Give the column with this name, or None."""
        if name in self._available:
            return name
        # Python's parser normalises names, as from the micro sign to Greek mu.
        for column in () if self._code.isascii() else self._available:
            if unicodedata.normalize("NFKC", str(column)) == name:
                return column
        return None

    def _lookup(self, name: Any) -> ast.AST:
        self.columns[name] = None
        table = ast.Name("_columns", ast.Load())
        return ast.Subscript(table, ast.Constant(name), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Look a column up, or note another name."""
        if node.id in self._local:
            return node
        if column := self._spelt(node.id):
            return self._lookup(column)
        self.names.setdefault(node.id, False)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Look up a column with a dot in its name, as R's often have."""
        if column := self._spelt(ast.unparse(node)):
            return self._lookup(column)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Look up ``Q("name")``; what is called is never a column."""
        function = node.func
        if (
            _called(node) == "Q"
            and node.args
            and isinstance(node.args[0], ast.Constant)
        ):
            return self._lookup(node.args[0].value)
        if not isinstance(function, ast.Name):
            self.generic_visit(function)
        elif function.id not in self._local:
            self.names[function.id] = True
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _calls(self) -> list[ast.Call]:
        """Give the calls from left to right: saved fits rely on this order."""
        calls = [node for node in ast.walk(self._tree) if isinstance(node, ast.Call)]
        return sorted(calls, key=lambda n: (n.lineno, n.col_offset, n.end_col_offset))

    def borrowed(self, caller: Mapping[str, Any]) -> dict[str, Any]:
        """Give the caller's objects that it uses; refuse any unknown name."""
        unknown = [name for name in self.columns if name not in self._available]
        used = {}
        for name, called in self.names.items():
            value = caller.get(name, _BUILT_IN)
            patsys = value is getattr(patsy.builtins, name, None)
            pythons = hasattr(builtins, name) if called else name in _PASSED
            if value is _BUILT_IN or patsys or (called and not callable(value)):
                unknown += [name] * (name not in _BUILT_IN and not pythons)
            else:
                used[name] = value
        if self._code in self.names and not np.ndim(used.get(self._code, 0)):
            unknown = [self._code]
        if unknown:
            columns = f"The columns are {listing(self._available, 12)}."
            raise ValueError(
                f"The formula uses {unknown[0]!r}, which is neither a column of the "
                f"data nor defined where it was called. {_HINTS.get(unknown[0], columns)}"
            )
        return used

    def mended(self) -> set[Any]:
        """Give the columns whose missing values it deals with, as by ``fillna``."""
        calls = [node for node in self._calls() if _called(node) in _MENDERS]
        return set().union(*map(_columns_in, calls))

    def entrusted(self, names: Mapping[str, Any]) -> set[Any]:
        """Give the columns that go to the user's own functions, which may mend them."""
        found: set[Any] = set()
        for node in self._calls():
            function = names.get(getattr(node.func, "id", ""))
            if is_users_function(function) and not is_stateful(function):
                found |= _columns_in(node)
        return found

    def relies_on_order(self) -> bool:
        """Tell whether it could use the order of a Categorical's levels."""
        return any(
            isinstance(node, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
            or getattr(node, "attr", "") == "cat"
            for node in ast.walk(self._tree)
        )

    def learners(self, names: Mapping[str, Any]) -> list[ast.Call]:
        """Give its calls of transforms that learn from the data."""

        def resolve(node: ast.AST) -> Any:
            if isinstance(node, ast.Attribute):
                return getattr(resolve(node.value), node.attr, None)
            name = getattr(node, "id", "")
            return names.get(name, _BUILT_IN.get(name))

        return [node for node in self._calls() if is_stateful(resolve(node.func))]

    def run(self, columns: Any, names: Mapping[str, Any], transform: Any) -> Any:
        """Evaluate it, once. Learners become ``transform(number, function, ...)``."""
        for number, node in enumerate(self.learners(names)):
            node.args = [ast.Constant(number), node.func, *node.args]
            node.func = ast.Name("_transform", ast.Load())
        program = compile(ast.fix_missing_locations(self._tree), "<formula>", "eval")
        scope = {**_BUILT_IN, **names, "_columns": columns, "_transform": transform}
        with np.errstate(all="ignore"):
            return eval(program, scope)
