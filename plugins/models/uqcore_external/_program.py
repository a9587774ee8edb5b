"""Finds the program that a command starts with."""

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from uqcore import StudyError

_SCRIPT_ENDINGS = (".py", ".sh", ".bat", ".m", ".jl", ".R", ".pl", ".tcl")


@dataclass(frozen=True)
class Program:
    """`path` is absolute, or else relative to the run's folder."""

    path: Path
    interpreted: bool

    def arguments(self, work: Path) -> list[str]:
        program = str(work / self.path)
        return [sys.executable, program] if self.interpreted else [program]


def beside_study(name: str, folder: Path) -> bool:
    """Whether the program is given relative to the study. A bare name means an installed program, if there is one."""
    if Path(name).is_absolute() or not (folder / name).is_file():
        return False
    return Path(name).name != name or name.endswith(".py") or shutil.which(name) is None


def own_files(command: list[str], folder: Path) -> list[Path]:
    """What a command names that is the user's own work, not an installed program or a file to be written."""
    program, *arguments = command
    scripts = [Path(word) for word in arguments if word.endswith(_SCRIPT_ENDINGS) and Path(word).is_absolute()]
    scripts = [file for file in scripts if file.is_file()]
    return [folder / program, *scripts] if is_own_program(program, folder) else scripts


def is_own_program(name: str, folder: Path) -> bool:
    is_script = Path(name).is_absolute() and name.endswith(_SCRIPT_ENDINGS) and Path(name).is_file()
    return is_script or beside_study(name, folder)


def find_program(name: str, folder: Path, brought: list[str]) -> Program:
    """One of the files `brought` along, a file relative to the study, or an installed program."""
    is_brought = Path(name).as_posix() in brought
    if is_brought or beside_study(name, folder) or (Path(name).is_absolute() and Path(name).is_file()):
        file = (folder / name).absolute()
    elif installed := shutil.which(name if Path(name).name == name else folder.absolute() / name):
        file = Path(installed).absolute()
    else:
        if len(name.split()) > 1:
            remedy = 'Give each argument by itself, like ["ccx", "-i", "beam"]: no shell splits them.'
        else:
            remedy = "Install it and put it on the PATH, or give its path, absolute or relative to the study file."
        raise StudyError(f"the program {name!r} was not found.", remedy)
    interpreted = file.suffix == ".py" and not _names_its_interpreter(file)
    if not interpreted and not os.access(file, os.X_OK):
        remedy = f'Make it so (chmod +x), or put its interpreter first, like ["sh", "{file.name}"].'
        raise StudyError(f"the program {name!r} is not executable.", remedy)
    return Program(Path(name) if is_brought else file, interpreted)


def _names_its_interpreter(script: Path) -> bool:
    with script.open("rb") as file:
        return sys.platform != "win32" and os.access(script, os.X_OK) and file.read(2) == b"#!"
