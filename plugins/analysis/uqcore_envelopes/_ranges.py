"""Each output's least and greatest value when some inputs are known only as an interval in each specimen."""

from functools import partial
from itertools import product

import numpy as np

from uqcore import Array, Model
from uqcore.numerics import RowSearch

_NODES = {1: 9, 2: 3, 3: 3}  # of a first grid, by the number of intervals
_INWARD = 1 / 64
_STEPS = 0.25 * 0.5 ** np.arange(9)


class IntervalInputs:
    """Specimens whose inputs lie from `low` to `high`, each `(n,)` or `(n, size)`. Only the `free` ones differ."""

    def __init__(self, model: Model, low: dict[str, Array], high: dict[str, Array], free: list[str]) -> None:
        self._model, self._low, self._high, self._free = model, low, high, free
        self._count = len(low[free[0]])
        self._sizes = [low[name][0].size for name in free]
        self._dim = sum(self._sizes)

    def ranges(self, outputs: list[str]) -> Array:
        """`(2, n, outputs)`: the least values, then the greatest. NaN where no run of a specimen worked."""
        grid = np.linspace(0, 1, _NODES.get(self._dim, 3))
        places = np.array(list(product(grid, repeat=self._dim))) if self._dim in _NODES else grid[:, None]
        places = np.broadcast_to(places, (len(places), self._dim))
        every = np.arange(self._count)
        tried = [self._run(every, np.broadcast_to(place, (self._count, self._dim))) for place in places]
        ends = np.empty((2, self._count, len(outputs)))
        for (side, sign), (column, name) in product(enumerate((1, -1)), enumerate(outputs)):
            losses = _losses(sign * np.stack([values[name] for values in tried]))
            search = RowSearch(partial(self._loss, name, sign), places[losses.argmin(axis=0)], losses.min(axis=0))
            if self._dim not in _NODES:  # the first grid was only the diagonal, so try each interval's ends
                search.sweep(search.sweep(every, 1.0), 1.0)
            search.refine(_INWARD, _STEPS, twice=True)
            ends[side, :, column] = np.where(np.isfinite(search.values), sign * search.values, np.nan)
        return ends

    def _loss(self, output: str, sign: int, rows: Array, places: Array) -> Array:
        return _losses(sign * self._run(rows, places)[output])

    def _run(self, rows: Array, place: Array) -> dict[str, Array]:
        inputs = {name: values[rows] for name, values in self._low.items()}
        for name, part in zip(self._free, np.split(place, np.cumsum(self._sizes)[:-1], axis=1), strict=True):
            share = part.reshape(inputs[name].shape)
            inputs[name] = (1 - share) * inputs[name] + share * self._high[name][rows]
        return self._model(inputs)


def _losses(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.inf)
