"""What both kinds of external model need of a single run."""

import math
import time
from collections.abc import Callable

from uqcore import stop_if_cancelled

_SECONDS_BETWEEN_LOOKS = 0.1


class FailedRun(RuntimeError):
    """One run failed. The first line is the same each time it does; the solver's own words come below it."""


class NoResult(FailedRun):
    """The program ended well, but did not give what the study asks of it."""


class TimedOut(FailedRun, TimeoutError):
    """No answer came in time. The study can tell whether the run was waiting behind others."""


def wait(has_ended: Callable[[float], bool], timeout: float | None, failure: type[FailedRun] = FailedRun) -> None:
    """Wait through `has_ended(seconds)`, in spells short enough for the study to be cancelled."""
    deadline = time.monotonic() + (timeout or math.inf)
    while not has_ended(min(_SECONDS_BETWEEN_LOOKS, max(0.0, deadline - time.monotonic()))):
        stop_if_cancelled()
        if time.monotonic() >= deadline:
            raise failure(f"it did not end within the timeout of {timeout:g} s")
