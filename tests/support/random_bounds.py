"""Seeded random problems of bounds. Each has its failure probability in closed form, which gives the exact extremes."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from known_bounds import constant, normal, outcome

UNSEEN = 1e-12
"""A least probability below this need only be reported as below it."""


@dataclass(frozen=True)
class RandomCase:
    g: str
    inputs: dict
    index: Callable
    """The reliability index, from one array for each unknown."""
    ranges: list
    features: tuple = ()
    """Values of the unknowns on each narrow peak or notch."""
    failure: str = "g < 0"

    def run(self, seed=1, **settings):
        return outcome(self.g, self.inputs, seed=seed, failure=self.failure, **settings)

    def exact(self):
        """The least and the greatest probability: a fine grid and the known features, polished by a simplex search."""
        low, high = np.transpose(self.ranges)
        axis = np.linspace(0, 1, max(round(40_000 ** (1 / len(low))), 2))
        grid = np.stack(np.meshgrid(*[axis] * len(low)), axis=-1).reshape(-1, len(low))
        ends = []
        for sign in (-1, 1):

            def loss(v, sign=sign):
                return sign * self.index(*(low + np.clip(v, 0, 1) * (high - low)).T)

            starts = [grid[loss(grid).argmin()], *((np.array(each) - low) / (high - low) for each in self.features)]
            simplex = 1e-4 * np.vstack([np.zeros(len(low)), np.eye(len(low))])
            found = [
                minimize(loss, start, method="Nelder-Mead", options={"initial_simplex": start + simplex, "xatol": 1e-7})
                for start in starts
            ]
            ends.append(float(ndtr(-sign * min(each.fun for each in found))))
        return ends


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _peak(rng, names, narrowest, widest):
    """A bell of height 1, with light or heavy flanks, somewhere in the unit cube: its text, function and centre."""
    centre = rng.uniform(0.05, 0.95, len(names)).tolist()
    widths = [_log_uniform(rng, narrowest, widest) for _ in names]
    heavy = rng.random() < 0.5
    text = " + ".join(f"(({name} - {c}) / {w})^2" for name, c, w in zip(names, centre, widths, strict=True))

    def shape(*values):
        squares = sum(((x - c) / w) ** 2 for x, c, w in zip(values, centre, widths, strict=True))
        return 1 / (1 + squares) if heavy else np.exp(-squares)

    return f"(1 / (1 + {text}))" if heavy else f"exp(-({text}))", shape, centre


def _unit_constants(names):
    return {name: constant([0, 1]) for name in names}


def plane(rng):
    """Both extremes at vertices, with unknown means and sds."""
    count, beta = int(rng.integers(1, 4)), rng.uniform(1, 3.5)
    halves = rng.uniform(0.05, 0.3, count).tolist()
    inputs = {f"x{i}": normal([-half, half], [0.9, 1.1]) for i, half in enumerate(halves)}

    def index(*theta):
        return (beta * count**0.5 - sum(theta[::2])) / np.sqrt(sum(sd**2 for sd in theta[1::2]))

    ranges = [ends for half in halves for ends in ([-half, half], [0.9, 1.1])]
    return RandomCase(f"{beta * count**0.5} - {' - '.join(inputs)}", inputs, index, ranges)


def resonance(rng):
    """An oscillator with 0.2% to 5% of critical damping, driven at an unknown frequency."""
    natural, damping, beta = rng.uniform(3, 35), _log_uniform(rng, 0.002, 0.05), rng.uniform(1, 4.5)
    limit = (1 + 0.1 * beta) / (2 * damping)

    def index(w):
        return (limit * np.hypot(1 - (w / natural) ** 2, 2 * damping * w / natural) - 1) / 0.1

    g = f"{limit} - load / sqrt((1 - (w / {natural})^2)^2 + ({2 * damping} * w / {natural})^2)"
    return RandomCase(g, {"w": constant([1, 40]), "load": normal(1, 0.1)}, index, [[1, 40]], ([natural],))


def ridge(rng):
    """Stiffness and frequency both unknown: resonance is a thin curved ridge, highest where it leaves the box."""
    softest, dashpot, beta = rng.uniform(50, 150), _log_uniform(rng, 0.05, 0.5), rng.uniform(1, 4)
    limit = (1 + 0.1 * beta) / (dashpot * softest**0.5)

    def index(k, w):
        return (limit * np.hypot(k - w**2, dashpot * w) - 1) / 0.1

    ranges = [[softest, 3 * softest], [2, 25]]
    inputs = {"k": constant(ranges[0]), "w": constant(ranges[1]), "load": normal(1, 0.1)}
    g = f"{limit} - load / sqrt((k - w^2)^2 + ({dashpot} * w)^2)"
    return RandomCase(g, inputs, index, ranges, ([softest, softest**0.5],))


def _on_a_slope(rng, sign, narrow, narrowest, widest):
    names = list("abcd"[: narrow + int(rng.integers(0, 2))])
    text, shape, centre = _peak(rng, names[:narrow], narrowest, widest)
    slopes, height = rng.uniform(-0.4, 0.4, len(names)).tolist(), sign * rng.uniform(0.8, 1.6)
    beta, wave = rng.uniform(2.2, 4) if sign > 0 else rng.uniform(1, 3), rng.uniform(2, 6)

    def index(*theta):
        trend = sum(slope * x for slope, x in zip(slopes, theta, strict=True)) + 0.1 * np.sin(wave * theta[0])
        return beta + trend - height * shape(*theta[:narrow])

    trend = " + ".join(f"{slope} * {name}" for slope, name in zip(slopes, names, strict=True))
    features = tuple([*centre, *rest] for rest in itertools.product((0, 1), repeat=len(names) - narrow))
    g = f"{beta} + {trend} + 0.1 * sin({wave} * a) - {height} * {text} - x"
    return RandomCase(g, {**_unit_constants(names), "x": normal()}, index, [[0, 1]] * len(names), features)


def spike(rng):
    """A peak on a curved slope, narrow in one unknown."""
    return _on_a_slope(rng, 1, 1, 0.002, 0.03)


def notch(rng):
    """The same, as a least probability."""
    return _on_a_slope(rng, -1, 1, 0.002, 0.03)


def spot(rng):
    """A peak or a notch that is narrow in two or three unknowns at once."""
    narrow = int(rng.integers(2, 4))
    return _on_a_slope(rng, int(rng.choice([1, 1, -1])), narrow, 0.01 if narrow == 2 else 0.03, 0.08)


def rivals(rng):
    """A broad peak, and a narrow one that is a little higher."""
    broad_text, broad, _ = _peak(rng, "a", 0.1, 0.3)
    narrow_text, narrow, centre = _peak(rng, "a", 0.002, 0.02)
    beta, height = rng.uniform(3, 5), rng.uniform(1.15, 1.5)

    def index(a):
        return beta - np.maximum(broad(a), height * narrow(a))

    g = f"{beta} - max({broad_text}, {height} * {narrow_text}) - x"
    return RandomCase(g, {"a": constant([0, 1]), "x": normal()}, index, [[0, 1]], (centre,))


def waves(rng):
    """Up to ten summits of nearly equal height."""
    beta, pace, phase = rng.uniform(2, 4), rng.uniform(10, 60), rng.uniform(0, 6)

    def index(a):
        return beta + np.sin(pace * a + phase) * (0.3 + 0.5 * a)

    g = f"{beta} + sin({pace} * a + {phase}) * (0.3 + 0.5 * a) - x"
    return RandomCase(g, {"a": constant([0, 1]), "x": normal()}, index, [[0, 1]])


def gain(rng):
    """A narrow peak in the scatter of the margin, which leaves its median alone."""
    text, shape, centre = _peak(rng, "a", 0.003, 0.03)
    beta, height = rng.uniform(3, 4.5), rng.uniform(0.4, 1)

    def index(a):
        return (beta + 0.3 * a) / (1 + height * shape(a))

    g = f"{beta} + 0.3 * a - (x + y) / sqrt(2) * (1 + {height} * {text})"
    return RandomCase(g, {"a": constant([0, 1]), "x": normal(), "y": normal()}, index, [[0, 1]], (centre,))


def masked(rng):
    """A resonance behind another way of failing, in other units, that is nearer everywhere else."""
    inner, beta = resonance(rng), rng.uniform(2.5, 4)

    def index(w):
        other, own = ndtr(-beta - 0.01 * w), ndtr(-inner.index(w))
        return -ndtri(other + own - other * own)

    failure = f"g < 0 or x > {beta} + 0.01 * w"
    return RandomCase(inner.g, {**inner.inputs, "x": normal()}, index, inner.ranges, inner.features, failure)


def band(rng):
    """An input with little scatter and an unknown mean must avoid a narrow band. There is another way of failing."""
    centre, sd, beta = rng.uniform(0.1, 0.9), _log_uniform(rng, 0.003, 0.05), rng.uniform(2, 3)
    half = sd * rng.uniform(0.05, 0.5)

    def index(mean):
        other, own = ndtr(-beta), ndtr((centre + half - mean) / sd) - ndtr((centre - half - mean) / sd)
        return -ndtri(other + own - other * own)

    inputs = {"w": normal([0, 1], sd), "x": normal()}
    return RandomCase(f"abs(w - {centre}) - {half}", inputs, index, [[0, 1]], ([centre],), f"g < 0 or x > {beta}")


FAMILIES = [plane, resonance, ridge, spike, notch, spot, rivals, waves, gain, masked, band]


def random_case(number):
    """The families take turns."""
    return FAMILIES[number % len(FAMILIES)](np.random.default_rng([16, number]))


def stated_errors_off(pf, end, truth):
    """How many stated errors a bound lies from the truth."""
    if truth < UNSEEN:
        return 0.0 if pf[end] < UNSEEN else np.inf
    return abs(pf[end] - truth) / max(pf[f"{end}_error"], 1e-300)
