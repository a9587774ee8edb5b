"""The true values behind the simulated tests."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from uqcore import Array, ByName, Knowledge, Scalar, StudyError, suggest

_TRIED = 1024


class DottedNumbers(ByName):
    """Numbers by name. TOML reads an unquoted x.mean as a table within a table, so such tables are flattened."""

    __slots__ = ()

    def __init__(self, **options: Any) -> None:
        super().__init__(Scalar((-1e300, 1e300)), "{ name = 0.5 }", **options)

    def parse(self, value: Any) -> Any:
        return super().parse(_flattened(value) if isinstance(value, Mapping) else value)


def _flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, entry in table.items():
        if isinstance(entry, Mapping):
            flat |= {f"{name}.{inner}": each for inner, each in _flattened(entry).items()}
        else:
            flat[name] = entry
    return flat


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
