"""Tells a run that is too slow from one that waited in a server's queue, which a client cannot see."""

import math
import time
from collections.abc import Callable, Mapping

from uqcore._base.errors import RunError
from uqcore._execution.batch import Batch, Solver
from uqcore.numerics import Array

_TRIES = 4  # with their pauses, they outlast a run of ten times the timeout
_SECONDS_BETWEEN_LOOKS = 0.1


class Congestion:
    """A timeout counts only if the run had the server to itself. Otherwise it is made again once the server is free."""

    def __init__(self, solver: Solver, timeout: float) -> None:
        self._solver, self._timeout = solver, timeout
        self.window: float = math.inf
        """How many runs may be under way at once."""
        self._abandoned = 0
        """Runs that timed out, on which the server may still be working."""
        self._quick: Mapping[str, Array] | None = None
        """The inputs of a run that ended in time."""

    def is_final(self, inputs: Mapping[str, Array], batch: Batch, alone: bool) -> bool:
        if not batch.timed_out:
            self._quick = inputs
            return True
        self._abandoned += 1
        return alone and self._abandoned == 1

    def run_alone(self, inputs: Mapping[str, Array], under_way: int, look: Callable[[], None]) -> Batch:
        """Make a doubtful run again, after `under_way` were allowed at once. `look` may raise Cancelled."""
        self._await_free_server(look)
        start = time.monotonic()
        batch = self._solver.run(inputs)
        if not batch.timed_out:
            # As many as would end in half the timeout, if the server makes one at a time.
            fitting = int(self._timeout / (2 * max(time.monotonic() - start, 1e-6)))
            self.window = max(1, min(self.window, under_way - 1, fitting))
        self.is_final(inputs, batch, alone=True)
        return batch

    def _await_free_server(self, look: Callable[[], None]) -> None:
        """The server is not told of a timeout. It is free once it answers a run that is known to be quick."""
        if not self._abandoned:
            return
        pause = self._abandoned * self._timeout
        if self._quick is None:
            _sleep(pause, look)
        else:
            for attempt in range(_TRIES):
                _sleep(attempt * pause, look)
                if not self._solver.run(self._quick).timed_out:
                    break
            else:
                raise RunError(
                    "The server no longer answers in time, even a run that it answered before: one that hangs may "
                    "block it. Restart it or raise `timeout`, and carry on with --resume on one worker."
                )
        self._abandoned = 0


def _sleep(seconds: float, look: Callable[[], None]) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        look()
