"""Runs a program, and leaves none of its processes behind."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from uqcore_external import _guard
from uqcore_external._runs import FailedRun, wait

STDOUT, STDERR = "uqcore-stdout.txt", "uqcore-stderr.txt"
_LAST_LINES = 10
_LAST_BYTES = 4096
_TELLING = threading.Lock()


def run_program(arguments: list[str], work: Path, timeout: float | None) -> None:
    """Run in the folder `work`, with what it prints kept beside that folder. Raises FailedRun."""
    _tell_guard(0, None)  # started first, so that no solver goes unguarded
    with (work.parent / STDOUT).open("wb") as stdout, (work.parent / STDERR).open("wb") as stderr:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=work,
                env={**os.environ, "PWD": str(work)},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            raise FailedRun(f"it could not be started ({error.strerror}); a script needs a right #! line") from None
    waiter = threading.Thread(target=process.wait, daemon=True)  # wakes at once, where Popen.wait(timeout) polls

    def has_ended(seconds: float) -> bool:
        waiter.join(seconds)
        return process.returncode is not None

    try:
        _tell_guard(process.pid, work.parent)
        waiter.start()
        wait(has_ended, timeout)
    finally:
        _guard.end_tree(process.pid, running=process.returncode is None)
        process.wait()
        _tell_guard(process.pid, None)
    if process.returncode > 0:
        raise FailedRun(f"it ended with exit code {process.returncode}")
    if process.returncode < 0:
        raise FailedRun(f"it was ended by signal {-process.returncode} ({signal.strsignal(-process.returncode)})")


def last_lines(folder: Path) -> list[str]:
    """The end of what a run printed, on standard output and then on standard error."""
    lines = []
    for log in (folder / STDOUT, folder / STDERR):
        with suppress(OSError), log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _LAST_BYTES))
            printed = file.read().decode(errors="replace").expandtabs().splitlines()
            plain = ("".join(filter(str.isprintable, line)).rstrip() for line in printed)
            lines += [line for line in plain if line][-_LAST_LINES:]
    return lines


@cache
def _guard_of(pid: int) -> subprocess.Popen[bytes]:
    """One for each process that runs solvers. It reads to the end of its input, which is when that process dies."""
    return subprocess.Popen(
        [sys.executable, "-P", _guard.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    )


def _tell_guard(pid: int, folder: Path | None) -> None:
    with _TELLING, suppress(OSError):
        pipe = _guard_of(os.getpid()).stdin
        assert pipe is not None
        pipe.write(json.dumps([pid, folder and str(folder)]).encode() + b"\n")
