"""One expression of a formula, such as ``np.log(x)``: what it reads, and its value."""

import ast
import builtins
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy.builtins

from logisticdisc._data.environment import Environment, is_users_function
from logisticdisc._data.frames import as_series, clean, dated, listing
from logisticdisc._data.labels import Labels, plain_index
from logisticdisc._data.transforms import Call, NoFiniteRows, is_stateful
from logisticdisc._typing import Array

Values: TypeAlias = Array | Labels  # numbers have shape (rows, columns)
Columns: TypeAlias = Mapping[str, pd.Series]

_MENDERS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_MENDERS |= {
    "nan_to_num",
    "combine_first",
    "ffill",
    "bfill",
    "interpolate",
    "fmax",
    "fmin",
}
_HINTS = {
    "offset": "Pass offset= to the model instead.",
    "factor": "Write C(...) for a factor.",
    "ns": "Write cr(x, df=..., constraints='center') for a natural spline.",
    "poly": "Write x + I(x**2) for a polynomial.",
    **{name: f"Write np.{name}." for name in ("log", "log2", "log10", "exp", "sqrt")},
}


def _mark(data: Any, contrast: Any = None, levels: Any = None) -> Labels:
    """Stand in for patsy's ``C``, a whole column at a time."""
    labels = data if isinstance(data, Labels) else Labels.of(clean(as_series(data)))
    if levels is not None:
        labels = labels.on(plain_index(list(levels)), "levels= leaves out {}")
        labels = replace(labels, declared=True, ordered=True)
    return replace(labels, marked=True, contrast=contrast)


_BUILT_IN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{"C": _mark, "np": np, "pd": pd},
}


def _call(node: ast.AST) -> str:
    """Name the function or method that a node calls, if it is a call."""
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", "")


class _Rewriter(ast.NodeTransformer):
    """Make columns explicit lookups, and note the other names."""

    def __init__(self, tree: ast.AST, columns: Collection[Any]) -> None:
        self.available = columns
        self.columns: dict[Any, None] = {}
        self.names: dict[str, bool] = {}  # whether each is called
        self.local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def _lookup(self, name: Any) -> ast.AST:
        self.columns[name] = None
        return ast.Subscript(
            ast.Name("_columns", ast.Load()), ast.Constant(name), ast.Load()
        )

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.local:
            return node
        if node.id in self.available:
            return self._lookup(node.id)
        self.names.setdefault(node.id, False)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if _call(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._lookup(node.args[0].value)
        self.generic_visit(node) if not isinstance(
            function, ast.Name
        ) else self._arguments(node)
        if isinstance(function, ast.Name) and function.id not in self.local:
            self.names[function.id] = True
        return node

    def _arguments(self, node: ast.Call) -> None:
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]


def _parse(code: str, columns: Collection[Any]) -> tuple[ast.Expression, _Rewriter]:
    source = f"Q({code!r})" if code in columns else code
    try:
        tree = ast.parse(source.strip(), mode="eval")
    except SyntaxError:
        raise ValueError(
            f"Cannot read {code!r} in the formula. Join terms with +, and write a name "
            'that has spaces or symbols as Q("the name").'
        ) from None
    for node in ast.walk(tree):
        power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if power and isinstance(getattr(node, "right", None), ast.Constant):
            raise ValueError(
                f"In {code!r}, ^ is not a power. Write I(x**2) for a square."
            )
    rewriter = _Rewriter(tree, columns)
    return rewriter.visit(tree), rewriter


def _columns_in(node: ast.AST) -> set[Any]:
    return {
        part.slice.value
        for part in ast.walk(node)
        if isinstance(part, ast.Subscript)
        and getattr(part.value, "id", "") == "_columns"
        and isinstance(part.slice, ast.Constant)
    }


