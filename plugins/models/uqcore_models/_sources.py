"""The source files that a Python model is made of."""

import ast
import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any


def source_files(function: Any, folder: Path) -> list[Path]:
    """Its own file, and the helpers beside it that it imports. A function in memory is fingerprinted as it is."""
    if callable(function):
        return []
    place = function.rpartition(":")[0]
    if place.endswith(".py"):
        return _with_helpers(folder / place)
    top, file = (getattr(sys.modules.get(name), "__file__", None) for name in (place.partition(".")[0], place))
    if top and Path(top).name == "__init__.py":
        return sorted(Path(top).parent.rglob("*.py"))
    return _with_helpers(Path(file)) if file else []


def _with_helpers(file: Path) -> list[Path]:
    home, found = file.resolve().parent if file.is_symlink() else file.parent, [file]
    for source in found:  # grows as it goes
        for name in _imported(source):
            compiled = [home / f"{name}{ending}" for ending in EXTENSION_SUFFIXES]
            helpers = [home / f"{name}.py", *compiled, *sorted((home / name).rglob("*.py"))]
            found += [helper for helper in helpers if helper.is_file() and helper not in found]
    return found


def _imported(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
