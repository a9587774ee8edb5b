"""The few numerical routines that several plugins need."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

QUANTILES = {"q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975}
_VALUES_PER_THREAD = 50_000  # below this a thread costs more than it saves


def inside_unit(u: Array) -> Array:
    """Probabilities moved off 0 and 1, where quantile functions are infinite."""
    return np.clip(u, 1e-300, 1 - 2**-53)


def sobol_points(count: int, dim: int, rng: np.random.Generator) -> Array:
    """`(count, dim)` scrambled Sobol points, strictly inside the unit cube."""
    from scipy.stats import qmc

    if dim == 0:
        return np.empty((count, 0))
    # Half a cell of the 30-bit grid keeps every coordinate off zero.
    return qmc.Sobol(dim, rng=rng).random_base2((count - 1).bit_length())[:count] + 2.0**-31


def sobol_scores(count: int, dim: int, rng: np.random.Generator) -> Array:
    """`sobol_points` as standard normal scores."""
    from scipy.special import ndtri

    return ndtri(sobol_points(count, dim, rng))


def symmetric_beta(u: Array, shape: float) -> Array:
    """Quantiles of `Beta(shape, shape)` on [0, 1], through Student's t, which scipy inverts ten times faster."""
    from scipy.special import stdtrit

    t = np.clip(stdtrit(2 * shape, np.clip(u, 1e-16, 1 - 1e-16)), -1e100, 1e100)
    return 0.5 + 0.5 * t / np.sqrt(2 * shape + t**2)


def weighted_quantiles(values: Array, levels: ArrayLike, weights: Array | None = None) -> Array:
    """Quantiles of a sample, interpolated between the middles of its weights."""
    weights = np.ones(len(values)) if weights is None else weights
    order = np.argsort(values, kind="stable")
    order = order[weights[order] > 0]
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.asarray(levels, float) * weights.sum(), middles, values[order])


def describe(values: Array, weights: Array | None = None) -> dict[str, float]:
    """The mean, sd and quantiles that summaries give for one quantity."""
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    quantiles = weighted_quantiles(values, list(QUANTILES.values()), weights)
    return {"mean": float(mean), "sd": float(sd), **dict(zip(QUANTILES, quantiles.tolist(), strict=True))}


def normalised_weights(log_weights: Array) -> Array:
    """Weights that sum to 1, without underflow."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    """The number of equally weighted draws that a weighted sample is worth."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def resample(weights: Array, count: int, rng: np.random.Generator | None = None) -> Array:
    """Sorted indices by systematic resampling; with no `rng`, at the middle of each stratum."""
    total = np.cumsum(weights)
    positions = (np.arange(count) + (0.5 if rng is None else rng.random())) / count * total[-1]
    return np.minimum(np.searchsorted(total, positions, side="right"), np.flatnonzero(weights)[-1])


def column_scales(sample: Array) -> Array:
    """Each column's sd, or 1 where it does not vary."""
    return np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 1.0)


def whitening(sample: Array, most: int | None = None) -> Array:
    """`(d, k)` matrix onto the leading principal components of the standardised columns, each of unit variance.

    Directions in which the sample does not vary are left out, and at most `most` are kept.
    """
    scales = column_scales(sample)
    centred = np.where(np.ptp(sample, axis=0) > 0, sample - sample.mean(axis=0), 0.0)
    _, spreads, axes = np.linalg.svd(centred / (scales * np.sqrt(len(sample))), full_matrices=False)
    kept = np.flatnonzero(spreads > 1e-7)[:most]
    return axes[kept].T / spreads[kept] / scales[:, None]


def normal_mixture(z: Array, count: int, seed: int, **options: Any) -> tuple[Array, Array, Array]:
    """The shares, means and Cholesky factors of scikit-learn's fit to `(n, dim)`, whatever the columns' scales."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    scales = column_scales(z)
    # Every step of the fit has the sample's mean and covariance, so one that stops early still serves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = GaussianMixture(count, random_state=seed, **options).fit(z / scales)
    return fit.weights_, fit.means_ * scales, scales[:, None] * np.linalg.cholesky(fit.covariances_)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a hot loop with numba: cached, free of the GIL, with sums that may be reordered but NaN intact."""
    import numba

    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def in_threads(loop: Callable[..., None], rows: int, values_per_row: int, *arguments: Any) -> None:
    """Share `loop(start, stop, *arguments)` over `rows` independent rows among the cores.

    Plain threads, because numba's own fallback pool aborts when two runs use it at once.
    NUMBA_NUM_THREADS limits their number.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(int(os.environ.get("NUMBA_NUM_THREADS", cores)), rows, rows * values_per_row // _VALUES_PER_THREAD)
    if threads <= 1:
        loop(0, rows, *arguments)
        return
    edges = [rows * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(loop, edges[part], edges[part + 1], *arguments) for part in range(1, threads)]
        loop(0, edges[1], *arguments)
        for other in others:
            other.result()
