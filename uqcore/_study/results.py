"""The results of a study."""

import copy
import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from uqcore._base.errors import StudyError
from uqcore._base.front_ends import front_end
from uqcore._base.registry import registry
from uqcore._contracts.step import StepResult
from uqcore._data.observations import Observations, specimens_of
from uqcore._data.specimens import Specimens
from uqcore._study.learnt import Learnt


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What each step found, by name, with all that is needed to tell where it came from."""

    steps: dict[str, StepResult]
    study: str
    """The study, as TOML."""
    data: Observations | None
    """The complete, like-for-like tests, if there are any."""
    seed: int
    versions: dict[str, str]
    specimens: Specimens | None = None
    """The tests as they were recorded."""
    _learnt: Learnt | None = None

    def __post_init__(self) -> None:
        if self.specimens is None and self.data is not None:
            object.__setattr__(self, "specimens", specimens_of(self.data))

    def summary(self) -> dict[str, Any]:
        """The dict that `uqcore run --json` prints."""
        steps = {
            name: {**copy.deepcopy(step.summary), "warnings": list(map(asdict, step.warnings)), "notes": [*step.notes]}
            for name, step in self.steps.items()
        }
        return {"steps": steps}

    def save(self, path: str | Path) -> None:
        """Write a netCDF file that ArviZ opens. An existing file is replaced only by a complete new one."""
        from uqcore._study.netcdf import save

        save(self, Path(path))

    def __repr__(self) -> str:
        from uqcore._study.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        return front_end("display")(self)


def complete_view(specimens: Specimens | None) -> Observations | None:
    try:
        return None if specimens is None else specimens.observations
    except StudyError:
        return None


def load(path: str | Path) -> Results:
    """Open saved results. This needs none of the study's files or plugins, and runs none of its code."""
    from uqcore._study.netcdf import load

    return load(Path(path))


def installed_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **_library_versions(), **registry().versions}


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("uqcore", "numpy", "scipy", "numba")}


def strict_json(value: Any) -> Any:
    """Plain dicts, lists and numbers, with None for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
