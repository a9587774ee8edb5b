"""The kinds of test that can be bought, and what each would read."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import param

import uqcore
from uqcore import Array, Context, Export, Population, Setting, StudyError, brief, located, suggest

MOST_KINDS = 30
MOST_READINGS = 60
_EXAMPLE = '{ pull = { measures = ["force"], cost = 10 } }'


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e150:
        raise StudyError(f"{brief(value)} is not a finite number.", "Give a number.")
    return float(value)


class _Values(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise StudyError(f"{brief(value)} is not a table of numbers.", "Write it like { load = 5 }.")
        return {str(name): _number(number) for name, number in value.items()}


class _Noise(_Values):
    __slots__ = ()

    def parse(self, value: Any) -> Any:
        noise = super().parse(value) if isinstance(value, Mapping) else _number(value)
        if any(sd < 0 for sd in (noise.values() if isinstance(noise, dict) else [noise])):
            raise StudyError(f"{brief(value)} is negative.", "Give an sd of 0 or more.")
        return noise


class Kind(uqcore.Component):
    """One kind of test. Each test of it takes a new specimen."""

    required = ("measures", "cost")

    measures = uqcore.Names(doc="The outputs or inputs that it reads.")
    cost = param.Number(None, bounds=(0, 1e150), inclusive_bounds=(False, True), doc="The price of one test.")
    noise = _Noise(doc="The sd of its measurement error, or a table of them. By default the study's [data] noise.")
    conditions = _Values(doc="Inputs that are set for this test, such as its load.")
    most = param.Integer(None, bounds=(0, 10**6), doc="The most tests of this kind that can be made.")

    def check(self, context: Context) -> None:
        known, inputs = single_numbers(context), context.space.inputs
        for name in self.measures:
            if name not in known:
                raise StudyError(f"{name!r} is no single-number output or input.", suggest(name, known), key="measures")
        for name in self.noise if isinstance(self.noise, dict) else ():
            if name not in self.measures:
                raise StudyError(f"this test does not measure {name!r}.", suggest(name, self.measures), key="noise")
        for name in self.conditions or ():
            if name not in inputs or inputs[name].size > 1:
                raise StudyError(f"{name!r} is no single-number input.", suggest(name, inputs), key="conditions")
            if any(name in copula.inputs for copula in context.space.dependence):
                problem = f"{name!r} is in a copula, so no test can set it."
                raise StudyError(problem, "Make it an independent input.", key="conditions")

    def errors(self, population: Population) -> Array:
        """The sd of each reading's measurement error, `(batch, measures)`."""
        given = self.noise if isinstance(self.noise, dict) else dict.fromkeys(self.measures, self.noise)
        sds = np.zeros((len(population), len(self.measures)))
        for column, name in enumerate(self.measures):
            if given.get(name) is not None:
                sds[:, column] = given[name]
            elif name in population.space.noise:
                sds[:, column] = population.noise(name)[:, 0]
        return sds


class Kinds(Setting):
    """A table of kinds of test by name."""

    __slots__ = ()

    def parse(self, value: Any) -> dict[str, Kind]:
        if not isinstance(value, Mapping) or not value or not all(isinstance(k, str) and k.strip() for k in value):
            raise StudyError(f"{brief(value)} is not a table of tests by name.", f"Write it like {_EXAMPLE}.")
        kinds = {}
        for name, spec in value.items():
            with located(name):
                if not isinstance(spec, Mapping | Kind):
                    raise StudyError(f"{brief(spec)} does not describe a test.", f"Write it like {_EXAMPLE}.")
                kinds[name] = spec if isinstance(spec, Kind) else Kind(**spec)
        if len(kinds) > MOST_KINDS or sum(len(kind.measures) for kind in kinds.values()) > MOST_READINGS:
            problem = f"the limit is {MOST_KINDS} kinds of test, with {MOST_READINGS} readings in all."
            raise StudyError(problem, "Keep those that inform the unknowns which `sobol` ranks first.")
        return kinds

    def dump(self, value: dict[str, Kind], export: Export | None) -> dict[str, Any]:
        return {name: kind.to_spec(export) for name, kind in value.items()}


def single_numbers(context: Context) -> list[str]:
    return [*context.model.outputs, *(name for name, each in context.space.inputs.items() if each.size == 1)]


def read(context: Context, population: Population, z: Array, names: list[str], conditions: Any = None) -> Array:
    """`(batch, m, names)` at the scores `z` of `Population.inputs`, without measurement error; NaN for a failed run."""
    model, m = context.model, z.shape[-2]
    z = z if context.space.scatter_dim else z[..., :1, :]
    width = sum(each.size for each in context.space.inputs.values()) + len(model.outputs)
    found = np.empty((len(population), m, len(names)))
    for rows in uqcore.blocks(len(population), z.shape[-2] * width):
        values = population[rows].inputs(z if z.ndim == 2 else z[rows])
        values |= {name: np.full(values[name].shape, value) for name, value in (conditions or {}).items()}
        values |= model(values)
        found[rows] = np.stack([values[name] for name in names], axis=2)
    found[~np.isfinite(found).all(axis=2)] = np.nan
    return found
