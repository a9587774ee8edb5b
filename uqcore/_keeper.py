"""Decides which of a model's runs go into the store, and tells the user."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from uqcore._fingerprint import Fingerprint
from uqcore._ledger import Ledger
from uqcore._numerics import Array
from uqcore._pace import Pace
from uqcore._site import Site
from uqcore._solver import FAILED_RUNS, Batch, count_of

_MOST_HELD = 1000
_MOST_FOLDERS = 20


class Keeper:
    """The first runs are held in memory until the model proves slow, so a cheap one never touches the disk."""

    def __init__(
        self,
        site: Site,
        fingerprint: Fingerprint | None,
        inputs: Mapping[str, int],
        shapes: Mapping[str, tuple[int, ...]],
        pace: Pace,
        folder: Path,
    ) -> None:
        self._site, self._pace, self._folder = site, pace, folder
        self._held: list[tuple[Mapping[str, Array], Batch]] = []
        self._seen = self._folders = 0
        self._ledger: Ledger | None = None
        if site.store and fingerprint:
            widths = {name: math.prod(shape) for name, shape in shapes.items()}
            self._ledger = Ledger(site.store, fingerprint, inputs, widths, site.is_trial)
            if site.trials:
                self._ledger.adopt_trials(site.trials)
            if site.retry_failed:
                self.forget_failures()

    def read(self, inputs: Mapping[str, Array], into: Batch) -> tuple[Array, Array] | None:
        """As `Ledger.read`, or None where the store is not in use."""
        ledger = self._ledger
        if ledger is None or self._pace.cheap or not (ledger.had_runs or self._pace.slow):
            return None
        found, first = ledger.read(inputs, into)
        if ledger.had_runs and found.any():
            self._site.say(
                "store",
                f"Reading back the runs that are kept in {ledger.store.path}. If the model has changed in a way that "
                "its settings and declared files do not show, delete that file.",
            )
        return found, first

    def keep(self, inputs: Mapping[str, Array], batch: Batch) -> None:
        ledger, slow = self._ledger, self._pace.slow
        self._seen += count_of(inputs)
        if ledger and (slow or (ledger.had_runs and not self._pace.cheap)):
            ledger.keep([run for held in (*self._held, (inputs, batch)) for run in ledger.runs(*held)])
            self._held = []
            self._site.say("store", f"Each run is kept in {ledger.store.path}. If stopped, carry on with --resume.")
        elif ledger and self._seen <= _MOST_HELD:
            self._held.append(({name: values.copy() for name, values in inputs.items()}, batch))
        elif slow and not ledger and self._pace.seconds > 30:
            self._site.say("store", "The runs are not being kept. To keep them, name a file as the store.")
        self._bring_home(batch.files)
        if slow and batch.causes:
            self._site.say("failure", f"A run failed. It {next(iter(batch.causes.values()))}")

    def _bring_home(self, files: Mapping[str, bytes]) -> None:
        """Write what a failed run left on another machine."""
        self._folders += bool(files)
        for name, content in files.items() if self._folders <= _MOST_FOLDERS else ():
            file = self._folder / name
            if file.resolve().is_relative_to((self._folder / FAILED_RUNS).resolve()):
                with suppress(OSError):
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(content)

    def forget_failures(self) -> None:
        self._held = []
        if self._ledger:
            self._ledger.forget(failures_only=True)

    def finish(self) -> None:
        """A busy machine can make a cheap model seem slow for a while."""
        if self._ledger and self._pace.cheap and not self._ledger.had_runs:
            self._ledger.forget(failures_only=False)
