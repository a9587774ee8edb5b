"""Processes on this machine that make runs."""

import os
import re
import signal
import threading
import time
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any, ClassVar

from uqcore._execution.batch import Batch, Solver
from uqcore._execution.model_bundle import ModelBundle, run_for_another
from uqcore.numerics import Array

_SECONDS_BETWEEN_LOOKS = 0.05


class WorkerLost(Exception):
    """A worker died during a task. If it was `killed` from outside, the task may not be to blame."""

    def __init__(self, killed: bool) -> None:
        self.killed = killed


class WorkerRetired(Exception):
    """A worker was closed in good order during a task, as at the end of its lifetime."""


class Workers:
    """Somewhere else to make runs."""

    remote: ClassVar[bool]
    """Whether they are on other machines."""

    @property
    def count(self) -> int:
        """How many runs they can make at once just now."""
        raise NotImplementedError

    def window(self, seconds_per_run: float) -> int:
        """How many tasks to have under way."""
        return self.count

    def ready(self, bundle: ModelBundle) -> bool:
        """Start loading the model, and tell whether a task would now begin at once."""
        return True

    def submit(self, bundle: ModelBundle, inputs: Mapping[str, Array]) -> "Future[Batch]":
        raise NotImplementedError

    def result(self, future: "Future[Batch]") -> Batch:
        """The outcome of a task that is done. May raise WorkerLost."""
        raise NotImplementedError

    def abandon(self) -> None:
        """End the tasks that are under way."""
        raise NotImplementedError

    def close(self) -> None:
        self.abandon()


class LocalWorkers(Workers):
    """Each has a pool of its own: loky ends a whole pool when one process dies, and would not say whose run did it."""

    remote = False

    def __init__(self, count: int) -> None:
        self._bundles: dict[str, ModelBundle] = {}
        self._pools: list[Any] = [None] * count
        self._tasks: list[Future[Batch] | None] = [None] * count
        self._loading: dict[str, list[Future[None]]] = {}

    @property
    def count(self) -> int:
        return len(self._pools)

    def ready(self, bundle: ModelBundle) -> bool:
        self._admit(bundle)
        if bundle.name not in self._loading:
            self._loading[bundle.name] = [self._send(place, _load, bundle.name) for place in range(self.count)]
        return all(future.done() and not future.exception() for future in self._loading[bundle.name])

    def submit(self, bundle: ModelBundle, inputs: Mapping[str, Array]) -> "Future[Batch]":
        self._admit(bundle)
        place = next(place for place, task in enumerate(self._tasks) if task is None or task.done())
        future = self._tasks[place] = self._send(place, _run, bundle.name, inputs)
        return future

    def _admit(self, bundle: ModelBundle) -> None:
        """A process is given its models when it starts, also when loky starts it anew."""
        if bundle.name not in self._bundles:
            self.abandon()
            self._bundles[bundle.name] = bundle

    def _send(self, place: int, *call: Any) -> "Future[Any]":
        from loky import ProcessPoolExecutor

        if self._pools[place] is not None:
            with suppress(BrokenExecutor):
                return self._pools[place].submit(*call)
        self._pools[place] = ProcessPoolExecutor(1, initializer=_start, initargs=(self._bundles, os.getpid()))
        return self._pools[place].submit(*call)

    def result(self, future: "Future[Batch]") -> Batch:
        try:
            return future.result()
        except BrokenExecutor as error:
            # Without an exit code, which loky never gives on Windows, the run may not be to blame.
            code = re.search(r"\{(\w+)\(-?\d+\)", str(error))
            raise WorkerLost(killed=code is None or code[1] in ("SIGKILL", "SIGTERM")) from None

    def abandon(self) -> None:
        pools = [pool for pool in self._pools if pool is not None]
        self._pools, self._tasks, self._loading = [None] * self.count, [None] * self.count, {}
        endings = [threading.Thread(target=pool.shutdown, kwargs={"kill_workers": True}) for pool in pools]
        for ending in endings:
            ending.start()
        for ending in endings:
            ending.join()


# The rest runs in the workers.
_bundles: dict[str, ModelBundle] = {}
_solvers: dict[str, Solver] = {}


def _start(bundles: dict[str, ModelBundle], parent: int) -> None:
    _bundles.update(bundles)
    # Ctrl-C is for the study to act on. SIG_IGN would be inherited by the programs that a model starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """Leave no process behind, even if the study is killed outright."""
    import psutil

    me = psutil.Process()
    with suppress(psutil.Error):
        study = psutil.Process(parent)
        while study.is_running() and study.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    for child in me.children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)


def _load(name: str) -> None:
    if name not in _solvers:
        _solvers[name] = _bundles[name].load()


def _run(name: str, inputs: Mapping[str, Array]) -> Batch:
    _load(name)
    return run_for_another(_solvers[name], inputs)
