"""Forms, generated from the parameters of components. Each edits a spec in place."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import panel as pn
import param

import uqcore
from uqcore import Component, StudyError
from uqcore_dashboards import _entries, _html
from uqcore_dashboards._draft import ALWAYS_EDITABLE, Draft, Spec, is_editable, is_trusted_only
from uqcore_dashboards._widgets import folded, html, row, stack

_NOT_GIVEN, _KNOWN, _UNKNOWN, _PRIOR, _OTHER = "not given", "known", "unknown", "prior", "by entry"
_INDENT = {"border-left": "2px solid #c5d3de"}
_FIELD = {"margin": (3, 5, 3, 10)}


@dataclass
class Forms:
    """Builds forms over a draft, and knows where on them each mistake belongs."""

    draft: Draft
    changed: Callable[[], None]
    _slots: dict[str, Any] = field(default_factory=dict)

    def slot(self, key: str) -> Any:
        """The place where mistakes in `key` show."""
        self._slots[key] = html(visible=False)
        return self._slots[key]

    def forget(self, prefix: str) -> None:
        self._slots = {key: slot for key, slot in self._slots.items() if not key.startswith(prefix)}

    def place(self, mistake: StudyError) -> str:
        """The nearest field that is on the page."""
        in_table = mistake.file and Path(mistake.file).name == Path(self.draft.data.get("file", "")).name
        key = "data.file" if in_table else mistake.key
        holders = [slot for slot in self._slots if key == slot or key.startswith((f"{slot}.", f"{slot}["))]
        return max(holders, key=len, default="")

    def show(self, mistakes: Iterable[StudyError]) -> None:
        shown: dict[str, str] = {}
        for mistake in mistakes:
            place = self.place(mistake)
            within = mistake.key.removeprefix(place).lstrip(".")
            text = f"{within}: " * bool(within) + f"{mistake.problem[:1].upper()}{mistake.problem[1:]} {mistake.remedy}"
            shown[place] = _html.box("mistake", text)
        for key, slot in self._slots.items():
            slot.param.update(object=shown.get(key, ""), visible=key in shown)

    def component(self, kind: type[Component], spec: Spec, key: str, label: str = "type") -> Any:
        """A choice among the installed classes of a kind, with the form of the one chosen."""
        installed = uqcore.registry().groups[kind.group]
        keys = [each.key for each in self.draft.choices(kind)]
        options = keys if spec["type"] in keys else [spec["type"], *keys]
        select = pn.widgets.Select(label=label, options=options, value=spec["type"], width=170, **_FIELD)
        doc, body, original = html(align="end", margin=(0, 5, 8, 5)), stack(), dict(spec)

        def fill() -> None:
            chosen = installed[spec["type"]]
            self.forget(f"{key}.")
            doc.object = _html.box("hint", chosen.headline())
            body.objects = [self.slot(f"{key}.type"), *self.fields(chosen, spec, key)]

        def choose(event: Any) -> None:
            chosen = installed[event.new]
            # Only like parameters carry over: a formula model's `outputs` are not a Python model's.
            before, after = installed[spec["type"]].parameters(), chosen.parameters()
            kept = {
                name: value
                for name, value in spec.items()
                if name in after and type(before.get(name)) is type(after[name])
            }
            spec.clear()
            spec.update(
                original if event.new == original["type"] and not is_editable(chosen) else {**kept, "type": event.new}
            )
            fill()
            self.changed()

        fill()
        select.param.watch(choose, "value")
        return stack(row(select, doc), body, self.slot(key), css_classes=[_css_class(key)])

    def fields(self, component: Any, spec: Spec, key: str, leave_out: Iterable[str] = ()) -> list[Any]:
        parameters = {name: kind for name, kind in component.parameters().items() if name not in leave_out}
        fixed = [name for name, kind in parameters.items() if is_trusted_only(kind) or not is_editable(component)]
        fixed = [name for name in fixed if name not in ALWAYS_EDITABLE]
        shown = {name: _fixed_text(spec[name]) for name in fixed if name in spec}
        items = (
            [
                html(
                    _html.facts(shown)
                    + _html.box("hint", "These name code or files on the server, so they cannot be changed here.")
                )
            ]
            if shown
            else []
        )
        rare = [
            name
            for name, kind in parameters.items()
            if name not in fixed and (name == "name" or (kind.precedence or 0) > 0)
        ]
        usual = [name for name in parameters if name not in fixed and name not in rare]

        def build(names: list[str]) -> list[Any]:
            return [self._field(component, name, spec, f"{key}.{name}") for name in names]

        items += build(sorted(usual, key=lambda name: name not in component.required))
        if rare:
            items.append(folded("More settings", lambda: build(rare), is_open=any(name in spec for name in rare)))
        return items

    def _field(self, component: Any, name: str, spec: Spec, key: str) -> Any:
        kind = component.parameters()[name]
        default = component.key if name == "name" else kind.default

        def store(value: Any) -> None:
            if value is None or (value in ("", []) and not isinstance(kind, uqcore.Quantity)):
                spec.pop(name, None)
            else:
                spec[name] = value
            self.changed()

        if isinstance(kind, uqcore.Nested):
            return self._nested(kind, name, spec, key)
        doc = html(
            _html.box("hint", "Its name in the results." if name == "name" else kind.doc or ""),
            align="center",
            margin=(14, 5, 0, 5),
        )
        if isinstance(kind, uqcore.Quantity):
            optional = default is None and name not in component.required
            editor, below = self._quantity(kind, name, spec.get(name, default), optional, store, key)
            return stack(row(editor, doc), below, self.slot(key), css_classes=[_css_class(key)])
        widget, read = _widget(kind, name, spec.get(name), default)
        widget.param.watch(lambda event: store(read(event.new)), "value")
        return stack(row(widget, doc), self.slot(key), css_classes=[_css_class(key)])

    def _nested(self, kind: uqcore.Nested, name: str, spec: Spec, key: str) -> Any:
        holder = stack(styles=_INDENT, margin=(4, 0, 4, 10))

        def fill(given: Any) -> None:
            if given is None:
                spec.pop(name, None)
                holder.objects = []
                return
            spec[name] = {"type": given} if isinstance(given, str) else given
            holder.objects = [self.component(kind.kind, spec[name], key, name)]

        fill(spec.get(name, kind.default))
        if kind.default is not None:
            return holder

        def switch(event: Any) -> None:
            fill(next((each.key for each in self.draft.choices(kind.kind)), None) if event.new else None)
            self.changed()

        use = pn.widgets.Checkbox(label=f"{name}: {kind.doc}", value=name in spec)
        use.param.watch(switch, "value")
        return stack(use, holder)

    def _quantity(
        self, kind: Any, name: str, value: Any, optional: bool, store: Callable[[Any], None], key: str
    ) -> tuple[Any, Any]:
        """A switch between known, unknown and a prior, with the boxes that each needs."""
        start = _mode(value, optional)
        modes = [_NOT_GIVEN] * optional + [_KNOWN, _UNKNOWN, _PRIOR] + [_OTHER] * (type(kind) is not uqcore.Quantity)
        mode = pn.widgets.Select(label=name, options=modes, value=start, width=110, **_FIELD)
        texts = [value, "", ""] if start == _KNOWN else ["", *value] if start == _UNKNOWN else ["", "", ""]
        single, low, high = (
            pn.widgets.TextInput(label=label, value="" if text is None else str(text), width=width, **_FIELD)
            for label, text, width in zip(("value", "from", "to"), texts, (185, 85, 85), strict=True)
        )
        other = _text_area("entries", value if start == _OTHER else None, 185)
        usual = next((each.key for each in self.draft.choices(uqcore.Marginal)), "")
        prior, below = value if start == _PRIOR else {"type": usual}, stack(styles=_INDENT, margin=(0, 0, 0, 20))

        def arrange() -> None:
            single.visible, other.visible = mode.value == _KNOWN, mode.value == _OTHER
            low.visible = high.visible = mode.value == _UNKNOWN
            self.forget(f"{key}.")
            own_slot = self._slots.get(key)
            below.objects = [self.component(uqcore.Marginal, prior, key, "prior")] if mode.value == _PRIOR else []
            self._slots.update({key: own_slot} if own_slot else {})

        def read(event: Any) -> None:
            if event.obj is mode:
                arrange()
            pair = [_entries.number(low.value), _entries.number(high.value)]
            values = {
                _KNOWN: _entries.number(single.value),
                _UNKNOWN: pair,
                _PRIOR: prior,
                _OTHER: _entries.value(other.value),
            }
            store(values.get(mode.value))

        arrange()
        for widget in (mode, single, low, high, other):
            widget.param.watch(read, "value")
        return pn.Row(mode, single, low, high, other, width=330), below


def _mode(value: Any, optional: bool) -> str:
    if value is None:
        return _NOT_GIVEN if optional else _KNOWN
    if isinstance(value, dict):
        return _PRIOR if isinstance(value.get("type"), str) else _OTHER
    if isinstance(value, list):
        return _UNKNOWN if len(value) == 2 and not any(isinstance(end, list | dict) for end in value) else _OTHER
    return _KNOWN


def _widget(kind: Any, name: str, value: Any, default: Any) -> tuple[Any, Callable[[Any], Any]]:
    """A widget for a parameter, and the function that turns its value into the study's."""
    current = default if value is None else value
    if isinstance(kind, param.Boolean):
        return pn.widgets.Checkbox(label=name, value=bool(current), width=315, margin=(14, 5, 3, 10)), bool
    if isinstance(kind, param.Selector) and not isinstance(kind, param.ListSelector):
        labels = {"automatic" if choice is None else str(choice): choice for choice in kind.objects}
        shown = next((label for label, choice in labels.items() if choice == current), None)
        return pn.widgets.Select(label=name, options=list(labels), value=shown, width=315, **_FIELD), labels.get
    readers = ((param.Number, _entries.number), (param.String, str), (uqcore.Names, _entries.names))
    for parameter_type, read in readers:
        if isinstance(kind, parameter_type):
            text = ", ".join(value) if isinstance(value, list) else "" if value is None else str(value)
            hint = "names, with commas between" if read is _entries.names else "" if default is None else str(default)
            return pn.widgets.TextInput(label=name, value=text, placeholder=hint, width=315, **_FIELD), read
    area = _text_area(name, value, 315)
    area.placeholder = "[low, high]" if isinstance(kind, uqcore.Span) else _entries.text(default)
    return area, _entries.value


def _text_area(label: str, value: Any, width: int) -> Any:
    text = _entries.text(value)
    rows = sum(1 + len(line) // 48 for line in text.split("\n"))
    return pn.widgets.TextAreaInput(
        label=label,
        value=text,
        rows=max(rows, 1 if isinstance(value, list) else 2),
        width=width,
        max_length=50_000,
        resizable="height",
        **_FIELD,
    )


def _fixed_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_fixed_text(item)}" for name, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else getattr(value, "__name__", None) or str(value)


def _css_class(key: str) -> str:
    return "field-" + "".join(c if c.isalnum() else "-" for c in key.replace("]", ""))
