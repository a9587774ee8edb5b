"""The density of a response as it evolves, from the points' paths and assigned probabilities."""

import numpy as np

from uqcore import Array, Curve, Shape, Surface, effective_size

_NODES_PER_SD = 12
_MOST_NODES = 200
_SPARE_NODES = 10
_MOST_FRAMES = 300
_VIRTUAL_TIMES = np.linspace(0, 1, 51)
_FIRST_DRAWN = 10  # the spike that virtual time starts from would take up the whole scale


def evolving_density(paths: Array, probabilities: Array, scheme: str) -> tuple[Array, Array]:
    """An even grid `y`, and the density `(len(y), times)` of finite `paths` `(N, times)`."""
    spreads = np.sqrt(probabilities @ (paths - probabilities @ paths) ** 2)
    widths = 0.9 * spreads * effective_size(probabilities) ** -0.2
    low, high = paths.min() - 2 * widths.max(), paths.max() + 2 * widths.max()
    step = max(spreads.max() / _NODES_PER_SD, (high - low) / _MOST_NODES, 1e-9 * abs(high)) or 1.0
    y = low + step * np.arange(-_SPARE_NODES, int((high - low) / step) + _SPARE_NODES + 2)
    if scheme == "tvd":
        from uqcore_pdem._tvd import evolve

        return y, evolve((paths - y[0]) / step, probabilities, len(y)) / step
    density = np.empty((len(y), paths.shape[1]))
    for time, width in enumerate(np.maximum(widths, 0.6 * step)):  # a narrower kernel would fall between nodes
        kernels = np.exp(-0.5 * np.minimum(((y[:, None] - paths[:, time]) / width) ** 2, 200))
        density[:, time] = kernels @ (probabilities / kernels.sum(axis=0)) / step
    return y, density


def in_virtual_time(name: str, values: Array, probabilities: Array, scheme: str) -> dict[str, Shape]:
    """A single number for each run moves out from the mean, and reaches its value at time 1."""
    kept, weights = _worked(np.isfinite(values), probabilities)
    if not kept.any():
        return {}
    mean = weights @ values[kept]
    y, density = evolving_density(mean + np.outer(values[kept] - mean, _VIRTUAL_TIMES), weights, scheme)
    times, drawn = _VIRTUAL_TIMES[_FIRST_DRAWN:], density[:, _FIRST_DRAWN:]
    return {
        "evolution": Surface(
            f"Density of the {name}, in virtual time", "virtual time", name, "density", times, y, drawn
        ),
        "density": Curve(f"Density of the {name}: failure is below zero", name, "density", y, density[:, -1]),
    }


def in_real_time(name: str, times: Array, histories: Array, probabilities: Array, scheme: str) -> dict[str, Shape]:
    kept, weights = _worked(np.asarray(np.isfinite(histories).all(axis=1)), probabilities)
    if not kept.any():
        return {}
    frames = np.linspace(times[0], times[-1], min(len(times), _MOST_FRAMES))
    paths = np.array([np.interp(frames, times, history) for history in histories[kept]])
    y, density = evolving_density(paths, weights, scheme)
    return {
        f"evolution of {name}": Surface(f"Density of {name} over time", "time", name, "density", frames, y, density)
    }


def _worked(finite: Array, probabilities: Array) -> tuple[Array, Array]:
    kept = finite & (probabilities > 0)
    return kept, probabilities[kept] / (probabilities[kept].sum() or 1)
