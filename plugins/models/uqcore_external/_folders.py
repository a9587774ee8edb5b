"""The files that go into a run's folder, and the folders that are kept."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from filecmp import cmp
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from uqcore import Export, StudyError, brief, require_file
from uqcore_external._process import STDERR, STDOUT

FAILED_RUNS = "failed-runs"
MOST_KEPT = 20
_KEPT_NAME = re.compile(r"run-[0-9a-f]{10}")


def is_inner(path: str) -> bool:
    """Whether a path stays within the folder that it starts from, on any system."""
    windows = PureWindowsPath(path)
    return bool(windows.parts) and not windows.anchor and ".." not in windows.parts


def inner_path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise StudyError(f"{brief(value)} is not a path.", 'Write it in quotes, like "model.inp".')
    if not is_inner(os.fspath(value)):
        remedy = 'Give a relative path without "..", like "mesh/part.inp". For a file kept elsewhere, use a link to it.'
        raise StudyError(f"{brief(os.fspath(value))} does not lie inside the run's folder.", remedy)
    return PureWindowsPath(value).as_posix()


def files_under(folder: Path, names: Iterable[str]) -> list[str]:
    """The named files, and every file within the named folders."""
    found = []
    for name in names:
        if not (folder / name).is_dir():
            require_file(folder / name)
            found.append(name)
        elif any((folder / name).resolve() == (folder / above).resolve() for above in PurePosixPath(name).parents):
            raise StudyError(f"{name!r} links to a folder that holds it.", "Remove the link.")
        else:
            inside = sorted(entry.name for entry in (folder / name).iterdir() if entry.name != "__pycache__")
            found += files_under(folder, (f"{name}/{entry}" for entry in inside))
    return list(dict.fromkeys(found))


def bring(source: Path, target: Path) -> None:
    """A copy with its permissions, never a link: the solver may write to it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


def export_files(names: Iterable[str], export: Export) -> None:
    """A run's folder mirrors the study's, so the files go with the study and keep their paths."""
    for name in files_under(export.source, names):
        source, copy = export.source / name, export.target.parent / name
        if not copy.exists():
            bring(source, copy)
        elif not cmp(source, copy, shallow=False):
            raise StudyError(f"{str(copy)!r} exists and would be overwritten.", "Remove it, or name another folder.")


def keep_failed(work: Path, values: Mapping[str, Any], folder: Path, since: float) -> str:
    """Move a failed run into the study's `folder`, if there is room. Returns its place, which its inputs decide."""
    inputs = json.dumps({name: np.asarray(value).tolist() for name, value in values.items()}, indent=1)
    name = f"run-{hashlib.sha256(inputs.encode()).hexdigest()[:10]}"
    home = folder / FAILED_RUNS
    with suppress(OSError):  # a full disk or another worker must not hide the failure itself
        home.mkdir(exist_ok=True)
        shutil.rmtree(home / name, ignore_errors=True)
        kept = sorted((run.stat().st_mtime, run) for run in home.iterdir() if _KEPT_NAME.fullmatch(run.name))
        # The first failures of this study stay, since its messages name those; an earlier study's make way.
        surplus = kept[: max(0, len(kept) + 1 - MOST_KEPT)]
        if all(changed < since for changed, _ in surplus):
            for _, run in surplus:
                shutil.rmtree(run, ignore_errors=True)
            for log in (STDOUT, STDERR):
                with suppress(FileNotFoundError):
                    (work.parent / log).replace(work / log)
            (work / "uqcore-inputs.json").write_text(inputs, encoding="utf-8")
            shutil.move(work, home / name)
    return f"{FAILED_RUNS}/{name}"
