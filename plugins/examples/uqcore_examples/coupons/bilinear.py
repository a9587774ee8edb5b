"""A bar of steel with linear kinematic hardening, under an imposed strain. Stresses are in MPa."""

import numpy as np
from numpy.typing import NDArray


def stresses(strain: NDArray, modulus: NDArray, strength: NDArray, hardening: NDArray) -> dict[str, NDArray]:
    """`strain` and the result are `(n, steps)`. `hardening` is the slope after yield, as a fraction of the modulus.

    The bar is an elastic spring beside one that slips at the yield strain.
    """
    yield_strain = strength / modulus
    slip = np.zeros(len(strain))
    stress = np.empty(strain.shape)
    for step, now in enumerate(strain.T):
        slip = np.clip(slip, now - yield_strain, now + yield_strain)
        stress[:, step] = modulus * (now - (1 - hardening) * slip)
    return {"stress": stress}
