"""The syntax of one expression in a formula: the columns and names that it uses."""

import ast
import builtins
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from logisticdisc._data.formula.steps import TRANSFORM, Tracker
from logisticdisc._data.formula.transforms import is_built_in, is_stateful, rcs
from logisticdisc._data.frames import as_series, listing, near_match
from logisticdisc._data.labels import Labels, plain_index

POWERS = "Write I(x**2) for a square, or (a + b)**2 for all two-way interactions."
_OPERATORS = ast.BinOp | ast.UnaryOp | ast.Compare
_PASSED = {"int", "float", "str", "bool", "object", "abs", "len", "round"}
_HINTS = {
    "offset": "Pass offset= to the model instead.",
    "cbind": "Write 'yes + no ~ x' for counts as the response.",
    "strata": "Pass sets= to MatchedLogit, or strata= to SeparateSampleLogit.",
    "cluster": "Pass cov_type='cluster' and cov_kwds={'groups': ...} to fit().",
    "relevel": "Write C(g, Treatment('level')) to choose the reference.",
    "ifelse": "Write np.where(condition, yes, no).",
    **dict.fromkeys(("factor", "as_factor"), "Write C(...) for a factor."),
    "ns": "Write rcs(x, 4) for a natural spline with 4 knots.",
    "poly": "Write x + I(x**2) for a polynomial.",
    **{name: f"Write np.{name}." for name in ("log", "log2", "log10", "exp", "sqrt")},
}


def mark(
    data: object, contrast: object = None, levels: Iterable[Hashable] | None = None
) -> Labels:
    """Stand in for patsy's ``C``, a whole column at a time."""
    labels = data if isinstance(data, Labels) else Labels.of_present(as_series(data))
    if levels is not None:
        labels = labels.on(plain_index(list(levels)), "levels= leaves out {}")
        labels = replace(labels, declared=True, ordered=True)
    if contrast is None:
        contrast = labels.contrast
    return replace(labels, marked=True, contrast=contrast)


_BUILT_IN: dict[str, object] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{"C": mark, "rcs": rcs, "np": np, "pd": pd},
}


def _called(node: ast.Call) -> str:
    """Name the function or method that a node calls."""
    return getattr(node.func, "id", None) or getattr(node.func, "attr", "")


def _is_lookup(node: ast.AST) -> bool:
    return (
        isinstance(node, ast.Subscript) and getattr(node.value, "id", "") == "_columns"
    )


def _has_columns(node: ast.AST) -> bool:
    return any(map(_is_lookup, ast.walk(node)))


def _resolve(node: ast.AST, names: Mapping[str, object]) -> object:
    """Give the object that a name, or a dotted name, stands for; else None."""
    if isinstance(node, ast.Attribute):
        return getattr(_resolve(node.value, names), node.attr, None)
    name = getattr(node, "id", "")
    return names.get(name, _BUILT_IN.get(name))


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
                raise ValueError(f"In {code!r}, ^ is not a power. {POWERS}")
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

    def __init__(self, code: str, available: Collection[Hashable]) -> None:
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

    def _spelt(self, name: str) -> Hashable:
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
        # In C(g, Sum), Sum is the contrast even if a column has that name.
        given = [
            *node.args[1:2],
            *(k.value for k in node.keywords if k.arg == "contrast"),
        ]
        contrasts = [
            n
            for n in given
            if _called(node) == "C" and getattr(n, "id", "") in _BUILT_IN
        ]
        self.names |= {contrast.id: True for contrast in contrasts}  # type: ignore[attr-defined]
        node.args = [arg if arg in contrasts else self.visit(arg) for arg in node.args]
        node.keywords = [
            k if k.value in contrasts else self.visit(k) for k in node.keywords
        ]
        return node

    def _calls(self) -> list[ast.Call]:
        """Give the calls from left to right: saved fits rely on this order."""
        calls = [node for node in ast.walk(self._tree) if isinstance(node, ast.Call)]
        return sorted(calls, key=lambda n: (n.lineno, n.col_offset, n.end_col_offset))

    def borrowed(self, caller: Mapping[str, Any]) -> dict[str, object]:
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
            columns = near_match(unknown[0], self._available)
            columns += f"The columns are {listing(self._available, 12)}."
            raise ValueError(
                f"The formula uses {unknown[0]!r}, which is neither a column of the "
                f"data nor defined where it was called. {_HINTS.get(unknown[0], columns)}"
            )
        return used

    def is_elementwise(self, names: Mapping[str, object]) -> bool:
        """Tell whether its columns go only to operators and known row-by-row functions."""
        for node in filter(_has_columns, ast.walk(self._tree)):
            if isinstance(node, ast.Call):
                function = _resolve(node.func, names)
                known = any(
                    function is each for each in (_BUILT_IN["I"], mark, np.where)
                )
                if not (
                    known or isinstance(function, np.ufunc) or is_built_in(function)
                ):
                    return False
            elif not (
                _is_lookup(node) or isinstance(node, _OPERATORS | ast.Expression)
            ):
                return False
        return True

    def learners(self, names: Mapping[str, object]) -> list[ast.Call]:
        """Give its calls of transforms that learn from the data."""
        return [n for n in self._calls() if is_stateful(_resolve(n.func, names))]

    def run(
        self,
        columns: Mapping[Hashable, pd.Series],
        names: Mapping[str, object],
        transform: Callable[..., object],
        tracker: Tracker | None,
    ) -> object:
        """Evaluate it, once. Learners become ``transform(number, function, ...)``."""
        for number, node in enumerate(self.learners(names)):
            node.args = [ast.Constant(number), node.func, *node.args]
            node.func = ast.Name(TRANSFORM, ast.Load())
        scope = {**_BUILT_IN, **names, "_columns": columns, TRANSFORM: transform}
        if tracker is not None:
            self._tree.body, scope["_step"] = _as_steps(self._tree.body), tracker.step
        program = compile(ast.fix_missing_locations(self._tree), "<formula>", "eval")
        with np.errstate(all="ignore"):
            return eval(program, scope)


