"""Python source without its comments, docstrings and formatting."""

import ast
import dis
import inspect
import warnings
from collections.abc import Iterator
from importlib.util import resolve_name
from types import CodeType, FunctionType
from typing import Any


def parsed(source: str | bytes) -> ast.Module:
    """Parse source, and leave out the texts that stand alone, such as docstrings."""
    with warnings.catch_warnings(action="ignore"):  # Its import has warned already.
        return _WithoutTexts().visit(ast.parse(source))


class _WithoutTexts(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        is_text = isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)
        return None if is_text else node

    def visit_Pass(self, node: ast.Pass) -> None:
        return None

    def visit_Constant(self, node: ast.Constant) -> ast.Constant:
        return ast.Constant(node.value)  # Without the prefix of a string.


def imported_by(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield every name that the code may import as a module, also inside its functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            try:
                module = resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)


def functions_of(owner: Any) -> Iterator[FunctionType]:
    """Yield a function itself, or the methods and properties that a class defines."""
    for member in vars(owner).values() if isinstance(owner, type) else [owner]:
        member = member.fget if isinstance(member, property) else member
        member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
        if inspect.isfunction(member) and inspect.isfunction(member := inspect.unwrap(member)):
            yield member


def instructions(code: CodeType) -> list[Any]:
    """Return what compiled code does, which its line numbers and its docstring do not change."""
    steps: list[Any] = []
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            steps.append(instructions(step.argval))
        elif step.opname not in ("NOP", "EXTENDED_ARG"):
            is_jump = step.opcode in dis.hasjrel
            steps.append((step.opname, None if is_jump else repr(_in_order(step.argval))))
    return steps


def _in_order(constant: Any) -> Any:
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield compiled code, and that of all functions and classes within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)
