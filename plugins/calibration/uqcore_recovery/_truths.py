"""The true values behind the simulated tests."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from uqcore import Array, Knowledge, Setting, StudyError, brief, suggest

_TRIED = 1024


class Numbers(Setting):
    """A table of finite numbers by name."""

    __slots__ = ()

    def parse(self, value: Any) -> dict[str, float]:
        if not isinstance(value, Mapping):
            raise StudyError(f"{brief(value)} is not a table of numbers.", "Write it like { name = 0.5 }.")
        numbers: dict[str, float] = {}
        for name, number in value.items():
            if isinstance(number, Mapping):  # TOML reads an unquoted x.mean as a table within a table
                numbers |= {f"{name}.{inner}": each for inner, each in self.parse(number).items()}
            elif isinstance(number, int | float) and not isinstance(number, bool) and abs(number) < 1e300:
                numbers[str(name)] = float(number)
            else:
                raise StudyError(f"{brief(number)} is not a finite number.", "Give one.", key=str(name))
        return numbers


def truths(knowledge: Knowledge, given: Mapping[str, float], count: int, rng: np.random.Generator) -> Array:
    """`(count, unknowns)` possible values: those `given`, with the rest drawn from the knowledge."""
    unknowns = knowledge.space.unknowns
    for name, value in given.items():
        if name not in unknowns:
            raise StudyError(f"{name!r} is not an unknown.", suggest(name, unknowns), key="truth")
        if not unknowns[name].low <= value <= unknowns[name].high:
            problem = f"{name} = {value:g} is outside its range, [{unknowns[name].low:g}, {unknowns[name].high:g}]."
            raise StudyError(problem, "No calibration could find it there. Change one or the other.", key="truth")
    if not given:
        return knowledge.draw(count, rng).theta
    theta = knowledge.draw(max(_TRIED, count), rng).theta.copy()
    theta[:, [list(unknowns).index(name) for name in given]] = list(given.values())
    possible = theta[knowledge.space.at(theta).possible]
    if not len(possible):
        remedy = (
            "Check them against each other, and give all the unknowns of an input whose values constrain each other."
        )
        raise StudyError("no distribution has these values.", remedy, key="truth")
    return np.tile(possible, (math.ceil(count / len(possible)), 1))[:count]
