"""The distribution of one fed-back value from single passes, by the first-order reliability method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqcore import Array
from uqcore_coupling._loop import Loop

_MOST_ITERATIONS = 12
_SIDEWAYS = 0.03  # in sd; the index is off by the square of a sideways miss
_ALONG = 0.01
_LEVELS = (0.0, 1.2, 2.4, 3.6)
_LAMDA_NODES = np.linspace(-6, 6, 13)
_ENDS = (1e-4, 1 - 1e-4)  # a bounded input has no design point at the very end of the support
SCORES = np.linspace(-6, 6, 481)


class NotValidError(Exception):
    """The first-order method cannot serve this loop. Its text says why."""


@dataclass(frozen=True, eq=False)
class Scored:
    """A loop whose inputs are a function of `dim` independent standard normal scores."""

    loop: Loop
    dim: int
    inputs: Callable[[Array], dict[str, Array]]
    difference: float

    def slopes(self, z: Array, place: float, step: float | None) -> tuple[float, Array, dict[str, Array]]:
        """One pass's move, its slopes in the scores and (with a `step`) the place, and the outputs of those runs."""
        steps = np.array([self.difference] * self.dim + ([step if place < 0.5 else -step] if step else []))
        points = np.tile(np.append(z, place), (len(steps) + 1, 1))
        points[1:, : len(steps)] += np.diag(steps)
        move, outputs = self.loop.once(self.inputs(points[:, :-1]), points[:, -1:])
        if not np.isfinite(move).all():
            raise NotValidError("the model failed at one of its points")
        changes = {name: np.append(y[0], (y[1:] - y[0]) / steps) for name, y in outputs.items()}
        return float(move[0, 0]), (move[1:, 0] - move[0, 0]) / steps, changes


@dataclass(frozen=True, eq=False)
class Tangent:
    """The closed loop, made linear where every score is zero."""

    place: float
    gain: float
    """The slope of the returned value in the value fed in."""
    slopes: Array
    """Of the place, in the scores."""
    outputs: dict[str, tuple[float, Array]]
    """Each output's value and slopes, feedback included."""

    @property
    def sd(self) -> float:
        return float(np.linalg.norm(self.slopes))


def tangent(scored: Scored) -> Tangent:
    loop, origin = scored.loop, np.zeros(scored.dim)
    centre = loop.solve(scored.inputs(origin[None]))
    if loop.unsolved(centre).any():
        raise NotValidError("the loop has no fixed point at the inputs' medians")
    place = float(((centre[next(iter(loop.links))] - loop.low) / loop.width).item())
    _, slopes, changes = scored.slopes(origin, place, scored.difference / 10)
    if abs(slopes[-1]) < 1e-6:
        raise NotValidError("the loop's gain is 1")
    through = -slopes[:-1] / slopes[-1]
    if not through.any():
        raise NotValidError("the fed-back value has no slope in any input at their medians")
    outputs = {name: (float(y[0]), y[1:-1] + y[-1] * through) for name, y in changes.items()}
    return Tangent(place, float(slopes[-1] + 1), through, outputs)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The `places` at `SCORES`, the design `points` behind them, and the integral of LAMDA's likelihood."""

    places: Array
    points: Array
    integral: float | None = None


def exact_form(scored: Scored, start: Tangent) -> Distribution:
    """From P(fixed point <= u) = P(G(u, X) <= u).

    Each node fixes the probability and seeks its u, so the nodes always span the distribution.
    """
    from scipy.interpolate import CubicHermiteSpline

    nodes = {0.0: (start.place, start.sd, np.zeros(scored.dim))}
    for sign in (-1, 1):
        place, through, before = start.place, start.slopes, 0.0
        for level in sign * np.array(_LEVELS[1:]):
            place += (level - before) * float(np.linalg.norm(through))
            if (node := _at_level(scored, start, level, place, through)) is None:
                if abs(level) < _LEVELS[-1]:
                    raise NotValidError("its search for a design point did not settle")
                break  # a kink this far out touches nothing that is reported
            place, through, z = node
            nodes[level], before = (place, float(np.linalg.norm(through)), z), level
    levels = np.array(sorted(nodes))
    places, rates, points = (np.array(each) for each in zip(*(nodes[level] for level in levels), strict=True))
    inside = np.clip(SCORES, levels[0], levels[-1])
    curve = CubicHermiteSpline(levels, places, rates)(inside) + (SCORES - inside) * np.interp(inside, levels, rates)
    if (np.diff(curve) < -1e-6 * start.sd).any():
        raise NotValidError("its probabilities do not rise with the fed-back value")
    return Distribution(np.clip(curve, 0, 1), points)


