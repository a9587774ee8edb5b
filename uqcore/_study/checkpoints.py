"""Finished steps, kept so that a study that was stopped need not repeat them."""

import io
from dataclasses import asdict
from typing import Any

import numpy as np

from uqcore._base.errors import Caution
from uqcore._contracts.step import StepResult
from uqcore._inputs.distributions import Marginal
from uqcore._inputs.knowledge import Box, Inherited, Knowledge, Posterior
from uqcore._inputs.space import Space
from uqcore._study.encoding import field_values, from_json, shape_from, shape_record, to_json

_KNOWLEDGE: dict[str, type[Knowledge]] = {"prior": Knowledge, "posterior": Posterior, "box": Box, "start": Inherited}


def encode(result: StepResult, space: Space) -> tuple[str, bytes] | None:
    """JSON and arrays, given the study's own `space`. None if it could not be read back exactly as it is."""
    try:
        record = {
            "summary": result.summary,
            "shapes": {name: _pair(shape_record(shape)) for name, shape in result.shapes.items()},
            "warnings": list(map(asdict, result.warnings)),
            "notes": result.notes,
            "knowledge": result.knowledge and _knowledge_record(result.knowledge, space),
        }
        text, arrays = to_json(record)
    except (TypeError, ValueError):
        return None
    written = io.BytesIO()
    np.savez(written, **arrays)  # type: ignore[arg-type]
    return text, written.getvalue()


def decode(text: str, packed: bytes, space: Space) -> StepResult:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        record = from_json(text, arrays.__getitem__)
    return StepResult(
        record["summary"],
        {name: shape_from({"kind": kind, **values}) for name, (kind, values) in record["shapes"].items()},
        [Caution(**item) for item in record["warnings"]],
        record["notes"],
        record["knowledge"] and _knowledge(record["knowledge"], space),
    )


def _pair(record: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    return record.pop("kind"), record


def _knowledge_record(knowledge: Knowledge, space: Space) -> tuple[str, dict[str, Any]]:
    kind = next((name for name, each in _KNOWLEDGE.items() if type(knowledge) is each), None)
    if kind is None:
        raise TypeError
    values = field_values(knowledge)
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
