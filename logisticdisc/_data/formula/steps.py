"""Rewrite an expression's syntax tree, so that each operation on a column is a step.

``x > 0`` becomes ``_step({"Gt", ...}, lambda _0, _1: _0 > _1, _columns["x"], 0)``. The
function behind ``_step`` thus gets the names in the operation, a way to run it, and its
operands. It can look at them first, and can run the operation again on others.
"""

import ast

# The names by which a rewritten expression reaches what it is run with.
COLUMNS_NAME = "_columns"
STEP_NAME = "_step"
TRANSFORM_NAME = "_transform"

OPERATORS = ast.BinOp | ast.UnaryOp | ast.Compare


def column_lookup(name: str) -> ast.expr:
    """Give the syntax of ``_columns[name]``."""
    return ast.Subscript(
        value=ast.Name(COLUMNS_NAME, ast.Load()),
        slice=ast.Constant(name),
        ctx=ast.Load(),
    )


def is_column_lookup(node: ast.AST) -> bool:
    """Tell whether a node is ``_columns[name]``."""
    return isinstance(node, ast.Subscript) and _is_name(node.value, COLUMNS_NAME)


def reads_columns(node: ast.AST) -> bool:
    """Tell whether a node, or any inside it, looks up a column."""
    return any(map(is_column_lookup, ast.walk(node)))


def as_steps(node: ast.expr) -> ast.expr:
    """Rewrite each operation on a column as a call of ``_step``. It alters ``node``."""
    if is_column_lookup(node) or isinstance(node, ast.Lambda):
        return node
    if not reads_columns(node):
        return node
    extractor = _OperandExtractor(columns_only=_must_stay_whole(node))
    extractor.generic_visit(node)
    names = frozenset(map(_name_of, ast.walk(node)))
    parameters = ast.arguments(
        posonlyargs=[],
        args=[ast.arg(f"_{number}") for number in range(len(extractor.operands))],
        kwonlyargs=[],
        kw_defaults=[],
        defaults=[],
    )
    return ast.Call(
        func=ast.Name(STEP_NAME, ast.Load()),
        args=[
            ast.Constant(names),  # type: ignore[arg-type]
            ast.Lambda(args=parameters, body=node),
            *extractor.operands,
        ],
        keywords=[],
    )


def _is_name(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def _must_stay_whole(node: ast.expr) -> bool:
    """Tell code with branches or variables of its own, whose parts cannot run alone."""
    if not isinstance(node, OPERATORS | ast.Call | ast.Attribute | ast.Subscript):
        return True
    comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
    if any(isinstance(child, comprehension) for child in ast.iter_child_nodes(node)):
        return True
    return any(isinstance(part, ast.NamedExpr) for part in ast.walk(node))


def _name_of(node: ast.AST) -> str:
    """Name an attribute, a keyword or a variable; and any other node by its class."""
    if isinstance(node, ast.Attribute):
        return node.attr
    if isinstance(node, ast.keyword | ast.arg) and node.arg is not None:
        return node.arg
    if isinstance(node, ast.Name):
        return node.id
    return type(node).__name__


class _OperandExtractor(ast.NodeTransformer):
    """Takes the operands out of one operation, and leaves ``_0``, ``_1`` and so on.

    With ``columns_only`` it takes just the columns, however deep they lie.
    """

    def __init__(self, *, columns_only: bool) -> None:
        self.operands: list[ast.expr] = []
        self._columns_only = columns_only
        # In g.str.upper(), g.str and g.str.upper are part of the call. Only g is an
        # operand.
        self._accessors: set[ast.AST] = set()

    def generic_visit(self, node: ast.AST) -> ast.AST:
        """Visit the parts of a node that is not itself an operand."""
        if isinstance(node, ast.Call | ast.Attribute):
            inner = node.func if isinstance(node, ast.Call) else node.value
            if isinstance(inner, ast.Attribute) and reads_columns(inner):
                self._accessors.add(inner)
        return super().generic_visit(node)

    def visit(self, node: ast.AST) -> ast.AST:
        """Take an operand, or look inside something that only holds operands."""
        if not (isinstance(node, ast.expr) and self._is_operand(node)):
            return self.generic_visit(node)
        placeholder = ast.Name(f"_{len(self.operands)}", ast.Load())
        self.operands.append(as_steps(node))
        return placeholder

    def _is_operand(self, node: ast.expr) -> bool:
        if self._columns_only:
            return is_column_lookup(node)
        if node in self._accessors or _is_name(node, TRANSFORM_NAME):
            return False
        if isinstance(node, ast.List | ast.Tuple | ast.Dict):
            return not reads_columns(node)
        return not isinstance(node, ast.Starred | ast.Slice)