def _at_level(
    scored: Scored, start: Tangent, level: float, place: float, through: Array
) -> tuple[float, Array, Array] | None:
    """The place whose reliability index is `level`, with its slopes and its design point."""
    for _ in range(_MOST_ITERATIONS):
        z, place = level * through / np.linalg.norm(through), float(np.clip(place, 0, 1))
        move, slopes, _ = scored.slopes(z, place, scored.difference / 10)
        if slopes[-1] * (start.gain - 1) <= 0:
            raise NotValidError("the loop's gain passes through 1, so the identity behind it fails")
        through = -slopes[:-1] / slopes[-1]
        if not through.any():
            raise NotValidError("the fed-back value stops changing with the inputs")
        stride = level * through / np.linalg.norm(through) - z
        shift = float(through @ stride - move / slopes[-1])
        if place in (0, 1) and not 0 <= place + shift <= 1:
            raise NotValidError("the tail of the fed-back value leaves its support")
        place += shift
        if np.linalg.norm(stride) < _SIDEWAYS and abs(shift) < _ALONG * start.sd:
            return place, through, z
    return None


def lamda(scored: Scored, start: Tangent) -> Distribution:
    """From the published likelihood, which is the density of G(u, X) at u."""
    from scipy.integrate import cumulative_trapezoid
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtr

    low, high = np.clip(start.place + start.sd * _LAMDA_NODES[[0, -1]], *_ENDS)
    places = np.linspace(low, high, len(_LAMDA_NODES))
    nodes: dict[float, tuple[float, Array]] = {}
    for side in (places[places < start.place][::-1], places[places >= start.place]):
        z, before = np.zeros(scored.dim), start.place
        for place in side:
            node = _likelihood(scored, place, z + (place - before) * start.slopes / start.sd**2)
            if node is None:  # past the end of the distribution, or the tails' check below will tell
                break
            nodes[place], z, before = node, node[1], place
    known = np.array(sorted(nodes))
    logs = np.array([nodes[place][0] for place in known])
    if len(known) < 4 or any(logs[end] > logs.max() - 6 and known[end] not in _ENDS for end in (0, -1)):
        raise NotValidError("the likelihood could not be followed into both tails")
    fine = np.linspace(known[0], known[-1], 4001)
    total = cumulative_trapezoid(np.exp(CubicSpline(known, logs)(fine)), fine, initial=0)
    points = np.array([z for _, z in nodes.values() if np.linalg.norm(z) < 4.5]).reshape(-1, scored.dim)
    return Distribution(np.interp(ndtr(SCORES), total / total[-1], fine), points, float(total[-1]))


def _likelihood(scored: Scored, place: float, z: Array) -> tuple[float, Array] | None:
    """The log likelihood at a place, and its design point, by Hasofer and Lind's iteration."""
    for _ in range(_MOST_ITERATIONS):
        try:
            move, slopes, _ = scored.slopes(z, place, None)
        except NotValidError:
            return None
        size = float(np.linalg.norm(slopes))
        if not abs(move) < 30 * size:
            return None
        before, z = z, (slopes @ z - move) / size**2 * slopes
        if np.linalg.norm(z - before) < _SIDEWAYS and abs(move) < _ALONG * size:
            return float(-(z @ z) / 2 - np.log(size * np.sqrt(2 * np.pi))), z
    return None
