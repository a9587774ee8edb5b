"""Limit states with known failure probabilities, as margins of standard normal scores."""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats
from scipy.special import log_ndtr, ndtr

from uqcore import LimitState

ROOT2 = math.sqrt(2)


@dataclass(frozen=True)
class Problem:
    dim: int
    margin: Callable
    """Of the scores `(dim, batch)`."""
    probability: float | None = None

    def limit_state(self, ignored=0):
        return LimitState(self.dim + ignored, lambda z: self.margin(z.T[: self.dim]))


def least(*margins):
    return np.minimum.reduce(margins)


def lognormal(z, mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return mean * np.exp(math.sqrt(variance) * z - variance / 2)


def over_a_score(conditional, low=-12, high=12):
    """The mean of a conditional probability over one standard normal score, by quadrature."""
    return integrate.quad(lambda x: stats.norm.pdf(x) * conditional(x), low, high, epsabs=0, limit=200)[0]


def linear(beta, dim):
    return Problem(dim, lambda z: beta - z.sum(axis=0) / math.sqrt(dim), ndtr(-beta))


def four_branch(k):
    def margin(z):
        return least(3 + 0.1 * (z[0] - z[1]) ** 2 - abs(z[0] + z[1]) / ROOT2, k / ROOT2 - abs(z[0] - z[1]))

    return Problem(2, margin, 2 * ndtr(-k / 2) + over_a_score(lambda x: 2 * ndtr(-3 - 0.2 * x**2), -k / 2, k / 2))


def _rp8(z):
    strengths, loads = lognormal(z[:4], 120, 12), lognormal(z[4], 50, 10) + lognormal(z[5], 40, 8)
    return np.array([1, 2, 2, 1]) @ strengths - 5 * loads


def _rp55(z):
    gap = abs(2 * (ndtr(z[0]) - ndtr(z[1])))
    return least(0.2 + 0.6 * gap**4 - gap / ROOT2, 5 / ROOT2 - 2.2 - gap)


PUBLISHED = {
    "R-S": Problem(2, lambda z: 2 + z[0] - z[1]),
    "Axial stressed beam": Problem(2, lambda z: lognormal(z[0], 300, 30) - (75000 + 5000 * z[1]) / (100 * math.pi)),
    "Four-branch serial system": four_branch(7),
    "RP8": Problem(6, _rp8),
    "RP22": Problem(2, lambda z: 2.5 - (z[0] + z[1]) / ROOT2 + 0.1 * (z[0] - z[1]) ** 2),
    "RP25": Problem(2, lambda z: np.maximum(z[0] ** 2 - 8 * z[1] + 16, 32 - 16 * z[0] + z[1])),
    "RP31": Problem(2, lambda z: 2 - z[1] + (4 * z[0]) ** 4),
    "RP35": Problem(2, lambda z: least(2 - z[1] + np.exp(-0.1 * z[0] ** 2) + (0.2 * z[0]) ** 4, 4.5 - z[0] * z[1])),
    "RP53": Problem(2, lambda z: np.sin(2.5 * (z[0] + 1.5)) + 2 - ((z[0] + 1.5) ** 2 + 4) * (z[1] + 1.5) / 20),
    "RP55": Problem(2, _rp55),
    "RP63": Problem(100, lambda z: 0.1 * (z[1:] ** 2).sum(axis=0) - 4.5 - z[0]),
    "RP89": Problem(2, lambda z: least(8 - z[0] ** 2 - z[1], 6 - z[0] / 5 - z[1])),
    "RP107": linear(5, 10),
}


def published(data):
    """Those problems with the probabilities of the reference table."""
    with (data / "reliability" / "reference_pf.csv").open() as table:
        rows = {row["name"]: float(row["pf"]) for row in csv.DictReader(table)}
    return {name: Problem(PUBLISHED[name].dim, PUBLISHED[name].margin, value) for name, value in rows.items()}


def _rp110(z):
    return least(np.where(z[0] <= 3.5, 0.85 - 0.1 * z[0], 4 - z[0]), np.where(z[1] <= 2, 2.3 - z[1], 0.5 - 0.1 * z[1]))


def _rp57(z):
    parallel = np.maximum(3 - z[0] ** 2 + z[1] ** 3, 2 - z[0] - 8 * z[1])
    return least(parallel, (z[0] + 3) ** 2 + (z[1] + 3) ** 2 - 4)


def _rp57_given(y):
    """The chance of failure over the first score, given the second. The disc lies apart from the rest."""
    half_width, edge = math.sqrt(max(4 - (y + 3) ** 2, 0)), math.sqrt(max(3 + y**3, 0))
    parallel = ndtr(-max(edge, 2 - 8 * y)) + max(ndtr(-edge) - ndtr(2 - 8 * y), 0)
    return parallel + ndtr(half_width - 3) - ndtr(-half_width - 3)


def _rp28_given(x):
    first = 78064 + 11710 * x
    return ndtr(math.copysign(1, first) * (146.14 / first - 0.0104) / 0.00156)


def _decoy(z):
    """The margin slopes to a region at 6.5 sd. One at 5 sd, along another direction, gives no sign until it is near."""
    half = len(z) // 2
    far, near = z[:half].sum(axis=0) / math.sqrt(half), z[half:].sum(axis=0) / math.sqrt(len(z) - half)
    return least(6.5 - far, 50 * (5 - near))


def _either(*probabilities):
    return -math.expm1(sum(math.log1p(-each) for each in probabilities))


# Problems of the same family and harder ones, each with a probability in closed form or by quadrature.
EXACT = {
    "RP24": Problem(
        2,
        lambda z: 2.5 - 0.2357 * 3 * (z[0] - z[1]) + 0.00463 * (3 * (z[0] + z[1])) ** 4,
        over_a_score(lambda x: ndtr(-(2.5 + 0.00463 * 324 * x**4) / (0.7071 * ROOT2))),
    ),
    "RP28": Problem(
        2, lambda z: (78064 + 11710 * z[0]) * (0.0104 + 0.00156 * z[1]) - 146.14, over_a_score(_rp28_given, -9, 9)
    ),
    "RP33": Problem(
        3,
        lambda z: least(3 * math.sqrt(3) - z.sum(axis=0), 3 - z[2]),
        ndtr(-3) + over_a_score(lambda x: ndtr((x - 3 * math.sqrt(3)) / ROOT2), high=3),
    ),
    "RP54": Problem(20, lambda z: -log_ndtr(-z).sum(axis=0) - 8.951, stats.gamma.cdf(8.951, 20)),
    "RP57": Problem(2, _rp57, over_a_score(_rp57_given, -6, 6)),
    "RP75": Problem(2, lambda z: 3 - z[0] * z[1], 2 * over_a_score(lambda x: ndtr(-3 / x), 0)),
    "RP77": Problem(
        3,
        lambda z: np.where(z[2] <= 1, 6 + 0.5 * z[0] - z[1] - z[2], 4 + z[2] - z[1]),
        over_a_score(lambda x: ndtr((x - 6) / math.sqrt(1.25)), high=1) + over_a_score(lambda x: ndtr(-4 - x), 1),
    ),
    "RP110": Problem(2, _rp110, _either(ndtr(-4), ndtr(-5))),
    "RP111": Problem(2, lambda z: 12.5 - abs(z[0] * z[1]), 4 * over_a_score(lambda x: ndtr(-12.5 / x), 0)),
    "one input, two tails": Problem(1, lambda z: 5.7 - abs(z[0]), 2 * ndtr(-5.7)),
    "plane, 200 inputs": linear(5.6, 200),
    "decoy, 2 inputs": Problem(2, _decoy, _either(ndtr(-5), ndtr(-6.5))),
    "decoy, 200 inputs": Problem(200, _decoy, _either(ndtr(-5), ndtr(-6.5))),
    "hidden corner": Problem(
        4, lambda z: least(6 - z[0], 30 * (2.1 - z[1:].min(axis=0))), _either(ndtr(-2.1) ** 3, ndtr(-6))
    ),
    "weakest of 20": Problem(20, lambda z: 5.5 - z.max(axis=0), _either(*[ndtr(-5.5)] * 20)),
    "weakest of 100, two tails": Problem(100, lambda z: 5 - abs(z).max(axis=0), _either(*[2 * ndtr(-5)] * 100)),
    "all of 8": Problem(8, lambda z: 1.2 - z.min(axis=0), ndtr(-1.2) ** 8),
    "outside a sphere, 50 inputs": Problem(50, lambda z: 120 - (z**2).sum(axis=0), stats.chi2.sf(120, 50)),
    "thin band": Problem(3, lambda z: abs(z[0] - 1) - 1e-5, ndtr(1 + 1e-5) - ndtr(1 - 1e-5)),
    "pass or fail, 10 inputs": Problem(10, lambda z: np.sign(linear(5, 10).margin(z)), ndtr(-5)),
    "stairs": Problem(5, lambda z: np.ceil(linear(4.5, 5).margin(z)), ndtr(-4.5)),
    "crashes on half": Problem(2, lambda z: np.where(z[1] > 0, np.nan, 4.5 - z[0]), ndtr(-4.5) / 2),
}