def outside_names(
    code: str, columns: Collection[Any], caller: Mapping[str, Any]
) -> dict[str, Any]:
    """Give the caller's objects that an expression uses; refuse any unknown name."""
    _, found = _parse(code, columns)
    unknown = [name for name in found.columns if name not in columns]
    used = {}
    for name, called in found.names.items():
        value = caller.get(name, _BUILT_IN)
        patsys = value is getattr(patsy.builtins, name, None)
        if value is not _BUILT_IN and not patsys and (callable(value) or not called):
            used[name] = value
        elif name not in _BUILT_IN and not hasattr(builtins, name):
            unknown.append(name)
    if code.strip() in found.names and (
        code.strip() not in used or not np.ndim(used[code.strip()])
    ):
        unknown = [code.strip()]
    if unknown:
        hint = _HINTS.get(unknown[0], f"The columns are {listing(columns, 12)}.")
        raise ValueError(
            f"The formula uses {unknown[0]!r}, which is neither a column of the data "
            f"nor defined where it was called. {hint}"
        )
    return used


@dataclass
class Factor:
    """An expression, with what it has learned from the training rows.

    Attributes
    ----------
    code : str
        The expression as written, which is also its name.
    columns : list
        The columns that it reads.
    required : list
        Those of them whose missing values it does not mend itself.
    states : list
        What each of its learning transforms has learned, or None before that.
    rowwise : bool
        False if a row's value depends on the other rows, as in ``x - x.mean()``.
    categories : dict
        The categories of the Categorical columns whose order it relies on.
    """

    code: str
    columns: list[Any]
    required: list[Any]
    states: list[dict[str, Any] | None]
    rowwise: bool = True
    categories: dict[Any, pd.Categorical] = field(default_factory=dict)

    @classmethod
    def parse(
        cls, code: str, frame: pd.DataFrame, environment: Environment
    ) -> "Factor":
        """Find what an expression reads."""
        tree, found = _parse(code, frame.columns)
        mended: set[Any] = set()
        for node in ast.walk(tree):
            own = environment.names.get(getattr(getattr(node, "func", None), "id", ""))
            if _call(node) in _MENDERS or (
                is_users_function(own) and not is_stateful(own)
            ):
                mended |= _columns_in(node)
        columns = list(found.columns)
        factor = cls(
            code, columns, [name for name in columns if name not in mended], []
        )
        factor.states = [None] * len(_stateful_calls(tree, environment))
        ranks = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
        if any(
            isinstance(n, ranks) or getattr(n, "attr", "") == "cat"
            for n in ast.walk(tree)
        ):
            dtypes = {name: frame.dtypes[name] for name in columns}
            factor.categories = {
                name: pd.Categorical([], dtype=dtype)
                for name, dtype in dtypes.items()
                if isinstance(dtype, pd.CategoricalDtype)
            }
        return factor

    @property
    def is_column(self) -> bool:
        """Whether the expression is just a column."""
        quoted = [
            f"Q({quote}{name}{quote})" for name in self.columns for quote in "'\""
        ]
        return len(self.columns) == 1 and self.code in (self.columns[0], *quoted)

    def evaluate(
        self,
        columns: Columns,
        rows: int,
        environment: Environment,
        *,
        labels: bool = False,
        learn: Callable[[int, Call], Any] | None = None,
    ) -> Values:
        """Give the value on clean columns, as `Labels` if ``labels`` or not numeric.

        ``learn`` gives the state of each transform, from its number and its call.
        """
        if self.is_column:
            return self._values(columns[self.columns[0]], rows, labels)
        given = {name: self._conformed(name, columns[name]) for name in self.columns}
        whole = {name: c for name, c in given.items() if c.dtype.kind == "i"}
        run = partial(self._run, rows=rows, environment=environment, learn=learn)
        try:
            if whole and not labels and not self.code.startswith("C("):
                try:  # integers could overflow unnoticed
                    floats = {
                        name: column.astype(float) for name, column in whole.items()
                    }
                    return self._values(run(given | floats), rows, labels)
                except (TypeError, IndexError):
                    pass
            return self._values(run(given), rows, labels)
        except NoFiniteRows as nothing:
            return nothing.args[0][:, None]
        except Unlearned:
            raise
        except Exception as error:  # the user's own code can raise anything
            text = [name for name, column in given.items() if column.dtype.kind == "O"]
            hint = f" Check the type of {listing(text)}, which is not numeric." * bool(
                text
            )
            reason = str(getattr(error, "message", error)).rstrip(".")
            raise ValueError(
                f"Cannot evaluate {self.code!r}: {reason}.{hint}"
            ) from None

    def _conformed(self, name: Any, column: pd.Series) -> pd.Series:
        if name not in self.categories:
            return column.copy()  # the expression might change it
        dtype = self.categories[name].dtype
        unseen = f"{name!r} has the level {{}}, which the fit did not see. Recode it."
        codes = Labels.of(column).on(dtype.categories, unseen).codes
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), name=name)

    def _run(
        self, columns: Columns, rows: int, environment: Environment, learn: Any
    ) -> Any:
        def transform(number: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
            call = Call.of(function, args, kwargs, rows)
            if learn is not None:
                self.states[number] = learn(number, call)
            values = call.apply(self.states[number])
            return pd.Series(values) if values.ndim == 1 else values

        tree, _ = _parse(self.code, self.columns)
        for number, node in enumerate(_stateful_calls(tree, environment)):
            node.args = [ast.Constant(number), node.func, *node.args]
            node.func = ast.Name("_transform", ast.Load())
        names = {
            **_BUILT_IN,
            **environment.names,
            "_columns": columns,
            "_transform": transform,
        }
        with np.errstate(all="ignore"):
            return eval(
                compile(ast.fix_missing_locations(tree), "<formula>", "eval"), names
            )

    def _values(self, result: Any, rows: int, labels: bool) -> Values:
        if hasattr(result, "contrast") and not isinstance(
            result, Labels | pd.Series | pd.DataFrame
        ):
            result = _mark(result.data, result.contrast, result.levels)  # patsy's own C
        if np.shape(getattr(result, "codes", result))[:1] != (rows,):
            raise ValueError("it does not give one value for each row")
        if isinstance(result, Labels):
            return result
        if np.ndim(result) == 2 and np.shape(result)[1] > 1 and not labels:
            return np.asarray(result, dtype=float)
        column = result if self.is_column else clean(as_series(result, "the response"))
        if not labels and column.dtype.kind in "iuf":
            return column.to_numpy(float)[:, None]
        if not labels and column.dtype.kind in "mMc":
            raise (
                dated(repr(self.code))
                if column.dtype.kind != "c"
                else ValueError(
                    f"{self.code!r} holds complex numbers. Use their real part or modulus."
                )
            )
        return Labels.of(column)

    def probe(
        self,
        columns: Columns,
        values: Values,
        environment: Environment,
        labels: bool = False,
    ) -> None:
        """Set ``rowwise``, by evaluating a few telling rows on their own."""
        if (
            self.is_column
            or self.code == f"C({self.columns[0] if self.columns else ''})"
        ):
            return
        ranks = values.codes if isinstance(values, Labels) else values[:, 0]
        chosen = {int(ranks.argmin()), int(ranks.argmax()), len(ranks) // 2}
        chosen |= {int(columns[name].isna().argmax()) for name in self.columns}
        for row in chosen:
            pair = {
                name: clean(columns[name].iloc[[row, row]]) for name in self.columns
            }
            try:
                alone = self.evaluate(pair, 2, environment, labels=labels)
                if isinstance(alone, Labels) and isinstance(values, Labels):
                    same = alone.on(values.levels, "{}").codes[1] == values.codes[row]
                elif isinstance(alone, Labels) or isinstance(values, Labels):
                    same = False
                else:
                    noise = 1e-12 * np.abs(ranks).max()
                    same = np.allclose(alone, values[row], rtol=1e-9, atol=noise)
            except (ValueError, TypeError):
                same = False
            self.rowwise &= bool(same)

    def require_rowwise(self, purpose: str) -> None:
        """Refuse if the expression would mean something else on other rows."""
        if not self.rowwise:
            raise ValueError(
                f"{self.code!r} depends on the other rows of the data, so it cannot be "
                f"{purpose}. Use center() or standardize(), give fixed cut points, or "
                "compute it as a column before fitting."
            )


class Unlearned(Exception):
    """Stops an evaluation at a transform that has yet to see all partitions."""


def _stateful_calls(tree: ast.AST, environment: Environment) -> list[ast.Call]:
    def resolve(node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(resolve(node.value), node.attr, None)
        name = getattr(node, "id", "")
        return environment.names.get(name, _BUILT_IN.get(name))

    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [node for node in calls if is_stateful(resolve(node.func))]


def is_missing(values: Values) -> Array:
    """Mark the rows that have no value."""
    if isinstance(values, Labels):
        return values.codes < 0
    return np.asarray(np.isnan(values).any(axis=1))
