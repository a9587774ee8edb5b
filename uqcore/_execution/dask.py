"""Workers of a Dask cluster, which need share no disk with this machine."""

import shutil
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import distributed

from uqcore._base.errors import Cancelled, RunError, StudyError, UqcoreError, brief
from uqcore._base.progress import cancellable
from uqcore._execution.batch import FAILED_RUNS, Batch, Solver
from uqcore._execution.model_bundle import ModelBundle, run_for_another
from uqcore._execution.workers import WorkerLost, WorkerRetired, Workers
from uqcore.numerics import Array

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 1
_SHORT_SECONDS = 10
_SECONDS_TO_HAND_OVER = 5
_BYTES_PER_FAILURE = 50 * 2**20


class Cluster(Workers):
    """`scheduler` is an address, or a cluster or client that the user made and that stays open."""

    remote = True

    def __init__(self, scheduler: Any) -> None:
        self._own_client = not isinstance(scheduler, distributed.Client)
        self._client = _connect(scheduler) if self._own_client else scheduler
        self._executor = self._client.get_executor(pure=False)
        self._installed: list[str] = []
        self._tasks: set[Future[Batch]] = set()
        self._count, self._counted_at = 0, -float("inf")

    @property
    def count(self) -> int:
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
            with _cluster_errors():
                self._count = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._count

    def window(self, seconds_per_run: float) -> int:
        """Short runs queue on the workers, to shorten the gaps. The one to spare lets an adaptive cluster grow."""
        return self.count * (2 if seconds_per_run < _SHORT_SECONDS else 1) + 1

    def submit(self, bundle: ModelBundle, inputs: Mapping[str, Array]) -> "Future[Batch]":
        with _cluster_errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            if bundle.name not in self._installed:
                self._installed.append(bundle.name)
                self._client.register_plugin(_ModelPlugin(bundle), name=bundle.name)
            future = self._executor.submit(run_model, bundle.name, _Inputs(inputs))
        self._tasks.add(future)
        return future

    def result(self, future: "Future[Batch]") -> Batch:
        self._tasks.discard(future)
        with _cluster_errors():
            try:
                return future.result()
            except Cancelled:  # the study still wants it, so it was the worker that ended
                raise WorkerRetired from None
            except distributed.KilledWorker:  # Dask has already tried it on several workers
                raise WorkerLost(killed=False) from None

    def abandon(self) -> None:
        while self._tasks:
            self._tasks.pop().cancel()

    def close(self) -> None:
        self.abandon()
        with suppress(Exception):  # the scheduler may be gone
            if self._client.status == "running":
                for name in self._installed:
                    self._client.unregister_worker_plugin(name)
        if self._own_client:
            with suppress(Exception):
                self._client.close(timeout=2)


def _connect(scheduler: Any) -> Any:
    remedy = "Give the address that `dask scheduler` printed, like tcp://HOST:8786, and check that it is running."
    if not (isinstance(scheduler, str) and scheduler.strip()) and not hasattr(scheduler, "scheduler_address"):
        raise StudyError(f"{brief(scheduler)} is neither an address nor a cluster.", remedy, key="--scheduler")
    try:
        return distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        problem = f"no Dask scheduler answers at {brief(scheduler)} ({error})."
        raise StudyError(problem, remedy, key="--scheduler") from None


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except (UqcoreError, WorkerLost, WorkerRetired):
        raise
    except (Exception, CancelledError) as error:
        raise RunError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that its scheduler is running, and that it "
            "and the workers have this version of uqcore. Then carry on with --resume."
        ) from error


class _Inputs:
    """Dask would search a plain dict for tasks and keys."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self.values = values


class _ModelPlugin(distributed.WorkerPlugin):
    """The model on one worker. Dask hands it to workers that join later too."""

    def __init__(self, bundle: ModelBundle) -> None:
        self._bundle = bundle

    def setup(self, worker: Any) -> None:
        self._worker = worker
        self._lock = threading.Lock()
        self._ended = False
        self._last = threading.local()
        self._root: Path | None = None
        self._solver: Solver | None = None

    def teardown(self, worker: Any) -> None:
        self._ended = True
        if self._root:
            shutil.rmtree(self._root, ignore_errors=True)

    def run(self, inputs: Mapping[str, Array]) -> Batch:
        key = self._worker.get_current_task()

        def stop_if_unwanted() -> None:
            if self._ended or getattr(self._worker.state.tasks.get(key), "state", "") == "cancelled":
                raise Cancelled("The study no longer wants this run.")

        self._await_handover(key)
        with self._lock:
            if self._solver is None:
                self._root = self._root or Path(tempfile.mkdtemp(prefix="uqcore-", dir=self._worker.local_directory))
                self._folder = self._bundle.unpack(self._root)
                self._solver = self._bundle.load(self._folder)
        try:
            with cancellable(stop_if_unwanted):
                batch = run_for_another(self._solver, inputs)
        except RunError:
            stop_if_unwanted()
            raise
        if batch.causes:
            stop_if_unwanted()  # a worker that closes takes the model's files with it
        for cause in batch.causes.values():
            batch.files |= _failed_run_files(self._folder, cause)
        return batch

    def _await_handover(self, key: str) -> None:
        """A result stays on its worker until the study has fetched it, and would be lost if the next run crashed."""
        last, self._last.key = getattr(self._last, "key", None), key
        deadline = time.monotonic() + _SECONDS_TO_HAND_OVER
        while last in self._worker.data and time.monotonic() < deadline:
            time.sleep(0.015)


def run_model(name: str, inputs: _Inputs) -> Batch:
    plugin = distributed.get_worker().plugins.get(name)
    if plugin is None:
        raise Cancelled("The study no longer wants this run.")
    return plugin.run(inputs.values)


def _failed_run_files(folder: Path, cause: str) -> dict[str, bytes]:
    """The files of the kept folder that a failure names; the small ones first, since those hold the messages."""
    files, room = {}, _BYTES_PER_FAILURE
    for kept in (kept for kept in (folder / FAILED_RUNS).glob("*") if kept.name in cause):
        with suppress(OSError):
            for size, file in sorted((file.stat().st_size, file) for file in kept.rglob("*") if file.is_file()):
                if (room := room - size) >= 0:
                    files[file.relative_to(folder).as_posix()] = file.read_bytes()
        shutil.rmtree(kept, ignore_errors=True)
    return files
