"""A Gaussian mixture fitted to weighted particles, so that proposals follow separate modes and curved ridges.

scikit-learn's mixtures take no weights, and importing them takes longer than a small calibration.
"""

from typing import NamedTuple

import numpy as np

from uqcore import Array, effective_size
from uqcore_tmcmc._mixture import Mixture, memberships, squared_lengths

_MOST_COMPONENTS = 16
_PENALTY_PER_PARAMETER = 1.5
_STRETCH = 4.0
_LEAST_SIGN = 2.5  # standard errors from normality, below which a split is not worth a trial


class _Fit(NamedTuple):
    mixture: Mixture
    member: Array
    standard: Array
    score: float


def fit_mixture(z: Array, weights: Array, start: Mixture | None = None, most: int = _MOST_COMPONENTS) -> Mixture:
    """Drop components of `start`, then split others, for as long as the fit gains more than its parameters cost."""
    dim = z.shape[1]
    counts = weights * effective_size(weights) / weights.sum()
    cost = _PENALTY_PER_PARAMETER * (dim + 1) * (dim + 2) / 2
    columns = np.ascontiguousarray(z.T)
    member = np.ones((1, len(z)))
    if start is not None and len(start) > 1:
        member = memberships(start.log_terms(squared_lengths(start.standardise(z))))[0]
    best = _refine(columns, counts, member, 4)
    before = len(best.mixture)
    while len(best.mixture) > 1:
        fit = _refine(columns, counts, _without_weakest(counts, best), 4, best.score - cost)
        if fit.score < best.score - cost:
            break
        best = fit
    while before <= len(best.mixture) < min(most, counts.sum() / (3 * dim + 6)):
        for split in _splits(counts, best):
            fit = _refine(columns, counts, split, 12, best.score + cost)
            if fit.score > best.score + cost:
                best = fit
                break
        else:
            break
    return best.mixture


def ahead_of(mixture: Mixture, z: Array, weights: Array, tilts: list[Array]) -> list[Mixture]:
    """For each tilt of the weights, the components fitted again to their own particles, and stretched onwards.

    Components fitted to the edge of a sample are thin across it, so without the stretch no draw would get beyond.
    """
    dim = z.shape[1]
    standard = mixture.standardise(z)
    squared = squared_lengths(standard)
    member = memberships(mixture.log_terms(squared))[0] * weights
    nearby = (squared <= np.partition(squared, len(z) // 3)[:, len(z) // 3, None]) * weights
    behind = standard @ (nearby / nearby.sum(axis=1, keepdims=True))[:, :, None]
    mixtures = []
    for tilt in tilts:
        held = member * tilt + 1e-100
        shares = held.sum(axis=1)
        held /= shares[:, None]
        sizes = 1 / (held**2).sum(axis=1)[:, None, None]
        means = standard @ held[:, :, None]
        centred, way = standard - means, means - behind
        scatter = sizes * (centred * held[:, None]) @ centred.swapaxes(1, 2)
        # A component with few particles keeps its shape.
        scales = (np.trace(scatter, axis1=1, axis2=2)[:, None, None] / dim + 1) / sizes
        covariances = (scatter + 2 * dim * scales * np.eye(dim)) / (sizes + 2 * dim)
        roots = np.linalg.cholesky(covariances + _STRETCH * way @ way.swapaxes(1, 2))
        centres = mixture.means + (mixture.factors @ (means + way / 2))[:, :, 0]
        mixtures.append(Mixture(shares / shares.sum(), centres, mixture.factors @ roots))
    return mixtures


def _refine(columns: Array, counts: Array, member: Array, steps: int, goal: float = -np.inf) -> _Fit:
    """Expectation-maximisation from the given memberships, given up once the `goal` for its score is out of reach."""
    dim = len(columns)
    score = -np.inf
    for step in range(steps if len(member) > 1 else 1):
        held = member * counts
        sizes = held.sum(axis=1) + 1e-9
        means = held @ columns.T / sizes[:, None]
        centred = columns - means[:, :, None]
        scatter = (centred * held[:, None]) @ centred.swapaxes(1, 2)
        # A few imaginary particles of the pooled shape keep a small component from collapsing.
        # They fade quickly, or no component could be much narrower than the rest.
        pooled, imagined = scatter.sum(axis=0) / sizes.sum(), (dim / 2 + 1) / (1 + (sizes / (2 * dim + 2)) ** 3)
        covariances = (scatter + imagined[:, None, None] * pooled) / (sizes + imagined)[:, None, None]
        # Regularised relative to each coordinate's scale; the more so if the particles are too few to span the space.
        ridge = 1e-13 if sizes.sum() > 2 * dim else 0.1
        covariances += np.diag(ridge * pooled.diagonal() + 1e-24)
        mixture = Mixture(sizes / sizes.sum(), means, np.linalg.cholesky(covariances))
        standard = mixture.inverses @ centred
        member, log_density = memberships(mixture.log_peaks - 0.5 * squared_lengths(standard))
        score, before = float(counts @ log_density), score
        if score - before < max(1.0, (goal - score) / (steps - step)):
            break
    return _Fit(mixture, member, standard, score)


def _without_weakest(counts: Array, fit: _Fit) -> Array:
    """Memberships without the component that the others would miss least."""
    weakest = int(np.argmax(np.log(np.maximum(1 - fit.member, 1e-12)) @ counts))
    return memberships(np.delete(fit.mixture.log_peaks - 0.5 * squared_lengths(fit.standard), weakest, axis=0))[0]


def _splits(counts: Array, fit: _Fit) -> list[Array]:
    """Memberships with one component cut in two: between two humps, along a bent ridge, or into core and halo."""
    factors, standard = fit.mixture.factors, fit.standard
    dim = factors.shape[1]
    held = fit.member * counts
    sizes = held.sum(axis=1)[:, None] + 1e-9
    shares = (held / sizes)[:, :, None]
    # The principal axes and the coordinates, each scaled to unit variance.
    along = np.concatenate([np.linalg.svd(factors)[2], factors], axis=1) @ standard
    along /= np.sqrt(along**2 @ shares) + 1e-300
    square = along * along
    humps = (3 - (square * square) @ shares + ((square * along) @ shares) ** 2)[:, :, 0] * np.sqrt(sizes / 24)
    # A ridge bends along the direction whose square best predicts the others.
    slopes = (square - 1) @ (standard.swapaxes(1, 2) * shares)
    bends = np.sqrt((slopes**2).sum(axis=2) * sizes) - np.sqrt(2 * dim + 4)
    lengths = square[:, None, :dim].sum(axis=2)
    halos = ((lengths - dim) ** 2 @ shares / (2 * dim) - 1)[:, :, 0] * np.sqrt(sizes * dim / (4 * dim + 8))
    splits = []
    for signs, sides in ((humps, along), (bends, along), (halos, lengths - dim)):
        k, direction = np.unravel_index(np.argmax(signs), signs.shape)
        if signs[k, direction] > _LEAST_SIGN:
            side, own = sides[k, direction] > 0, fit.member[k]
            splits.append(np.vstack([np.delete(fit.member, k, axis=0), own * side, own * ~side]))
    return splits
