"""Synthetic tests, laid out like the real ones."""

import numpy as np

from uqcore._base.errors import RunError
from uqcore._contracts.model import Model
from uqcore._data.histories import History
from uqcore._data.observations import Observations
from uqcore._inputs.space import Population
from uqcore.numerics import Array

_ATTEMPTS = 20


def simulate_tests(model: Model, truth: Population, layout: Observations, rng: np.random.Generator) -> Observations:
    """As many specimens as `layout` has, from a population of one. A specimen whose run fails is replaced."""
    readers = {name: history.reader(model.histories[name]) for name, history in layout.histories.items()}
    found: dict[str, Array] = {name: np.empty(layout.specimens) for name in layout.outputs}
    found |= {name: np.empty(history.values.shape) for name, history in layout.histories.items()}
    missing = np.arange(layout.specimens)
    for _ in range(_ATTEMPTS):
        z = rng.standard_normal((len(missing), truth.space.scatter_dim))
        inputs = {name: x[0] for name, x in truth.inputs(z).items()}
        outputs = model(inputs | {name: values[missing] for name, values in layout.conditions.items()}, readers)
        for name, values in found.items():
            values[missing] = outputs[name]
        missing = missing[~np.isfinite(np.column_stack([outputs[name] for name in found])).all(axis=1)]
        if not len(missing):
            break
    else:
        raise RunError("The model fails in most runs at these values of the unknowns, so no tests can be simulated.")
    for name in truth.space.noise:
        if name in found:
            found[name] += truth.noise(name).item() * rng.standard_normal(found[name].shape)
    table = np.column_stack([np.empty((layout.specimens, 0)), *(found[name] for name in layout.outputs)])
    histories = {name: History(history.times, found[name]) for name, history in layout.histories.items()}
    return Observations(list(layout.outputs), table, (), histories, layout.conditions)
