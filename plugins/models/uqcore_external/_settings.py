"""The settings that name a program or its files. A visitor to the dashboard may set none of them."""

import os
from pathlib import Path
from typing import Any

from uqcore import Export, Setting, StudyError, brief
from uqcore_external._folders import export_files, inner_path, is_inner
from uqcore_external._program import is_own_program


class Arguments(Setting):
    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> list[str]:
        if not isinstance(value, list | tuple) or not all(map(_is_argument, value)) or "" in value[:1]:
            remedy = 'Give the program and each argument by itself, like ["ccx", "-i", "beam"]. No shell is used.'
            raise StudyError(f"{brief(value)} is not a list of arguments.", remedy)
        return [str(word) for word in value]

    def dump(self, value: list[str], export: Export | None) -> list[str]:
        if export is None or not is_own_program(value[0], export.source):
            return value
        if is_inner(value[0]):
            export_files([value[0]], export)
            return value
        program = export.refer(value[0])
        return [program if "/" in Path(program).as_posix() else f"./{program}", *value[1:]]


def _is_argument(word: Any) -> bool:
    return isinstance(word, str | os.PathLike | int | float) and not isinstance(word, bool) and "\0" not in str(word)


class InnerPath(Setting):
    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> str:
        return inner_path(value)


class BroughtFiles(Setting):
    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> list[str]:
        return list(dict.fromkeys(map(inner_path, value if isinstance(value, list | tuple) else [value])))

    def dump(self, value: list[str], export: Export | None) -> list[str]:
        if export:
            export_files(value, export)
        return value
