"""Where a visitor picks what to work on."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import panel as pn

import uqcore
from uqcore_dashboards import _html
from uqcore_dashboards._widgets import MAX_UPLOAD_MB, Upload, button, card, html, row, stack


def start_page(
    named: Mapping[str, Callable[[], uqcore.Study]],
    open_study: Callable[[str, Callable[[], uqcore.Study] | None], None],
    open_file: Callable[[str, bytes], Any],
    refuse: Callable[[str], None],
) -> Any:
    def entry(title: str, doc: str, load: Callable[[], uqcore.Study]) -> Any:
        opener = button(f"Open {title}", partial(open_study, title, load), width=190, align="center", margin=(3, 10))
        return row(opener, html(_html.tag("p", doc), align="center"))

    examples = [
        entry(key, example.headline(), partial(uqcore.Study.from_file, example.source / "study.toml"))
        for key, example in uqcore.registry().groups["examples"].items()
    ]
    yours = [entry(title, "Named when the dashboard was started.", load) for title, load in named.items()]
    blank = card(
        html(
            _html.tag("h3", "Your own tests")
            + _html.tag("p", "Upload a table, write the model as formulas, and say what is unknown.")
        ),
        button("Start a blank study", partial(open_study, "", None), primary=True),
    )
    saved = card(
        html(
            _html.tag("h3", "Saved work")
            + _html.tag("p", f"A result (.nc) or a study (.zip), of up to {MAX_UPLOAD_MB} MB.")
        ),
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
        card(html(_html.tag("h3", "Examples")), *examples),
    )
