"""Several results, laid over each other."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from uqcore import Probabilities, Results, Samples, StepResult, TextTable, describe, readable
from uqcore_dashboards import _html, _views
from uqcore_dashboards._plots import DASHES, SERIES, Figure, density, extent, figure, line
from uqcore_dashboards._sections import Block


def comparison(kept: Mapping[str, Results]) -> Iterator[Block]:
    """`kept` maps a short label to each result."""
    if len({None if each.data is None else each.data.values.tobytes() for each in kept.values()}) > 1:
        yield _html.box("warning", "These results come from different data.")
    for name in dict.fromkeys(name for results in kept.values() for name in results.steps):
        steps = {label: results.steps[name] for label, results in kept.items() if name in results.steps}
        facts = {
            label: {**readable(step.summary)[0], "warnings": ", ".join(one.code for one in step.warnings) or "none"}
            for label, step in steps.items()
        }
        yield _html.tag("h2", name) + _html.table(TextTable.of("", facts))
        if len({step.summary.get("metric") for step in steps.values() if "log_evidence" in step.summary}) > 1:
            yield _html.box("note", "Evidences under different metrics cannot be compared.")
        shapes: list[tuple[str, Any]] = [
            (label, shape) for label, step in steps.items() for shape in step.shapes.values()
        ]
        samples = [(label, shape) for label, shape in shapes if isinstance(shape, Samples)]
        for role in ("posterior", "posterior_predictive", "prior_predictive"):
            if chosen := {label: shape for label, shape in samples if shape.role == role}:
                yield from _overlays(chosen, steps, list(kept))
                break
        if chances := [(label, shape) for label, shape in shapes if isinstance(shape, Probabilities)]:
            names = [f"{label}: {row}" for label, shape in chances for row in shape.names]
            fields = ("estimate", "standard_error", "lower", "upper", "confidence_limit")
            columns = (np.concatenate([getattr(shape, field) for _, shape in chances]) for field in fields)
            bases = {shape.basis for _, shape in chances}
            together = Probabilities(chances[0][1].title, names, bases.pop() if len(bases) == 1 else "box", *columns)
            yield [_views.probabilities(together)]
            yield _views.as_table(together)


def _overlays(samples: Mapping[str, Samples], steps: Mapping[str, StepResult], labels: list[str]) -> Iterator[Block]:
    figures: list[Figure] = []
    rows = {}
    for name in list(dict.fromkeys(name for shape in samples.values() for name in shape.names))[: _views.MOST_PANELS]:
        having = {label: shape for label, shape in samples.items() if name in shape.names}
        draws = {label: (shape.values[:, shape.names.index(name)], shape.weights) for label, shape in having.items()}
        ends = [extent(*pair) for pair in draws.values()]
        layers = []
        for label, pair in draws.items():
            k = labels.index(label)
            x, y = density(*pair, (np.min(ends), np.max(ends)))
            layers.append(line(x, y, SERIES[k % len(SERIES)], label, DASHES[k % len(DASHES)]))
            # The summary rests on more draws than the shape keeps.
            tables = (table for table in steps[label].summary.values() if isinstance(table, dict))
            rows[f"{name}, {label}"] = next((table[name] for table in tables if name in table), None) or describe(*pair)
        figures.append(figure("", layers, name, "density", ylim=(0, None)))
    yield figures
    yield _html.table(TextTable.of("", rows))
