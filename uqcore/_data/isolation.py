"""Reads MATLAB and Parquet files in a process of their own, since a damaged one can crash scipy.io and pyarrow."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from uqcore._base.errors import StudyError
from uqcore._data import arrays
from uqcore._data.grids import Grid, readable_as
from uqcore._data.numbers import StoredNumber

MATLAB, PARQUET = "MATLAB file", "Parquet file"
_MOST_SECONDS = 120


def read_apart(kind: str, path: Path, wanted: Sequence[str]) -> Grid:
    if kind == PARQUET and find_spec("pyarrow") is None:
        remedy = 'Install it with: pip install "uqcore[parquet]"'
        raise StudyError("reading Parquet needs pyarrow, which is not installed.", remedy)
    with readable_as(kind):
        request = json.dumps([kind, str(path.absolute()), list(wanted)])
        answer = json.loads(_ask(request, hashlib.sha256(path.read_bytes()).digest()))
    if "problem" in answer:
        raise StudyError(answer["problem"], answer["remedy"])
    rows = [[cell if isinstance(cell, str) else StoredNumber(cell[0]) for cell in row] for row in answer["rows"]]
    return Grid(rows, answer["header"], notes=answer["notes"])


@lru_cache(maxsize=2)
def _ask(request: str, digest: bytes) -> str:
    """Cached by the file's `digest` too, since the dashboard reads its table again at every edit."""
    command = [sys.executable, "-P", "-c", f"import {__name__} as reader; reader._answer()"]
    done = subprocess.run(command, input=request.encode(), capture_output=True, timeout=_MOST_SECONDS, check=False)
    if done.returncode:
        raise OSError(f"its reader stopped with code {done.returncode}")
    return done.stdout.splitlines()[-1].decode()


def _answer() -> None:
    kind, path, wanted = json.load(sys.stdin)
    try:
        with readable_as(kind):
            grid = arrays.read_parquet(Path(path)) if kind == PARQUET else arrays.read_mat(Path(path), wanted)
    except StudyError as error:
        print(json.dumps({"problem": error.problem, "remedy": error.remedy}))
        return
    rows = [[[cell] if isinstance(cell, StoredNumber) else cell for cell in row] for row in grid.rows]
    print(json.dumps({"header": grid.header, "rows": rows, "notes": grid.notes}))
