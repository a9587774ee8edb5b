"""The one channel for progress and cancelling."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from uqcore._base.errors import Cancelled
from uqcore._base.shapes import Samples

_cancel_check: ContextVar[Callable[[], None] | None] = ContextVar("cancel_check", default=None)


def stop_if_cancelled() -> None:
    """Raise `Cancelled` if the study that called this model was cancelled. For a model to poll while it waits."""
    if check := _cancel_check.get():
        check()


@contextmanager
def cancellable(check: Callable[[], None] | None) -> Iterator[None]:
    """Let `stop_if_cancelled` ask `check`."""
    token = _cancel_check.set(check)
    try:
        yield
    finally:
        _cancel_check.reset(token)


@dataclass(frozen=True)
class Progress:
    """The state of the step that is running."""

    step: str
    message: str = ""
    fraction: float | None = None
    """How much of the step is done, from 0 to 1, where that can be told."""
    model_runs: int = 0
    posterior: Samples | None = None
    """The unknowns as the last finished stage left them."""
    notice: str = ""
    """News for the user that is sent only once, such as how long the study will take. Show it and leave it there."""


class Channel:
    """Listeners hear each `Progress` on the thread that runs the study; any thread may `cancel`."""

    def __init__(self, *listeners: Callable[[Progress], None]) -> None:
        self._listeners = listeners
        self._cancelled = threading.Event()

    def cancel(self) -> None:
        """Make the run raise `Cancelled` at its next report: at the latest, after the model call under way."""
        self._cancelled.set()

    def send(self, progress: Progress) -> None:
        for listener in self._listeners:
            listener(progress)

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()


class Reporter:
    """A step's end of the channel. Call it with the fields of `Progress` that changed; it may raise `Cancelled`."""

    def __init__(self, channel: Channel, step: str) -> None:
        self._channel = channel
        self._latest = Progress(step)

    def __call__(
        self,
        message: str | None = None,
        fraction: float | None = None,
        *,
        model_runs: int | None = None,
        posterior: Samples | None = None,
    ) -> None:
        latest = self._latest
        self._latest = replace(
            latest,
            message=latest.message if message is None else message,
            fraction=latest.fraction if fraction is None else fraction,
            model_runs=latest.model_runs if model_runs is None else model_runs,
            posterior=posterior or latest.posterior,
        )
        self._channel.send(self._latest)
        self.stop_if_cancelled()

    def part(self, label: str, number: int, count: int) -> "Reporter":
        """For one of `count` equal parts of the work, numbered from 0, such as a nested step."""
        return _PartReporter(self, label, number, count)

    def notify(self, notice: str) -> None:
        """Tell the user something that does not belong in the result, such as a time or a path."""
        self._channel.send(replace(self._latest, notice=notice))

    def stop_if_cancelled(self) -> None:
        """For loops too tight to report from."""
        if self._channel.cancelled:
            raise Cancelled(f"The run was cancelled during the step {self._latest.step!r}.")


class _PartReporter(Reporter):
    """Its posteriors are not the step's own, so they are not passed on."""

    def __init__(self, whole: Reporter, label: str, number: int, count: int) -> None:
        self._whole, self._label, self._number, self._count = whole, label, number, count

    def __call__(
        self,
        message: str | None = None,
        fraction: float | None = None,
        *,
        model_runs: int | None = None,
        posterior: Samples | None = None,
    ) -> None:
        self._whole(
            None if message is None else f"{self._label}: {message}",
            None if fraction is None else (self._number + fraction) / self._count,
            model_runs=model_runs,
        )

    def notify(self, notice: str) -> None:
        self._whole.notify(notice)

    def stop_if_cancelled(self) -> None:
        self._whole.stop_if_cancelled()
