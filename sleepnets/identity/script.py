"""The part of a script or a notebook that a class uses.

The whole file cannot count: it also holds the call that starts the run, and whatever follows.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType
from typing import Any

from sleepnets.identity.syntax import functions_of, imported_by, instructions, parsed

_PLAIN = (bool, int, float, str, bytes, type(None))
_CHANGING_METHODS = {"append", "add", "extend", "update", "pop", "clear", "insert", "setdefault"}


class ScriptCode:
    """Collects definitions from ``__main__``, with the variables and definitions that they read.

    Attributes
    ----------
    texts
        The source of each definition, and the value of each variable.
    uses
        The classes, functions and names of modules that they refer to.
    """

    def __init__(self) -> None:
        self.texts: set[str] = set()
        self.uses: list[Any] = []

    def add(self, defined: type | FunctionType) -> None:
        """Take in a class or a function of the script."""
        trees = _trees_of(defined)
        text = "\n".join(ast.unparse(tree) for tree in trees)
        names = {name for tree in trees for name in _read_names(tree)}
        if not trees:  # As from ``python -c``, which keeps no source.
            codes = [function.__code__ for function in functions_of(defined)]
            text = repr([instructions(code) for code in codes])
            names = {name for code in codes for name in code.co_names}
        self.texts.add(text)
        self.uses += [name for tree in trees for name in imported_by(tree, "")]
        changed = {name for tree in trees for name in _changed_names(tree)}
        for name in sorted(names):
            if name.partition(".")[0] not in changed:  # A counter or a log is no setting.
                self._add_variable(name)

    def _add_variable(self, dotted: str) -> None:
        name, _, attribute = dotted.partition(".")
        variables = vars(sys.modules["__main__"])
        if name not in variables or name.startswith("__"):
            return
        value = variables[name]
        if inspect.ismodule(value):
            self.uses += [value.__name__, f"{value.__name__}.{attribute}"]
        elif isinstance(value, type) or inspect.isroutine(value):
            self.uses.append(value)
        elif _is_plain(value):
            self.texts.add(f"{name} = {value!r}")
        else:  # Such as parsed arguments, of which only those that are read count.
            self.uses.append(type(value))
            if _is_plain(setting := getattr(value, "__dict__", {}).get(attribute, value)):
                self.texts.add(f"{dotted} = {setting!r}")


def _trees_of(defined: Any) -> list[ast.Module]:
    """Parse a definition. A notebook keeps the source of a class's methods, but not of a class."""
    with suppress(OSError, TypeError, SyntaxError):
        return [parsed(textwrap.dedent(inspect.getsource(defined)))]
    if not isinstance(defined, type):
        return []
    trees = [tree for function in functions_of(defined) for tree in _trees_of(function)]
    settings = {k: v for k, v in vars(defined).items() if _is_plain(v) and not k.startswith("_")}
    return trees and [*trees, parsed(repr(settings))]


def _read_names(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield f"{node.value.id}.{node.attr}"


def _changed_names(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Global(names=names):
                yield from names
            case ast.Subscript(value=ast.Name(id=name), ctx=ast.Store()):
                yield name
            case ast.Attribute(value=ast.Name(id=name), attr=method) if method in _CHANGING_METHODS:
                if isinstance(vars(sys.modules["__main__"]).get(name), list | dict | set):
                    yield name


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, [*value, *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, _PLAIN)
