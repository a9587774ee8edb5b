"""The generalised density evolution equation, by the flux-limited Lax-Wendroff scheme."""

import math

import numpy as np

from uqcore import Array, kernel

_COURANT = 0.9


@kernel
def advance(masses: Array, courant: float) -> None:
    """One step in place, for a Courant number from -1 to 1. The two nodes at each end stay empty."""
    inflow = 0.0
    behind, here = masses[0], masses[1]  # as they were before this step
    for node in range(1, len(masses) - 2):
        ahead = masses[node + 1]
        rise = ahead - here
        upwind = here - behind if courant > 0 else masses[node + 2] - ahead
        limited = 0.0
        if rise * upwind > 0:  # the superbee limiter times the rise, without dividing by it
            limited = math.copysign(max(min(2 * abs(upwind), abs(rise)), min(abs(upwind), 2 * abs(rise))), rise)
        flux = courant * (here if courant > 0 else ahead) + 0.5 * abs(courant) * (1 - abs(courant)) * limited
        if node > 1:
            masses[node] = here - (flux - inflow)
        inflow, behind, here = flux, here, ahead


@kernel
def evolve(paths: Array, probabilities: Array, nodes: int) -> Array:
    """The probability `(nodes, times)` at each node, for `paths` `(N, times)` that are measured in nodes."""
    total = np.zeros((nodes, paths.shape[1]))
    for point in range(len(paths)):
        masses = np.zeros(nodes)
        left = int(paths[point, 0])
        masses[left + 1] = paths[point, 0] - left
        masses[left] = 1 - masses[left + 1]
        for time in range(paths.shape[1]):
            move = paths[point, time] - paths[point, max(time - 1, 0)]
            steps = math.ceil(abs(move) / _COURANT)
            for _ in range(steps):
                advance(masses, move / steps)
            total[:, time] += probabilities[point] * masses
    return total
