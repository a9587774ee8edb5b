"""The levels of a roll-up, opened and joined. A level's own input `x` is known to the others as `level.x`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import uqcore
from uqcore import (
    Array,
    Context,
    Extended,
    Marginal,
    Model,
    Observations,
    Reduction,
    Space,
    StudyError,
    Unknown,
    located,
    suggest,
)
from uqcore_validation._bench import Bench
from uqcore_validation._levels import Level, feeders, upstream
from uqcore_validation._source import DataSource, own_noise, read_tests


@dataclass(frozen=True, eq=False)
class Stage:
    """A level, ready to run."""

    name: str
    context: Context
    names: Mapping[str, str]
    """What the others call each of its inputs."""
    feeds: Sequence[str]

    def run(self, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]) -> dict[str, Array]:
        return self.context.model({own: inputs[name] for own, name in self.names.items()}, histories)


class Network:
    def __init__(self, levels: Mapping[str, Level], links: Mapping[str, Marginal], context: Context) -> None:
        space = context.space
        for name in links.keys() & space.inputs.keys():
            raise StudyError(f"{name!r} is already an input of the study.", "Remove it here.", key=f"inputs.{name}")
        self.levels, self.upstream, self._context = levels, upstream(levels), context
        self.inputs = space.inputs | dict(links)
        self.fed = feeders(levels, self.inputs)
        self.stages: dict[str, Stage] = {}
        common = dict(self.inputs)
        for name in self.upstream:
            with located(f"levels.{name}"):
                self.stages[name] = self._open(name, levels[name], common)
        self._noise: dict[str, Unknown] = {}
        self._benches = {
            (name, key): self._bench(name, key) for name in levels for key in ("calibration", "validation")
        }
        self.prior = Extended(Space(self.inputs, space.dependence, space.noise | self._noise), context.knowledge)

    def _open(self, name: str, level: Level, common: Mapping[str, Marginal]) -> Stage:
        shared: list[str] = level.shared or []
        own: dict[str, Marginal] = level.inputs or {}
        for each in shared:
            if each not in common:
                remedy = (
                    "Add it to the study's inputs or to this step's `inputs`. If a level gives it, its distribution "
                    f"there is what holds when that level's model is not valid. {suggest(each, common)}"
                )
                raise StudyError(f"{each!r} is not an input.", remedy, key="shared")
        for each in own.keys() & common.keys():
            remedy = "List it under `shared` if it is the same quantity, or else rename it."
            raise StudyError(f"{each!r} is also an input of the study.", remedy, key=f"inputs.{each}")
        self.inputs |= {f"{name}.{each}": marginal for each, marginal in own.items()}
        context = self._context.variant(
            model=level.model, inputs={each: common[each] for each in shared} | own, dependence=[], noise={},
            observations=Observations([], np.empty((0, 0))),
        )  # fmt: skip
        names = {each: each for each in shared} | {each: f"{name}.{each}" for each in own}
        feeds = [each for each, source in self.fed.items() if source == name]
        return Stage(name, replace(context, earlier_steps=()), names, feeds)

    def _bench(self, name: str, key: str) -> Bench | None:
        source: DataSource | None = getattr(self.levels[name], key)
        if source is None:
            return None
        stage = self.stages[name]
        with located(f"levels.{name}.{key}"):
            tests = read_tests(source, stage.context)
            noise, unknown = own_noise(source, tests, f"{name}.*")
        self._noise |= unknown
        tests = replace(tests, conditions={stage.names[each]: read for each, read in tests.conditions.items()})
        for each in tests.conditions.keys() & self.fed.keys():
            if not tests.conditions[each].seen.all():
                problem = f"{each} was measured in only some of the tests."
                raise StudyError(problem, "Give it for all of them, or for none.", key=f"levels.{name}.{key}")
        return Bench(tests, noise, stage.run, stage.context.model.histories, ())

    def needed(self, name: str, key: str, valid: Collection[str]) -> tuple[str, ...]:
        """The valid levels that must run before one of this level's tests, for what was not measured in it."""
        bench, wanted = self._benches[name, key], {name}
        measured = bench.tests.conditions if bench else {}
        for level in reversed(self.stages):
            if level in wanted:
                taken = (each for each in self.stages[level].names.values() if each not in measured)
                wanted |= {self.fed[each] for each in taken if self.fed.get(each) in valid}
        return tuple(level for level in self.stages if level in wanted and level != name)

    def bench(self, name: str, key: str, valid: Collection[str]) -> Bench | None:
        """A level at its tests. An input from a level that is not `valid` keeps its own distribution."""
        bench = self._benches[name, key]
        if bench is None:
            return None
        stages = [self.stages[level] for level in (*self.needed(name, key, valid), name)]
        taken = {each for stage in stages for each in stage.names.values()}
        taken -= {each for stage in stages[:-1] for each in stage.feeds}
        scattering = [each for each in self.inputs if each in taken and self.inputs[each].scatters]
        return replace(bench, run=partial(_in_turn, stages, bench.tests.conditions), scattering=scattering)


def _in_turn(
    stages: Sequence[Stage],
    measured: Collection[str],
    inputs: Mapping[str, Array],
    histories: Mapping[str, Reduction | None],
) -> dict[str, Array]:
    known = dict(inputs)
    for stage in stages[:-1]:
        found = stage.run(known, {})
        known |= {name: found[name] for name in stage.feeds if name not in measured}
    return stages[-1].run(known, histories)


class LevelInputs(uqcore.Amendment):
    """Gives the study's model the outputs of the levels, in the draws in which each is valid."""

    takes_any_times = True

    def __init__(self, stages: Sequence[Stage], private: Sequence[str]) -> None:
        super().__init__()
        self._stages, self.private = [stage for stage in stages if stage.feeds], tuple(private)

    def fed(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        known = dict(inputs)
        for stage in self._stages:
            valid = known[validity(stage.name)] > 0.5
            if valid.any():
                found = stage.run({name: known[name][valid] for name in stage.names.values()}, {})
                for name in stage.feeds:
                    known[name] = np.array(known[name], float)
                    known[name][valid] = found[name]
        return known

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        known = self.fed(inputs)
        # A failure condition that names such an input must see the value that the model had.
        return {name: known[name] for stage in self._stages for name in stage.feeds} | model(known, histories)


def validity(level: str) -> str:
    return f"{level} is valid"
