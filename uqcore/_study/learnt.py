"""What a result has learnt, and from which tests: all that a later study needs to start from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uqcore._base.component import is_number
from uqcore._base.errors import Caution
from uqcore._base.shapes import Samples
from uqcore._contracts.amendment import Amendment
from uqcore._contracts.batches import of_new_batches
from uqcore._contracts.step import StepResult
from uqcore._data.assembly import written_specimens
from uqcore._data.specimens import Specimens
from uqcore._inputs.knowledge import Posterior
from uqcore._inputs.noise import Noise
from uqcore._inputs.space import Space
from uqcore._study import toml
from uqcore.numerics import Array, resample

RELATIVE, ABSOLUTE = "percentage", "plain sd"


@dataclass(frozen=True, eq=False)
class Learnt:
    """The last posterior: `values` `(count, len(names))` with `weights`."""

    names: list[str]
    values: Array
    weights: Array
    derived: list[str]
    """Those of the `names` that follow from others."""
    ends: dict[str, list[float]]
    """Each unknown's range, where it is on record."""
    kinds: dict[str, str]
    """As `kinds_in` gives them."""
    added_noise: list[str]
    """The outputs whose noise a calibration added itself."""
    corrections: list[str]
    """The amendments to the model that go with the posterior, such as a discrepancy."""
    warnings: list[Caution]
    tests: list[Specimens]
    """All that entered it, through any chain of results."""
    lacks_tests: bool = False
    """Whether some more entered it, which are not on record."""


def kinds_in(space: Space) -> dict[str, str]:
    """What gives an unknown's name its meaning: by input, its type; and for `y.noise`, whether it is relative."""
    noise = {f"{name}.noise": RELATIVE if Noise.of(sd).relative else ABSOLUTE for name, sd in space.noise.items()}
    return {name: marginal.key for name, marginal in space.inputs.items()} | noise


def learnt_from(
    posterior: Posterior, own_noise: Sequence[str], warnings: list[Caution], tests: list[Specimens], lacks_tests: bool
) -> Learnt:
    """`own_noise` are the outputs to which the study itself gave one."""
    moved, posterior = posterior._learnt(), of_new_batches(posterior)
    space = posterior.space
    quantities = space.at(posterior.theta).quantities()
    owners = {name.partition(".")[0] for name in moved}
    derived = [name for name in quantities if name not in space.unknowns and name.partition(".")[0] in owners]
    names = [name for name in quantities if name in moved or name in derived]
    return Learnt(
        names,
        np.column_stack([np.empty((len(posterior.theta), 0)), *(quantities[name] for name in names)]),
        posterior.weights,
        derived,
        {name: [each.low, each.high] for name, each in space.unknowns.items() if name in moved},
        kinds_in(space),
        [output for output in space.noise if output not in own_noise],
        [name for name, each in space.inputs.items() if isinstance(each, Amendment) and not each.key],
        warnings,
        tests,
        lacks_tests,
    )


def learnt_in_older_result(steps: Mapping[str, StepResult], study: str, data: Specimens | None) -> Learnt | None:
    """Formats 1 and 2 hold no such record, so it is put together from the steps' draws and the study's text."""
    drawn = {
        name: shape
        for name, step in steps.items()
        for shape in step.shapes.values()
        if isinstance(shape, Samples) and shape.role == "posterior" and shape.names
    }
    if not drawn:
        return None
    spec = toml.parse(study)
    inputs = {name: _as_table(each) for name, each in spec.get("inputs", {}).items()}
    names, values, weights = _joined(list(drawn.values()))
    noise = spec.get("data", {}).get("noise")
    ranges = {f"{name}.{key}": value for name, table in inputs.items() for key, value in table.items()}
    noisy = [name.removesuffix(".noise") for name in names if name.endswith(".noise")]
    ranges |= {f"{name}.noise": noise.get(name) if isinstance(noise, dict) else noise for name in noisy}
    settings = {each.get("name", each["type"]): each for each in map(_as_table, spec.get("steps", ()))}
    tests = [_tests_of(settings.get(name, {}), steps[name].summary, data) for name in drawn]
    return Learnt(
        names,
        values,
        weights,
        [each for name in drawn for each in steps[name].summary.get("derived", ())],
        {name: ends for name, ends in ranges.items() if _is_pair(ends)},
        {name: table["type"] for name, table in inputs.items()} | {f"{name}.noise": ABSOLUTE for name in noisy},
        [] if noise else noisy,
        [
            "model discrepancy" if "discrepancy" in each else "correction for the mesh"
            for each in settings.values()
            if "discrepancy" in each or each["type"] == "verify"
        ],
        [warning for name in drawn for warning in steps[name].warnings],
        [each for each in tests if each is not None],
        any(each is None for each in tests) or any("file" in settings.get(name, {}) for name in drawn),
    )


def _as_table(spec: Any) -> dict[str, Any]:
    return spec if isinstance(spec, dict) else {"type": spec if isinstance(spec, str) else "constant"}


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(is_number, value))


def _joined(shapes: list[Samples]) -> tuple[list[str], Array, Array]:
    """The last draws, beside earlier ones of any other unknowns: a `fit` shows only those of its own input."""
    last, rng = shapes[-1], np.random.default_rng(0)
    count = len(last.values)
    columns = dict(zip(last.names, last.values.T, strict=True))
    for shape in reversed(shapes[:-1]):
        rows = rng.permutation(resample(_weights(shape), count, rng))
        columns = dict(zip(shape.names, shape.values[rows].T, strict=True)) | columns
    return list(columns), np.column_stack(list(columns.values())), _weights(last)


def _weights(shape: Samples) -> Array:
    weights = np.ones(len(shape.values)) if shape.weights is None else shape.weights
    return weights / weights.sum()


def _tests_of(step: dict[str, Any], summary: dict[str, Any], data: Specimens | None) -> Specimens | None:
    """Those that are written in the study, or else its [data]. None if they were in another file."""
    if written := [*np.atleast_1d(step.get("points", [])).tolist(), *step.get("intervals", ())]:
        return written_specimens({summary["input"]: written}, [summary["input"]])
    if isinstance(step.get("tests"), dict):
        tests = written_specimens(step["tests"], summary.get("matched_outputs") or list(step["tests"]))
        return replace(tests, notes=())
    return None if "file" in step or "levels" in step else data
