"""Propagators: they push the inputs through the simulator to probabilities and their bounds."""

from uqcore._component import Component


class Propagator(Component):
    """The base that a step names, through `Nested(Propagator)`, to offer every installed propagator."""

    group = "propagators"
