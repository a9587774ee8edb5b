"""A kernel that follows the width of the modes, not the distance between them."""

import numpy as np

from uqcore import Array

FEWEST_SPECIMENS = 8
_MOST_SPECIMENS = 300
_TRIED = np.geomspace(1, 0.01, 19)
_ROUNDS = 8


def resolving_kernel(scores: Array, simulated: int) -> tuple[Array, float]:
    """For whitened data `(n, k)`: a `(k, k)` stretch that keeps volumes, and the sd of a round kernel after it.

    Both are the best by leave-one-out likelihood. The sd is then narrowed to suit `simulated` values.
    """
    scores = np.unique(scores, axis=0)  # ties would ask for no smoothing at all
    scores = scores[np.random.default_rng(0).permutation(len(scores))[:_MOST_SPECIMENS]]
    n, k = scores.shape
    rate, stretch = 1 / (k + 4), np.eye(k)
    if n < FEWEST_SPECIMENS:
        return stretch, float(simulated**-rate)
    gaps = (scores[:, None] - scores)[~np.eye(n, dtype=bool)].reshape(n, n - 1, k)
    squares = (gaps**2).sum(axis=2)
    best = max(_TRIED, key=lambda h: np.log(_shares(squares, h, k)[1]).sum())
    rounds = _ROUNDS if k > 1 else 0  # one output has no shape to fit
    for _ in range(rounds):  # expectation-maximisation, held towards a round kernel by a few specimens
        shares = _shares(((gaps @ stretch) ** 2).sum(axis=2), best, k)[0]
        products = (gaps * shares[..., None]).reshape(-1, k).T @ gaps.reshape(-1, k)
        variances, axes = np.linalg.eigh((products + 2 * k * best**2 * np.eye(k)) / (shares.sum() + 2 * k))
        best = max(float(np.exp(np.log(variances).mean() / 2)), _TRIED[-1])
        stretch = axes / np.sqrt(variances) * np.exp(np.log(variances).mean() / 2)
    return stretch, float(min(best * n**rate, 1.0) * simulated**-rate)


def _shares(squares: Array, h: float, k: int) -> tuple[Array, Array]:
    """Each other specimen's share of the density at a specimen, and that density. A floor tames stray specimens."""
    kernels = np.exp(-np.minimum(squares / (2 * h * h), 50)) / (h**k * squares.shape[1])
    densities = kernels.sum(axis=1) + 2.0**-k / len(squares)
    return kernels / densities[:, None], densities
