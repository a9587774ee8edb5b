"""Calls a model in a process of its own, which can be ended even while compiled code hangs.

The two exchange pickles over the child's standard input and output. Nothing of that is stored.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from uqcore import RunError, Simulator, StudyError, UqcoreError, stop_if_cancelled

_SECONDS_BETWEEN_LOOKS = 0.1
_LAUNCH = "from uqcore_models._time_limit import serve; serve()"


class TimeLimited:
    """A model's function. Each thread that calls it at once gets a process, which is kept for later calls."""

    def __init__(self, model: Simulator, inputs: Mapping[str, int], folder: Path, timeout: float) -> None:
        import cloudpickle

        try:
            self._model = cloudpickle.dumps((model, dict(inputs), folder.absolute()))
        except Exception as error:
            problem = f"it needs a process of its own, to which the function cannot be sent ({error})."
            raise StudyError(problem, 'Put it in a file, and name it as "file.py:function".', key="timeout") from None
        self._timeout = timeout
        self._idle: list[_Child] = []

    def __call__(self, values: dict[str, Any]) -> Any:
        try:
            child = self._idle.pop()
        except IndexError:
            child = _Child(self._model)
        try:
            outputs, error = child.ask(values, self._timeout)
        except BaseException:
            child.end()
            raise
        self._idle.append(child)
        if isinstance(error, tuple):
            name, text = error
            raise type(name, (RuntimeError,), {})(text)  # reads as it would without a time limit
        if error:
            raise error
        return outputs


class _Child:
    def __init__(self, model: bytes) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self.end = weakref.finalize(self, _end, self._process)
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(self._process.stdout, self._answers), daemon=True).start()
        try:
            _, error = self.ask(model, float("inf"))  # loading is no part of a run
        except RuntimeError as crash:
            error = crash
        if error:
            self.end()
            raise RunError(f"The model cannot be loaded in the process that `timeout` needs: {error}")

    def ask(self, message: Any, timeout: float) -> Any:
        assert self._process.stdin is not None
        with suppress(OSError):  # the end of its answers shows that it died
            _write(self._process.stdin, message)
        deadline = time.monotonic() + timeout
        while True:
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=min(_SECONDS_BETWEEN_LOOKS, max(deadline - time.monotonic(), 0)))
                if answer is None:
                    raise RuntimeError("it crashed the process that ran it")
                return answer
            stop_if_cancelled()
            if time.monotonic() >= deadline:
                raise TimeoutError(f"it did not end within the timeout of {timeout:g} s")


def _write(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _read(pipe: IO[bytes], into: queue.SimpleQueue[Any]) -> None:
    """Every message, and then None."""
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            into.put(pickle.load(pipe))  # noqa: S301
    into.put(None)


def _kill_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()


def _end(process: subprocess.Popen[bytes]) -> None:
    _kill_descendants(process.pid)
    process.kill()
    process.wait()
    with suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()


def serve() -> None:
    """The child's side. It ends when its input does, which is at the latest when the study dies."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the model prints is no answer
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the study to act on
    waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _read(requests, waiting)
        _kill_descendants(os.getpid())
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    function = None
    while (message := waiting.get()) is not None:
        outputs, failure = None, None
        try:
            if function is None:
                model, inputs, folder = pickle.loads(message)  # noqa: S301
                function = model.load(inputs, folder)
            else:
                with np.errstate(all="ignore"):
                    outputs = function(message)
        except (Exception, SystemExit) as error:
            failure = error if isinstance(error, UqcoreError) else (type(error).__name__, str(error))
        sys.stdout.flush()
        _write(answers, (outputs, failure))
