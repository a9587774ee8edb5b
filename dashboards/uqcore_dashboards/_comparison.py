"""Several results, laid over each other."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from uqcore import Array, Band, Densities, Histories, Probabilities, Results, Samples, StepResult, TextTable, readable
from uqcore_dashboards import _html
from uqcore_dashboards._estimate_views import draw_probabilities
from uqcore_dashboards._plots import DASHES, MOST_PANELS, SERIES, Figure, Layer, density, extent, figure, line
from uqcore_dashboards._sections import FINGERPRINT, Block


def comparison(kept: Mapping[str, Results]) -> Iterator[Block]:
    """`kept` maps a short label to each result."""
    if len({_tests_of(each) for each in kept.values()}) > 1:
        yield _html.box("warning", "These results come from different data.")
    for name in dict.fromkeys(name for results in kept.values() for name in results.steps):
        steps = {label: results.steps[name] for label, results in kept.items() if name in results.steps}
        facts = {
            label: {**readable(step.summary)[0], "warnings": ", ".join(one.code for one in step.warnings) or "none"}
            for label, step in steps.items()
        }
        forms = {(row.get("metric"), row.pop(FINGERPRINT, None), "log evidence" in row) for row in facts.values()}
        yield _html.tag("h2", name) + _html.table(TextTable.of("", facts))
        if sum(has_evidence for *_, has_evidence in forms) > 1:
            yield _html.box("note", "Evidences under different metrics, features or data cannot be compared.")
        yield f'<div class="tables">{"".join(map(_html.table, _joined_tables(steps)))}</div>'
        shapes: list[tuple[str, Any]] = [
            (label, shape) for label, step in steps.items() for shape in step.shapes.values()
        ]
        samples = [(label, shape) for label, shape in shapes if isinstance(shape, Samples)]
        for role in ("posterior", "posterior_predictive", "prior_predictive"):
            if chosen := {label: shape for label, shape in samples if shape.role == role}:
                yield list(_overlays(chosen, list(kept)))
                break
        if chances := [(label, shape) for label, shape in shapes if isinstance(shape, Probabilities)]:
            names = [f"{label}: {row}" for label, shape in chances for row in shape.names]
            fields = ("estimate", "standard_error", "lower", "upper", "confidence_limit")
            columns = (np.concatenate([getattr(shape, field) for _, shape in chances]) for field in fields)
            bases = {shape.basis for _, shape in chances}
            together = Probabilities(chances[0][1].title, names, bases.pop() if len(bases) == 1 else "box", *columns)
            yield [draw_probabilities(together)]
        if figures := list(_curves(shapes, list(kept)))[:MOST_PANELS]:
            yield figures


def _tests_of(results: Results) -> tuple[bytes, ...]:
    tests = results.specimens
    if tests is None:
        return ()
    ends = (end for readings in tests.readings.values() for end in (readings.low, readings.high))
    return tuple(values.tobytes() for values in (*ends, tests.count, *tests.conditions.values()))


def _joined_tables(steps: Mapping[str, StepResult]) -> Iterator[TextTable]:
    """The summaries' tables, with each row beside the same row of the other results."""
    joined: dict[str, dict[str, dict[str, dict[str, str]]]] = {}
    for label, step in steps.items():
        for table in readable(step.summary)[1]:
            title, *headings = table.headings
            for name, *cells in table.rows:
                joined.setdefault(title, {}).setdefault(name, {})[label] = dict(zip(headings, cells, strict=True))
    for title, by_name in joined.items():
        rows = {
            f"{name}, {label}".removeprefix(", "): row for name, each in by_name.items() for label, row in each.items()
        }
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        yield TextTable(
            [title, *columns], [[name, *(row.get(key, "-") for key in columns)] for name, row in rows.items()]
        )


def _curves(shapes: list[tuple[str, Any]], labels: list[str]) -> Iterator[Figure]:
    """The central line of each plot that several results have."""
    plots: dict[tuple[str, str, str], list[Layer]] = {}
    for label, shape in shapes:
        if isinstance(shape, Densities):
            axes, x, y = (shape.name, "density of a new specimen"), shape.x, shape.predictive
        elif isinstance(shape, Band):
            quantity = "density" if shape.quantity == "density" else "CDF"
            axes, x, y = (shape.name, f"median {quantity}"), shape.x, shape.middle
        elif isinstance(shape, Histories):
            axes, x, y = ("time", f"median of {shape.name}"), shape.times, shape.middle
        else:
            continue
        plots.setdefault((shape.title, *axes), []).append(_line(x, y, label, labels))
    for (title, x_label, y_label), layers in plots.items():
        if len(layers) > 1:
            yield figure(title, layers, x_label, y_label)


def _line(x: Array, y: Array, label: str, labels: list[str]) -> Layer:
    k = labels.index(label)
    return line(x, y, SERIES[k % len(SERIES)], label, DASHES[k % len(DASHES)])


def _overlays(samples: Mapping[str, Samples], labels: list[str]) -> Iterator[Figure]:
    for name in list(dict.fromkeys(name for shape in samples.values() for name in shape.names))[:MOST_PANELS]:
        having = {label: shape for label, shape in samples.items() if name in shape.names}
        draws = {label: (shape.values[:, shape.names.index(name)], shape.weights) for label, shape in having.items()}
        ends = [extent(*pair) for pair in draws.values()]
        layers = [_line(*density(*pair, (np.min(ends), np.max(ends))), label, labels) for label, pair in draws.items()]
        caption = f"Only in {next(iter(draws))}" if len(draws) == 1 else ""
        yield figure(caption, layers, name, "density", ylim=(0, None))
