"""The input that is one of the model's own outputs. It closes the loop for every step."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import param

import uqcore
from uqcore import Amendment, Array, Context, Marginal, Model, Parameters, Reduction, Space, StudyError, suggest
from uqcore_coupling._loop import Link, Loop, take

_FEWEST_TO_EXAMINE = 8
_EXAMINED_STRIDE = 256


class _Cut(Marginal):
    """Holds the place of a fed-back input. Its `interval` tells an emulator where to make its first runs."""

    scatters = False
    support = uqcore.Span(doc="The least and the greatest value that it can take. The fixed point is sought there.")

    def ppf(self, u: Array, p: Parameters) -> Array:
        return np.full(np.shape(u), sum(self.support) / 2)

    def interval(self, z: Array, p: Parameters) -> tuple[Array, Array]:
        return np.full(np.shape(z), self.support[0]), np.full(np.shape(z), self.support[1])


class Feedback(_Cut, Amendment):
    """One of the model's own outputs, fed back into it. Every step repeats the model until the two agree."""

    key = "feedback"
    required = ("output", "support")
    unused = ("name", "size", "varies")
    trial_settings: ClassVar[Mapping[str, Any]] = {"output": "y", "support": [0, 1]}
    is_model_input = True

    output = param.String(None, doc="The output that gives this input's next value.")
    tolerance = param.Number(
        1e-8, bounds=(1e-14, 1e-2), precedence=1,
        doc="How closely the two must agree, as a share of the support. Raise it if the outputs are rounded.",
    )  # fmt: skip

    def among(self, inputs: Mapping[str, Marginal], model: Model) -> Amendment | None:
        links = links_of(inputs)
        for name, link in links.items():
            if link.output not in model.outputs:
                problem = f"the input {name} is fed by {link.output!r}, which is no single-number output."
                raise StudyError(problem, suggest(link.output, model.outputs))
            if name in model.outputs:
                raise StudyError(f"{name!r} names both a fed-back input and an output.", "Rename one of them.")
        return _Closing(links) if inputs[next(iter(links))] is self else None


class _Closing(Amendment):
    """Solves all the links together."""

    takes_any_times = True

    def __init__(self, links: Mapping[str, Link]) -> None:
        super().__init__()
        self._links = links

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        shape = inputs[next(iter(self._links))].shape
        count = int(np.prod(shape))
        if not count:
            return model(inputs, histories)
        flat = {name: x.reshape(count, *x.shape[len(shape) :]) for name, x in inputs.items()}
        loop, bare = Loop(model, self._links, histories), Loop(model, self._links)
        found = loop.solve(flat)
        if (unsolved := loop.unsolved(found)).any():
            _warn(model, loop.no_fixed_point(flat, unsolved, "specimens in the first batch that had any"))
        if count >= _FEWEST_TO_EXAMINE:
            examined = take(flat, np.arange(0, count, _EXAMINED_STRIDE))
            if (several := bare.several(examined)).any():
                _warn(model, loop.several_fixed_points(examined, several))
        return {name: values.reshape(shape + values.shape[1:]) for name, values in found.items()}


def _warn(model: Model, caution: uqcore.Caution) -> None:
    model.cautions.setdefault(caution.code, caution)


def links_of(inputs: Mapping[str, Marginal]) -> dict[str, Link]:
    fed = {name: each for name, each in inputs.items() if isinstance(each, Feedback)}
    return {name: Link(each.output, each.support[0], each.support[1], each.tolerance) for name, each in fed.items()}


def open_loop(context: Context) -> Loop:
    """The study's loop, cut at its feedback inputs."""
    space, links = context.space, links_of(context.space.inputs)
    cut = {name: _Cut(support=[link.low, link.high]) for name, link in links.items()}
    knowledge = context.knowledge.in_space(Space(space.inputs | cut, space.dependence, space.noise))
    return Loop(context.variant(knowledge=knowledge).model, links)
