"""Spends a budget where the steps ask, and answers them from Gaussian processes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from uqcore import (
    Array,
    Bounds,
    Budget,
    Emulation,
    FailureProblem,
    Propagator,
    Reduction,
    RunError,
    Step,
    StepResult,
)
from uqcore_emulator._input_pool import Pool, Reservoir, as_inputs, as_rows, completed, spread_out, untried_levels
from uqcore_emulator._limit_state import doubtful, emulated_bounds
from uqcore_emulator._predictive_variance import take_points
from uqcore_emulator._process import KernelExpansion
from uqcore_emulator._report import reported
from uqcore_emulator._scales import varies
from uqcore_emulator._schedule import Schedule, require_enough
from uqcore_emulator._surface import ResponseSurface, evaluate, one_thread
from uqcore_emulator._surrogates import Surrogates
from uqcore_emulator._widening import widened

_POOL, _CANDIDATES, _DISTANT = 1000, 3000, 300
_RUNS_TO_CHOOSE_FROM = 160
_FOR_SIGNS = 8  # realisations
_MOST_SURFACES = 4
_WEIGHT_WHERE_CRASHING = 0.05  # a few runs there still move the region's edge

Margins = Callable[[Mapping[str, Array]], Array]


@dataclass
class _Pass:
    """What one run of a step has asked for."""

    asked: Reservoir
    answers: int = 0
    used: dict[str, ResponseSurface] = field(default_factory=dict)
    pools: list[Pool] = field(default_factory=list)
    needed: dict[str, ResponseSurface] = field(default_factory=dict)
    told: str = "nothing"
    widens_itself: bool = False


class GaussianEmulation(Emulation):
    def __init__(self, budget: Budget) -> None:
        super().__init__(budget)
        self._surrogates: Surrogates | None = None
        self._pool: Pool | None = None

    def _dim(self, step: Step) -> int:
        """The inputs that vary; known constants cost nothing."""
        return int(varies(spread_out(self.context, step, self.budget.inputs, 16, np.random.default_rng(0))).sum())

    def check(self) -> None:
        require_enough(self.budget, self.context)

    def begin(self, step: Step) -> None:
        self._step, self._rng = step, self.context.rng
        self._schedule = Schedule(self.budget, step, self._dim(step))
        self._surrogates = self._pool = None
        self._pool_is_all = False  # whether the step has said that nothing else matters
        # Among many runs, the fit must know which matter.
        self.rehearsal = bool(step.budget_share) and (
            self._schedule.left > 0 or len(self.budget.runs) > _RUNS_TO_CHOOSE_FROM
        )
        self._start_pass()

    def _start_pass(self) -> None:
        self._pass = _Pass(Reservoir(_POOL, self._rng))
        self._listening: list[tuple[Reservoir, dict[str, ResponseSurface]]] = []
        self._realised: Callable[[ResponseSurface], list[KernelExpansion]] | None = None

    def _spread_out(self, count: int) -> Array:
        return spread_out(self.context, self._step, self.budget.inputs, count, self._rng)

    def _run(self, x: Array) -> None:
        if len(x):
            self.context.report(f"making {len(x)} true runs, after {self.budget.spent} of {self.budget.limit}")
            self.budget.run(as_inputs(x, self.budget.inputs))
        self._surrogates = None

    def _fitted(self) -> Surrogates:
        """The opening runs wait for the first call, so that a step that makes none spends none."""
        if self._pool is None:
            while count := self._schedule.opening(int(self.budget.runs.worked.sum())):
                x = self._spread_out(count)
                if not len(x := x[self._untried(x)]):
                    break
                self._run(x)
            self._require_working()
            self._pool = Pool.of(self._spread_out(_POOL))
        if self._surrogates is None:
            self._surrogates = Surrogates(self.budget, self._pool)
        return self._surrogates

    def _untried(self, x: Array) -> Array:
        both = np.vstack([as_rows(self.budget.runs.inputs, self.budget.inputs), x])
        return np.isin(np.arange(len(both)), np.unique(both, axis=0, return_index=True)[1])[-len(x) :]

    def _require_working(self) -> None:
        worked = self.budget.runs.worked
        if worked.sum() < min(len(worked), self._dim(self._step) + 3) or not worked.any():
            raise RunError(
                f"Only {worked.sum()} of the model's {len(worked)} true runs worked, which is too few to emulate it. "
                "Keep the inputs within the model's range, or raise `budget`."
            )

    def predict(self, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]) -> dict[str, Array]:
        surrogates, x = self._fitted(), as_rows(inputs, self.budget.inputs)
        surfaces = surrogates.surfaces(histories)
        self._pass.answers += len(x)
        for reservoir, used in [(self._pass.asked, self._pass.used), *self._listening]:
            reservoir.add(x)
            used |= {surface.name: surface for surface in surfaces}
        crashes = surrogates.region(x) if surrogates.region else None
        found: dict[str, Array] = {}
        for surface in surfaces:
            with np.errstate(all="ignore"):
                values = evaluate(self._form(surface, len(x)), x)
            if crashes is not None:
                values[crashes] = np.nan
            found |= {surface.name: values} if surface.name else dict(zip(self.budget.outputs, values.T, strict=True))
        return found

    def _form(self, surface: ResponseSurface, count: int) -> list[KernelExpansion]:
        if self._realised:
            return self._realised(surface)
        return surface.quick_mean(count) if self._pool_is_all else surface.mean

    @contextmanager
    def needed(self, margins: Margins | None = None) -> Iterator[None]:
        heard: tuple[Reservoir, dict[str, ResponseSurface]] = (
            Reservoir(_CANDIDATES if margins else _POOL, self._rng),
            {},
        )
        self._listening.append(heard)
        try:
            yield
        finally:
            self._listening.pop()
        if heard[0].count and not self._realised:
            x = heard[0].rows()
            self._pass.pools.append(self._near_limit(Pool.of(x), margins) if margins else Pool.of(x))
            self._pass.needed |= heard[1]
            self._pass.told = "limit state" if margins or self._pass.told == "limit state" else "inputs"

    def _near_limit(self, visited: Pool, margins: Margins) -> Pool:
        inputs = completed(as_inputs(visited.x, self.budget.inputs), self.context, self._rng)
        mean = margins(inputs)
        return doubtful(
            visited.x, mean, [margins(inputs) for _ in self._realisations(_FOR_SIGNS, visited, False)], _POOL
        )

    def bound(self, method: Propagator, problem: FailureProblem, rng: np.random.Generator) -> tuple[Bounds, float]:
        return emulated_bounds(self, method, problem, rng)

    def realisations(self, count: int) -> Iterator[int]:
        done = self._pass
        if done.answers and not self._realised:
            done.widens_itself = True
            pool = done.pools[-1] if done.pools else Pool.of(done.asked.rows())
            yield from self._realisations(count, pool, self._step.in_tails)

    def _realisations(self, count: int, pool: Pool, distant: bool) -> Iterator[int]:
        drawn: dict[ResponseSurface, list[list[KernelExpansion]]] = {}
        further = self._spread_out(_DISTANT) if distant else pool.x[:0]

        def realised(surface: ResponseSurface) -> list[KernelExpansion]:
            if surface not in drawn:
                with one_thread():
                    drawn[surface] = surface.realisations(count, pool, further, self._rng)
            return drawn[surface][number]

        self._realised = realised
        try:
            for number in range(count):
                yield number
        finally:
            self._realised = None

    def _needs(self) -> tuple[Pool, list[ResponseSurface]]:
        done = self._pass
        pool = Pool.joined(done.pools, _POOL, self._rng) if done.pools else Pool.of(done.asked.rows())
        return pool, list((done.needed or done.used).values())

    def refine(self) -> None:
        if self._pass.answers:
            self._pool, surfaces = self._needs()
            self._pool_is_all = self._pass.told == "inputs"
            count = self._schedule.aimed(self._pass.told)
            self._run(self._next_batch(self._pool, surfaces[:_MOST_SURFACES], count))
        self.rehearsal = bool(self._pass.answers) and not self._schedule.finished
        self._start_pass()

    def _next_batch(self, pool: Pool, surfaces: list[ResponseSurface], count: int) -> Array:
        region = self._fitted().region
        weights = pool.weights * self._untried(pool.x)
        if region:
            weights[region(pool.x)] *= _WEIGHT_WHERE_CRASHING
        runs = as_rows(self.budget.runs.inputs, self.budget.inputs)
        new = untried_levels(runs, pool.x[weights > 0], count // 2)
        weights[(pool.x[:, None] == new).all(axis=2).any(axis=1)] = 0
        with one_thread():
            variances = [each for surface in surfaces for each in surface.variances(pool)] if count else []
            aimed = np.vstack([new, pool.x[take_points(variances, count - len(new), weights, self._rng)]])
        if count and not len(aimed) and self._step.in_tails:  # nothing has varied yet: go on looking
            aimed = self._spread_out(count)
            return aimed[self._untried(aimed)]
        return aimed

    def conclude(self, result: StepResult, again: Callable[[], StepResult]) -> StepResult:
        done = self._pass
        if not done.answers:
            return result
        pool, surfaces = self._needs()
        if not done.widens_itself:
            others = []
            for number in self._realisations(_repeats(done.answers), pool, self._step.in_tails):
                self.context.report(f"weighing the emulator's error, {number + 1}")
                others.append(again())
            result = widened(result, others)
        surfaces = list((done.used | {surface.name: surface for surface in surfaces}).values())
        # Along a limit state, outputs are not meant to spread. Against tests, only the measured ones count.
        judged = [] if done.told == "limit state" else [*self.budget.outputs, *self.budget.histories]
        if judged and self._step.at_test_conditions and self.context.has_observations:
            judged = self.context.specimens.measured
        return reported(result, self.budget, self._fitted(), surfaces, pool, judged)


def _repeats(answers: int) -> int:
    return 8 if answers < 2_000_000 else 4
