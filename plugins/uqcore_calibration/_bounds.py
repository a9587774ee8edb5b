"""Unknowns whose answer is set by an end of their range, or held back by their prior."""

from collections.abc import Collection, Iterator

import numpy as np

from uqcore import Array, Caution, Context, Posterior, Unknown, weighted_quantiles

_PRESSED = 1.25  # the median's distance from a bound, in sd: 1.12 for a peak on the bound, 1.73 for a flat posterior
_NARROW = 0.2  # the sd over the range: 0.29 for a flat posterior
_FAR_TAIL = 5e-4


def at_bounds(context: Context, posterior: Posterior, left_open: Collection[str] = ()) -> list[Caution]:
    """Those `left_open` by the tests reach their bounds as a matter of course."""
    population = posterior.draw(100, context.rng)
    doubts = {
        name: each.doubt(population.parameters(name)) for name, each in context.space.inputs.items() if each.unknowns()
    }
    messages = [f"For {name}, {doubt}" for name, doubt in doubts.items() if doubt]
    for (name, unknown), values in zip(context.space.unknowns.items(), posterior.theta.T, strict=True):
        if name not in left_open:
            messages += [f"{name} {trouble}" for trouble in _troubles(unknown, values, posterior.weights)][:1]
    return [Caution("at-bound", message) for message in messages]


def _troubles(unknown: Unknown, values: Array, weights: Array) -> Iterator[str]:
    median = weighted_quantiles(values, 0.5, weights)
    sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    first, low, high, last = unknown.at(np.array([_FAR_TAIL, 0.05, 0.95, 1 - _FAR_TAIL]))
    for side, bound, limit in zip(("lower", "upper"), (unknown.low, unknown.high), unknown.limits, strict=True):
        # A bound that is as good as the quantity's own limit, such as a noise of nearly zero, cuts nothing off.
        if sd < _NARROW * (high - low) / 0.9 and abs(median - bound) < _PRESSED * sd and abs(limit - bound) > sd / 2:
            yield f"presses on its {side} bound, {bound:g}, so the bound sets the answer. Widen its range."
    if unknown.distribution is not None and not first < median < last:
        yield (
            f"comes out at {median:.4g}, far in the tail of its prior, which holds it back. "
            "Widen the prior, or check it and the tests for a slip in the units."
        )