def _as_steps(node: ast.expr) -> ast.expr:
    """Rewrite each operation on a column as a call of `Tracker.step`.

    So ``x > 0`` becomes ``_step({"Gt"}, lambda _0, _1: _0 > _1, x, 0)``.
    """
    if _is_lookup(node) or isinstance(node, ast.Lambda) or not _has_columns(node):
        return node
    # Code with variables or branches of its own stays in one piece.
    whole = (
        not isinstance(node, _OPERATORS | ast.Call | ast.Attribute | ast.Subscript)
        or any(hasattr(child, "generators") for child in ast.iter_child_nodes(node))
        or any(isinstance(part, ast.NamedExpr) for part in ast.walk(node))
    )
    operands = _Operands(whole)
    operands.generic_visit(node)
    words = {
        getattr(part, "attr", None)
        or getattr(part, "arg", None)
        or getattr(part, "id", type(part).__name__)
        for part in ast.walk(node)
    }
    parameters = [ast.arg(f"_{place}") for place in range(len(operands.found))]
    signature = ast.arguments([], parameters, None, [], [], None, [])
    arguments = [ast.Constant(frozenset(words)), ast.Lambda(signature, node)]  # type: ignore[arg-type]
    return ast.Call(ast.Name("_step", ast.Load()), arguments + operands.found, [])


class _Operands(ast.NodeTransformer):
    """Takes the operands out of one operation, and leaves ``_0``, ``_1`` and so on."""

    def __init__(self, columns_only: bool) -> None:
        self.found: list[ast.expr] = []
        self._columns_only = columns_only

    def generic_visit(self, node: ast.AST) -> ast.AST:
        """Visit the parts, keeping ``g.str.upper`` and the like with their call."""
        inner = getattr(node, "func", getattr(node, "value", None))
        if isinstance(inner, ast.Attribute) and isinstance(
            node, ast.Call | ast.Attribute
        ):
            inner.is_accessor = _has_columns(inner)  # type: ignore[attr-defined]
        return super().generic_visit(node)

    def visit(self, node: ast.AST) -> ast.AST:
        """Take an operand, or look inside something that only holds operands."""
        holder = isinstance(node, ast.Starred | ast.Slice) or (
            isinstance(node, ast.List | ast.Tuple | ast.Dict) and _has_columns(node)
        )
        if (
            not isinstance(node, ast.expr)
            or holder
            or getattr(node, "is_accessor", False)
            or getattr(node, "id", "") == TRANSFORM
            or (self._columns_only and not _is_lookup(node))
        ):
            return self.generic_visit(node)
        self.found.append(_as_steps(node))
        return ast.Name(f"_{len(self.found) - 1}", ast.Load())
