"""The tempering schedule."""

import numpy as np

from uqcore import Array, effective_size


def next_step(log_likelihood: Array, most: float, weights: Array | None = None, share: float = 0.5) -> float:
    """The rise in the exponent, up to `most`, that leaves the particles this `share` of their effective size."""
    from scipy.optimize import brentq

    weights = np.ones(len(log_likelihood)) if weights is None else weights
    goal = share * effective_size(weights)
    shortfall = log_likelihood - log_likelihood.max()

    def surplus(log_step: float) -> float:
        return effective_size(weights * np.exp(np.maximum(np.exp(log_step) * shortfall, -200))) - goal

    if surplus(np.log(most)) >= 0:
        return most
    # Searched in logs, since the first step under a narrow kernel can be 1e-12 or less.
    return float(np.exp(brentq(surplus, np.log(0.1) - np.log(-shortfall.min()), np.log(most), xtol=1e-4)))
