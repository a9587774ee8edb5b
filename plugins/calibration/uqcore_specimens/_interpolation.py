"""Pools as polynomials in the unknown constants, fitted to true runs at a few anchors."""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag, qr

from uqcore import Array, Batches, column_scales, whitening
from uqcore_specimens._coordinates import Coordinates
from uqcore_specimens._pools import State

MOST_TERMS = 140
_TRUST = 1.75  # times the farthest anchor's distance
_STEEPNESS = 100.0
_BENT_AXES = 3


def terms_of(coordinates: Coordinates, degree: int) -> int:
    return 1 + len(_powers(coordinates.curved, coordinates.linear, coordinates.batches, degree))


def _powers(curved: int, linear: int, batches: Batches | None, degree: int) -> list[tuple[int, ...]]:
    """The axes that each term multiplies.

    Where the outputs are linear in a constant, the pools still bend a little as the specimens' inputs make up for it.
    So the widest few such axes come in at one degree less, and the rest at the first. No record depends on two
    batches, so no term does.
    """
    widest, each = curved + min(linear, _BENT_AXES), len(batches.input_names) if batches else 0
    powers: dict[tuple[int, ...], None] = {}
    for batch in range(len(batches.labels) if batches else 1):
        own = range(curved + linear + batch * each, curved + linear + (batch + 1) * each)
        for n in range(1, degree + 1):
            axes = [*range(curved if n == degree else widest), *own]
            powers |= dict.fromkeys(combinations_with_replacement(axes, n))
    return [*powers, *((axis,) for axis in range(widest, curved + linear))]


class Polynomial:
    """Its `anchors` are places among the draws `phi`. The first `checks` are typical, and the rest are spread out."""

    def __init__(
        self, coordinates: Coordinates, phi: Array, degree: int, checks: int, trusted_everywhere: bool
    ) -> None:
        curved, straight, by_batch = np.hsplit(phi, np.cumsum([coordinates.curved, coordinates.linear]))
        axes = [whitening(curved) if curved.size else np.empty((0, 0)), _principal_axes(straight)]
        self._centre, self._axes = phi.mean(axis=0), block_diag(*axes, np.diag(1 / column_scales(by_batch))) / 2
        self._powers = _powers(axes[0].shape[1], axes[1].shape[1], coordinates.batches, degree)
        self._radius = math.inf
        features = self.features(phi)
        terms, anchors = features.shape[1], list(range(checks))
        self.checks = checks
        for count in (terms, terms // 3):  # pivoting picks a nearly D-optimal design
            others = np.setdiff1d(np.arange(len(phi)), anchors)
            anchors += others[qr(features[others].T, mode="r", pivoting=True)[1][:count]].tolist()
        self.anchors = np.array(anchors)
        self._design = features[self.anchors]
        self._fit = np.linalg.pinv(self._design, rcond=1e-10)
        if not trusted_everywhere:
            self._radius = _TRUST * self._distances(phi[self.anchors]).max()

    def _distances(self, phi: Array) -> Array:
        return np.linalg.norm((phi - self._centre) @ self._axes, axis=1)

    def excess(self, phi: Array) -> Array:
        """The distance from the anchors' centre, where 1 is the edge of the region in which it is trusted."""
        return self._distances(phi) / self._radius

    def penalty(self, phi: Array) -> Array:
        """Beyond that edge the pools stay as they are on it, and this leads a sampler back."""
        return -_STEEPNESS * np.maximum(self.excess(phi) - 1, 0) ** 2

    def features(self, phi: Array) -> Array:
        """`(batch, terms)`."""
        scores = (phi - self._centre) @ self._axes / np.maximum(self.excess(phi), 1)[:, None]
        return np.column_stack([np.ones(len(phi)), *(scores[:, list(each)].prod(axis=1) for each in self._powers)])

    def coefficients(self, state: State) -> State:
        """From the state at the anchors. A member that is missing at any of them is dropped."""
        exists = (state["log_weight"] > -np.inf).all(axis=0)
        finite = state | {"log_weight": np.where(exists, state["log_weight"], 0.0)}
        found = {name: np.tensordot(self._fit, values, axes=1) for name, values in finite.items()}
        found["log_weight"][0, ~exists] = -np.inf
        return found

    def held_out(self, state: State, coefficients: State) -> State:
        """The state at each check, as it would be interpolated from the other anchors alone."""
        design = self._design[: self.checks]
        leverages = np.einsum("at,ta->a", design, self._fit[:, : self.checks]).clip(max=0.99)
        found = {}
        for name, fitted in evaluate(coefficients, design).items():
            factors = (leverages / (1 - leverages)).reshape(-1, *[1] * (fitted.ndim - 1))
            errors = np.subtract(fitted, state[name][: self.checks], out=np.zeros_like(fitted), where=fitted > -np.inf)
            found[name] = fitted + factors * errors
        return found


def _principal_axes(sample: Array) -> Array:
    """As `whitening`, for columns that share a unit: the widest direction comes first."""
    _, spreads, axes = np.linalg.svd((sample - sample.mean(axis=0)) / math.sqrt(len(sample)), full_matrices=False)
    kept = spreads > 1e-9 * spreads.max(initial=0)
    return axes[kept].T / spreads[kept]


def evaluate(coefficients: State, features: Array) -> State:
    """The constant term is added last, since it may be `-inf`."""
    found = {name: np.tensordot(features[:, 1:], values[1:], axes=1) for name, values in coefficients.items()}
    for name, values in found.items():
        values += coefficients[name][0]
    return found
