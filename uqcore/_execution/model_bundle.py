"""A model on its way to another process or machine."""

import os
import pickle
import sys
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from uqcore._base.component import Setting
from uqcore._base.errors import RunError, StudyError
from uqcore._base.export import Export
from uqcore._contracts.simulator import Simulator
from uqcore._execution.batch import Batch, Solver
from uqcore._execution.fingerprint import Fingerprint, declared_files, file_digest, survey
from uqcore.numerics import Array

_MOST_MEGABYTES = 2000
_PACKING = threading.Lock()  # cloudpickle's list of modules is shared by all threads


class ModelBundle:
    """With `travels`, it holds the declared files too, for a worker that cannot see this disk."""

    def __init__(
        self, simulator: Simulator, inputs: Mapping[str, int], folder: Path, fingerprint: Fingerprint, travels: bool
    ) -> None:
        self.name = f"uqcore-{uuid.uuid4().hex}"
        self._inputs = dict(inputs)
        self._digests = sorted(set(fingerprint.files.values()))
        self._files: dict[str, tuple[bytes, int]] = {}
        self._folder = str(folder.absolute())
        if travels:
            simulator = self._gather(simulator, _plain(folder), [_plain(file) for file in fingerprint.files])
        self._simulator = _pickled(simulator)

    def _gather(self, simulator: Simulator, folder: Path, files: list[Path]) -> Simulator:
        if sum(file.stat().st_size for file in files) > _MOST_MEGABYTES * 2**20:
            problem = f"the model's files are larger than the {_MOST_MEGABYTES} MB that can be sent to workers."
            raise StudyError(problem, "Install the largest on the workers, and do not list them.", key="model")
        files = [file for file in files if file.anchor == folder.anchor]
        root = Path(os.path.commonpath([folder, *(file.parent for file in files)]))
        self._folder = folder.relative_to(root).as_posix()
        self._files = {file.relative_to(root).as_posix(): (file.read_bytes(), file.stat().st_mode) for file in files}
        values = {name: getattr(simulator, name) for name in simulator.parameters()}
        export, moved = _Relative(folder, folder / "study.toml", files), {}
        for name, kind in simulator.parameters().items():
            if isinstance(kind, Setting) and kind.trusted_only and isinstance(values[name], str | list):
                moved[name] = kind.dump(values[name], export)
        return simulator if all(values[name] == moved[name] for name in moved) else type(simulator)(**values | moved)

    def unpack(self, root: Path) -> Path:
        """Write the files under `root`, and return the folder that stands for the study's."""
        for name, (content, mode) in self._files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)
            (root / name).chmod(mode & 0o777)
        (root / self._folder).mkdir(parents=True, exist_ok=True)
        return root / self._folder

    def load(self, folder: Path | None = None) -> Solver:
        folder = folder or Path(self._folder)
        try:
            simulator = pickle.loads(self._simulator)  # noqa: S301  # sent by the study's own process, never stored
            solver = Solver(simulator, self._inputs, folder)
            digests = {file_digest(file) for file in declared_files(simulator, folder)}
        except Exception as error:
            cause = error if isinstance(error, StudyError) else f"{type(error).__name__}: {error}."
            raise RunError(
                f"A worker cannot load the model: {cause} Workers need the same packages and programs as this "
                "machine, and any file that the model reads must be listed in its `files`."
            ) from None
        if not digests <= set(self._digests):
            raise RunError(
                "A worker's copy of the model differs from the one that the study started with. Leave the model's "
                "files alone while it runs, and install the same version of it everywhere."
            )
        return solver


def run_for_another(solver: Solver, inputs: Mapping[str, Array]) -> Batch:
    """A batch that can be sent back: a model's own kinds of exception may not survive the journey."""
    batch = solver.run(inputs)
    if type(batch.first_error) is not StudyError:
        batch.first_error = None
    return batch


def _plain(path: Path) -> Path:
    """Absolute and without `..`, but with links left as they are named."""
    return Path(os.path.normpath(path.absolute()))


@dataclass(frozen=True)
class _Relative(Export):
    """Turns the absolute path of a file that is sent along into one that holds on the worker."""

    sent: list[Path]

    def refer(self, path: str | Path) -> str:
        if Path(path).is_absolute() and any(file.is_relative_to(_plain(Path(path))) for file in self.sent):
            return Path(os.path.relpath(path, self.source)).as_posix()
        return str(path)


def _pickled(simulator: Simulator) -> bytes:
    import cloudpickle

    parts = [type(simulator), *(getattr(simulator, name) for name in simulator.parameters())]
    try:
        with _by_value([module for module in survey(parts)[1] if _stands_alone(module)]):
            return cloudpickle.dumps(simulator)
    except Exception as error:
        problem = f"the model cannot be sent to a worker ({type(error).__name__}: {error})."
        raise StudyError(problem, 'Put it in a file, and name it as "file.py:function".', key="model") from None


def _stands_alone(module: ModuleType) -> bool:
    """A loose file, unlike a package, is unlikely to be installed where the workers are."""
    top = sys.modules.get(module.__name__.partition(".")[0])
    return str(module.__file__).endswith(".py") and Path(getattr(top, "__file__", None) or "").name != "__init__.py"


@contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    import cloudpickle

    with _PACKING:
        added = [module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
