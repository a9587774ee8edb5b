"""Views of shapes that run along an axis: distributions, curves and histories."""

from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import CustomJS, Slider

from uqcore import Array, Band, Curve, Curves, Densities, Envelope, Histories, Surface
from uqcore_dashboards import _html
from uqcore_dashboards._plots import (
    BLACK,
    DASHES,
    GREY,
    MEDIUM,
    MOST_DOTS,
    MOST_PANELS,
    ORANGE,
    SERIES,
    WIDE,
    Figure,
    Layer,
    band,
    curves,
    dots,
    figure,
    image,
    line,
    spans,
)

_DECADES = 12  # a lower bound may be many decades below anything that matters
_MARKERS = {0: ("circle", "tests"), 1: ("triangle", "run-outs"), -1: ("inverted_triangle", "left-censored")}
_SHOW_ONE_LEVEL = """
groups.forEach((group, level) => group.forEach((renderer) => { renderer.visible = level === cb_obj.value }))
cb_obj.title = titles[cb_obj.value]
"""


def draw_band(shape: Band) -> Figure:
    layers = [
        band(shape.x, shape.lower, shape.upper, label=f"{shape.level:.0%} band"),
        line(shape.x, shape.middle, label="median"),
    ]
    return figure(
        shape.title, layers, shape.name, "density" if shape.quantity == "density" else "cumulative probability"
    )


