"""A bandwidth that follows the width of the humps, not the distance between them."""

import numpy as np

from uqcore import Array

_MOST_SPECIMENS = 400
_TRIED = np.geomspace(1, 0.01, 25)


def resolving_bandwidth(scores: Array, simulated: int) -> float:
    """For whitened data `(n, k)`: the best by leave-one-out likelihood, narrowed to suit `simulated` values."""
    scores = np.unique(scores, axis=0)  # ties would ask for no smoothing at all
    scores = scores[np.random.default_rng(0).permutation(len(scores))[:_MOST_SPECIMENS]]
    n, k = scores.shape
    rate = 1 / (k + 4)
    if n < 3:
        return float(simulated**-rate)
    squares = ((scores[:, None] - scores) ** 2).sum(axis=2)[~np.eye(n, dtype=bool)].reshape(n, n - 1)
    # A broad floor keeps one stray specimen from setting the bandwidth.
    floor = 2.0**-k / n
    fits = [np.log(np.exp(-np.minimum(squares / (2 * h * h), 50)).mean(axis=1) / h**k + floor).sum() for h in _TRIED]
    return float(min(_TRIED[np.argmax(fits)] * n**rate, 1.0) * simulated**-rate)
