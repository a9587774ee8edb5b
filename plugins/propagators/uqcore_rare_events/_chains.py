"""Markov chains that keep the standard normal distribution, cut off at a threshold of the margin."""

import math

import numpy as np

from uqcore import Array, LimitState

_ACCEPTANCE = 0.44


def move(
    limit_state: LimitState, z: Array, margins: Array, threshold: float, step: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """One Crank-Nicolson move of every chain: the new points, their margins and the step to take next."""
    both = np.empty((2, *z.shape))
    both[0] = z
    np.multiply(z, math.sqrt(1 - step**2), out=both[1])
    both[1] += noise(z.size, step, rng).reshape(z.shape)
    found = limit_state(both[1])
    accepted = found <= threshold
    # A few chains tuned on their own fate would bias the result, so they change the step slowly.
    gain = 1.5 * len(z) / (len(z) + 50)
    step = min(1.0, step * math.exp(gain * (np.count_nonzero(accepted) / len(z) - _ACCEPTANCE)))
    rows = np.arange(len(z)) + len(z) * accepted
    return both.reshape(-1, z.shape[1]).take(rows, axis=0), np.concatenate([margins, found]).take(rows), step


def noise(count: int, sd: float, rng: np.random.Generator) -> Array:
    """Normal numbers by Box and Muller's method in single precision, which numpy vectorises.

    Drawing them is most of a chain's work, and this is several times faster than `standard_normal`. They end at
    6.7 sd, which does not limit how far a chain can go.
    """
    pairs = (count + 1) // 2
    bits = rng.integers(0, 2**64, pairs, dtype=np.uint64).view(np.uint32).astype(np.float32)
    radii = np.sqrt(np.log((bits[:pairs] + 0.5) * 2.0**-32) * (-2 * sd**2))
    angles = bits[pairs:] * (2 * math.pi * 2.0**-32)
    np.multiply(radii, np.cos(angles), out=bits[:pairs])
    np.multiply(radii, np.sin(angles), out=bits[pairs:])
    return bits[:count]