def draw_envelope(shape: Envelope) -> Figure:
    x = shape.x
    bounds = zip(shape.lower, shape.upper, strict=True)
    layers = [layer for lower, upper in bounds for layer in (band(x, lower, upper), line(x, lower), line(x, upper))]
    drawn = figure(shape.title, layers, shape.name, "cumulative probability")
    count = len(shape.levels)
    if count == 1:
        return drawn
    renderers = list(drawn.model.renderers)
    groups = [
        renderers[level * len(renderers) // count : (level + 1) * len(renderers) // count] for level in range(count)
    ]
    for level, group in enumerate(groups):
        for renderer in group:
            renderer.visible = level == 0
    titles = [_html.without_tex(f"{shape.level_name} = {level:g}") for level in shape.levels]
    slider = Slider(
        start=0,
        end=count - 1,
        step=1,
        value=0,
        title=titles[0],
        show_value=False,
        width=220,
        margin=(0, 0, 10, 60),
    )
    # In the browser, so that it also works in a report.
    slider.js_on_change("value", CustomJS(args={"groups": groups, "titles": titles}, code=_SHOW_ONE_LEVEL))
    return Figure(shape.title, column(drawn.model, slider))


def draw_curve(shape: Curve) -> Figure:
    floor = shape.y[shape.y > 0].min(initial=1.0) / 3 if shape.log_y else -np.inf
    y = np.maximum(shape.y, floor)
    layers = [line(shape.x, y), *([dots(shape.x, y, alpha=1)] if len(y) < 20 else [])]
    if shape.lower is not None and shape.upper is not None:
        layers.insert(0, band(shape.x, np.maximum(shape.lower, floor), np.maximum(shape.upper, floor)))
    room: dict[str, Any] = {"padding": 0.05} if len(y) < 20 else {}  # for the dots at the ends
    return figure(shape.title, layers, shape.x_label, shape.y_label, MEDIUM, logy=shape.log_y, **room)


def draw_curves(shape: Curves) -> Figure:
    """Of many curves, as many as there are colours, evenly spaced. On a log scale, zero lies below the axis."""
    shown = np.unique(np.linspace(0, len(shape.names) - 1, len(SERIES)).round().astype(int))
    colours = dict(zip(shown.tolist(), SERIES, strict=False))
    tests = np.empty((0, 4)) if shape.tests is None else shape.tests
    tests = tests[np.isin(tests[:, 3], [-1, *shown]) & ((tests[:, 0] > 0) | (not shape.log_x))]
    options: dict[str, Any] = {"logx": shape.log_x, "logy": shape.log_y, "padding": 0.03}
    floor = -np.inf
    if shape.log_y:
        values = np.concatenate([*shape.y[shown], *shape.lower[shown], *shape.upper[shown], tests[:, 1]])
        top = np.nanmax(values)
        bottom = max(values[values > 0].min(), min(top / 10**_DECADES, shape.y[shape.y > 0].min()))
        options["ylim"], floor = (bottom / 1.5, top * 1.5), bottom / 1e3
    layers: list[Layer] = []
    for place, (row, colour) in enumerate(colours.items()):
        y, lower, upper = (np.maximum(each[row], floor) for each in (shape.y, shape.lower, shape.upper))
        layers += [band(shape.x, lower, upper, colour), line(shape.x, y, colour, shape.names[row], DASHES[place % 4])]
        if len(y) == 1:
            layers.append(dots(shape.x, y, colour, alpha=1))
    layers += _test_layers(tests[:: 1 + len(tests) // (4 * MOST_DOTS)], colours)
    caption = f"{shape.title}. Shaded: {shape.band}." if (shape.upper > shape.lower).any() else shape.title
    if len(shown) < len(shape.names):
        caption += f" {len(shown)} of {len(shape.names)} curves are drawn."
    return figure(caption, layers, shape.x_label, shape.y_label, (WIDE[0], 380), **options)


def _test_layers(tests: Array, colours: dict[int, str]) -> list[Layer]:
    """In their curve's colour, if they belong to one. Censored readings are hollow triangles."""
    layers = []
    for censoring, (marker, label) in _MARKERS.items():
        alike = tests[tests[:, 2] == censoring]
        for number, curve in enumerate(np.unique(alike[:, 3]).astype(int).tolist()):
            x, y = alike[alike[:, 3] == curve, :2].T
            style = {"marker": marker, "size": 10 if censoring else 5, "fill_alpha": 0 if censoring else 0.7}
            layers.append(dots(x, y, colours.get(curve, BLACK), "" if number else label, **style))
    return layers


def draw_histories(shape: Histories) -> Figure:
    """Where the scatter is small beside the swings, it is drawn again without them."""

    def panel(centre: Array | float, y_label: str, labelled: bool) -> Any:
        count = 0 if shape.tests is None else len(shape.tests)
        labels = (
            "1 test" if count == 1 else f"{count} tests",
            f"{shape.level:.0%} of simulated specimens",
            "simulated median",
        )
        tests, share, median = labels if labelled else ("", "", "")
        layers = []
        if shape.tests is not None:
            layers.append(curves(shape.times, shape.tests - centre, GREY if count > 20 else BLACK, tests))
        layers.append(band(shape.times, shape.lower - centre, shape.upper - centre, label=share))
        layers.append(line(shape.times, shape.middle - centre, label=median))
        return figure("", layers, "time", y_label, (WIDE[0], 270 if labelled else 210)).model

    panels = [panel(0.0, shape.name, True)]
    if np.mean(shape.upper - shape.lower) < np.ptp(shape.middle) / 8:
        panels.append(panel(shape.middle, "less the median", False))
    return Figure(shape.title, column(*panels))


def draw_densities(shape: Densities) -> Figure:
    """The measurements lie in rows below the axis. A few narrow members must not set the scale."""
    top = 1.05 * max(shape.predictive.max(), np.quantile(shape.members.max(axis=1), 0.7) if len(shape.members) else 0)
    layers = [curves(shape.x, shape.members, GREY, "possible")] if len(shape.members) else []
    layers.append(line(shape.x, shape.predictive, label="new specimen"))
    low, high = np.clip(shape.measured, shape.x[0], shape.x[-1]).T
    point = shape.measured[:, 0] == shape.measured[:, 1]
    if point.any():
        x = low[point][:MOST_DOTS]
        layers.append(dots(x, np.full(len(x), -0.04 * top), BLACK, "points", size=6, alpha=0.8))
    if count := min(int((~point).sum()), MOST_PANELS):
        rows = -top * np.linspace(0.08, 0.08 + min(0.03 * count, 0.2), count)
        layers.append(
            spans(low[~point][:count], high[~point][:count], rows, ORANGE, "intervals", 3 if count < 9 else 1)
        )
    bottom = -top * (0.12 + min(0.03 * count, 0.2))
    return figure(shape.title, layers, shape.name, "density", (590, 300), ylim=(bottom, top or 1.0))


def draw_surface(shape: Surface) -> Figure:
    layers = [image(shape.x, shape.y, shape.z, shape.z_label)]
    return figure(shape.title, layers, shape.x_label, shape.y_label, (590, 300))
