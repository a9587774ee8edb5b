"""Finished steps, kept so that a study that was stopped need not repeat them."""

import io
import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from uqcore._base.errors import Caution
from uqcore._base.shapes import SHAPES
from uqcore._contracts.step import StepResult
from uqcore._inputs.distributions import Marginal
from uqcore._inputs.knowledge import Box, Knowledge, Posterior
from uqcore._inputs.space import Space
from uqcore.numerics import Array

_KNOWLEDGE: dict[str, type[Knowledge]] = {"prior": Knowledge, "posterior": Posterior, "box": Box}


def encode(result: StepResult, space: Space) -> tuple[str, bytes] | None:
    """JSON and arrays, given the study's own `space`. None if it could not be read back exactly as it is."""
    arrays: dict[str, Array] = {}

    def set_aside(value: object) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError
        arrays[name := f"array{len(arrays)}"] = value
        return {"$array": name}

    try:
        record = {
            "summary": result.summary,
            "shapes": {name: _tagged(shape, SHAPES) for name, shape in result.shapes.items()},
            "warnings": list(map(asdict, result.warnings)),
            "notes": result.notes,
            "knowledge": result.knowledge and _knowledge_record(result.knowledge, space),
        }
        text = json.dumps(record, default=set_aside)
    except (TypeError, ValueError):
        return None
    written = io.BytesIO()
    np.savez(written, **arrays)  # type: ignore[arg-type]
    return text, written.getvalue()


def decode(text: str, packed: bytes, space: Space) -> StepResult:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        record = json.loads(text, object_hook=lambda item: arrays[item["$array"]] if "$array" in item else item)
    return StepResult(
        record["summary"],
        {name: SHAPES[kind](**values) for name, (kind, values) in record["shapes"].items()},
        [Caution(**item) for item in record["warnings"]],
        record["notes"],
        record["knowledge"] and _knowledge(record["knowledge"], space),
    )


def _tagged(item: Any, kinds: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    for name, kind in kinds.items():
        if type(item) is kind:
            return name, {field.name: getattr(item, field.name) for field in fields(item)}
    raise TypeError


def _knowledge_record(knowledge: Knowledge, space: Space) -> tuple[str, dict[str, Any]]:
    kind, values = _tagged(knowledge, _KNOWLEDGE)
    own = knowledge.space
    if list(own.inputs) != list(space.inputs) or own.dependence != space.dependence or own.noise != space.noise:
        raise ValueError
    values["space"] = {name: each.to_spec() for name, each in own.inputs.items() if each is not space.inputs[name]}
    if "earlier" in values:
        values["earlier"] = _knowledge_record(values["earlier"], space)
    return kind, values


def _knowledge(record: list[Any], space: Space) -> Knowledge:
    kind, values = record
    changed = {name: Marginal.from_spec(spec) for name, spec in values["space"].items()}
    values["space"] = Space(space.inputs | changed, space.dependence, space.noise) if changed else space
    if "earlier" in values:
        values["earlier"] = _knowledge(values["earlier"], space)
    return _KNOWLEDGE[kind](**values)
