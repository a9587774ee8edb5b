"""Boxes cut from a posterior."""

from dataclasses import dataclass

import numpy as np

import uqcore
from uqcore import Array, Box, Caution, Knowledge, Posterior
from uqcore_envelopes._membership import Smoother

_TRIAL_POINTS = 2048


@dataclass(frozen=True, eq=False)
class PosteriorBox(Box):
    """The box of a posterior at the level `alpha`."""

    alpha: float


class Cutter:
    """The memberships of all unknowns of a posterior."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.names = list(posterior.space.unknowns)
        columns = zip(posterior.theta.T, *_prior_ends(posterior), strict=True)
        self.smoothers = [Smoother.of(values, posterior.weights, low, high) for values, low, high in columns]
        self.memberships = [smoother.membership() for smoother in self.smoothers]

    def cut(
        self, alpha: float, rng: np.random.Generator, holding: Box | None = None
    ) -> tuple[PosteriorBox, list[Caution]]:
        """The box at one level, which contains the box `holding`."""
        posterior = self.posterior
        low, high = np.array([membership.cut(alpha) for membership in self.memberships]).T
        if holding is not None:
            low, high = np.minimum(low, holding.low), np.maximum(high, holding.high)
        box = PosteriorBox(posterior.space, low, high, posterior, alpha)
        warnings = []
        if split := [name for name, each in zip(self.names, self.memberships, strict=True) if each.pieces(alpha) > 1]:
            message = (
                f"At alpha = {alpha:g} the cut of {', '.join(split)} falls into separate pieces. The box spans them "
                "all, with the unlikely values between. Use the posterior itself to leave those out."
            )
            warnings.append(Caution("disconnected-cut", message))
        if possible_share(box, rng) == 0:
            nearest = self._likeliest_draw()
            box = PosteriorBox(posterior.space, np.minimum(low, nearest), np.maximum(high, nearest), posterior, alpha)
            if possible_share(box, rng) == 0:
                box = PosteriorBox(posterior.space, nearest, nearest, posterior, alpha)
            message = (
                f"No values in the cuts at alpha = {alpha:g} were found to be possible together, so the box was "
                "moved to hold the likeliest draw of the posterior. Lower `alpha`."
            )
            warnings.append(Caution("impossible-cut", message))
        return box, warnings

    def inside(self, box: Box) -> Array:
        """`(draws, unknowns)`, true where a draw lies within that unknown's interval."""
        return (self.posterior.theta >= box.low) & (self.posterior.theta <= box.high)

    def probability(self, box: Box) -> float:
        """The share of the posterior in the box."""
        return min(1.0, float(self.posterior.weights @ self.inside(box).all(axis=1)))

    def ties(self) -> list[Caution]:
        """A warning if the sample is too degenerate for a density."""
        tied = [name for name, smoother in zip(self.names, self.smoothers, strict=True) if smoother.tied]
        message = (
            f"The draws of {', '.join(tied)} are tied: one value holds a quarter of the weight or more, so the cut's "
            "width means little. Let the sampler draw more, or use another."
        )
        return [Caution("tied-draws", message)] if tied else []

    def _likeliest_draw(self) -> Array:
        theta = self.posterior.theta[self.posterior.weights > 0]
        heights = [np.interp(values, m.x, m.height) for values, m in zip(theta.T, self.memberships, strict=True)]
        return theta[np.min(heights, axis=0).argmax()]


def possible_share(box: Box, rng: np.random.Generator) -> float:
    """The share of the box in which the unknowns' values agree with each other."""
    return float(box.space.at(box.from_cube(uqcore.sobol_points(_TRIAL_POINTS, len(box.low), rng))).possible.mean())


def _prior_ends(knowledge: Knowledge) -> tuple[Array, Array]:
    while isinstance(knowledge, Posterior):
        knowledge = knowledge.earlier
    if isinstance(knowledge, Box):
        return knowledge.low, knowledge.high
    unknowns = knowledge.space.unknowns.values()
    return np.array([each.low for each in unknowns]), np.array([each.high for each in unknowns])
