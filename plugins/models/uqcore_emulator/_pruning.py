"""A process's mean on few of its centres, for steps that ask millions of times in a small region."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from uqcore import Array
from uqcore_emulator._input_pool import Pool
from uqcore_emulator._process import KernelExpansion, OutputProcess

_SHARE_OF_ERROR = 0.25  # adds 3% to it
_SHARE_OF_SPREAD = 3e-4
_ERROR_AFAR = 0.02  # of the spread of all runs: enough to tell a sampler which way to go
_LEAST_NEW = 1e-14  # of a centre's sum of squares: any less is rounding
_MOST_CENTRES = 0.6


def pruned(process: OutputProcess, pool: Pool, relevance: Array) -> KernelExpansion:
    """Centres are taken one by one, until what is left over the `pool` is well within the process's own error."""
    mean, covariance = process.expansion, process.covariance
    points = np.vstack([process.frame.inputs(pool.x), process.points])
    targets, near = covariance(points, process.points) @ mean.weights, slice(len(pool.x))
    centred = targets[near] - pool.weights @ targets[near]
    variances, axes = np.linalg.eigh((centred.T * pool.weights) @ centred)
    errors = np.sqrt(relevance @ (process.scores * process.left_out_sd[:, None] @ axes) ** 2)
    tolerances = np.maximum(_SHARE_OF_ERROR * errors, _SHARE_OF_SPREAD * np.sqrt(np.abs(variances)) + 1e-9)
    afar = min(1.0, tolerances.max() / _ERROR_AFAR) ** 2 / len(process.points)
    sizes = np.sqrt(np.r_[pool.weights, np.full(len(process.points), afar)])[:, None]
    trend = np.column_stack([np.ones(len(points)), points]) * sizes
    bumps = covariance.stationary(points, process.points) * sizes
    chosen = _select(trend, bumps, targets @ axes / tolerances * sizes, int(_MOST_CENTRES * len(process.points)))
    if chosen is None:
        return mean
    solution = np.linalg.lstsq(np.hstack([trend, bumps[:, chosen]]), targets * sizes, rcond=1e-13)[0]
    slopes, weights = np.split(solution, [trend.shape[1]])
    return replace(mean, centres=process.points[chosen], weights=weights, trend=slopes)


def _select(trend: Array, bumps: Array, targets: Array, most: int) -> list[int] | None:
    """Orthogonal least squares, until no column of `targets` has a sum of squares above 1; None if `most` fail to."""
    floor = _LEAST_NEW * (bumps**2).sum(axis=0)
    left, basis = np.hstack([bumps, targets]), orth(trend, rcond=1e-10)
    bumps, targets = np.split(left - basis @ (basis.T @ left), [len(floor)], axis=1)
    bumps = np.ascontiguousarray(bumps.T)
    chosen: list[int] = []
    while len(chosen) < most:
        lengths = np.einsum("ij,ij->i", bumps, bumps)
        gains = ((bumps @ targets) ** 2).sum(axis=1) / np.where(lengths > floor, lengths, np.inf)
        if not gains.any():
            return None
        chosen.append(int(np.argmax(gains)))
        unit = bumps[chosen[-1]] / np.sqrt(lengths[chosen[-1]])
        targets -= np.outer(unit, unit @ targets)
        if (targets**2).sum(axis=0).max() <= 1:
            return chosen
        bumps -= np.outer(bumps @ unit, unit)
    return None
