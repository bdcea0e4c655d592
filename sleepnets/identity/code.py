"""Digests of the user's own code. Comments, formatting and libraries do not count."""

import ast
import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from pydoc import locate
from typing import Any

from sleepnets.arguments import RemembersArguments, given_of
from sleepnets.identity.ownership import own_file
from sleepnets.identity.record import digest
from sleepnets.identity.script import ScriptCode
from sleepnets.identity.syntax import codes_in, functions_of, imported_by, instructions, parsed

SCRIPT = "the code in your script or notebook"


def code_digests(*values: Any) -> dict[str, str]:
    """Hash each file of the user's that these objects, or their descriptions, depend on.

    That is the modules which define their classes and functions, and all modules of the user's
    that those import.
    """
    digests, script, done = {}, ScriptCode(), set[Any]()
    waiting: list[Any] = list(_definitions(values, set()))
    while waiting:
        if (item := waiting.pop()) in done:
            continue
        done.add(item)
        if isinstance(item, str):
            waiting += [item.rpartition(".")[0]] if "." in item else []
            if file := own_file(item):
                name = item.replace(".", "/") + (
                    "/__init__.py" if file.stem == "__init__" else ".py"
                )
                digests[name], imported = _module_digest(item, file)
                waiting += imported
            continue
        waiting += item.__bases__ if isinstance(item, type) else []
        if (module := getattr(item, "__module__", None)) == "__main__":
            script.add(item)
            waiting += script.uses
        elif isinstance(module, str):
            waiting.append(module)
    if script.texts:
        digests[SCRIPT] = digest(sorted(script.texts))
    return dict(sorted(digests.items()))


def _definitions(value: Any, visited: set[int]) -> Iterator[Any]:
    """Yield the classes and functions within a value."""
    if value is None or isinstance(value, str | int | float | Path) or id(value) in visited:
        return
    visited.add(id(value))
    parts: Iterable[Any] = ()
    if isinstance(value, type) or inspect.isfunction(value):
        yield value
    elif isinstance(value, Mapping):
        named = locate(value["class_path"]) if isinstance(value.get("class_path"), str) else None
        parts = [named, *value.values()]
    elif isinstance(value, list | tuple):
        parts = value
    elif isinstance(value, partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    elif inspect.ismethod(value):
        parts = [value.__func__, type(value.__self__)]
    else:
        yield type(value)
        attributes = getattr(value, "__dict__", {})
        # A module's layers, and whatever an object keeps that can be called.
        parts = [*attributes.get("_modules", {}).values(), *filter(callable, attributes.values())]
        parts += given_of(value).values() if isinstance(value, RemembersArguments) else []
    for part in parts:
        yield from _definitions(part, visited)


def _module_digest(name: str, file: Path) -> tuple[str, list[str]]:
    """Return the digest of a module, and the names of those that it imports."""
    try:
        source = file.read_bytes()
        tree = parsed(source)
    except (OSError, SyntaxError, ValueError):
        return "unreadable", []
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    imported = list(imported_by(tree, package))
    variables = list(vars(sys.modules[name]).items()) if name in sys.modules else []
    # A package also lists the submodules that anyone else has imported.
    imported += [
        value.__name__
        for key, value in variables
        if inspect.ismodule(value) and value.__name__ != f"{name}.{key}"
    ]
    outdated = _outdated_functions(source, file, [value for _, value in variables])
    return digest(ast.unparse(tree), *outdated), imported


def _outdated_functions(source: bytes, file: Path, members: list[Any]) -> list[Any]:
    """Return the loaded functions that the file no longer holds.

    A notebook goes on running the code that it imported. Without these, a result of that code
    would later pass for one of the edited file.
    """
    with warnings.catch_warnings(action="ignore"):
        compiled = list(codes_in(compile(source, file, "exec", dont_inherit=True)))
    outdated = []
    for function in (function for member in members for function in functions_of(member)):
        code = function.__code__
        if code.co_filename == str(file):
            # Equal code objects also have equal lines, which is the usual case and quick to see.
            if code in compiled:
                continue
            loaded = instructions(code)
            namesakes = (each for each in compiled if each.co_qualname == code.co_qualname)
            if not any(instructions(each) == loaded for each in namesakes):
                outdated.append(loaded)
    return outdated
