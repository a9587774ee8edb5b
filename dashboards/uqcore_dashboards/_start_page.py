"""Where a visitor picks what to work on."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn

import uqcore
from uqcore_dashboards import _html
from uqcore_dashboards._widgets import MAX_UPLOAD_MB, Upload, button, card, html, row, stack


def _example(path: Path) -> uqcore.Study:
    """Without its file's name, so that no store of runs is made among the installed files."""
    return uqcore.Study.from_toml(path.read_text(encoding="utf-8"), path.parent)


def _steps_in(path: Path) -> str:
    try:
        steps = tomllib.loads(path.read_text(encoding="utf-8"))["steps"]
        return "Steps: " + ", ".join(dict.fromkeys(step["type"] for step in steps))
    except (OSError, ValueError, KeyError, TypeError):  # opening it will say what is wrong
        return ""


def _titled(title: str, text: str) -> Any:
    return html(_html.tag("h3", title) + _html.tag("p", text))


def start_page(
    named: Mapping[str, Callable[[], uqcore.Study]],
    open_study: Callable[[str, Callable[[], uqcore.Study] | None], None],
    open_file: Callable[[str, bytes], Any],
    refuse: Callable[[str], None],
) -> Any:
    def entry(title: str, doc: str, load: Callable[[], uqcore.Study], steps: str = "", more: Sequence[Any] = ()) -> Any:
        opener = button(f"Open {title}", partial(open_study, title, load), width=190, align="center", margin=(3, 10))
        return row(opener, html(_html.tag("p", doc) + _html.box("hint", steps), align="center"), *more)

    def example_entry(key: str, example: Any) -> Any:
        main = example.source / "study.toml"
        variants = [
            button(
                path.stem, partial(open_study, f"{key}, {path.stem}", partial(_example, path)), align="center", margin=3
            )
            for path in sorted(example.source.glob("*.toml"))
            if path != main
        ]
        return entry(key, example.headline(), partial(_example, main), _steps_in(main), variants)

    examples = [example_entry(*each) for each in uqcore.registry().groups["examples"].items()]
    yours = [entry(title, "Named when the dashboard was started.", load) for title, load in named.items()]
    blank = card(
        _titled("Your own tests", "Upload a table, write the model as formulas, and say what is unknown."),
        button("Start a blank study", partial(open_study, "", None), primary=True),
    )
    saved = card(
        _titled("Saved work", f"A result (.nc) or a study (.zip), of up to {MAX_UPLOAD_MB} MB."),
        Upload(open_file, refuse, text="Open a file", accept=".nc,.zip"),
    )
    intro = (
        "uqcore finds which input distributions explain the scatter in your tests, bounds the probability of failure, "
        "and shows which unknown matters. Work through the tabs from left to right."
    )
    return stack(
        html(_html.tag("p", intro), margin=(12, 10, 6, 10)),
        *(html(_html.box("warning", failure)) for failure in uqcore.registry().failures),
        *([card(html(_html.tag("h3", "Your studies")), *yours)] if yours else []),
        pn.Row(blank, saved, sizing_mode="stretch_width"),
        card(
            html(_html.tag("h3", "Examples") + _html.box("hint", "A button on the right opens a variant.")), *examples
        ),
    )
