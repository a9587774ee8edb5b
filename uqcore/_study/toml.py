"""Study files as text, keeping the user's comments and layout."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT

from uqcore._base.errors import StudyError, brief


def parse(text: str) -> dict[str, Any]:
    try:
        return tomlkit.parse(text).unwrap()
    except (TOMLKitError, RecursionError, ValueError) as error:
        lines = text.split("\n")
        number = getattr(error, "line", 0)
        shown = f" The line reads {brief(lines[number - 1].strip())}." if 0 < number <= len(lines) else ""
        raise StudyError(
            f"this is not valid TOML: {str(error).rstrip('.')}.{shown}",
            "Put text in straight quotes, write decimals with a point and paths with /, and give each key once.",
        ) from None


def render(spec: Mapping[str, Any], original: str = "", original_spec: Mapping[str, Any] | None = None) -> str:
    """`spec` as TOML. Whatever is unchanged from `original_spec`, the meaning of `original`, stays as it was typed."""
    document = tomlkit.parse(original)
    _update(document, original_spec or {}, spec, ())
    text = tomlkit.dumps(document)
    # The order of inputs decides which random numbers each gets, and editing in place cannot reorder.
    return text if list(parse(text).get("inputs", ())) == list(spec.get("inputs", ())) else render(spec)


def _update(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], path: tuple[str, ...]) -> None:
    retyped = old.get("type") != new.get("type")
    for key in list(table):
        if key not in new and (key in old or retyped):
            del table[key]
    for key, value in new.items():
        before, written = old.get(key), table.get(key)
        if key in table and before == value:
            continue
        if isinstance(written, Mapping) and isinstance(before, Mapping) and isinstance(value, Mapping):
            _update(written, before, value, (*path, key))
        elif isinstance(written, AoT) and isinstance(before, list) and value and isinstance(value, list):
            for item, old_item, new_item in zip(written, before, value, strict=False):
                _update(item, old_item, new_item, (*path, key))
            del written[len(value) :]
            for new_item in value[len(written) :]:
                written.append(_item(new_item, (key,)))
        else:
            inline = isinstance(table, tomlkit.items.InlineTable)
            table[key] = _item(value, ("", "") if inline else (*path, key))


def _item(value: Any, path: tuple[str, ...]) -> Any:
    """Top-level tables and each input get a heading; anything deeper is written inline."""
    headed = len(path) == 1 or (len(path) == 2 and path[0] == "inputs")
    if isinstance(value, Mapping):
        table = tomlkit.table(path == ("inputs",)) if headed else tomlkit.inline_table()
        for key, inner in value.items():
            table[key] = _item(inner, (*path, key))
        return table
    if isinstance(value, list):
        items = tomlkit.aot() if headed and value and isinstance(value[0], Mapping) else tomlkit.array()
        for inner in value:
            items.append(_item(inner, path))
        return items
    return value
