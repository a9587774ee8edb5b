"""One view for each shape of result. A shape that has none falls back to its table."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import CustomJS, Slider

from uqcore import (
    Agreement,
    Array,
    Band,
    Bars,
    Curve,
    Densities,
    Envelope,
    Histories,
    Indices,
    Probabilities,
    Samples,
    Shape,
    Surface,
    TextTable,
    resample,
)
from uqcore_dashboards import _html
from uqcore_dashboards._plots import (
    BLACK,
    BLUE,
    GREY,
    MEDIUM,
    ORANGE,
    SERIES,
    SMALL,
    VERMILION,
    WIDE,
    Figure,
    Layer,
    band,
    cdf,
    curves,
    density,
    dots,
    extent,
    figure,
    image,
    line,
    spans,
    whiskers,
)  # fmt: skip

MOST_PANELS = 30
_MOST_PAIRS = 10
_MOST_DOTS = 500
_SHOW_ONE_LEVEL = """
groups.forEach((group, level) => group.forEach((renderer) => { renderer.visible = level === cb_obj.value }))
cb_obj.title = titles[cb_obj.value]
"""


def as_table(shape: Shape) -> str:
    frame = shape.table()
    rows = {
        f"{name:.5g}" if isinstance(name, float) else name: row
        for name, row in zip(frame.index, frame.to_dict("records"), strict=True)
    }
    return _html.table(TextTable.of(str(frame.index.name or ""), rows))


def prior_against_posterior(posterior: Samples, prior: Samples | None) -> list[Figure]:
    figures = []
    for name, values in list(zip(posterior.names, posterior.values.T, strict=True))[:MOST_PANELS]:
        span = extent(values, posterior.weights, margin=0.5)
        layers = []
        if prior and name in prior.names:
            before = prior.values[:, prior.names.index(name)]
            span = (max(span[0], min(before.min(), values.min())), min(span[1], max(before.max(), values.max())))
            layers.append(line(*density(before, prior.weights, span, smoothing=2), ORANGE, dash="dashed"))
        x, y = density(values, posterior.weights, span)
        figures.append(figure("", [band(x, 0 * y, y), line(x, y), *layers], name, "density", SMALL, ylim=(0, None)))
    return figures


def pairs(names: list[str], values: Array, weights: Array | None = None) -> list[Figure]:
    """Every pair of columns, or the most strongly related ones."""
    even = values[resample(np.ones(len(values)) if weights is None else weights, min(len(values), _MOST_DOTS))]
    chosen = list(combinations(range(len(names)), 2))
    if len(chosen) > _MOST_PAIRS:
        with np.errstate(all="ignore"):
            strength = np.nan_to_num(np.abs(np.corrcoef(even.T)))
        chosen = sorted(chosen, key=lambda pair: -strength[pair])[:_MOST_PAIRS]
    size = 3 if len(even) > 100 else 5
    return [figure("", [dots(even[:, i], even[:, j], size=size)], names[i], names[j], SMALL) for i, j in chosen]


def tests_against_simulation(before: Samples | None, after: Samples, observed: dict[str, Array]) -> list[Figure]:
    figures = []
    for name, values in list(zip(after.names, after.values.T, strict=True))[:MOST_PANELS]:
        layers = [cdf(before.values[:, before.names.index(name)], ORANGE, "before", "dashed")] if before else []
        layers.append(cdf(values, BLUE, "after" if before else "simulated"))
        shown = [extent(values, margin=0.4)]
        if name in observed:
            layers.append(cdf(observed[name], BLACK, "tests"))
            shown.append(extent(observed[name]))
        figures.append(figure("", layers, name, "cumulative probability", xlim=(np.min(shown), np.max(shown))))
    return figures


def _band(shape: Band) -> Figure:
    layers = [
        band(shape.x, shape.lower, shape.upper, label=f"{shape.level:.0%} band"),
        line(shape.x, shape.middle, label="median"),
    ]
    return figure(
        shape.title, layers, shape.name, "density" if shape.quantity == "density" else "cumulative probability"
    )


def _envelope(shape: Envelope) -> Figure:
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


def probabilities(shape: Probabilities) -> Figure:
    """On a log scale. A bound of zero runs off the left edge."""
    values = np.concatenate([shape.estimate, shape.lower, shape.upper, shape.confidence_limit])
    positive = values[values > 0] if (values > 0).any() else np.array([1e-3])
    # A lower bound may be many decades below anything that matters.
    least = max(positive.min(), min(np.r_[shape.estimate[shape.estimate > 0], positive.max()]) * 1e-9)
    left = 10 ** np.floor(np.log10(least / (10 if (shape.lower <= 0).any() else 1.5)))
    right = min(1.0, 10 ** np.ceil(np.log10(1.5 * positive.max())))
    y = -np.arange(len(shape.names))
    layers: list[Layer] = []
    if (shape.upper > shape.lower).any():
        label = "credible interval" if shape.basis == "posterior" else "bounds"
        layers.append(spans(np.maximum(shape.lower, left), np.maximum(shape.upper, left), y, "#99c7e0", label, 14))
    if (seen := shape.estimate > 0).any():
        estimate, margin = shape.estimate[seen], 2 * shape.standard_error[seen]
        layers.append(spans(np.maximum(estimate - margin, left), estimate + margin, y[seen], BLACK))
        layers.append(dots(estimate, y[seen], BLACK, "estimate, with two standard errors", size=9, alpha=1))
    if (limited := np.isfinite(shape.confidence_limit)).any():
        label = "no failure seen: 95% upper limit"
        layers.append(
            dots(shape.confidence_limit[limited], y[limited], VERMILION, label, size=12, marker="triangle", alpha=1)
        )
    size = (WIDE[0], 95 + 34 * len(y))
    return figure(shape.title, layers, "probability of failure", "", size, shape.names, logx=True, xlim=(left, right))


def _indices(shape: Indices) -> Figure:
    order = np.argsort(-np.nan_to_num(shape.values).max(axis=1), kind="stable")[:MOST_PANELS]
    y, count = -np.arange(len(order)), len(shape.measures)
    layers = []
    for k, measure in enumerate(shape.measures):
        values, margin = shape.values[order, k], 2 * np.nan_to_num(shape.errors[order, k])
        place = y + 0.7 * ((count - 1) / 2 - k) / count
        layers.append(spans(0 * values, values, place, SERIES[k % len(SERIES)], measure, 16 / count))
        layers.append(spans(values - margin, values + margin, place, BLACK, width=1.5))
    if shape.floor is not None:
        layers.append(line(np.full(2, shape.floor), np.array([1, -len(order)]), GREY, "noise floor", "dashed"))
    rows = [shape.names[row] for row in order]
    return figure(shape.title, layers, "index, with two standard errors", "", (590, 100 + 26 * len(order)), rows)


def _curve(shape: Curve) -> Figure:
    floor = shape.y[shape.y > 0].min(initial=1.0) / 3 if shape.log_y else -np.inf
    y = np.maximum(shape.y, floor)
    layers = [line(shape.x, y), *([dots(shape.x, y, alpha=1)] if len(y) < 20 else [])]
    if shape.lower is not None and shape.upper is not None:
        layers.insert(0, band(shape.x, np.maximum(shape.lower, floor), np.maximum(shape.upper, floor)))
    return figure(shape.title, layers, shape.x_label, shape.y_label, MEDIUM, logy=shape.log_y)


def _histories(shape: Histories) -> Figure:
    """Where the scatter is small beside the swings, it is drawn again without them."""

    def panel(centre: Array | float, y_label: str, labelled: bool) -> Any:
        count = 0 if shape.tests is None else len(shape.tests)
        labels = (f"{count} test{'s' * (count > 1)}", f"{shape.level:.0%} of simulated specimens", "simulated median")
        tests, share, median = labels if labelled else ("", "", "")
        layers = [] if shape.tests is None else [curves(shape.times, shape.tests - centre, GREY, tests)]
        layers.append(band(shape.times, shape.lower - centre, shape.upper - centre, label=share))
        layers.append(line(shape.times, shape.middle - centre, label=median))
        return figure("", layers, "time", y_label, (WIDE[0], 270 if labelled else 210)).model

    panels = [panel(0.0, shape.name, True)]
    if np.mean(shape.upper - shape.lower) < np.ptp(shape.middle) / 8:
        panels.append(panel(shape.middle, "less the median", False))
    return Figure(shape.title, column(*panels))


def _densities(shape: Densities) -> Figure:
    """The measurements lie in rows below the axis. A few narrow members must not set the scale."""
    top = 1.05 * max(shape.predictive.max(), np.quantile(shape.members.max(axis=1), 0.7) if len(shape.members) else 0)
    layers = [curves(shape.x, shape.members, GREY, "possible")] if len(shape.members) else []
    layers.append(line(shape.x, shape.predictive, label="new specimen"))
    low, high = np.clip(shape.measured, shape.x[0], shape.x[-1]).T
    point = shape.measured[:, 0] == shape.measured[:, 1]
    if point.any():
        x = low[point][:_MOST_DOTS]
        layers.append(dots(x, np.full(len(x), -0.04 * top), BLACK, "points", size=6, alpha=0.8))
    if count := min(int((~point).sum()), MOST_PANELS):
        rows = -top * np.linspace(0.08, 0.08 + min(0.03 * count, 0.2), count)
        layers.append(
            spans(low[~point][:count], high[~point][:count], rows, ORANGE, "intervals", 3 if count < 9 else 1)
        )
    bottom = -top * (0.12 + min(0.03 * count, 0.2))
    return figure(shape.title, layers, shape.name, "density", (590, 300), ylim=(bottom, top or 1.0))


def _surface(shape: Surface) -> Figure:
    layers = [image(shape.x, shape.y, shape.z, shape.z_label)]
    return figure(shape.title, layers, shape.x_label, shape.y_label, (590, 300))


def _agreement(shape: Agreement) -> Figure:
    shown = np.linspace(0, len(shape.actual) - 1, min(len(shape.actual), _MOST_DOTS)).astype(int)
    actual, estimate, lower, upper = (x[shown] for x in (shape.actual, shape.estimate, shape.lower, shape.upper))
    ends, missed = np.array([np.nanmin(actual), np.nanmax(actual)]), (actual < lower) | (actual > upper)
    layers = [line(ends, ends, GREY, dash="dashed"), whiskers(actual, lower, upper)]
    for rows, colour, label, marker in ((~missed, BLUE, "within", "circle"), (missed, VERMILION, "outside", "diamond")):
        if rows.any():
            layers.append(dots(actual[rows], estimate[rows], colour, label, alpha=0.9, marker=marker, size=5))
    return figure(shape.title, layers, shape.actual_label, shape.estimate_label, (MEDIUM[0], 280), padding=0.06)


def _bars(shape: Bars) -> Figure:
    values, margin = shape.values[:MOST_PANELS], 2 * np.nan_to_num(shape.errors[:MOST_PANELS])
    y = -np.arange(len(values))
    layers = [spans(0 * values, values, y, width=14), spans(values - margin, values + margin, y, BLACK, width=1.5)]
    if shape.reference is not None:
        layers.append(line(np.full(2, shape.reference), np.array([1, -len(y)]), GREY, dash="dashed"))
    label = shape.label + ", with two standard errors" * bool(margin.any())
    return figure(shape.title, layers, label, "", (590, 80 + 26 * len(y)), shape.names[:MOST_PANELS])


VIEWS: dict[str, Callable[[Any], Figure]] = {
    Histories.kind: _histories,
    Probabilities.kind: probabilities,
    Bars.kind: _bars,
    Indices.kind: _indices,
    Envelope.kind: _envelope,
    Densities.kind: _densities,
    Band.kind: _band,
    Curve.kind: _curve,
    Surface.kind: _surface,
    Agreement.kind: _agreement,
}
