"""JSON with arrays set aside, and shapes within it: what result files and checkpoints both store."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from uqcore._base.shapes import SHAPES, Shape
from uqcore.numerics import Array

if TYPE_CHECKING:
    import pandas as pd


def to_json(record: Any) -> tuple[str, dict[str, Array]]:
    """The text, and by name the arrays that it refers to. Raises TypeError for anything else that is not JSON."""
    arrays: dict[str, Array] = {}

    def set_aside(value: object) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a result holds a {type(value).__name__}, which is neither plain JSON nor an array of it")
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"$array": name}

    return json.dumps(record, default=set_aside), arrays


def from_json(text: str, array_named: Callable[[str], Any]) -> Any:
    return json.loads(text, object_hook=lambda item: array_named(item["$array"]) if "$array" in item else item)


def field_values(item: Any) -> dict[str, Any]:
    """The arguments that would make this dataclass again."""
    return {field.name: getattr(item, field.name) for field in fields(item) if field.init}


@dataclass(frozen=True, eq=False)
class StoredShape(Shape):
    """A plugin's shape, read where its class is not imported: its table and its figure, as they were saved."""

    kind = "stored"
    record: dict[str, Any]

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        table = self.record["table"]
        frame = pd.DataFrame(table["data"], index=table["index"], columns=table["columns"])
        return frame.rename_axis(table["index_name"])

    def drawn_as(self) -> Shape:
        return shape_from(self.record["figure"]) if self.record["figure"] else self


def shape_record(shape: Shape) -> dict[str, Any]:
    """Its kind and fields. A plugin's shape also carries its table and its figure, for readers without the plugin."""
    if isinstance(shape, StoredShape):
        return {"kind": StoredShape.kind, "title": shape.title, "record": shape.record}
    if type(shape) in SHAPES.values():
        return {"kind": shape.kind, **field_values(shape)}
    frame, figure = shape.table(), _built_in(shape.drawn_as())
    table = {**frame.to_dict("split"), "index_name": frame.index.name}
    record = {
        "class": _class_name(type(shape)),
        "fields": _if_storable(field_values(shape)),
        "table": json.loads(json.dumps(table, default=_cell)),
        "figure": figure and shape_record(figure),
    }
    return {"kind": StoredShape.kind, "title": shape.title, "record": record}


def shape_from(record: dict[str, Any]) -> Shape:
    """Nothing is imported for it: a file must not choose what code runs."""
    values = {name: value for name, value in record.items() if name != "kind"}
    if record["kind"] != StoredShape.kind:
        return SHAPES[record["kind"]](**values)
    stored = StoredShape(**values)
    known = {_class_name(each): each for each in _descendants(Shape)}
    try:
        return known[stored.record["class"]](**stored.record["fields"])
    except (KeyError, TypeError):  # not imported, or its fields could not be stored or have changed
        return stored


def _built_in(shape: Shape) -> Shape | None:
    """The shape as the built-in class that it is or extends, if there is one."""
    for kind in SHAPES.values():
        if isinstance(shape, kind) and shape.kind == kind.kind:
            return kind(**{field.name: getattr(shape, field.name) for field in fields(kind)})
    return None


def _if_storable(values: dict[str, Any]) -> dict[str, Any] | None:
    try:
        to_json(values)
    except TypeError:
        return None
    return values


def _cell(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def _class_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _descendants(kind: type[Shape]) -> Iterator[type[Shape]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
