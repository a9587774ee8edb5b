"""The compiled loop behind `DensityGrid`, apart so that numba is imported only when it runs."""

import math

import numpy as np

from uqcore.numerics._arrays import Array
from uqcore.numerics._jit import kernel


@kernel
def share_between_nodes(start: int, stop: int, places: Array, counts: Array, masses: Array) -> None:
    """Add samples `(batch, k, m)`, in units of the grid's step, to the nodes around them, in linear shares."""
    k, m = places.shape[1], places.shape[2]
    nodes, shares = np.empty(2**k, np.int64), np.empty(2**k)
    for row in range(start, stop):
        for i in range(m):
            nodes[0], shares[0], filled = 0, 1 / m, 1
            for axis in range(k):
                place, count = places[row, axis, i], counts[axis]
                if not -1 < place < count:
                    filled = 0
                    break
                below = math.floor(place)
                upper = place - below if below + 1 < count else 0.0
                lower = below + 1 - place if below >= 0 else 0.0
                for corner in range(filled):
                    nodes[filled + corner] = nodes[corner] * count + min(below + 1, count - 1)
                    shares[filled + corner] = shares[corner] * upper
                    nodes[corner] = nodes[corner] * count + max(below, 0)
                    shares[corner] *= lower
                filled *= 2
            for corner in range(filled):
                masses[row, nodes[corner]] += shares[corner]
