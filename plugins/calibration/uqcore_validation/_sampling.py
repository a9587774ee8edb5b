"""The likelihood of one or more sets of tests, with what is new in each test simulated."""

import copy
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

import uqcore
from uqcore import Posterior, Score, Space, StudyError
from uqcore_validation._bench import Bench, Event

_FIRST_SAMPLES, _MOST_SAMPLES = 128, 2048
_ALTERNATIVES = 3
_SHIFT_TO_REPEAT = 0.2
_FINER_KERNEL = 0.3  # with four times the specimens, this leaves a twentieth of a bias that goes as its square


def log_likelihood(
    bench: Bench, space: Space, m: int, rng: np.random.Generator, event: Event | None = None, kernel: float = 1.0
) -> Score:
    """Of the `event`, or else of all the tests. One value for each test is smoothed by this share of the `kernel`."""
    z = bench.scores(space, m, rng)
    events = [event or Event(list(bench.tests.outputs), smoothing=kernel * (bench.tests.width == 1))]
    return lambda population: bench.log_chances(population, z, events)[0].sum(axis=1)


def require_likelihood(bench: Bench) -> None:
    for name in bench.tests.outputs:
        if bench.is_exact(name) and (not bench.varies or bench.tests.width > 1):
            remedy = "Give `noise`: a number, or a pair like [0, 1] if it is unknown. To learn scatter, use calibrate."
            raise StudyError(f"{name} has no measurement noise, so its tests have no likelihood.", remedy, key="noise")


class Builder(Protocol):
    """Gives a log likelihood that reuses `m` simulated specimens at every value of the unknowns."""

    def __call__(self, m: int, rng: np.random.Generator, *, kernel: float) -> Score: ...


class SimulatedTests(uqcore.LogLikelihood):
    """Unless `samples` is given, the simulated specimens are raised until more no longer move the answer."""

    alternatives_are_finer = True
    remedy = "A simulated likelihood is rough where scatter far exceeds noise. Raise `samples`, or use calibrate."

    def __init__(
        self,
        build: Builder,
        benches: Sequence[Bench],
        samples: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._build, self._benches, self._rng = build, benches, rng
        self._varies, self._is_fixed = any(bench.varies for bench in benches), samples is not None
        self._use((samples or _FIRST_SAMPLES) if self._varies else 1)

    def _use(self, samples: int) -> None:
        self._samples, self._score = samples, self._build(samples, self._rng, kernel=1.0)
        self.summary = {**self.summary, "samples": samples}

    def __call__(self, population: uqcore.Population) -> uqcore.Array:
        return self._score(population)

    def alternatives(self) -> Iterator[Score]:
        for _ in range(_ALTERNATIVES if self._varies else 0):
            yield self._build(4 * self._samples, self._rng, kernel=_FINER_KERNEL)

    def refined(self, posterior: Posterior) -> "SimulatedTests | None":
        if not self._varies or self._is_fixed or self._samples >= _MOST_SAMPLES:
            return None
        if uqcore.inference.simulation_error(self, posterior, self._rng).largest < _SHIFT_TO_REPEAT:
            return None
        finer = copy.copy(self)
        finer._use(4 * self._samples)
        return finer

    def run_where_needed(self, posterior: Posterior, rng: np.random.Generator) -> None:
        for bench in self._benches:
            bench.replicates(posterior.draw(256, rng), rng)
