"""The tempering schedule."""

import numpy as np

from uqcore import Array, effective_size


def next_step(log_likelihood: Array, most: float) -> float:
    """The rise in the exponent, up to `most`, that halves the effective size of equally weighted particles."""
    from scipy.optimize import brentq

    shortfall = log_likelihood - log_likelihood.max()

    def surplus(log_step: float) -> float:
        return effective_size(np.exp(np.exp(log_step) * shortfall)) - len(shortfall) / 2

    if surplus(np.log(most)) >= 0:
        return most
    # Searched in logs, since the first step under a narrow kernel can be 1e-12 or less.
    return float(np.exp(brentq(surplus, np.log(0.1) - np.log(-shortfall.min()), np.log(most), xtol=1e-4)))
