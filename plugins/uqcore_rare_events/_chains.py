"""Markov chains that keep the standard normal distribution, cut off at a threshold of the margin."""

import math

import numpy as np

from uqcore import Array, LimitState

_ACCEPTANCE = 0.4


def move(
    limit_state: LimitState, z: Array, margins: Array, threshold: float, step: float, rng: np.random.Generator
) -> float:
    """One Crank-Nicolson move of every chain, in place. Returns the step to take next."""
    proposed = rng.standard_normal(z.shape)
    proposed *= step
    proposed += math.sqrt(1 - step**2) * z
    found = limit_state(proposed)
    accepted = np.flatnonzero(found <= threshold)
    z[accepted], margins[accepted] = proposed[accepted], found[accepted]
    # A few chains tuned on their own fate would bias the result, so they change the step slowly.
    gain = 1.5 * len(z) / (len(z) + 50)
    return min(1.0, step * math.exp(gain * (len(accepted) / len(z) - _ACCEPTANCE)))
