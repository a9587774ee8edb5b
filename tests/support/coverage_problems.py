"""Calibrations whose truth is known and whose exact likelihood can be written down, at any number of specimens."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numba
import numpy as np
import pandas as pd
from scipy import special

import uqcore
from exact_posteriors import metropolis
from uqcore_staircase import Staircase, heights


@dataclass(frozen=True)
class Problem:
    """Every model is one-to-one in what `draw` returns, so `log_likelihood` of that is exact."""

    inputs: dict
    priors: dict
    """The range of each unknown."""
    draw: Callable  # (theta, specimens, rng) to x
    log_likelihood: Callable  # (thetas, x) to one value for each
    tests: Callable  # x to the study's model and data
    dependence: list = field(default_factory=list)
    fixed: tuple | None = None
    """The truth. With none, each data set has its own from the prior, and exact intervals cover as they claim."""

    def truth(self, rng):
        return np.array(self.fixed) if self.fixed else rng.uniform(*np.array(list(self.priors.values())).T)

    def exact_draws(self, truth, x, rng):
        low, high = np.array(list(self.priors.values()), float).T
        return metropolis(lambda theta: self.log_likelihood(theta, x), truth, low, high, rng, 100, 200)

    def study(self, x, **calibrate):
        inputs = {name: dict(spec) for name, spec in self.inputs.items()}
        for unknown, ends in self.priors.items():
            if ends and "." in unknown:
                name, key = unknown.split(".")
                inputs[name][key] = list(ends)
        steps = [{"type": "calibrate", **calibrate}]
        return uqcore.Study(**self.tests(x), inputs=inputs, dependence=self.dependence, steps=steps)

    def compare(self, specimens, seed, **calibrate):
        """One data set: by unknown, whether each 90% interval holds the truth, and ours over the exact one."""
        rng = np.random.default_rng([seed, specimens])
        truth = self.truth(rng)
        x = self.draw(truth, specimens, rng)
        exact = self.exact_draws(truth, x, rng)
        summary = self.study(x, **calibrate).run(seed).summary()["steps"]["calibrate"]
        mean, low, high = (np.array([summary["unknowns"][name][key] for name in self.priors]) for key in _KEYS)
        exact_low, exact_high = np.quantile(exact, [0.05, 0.95], axis=0)
        return {
            "covered": ((low < truth) & (truth < high)).tolist(),
            "exact_covered": ((exact_low < truth) & (truth < exact_high)).tolist(),
            "width": ((high - low) / (exact_high - exact_low)).tolist(),
            "shift": ((mean - exact.mean(axis=0)) / exact.std(axis=0)).tolist(),
            "warnings": [warning["code"] for warning in summary["warnings"]],
            "humps": any("The tests form" in note for note in summary["notes"]),
        }


_KEYS = ("mean", "q05", "q95")


def _formulas(**formulas):
    """Tests of formulas in the inputs `a` and `b`."""

    def tests(x):
        values = dict(zip("ab", np.atleast_2d(x), strict=False))
        table = {name: uqcore.Formula(text, dict.fromkeys(values, 1))(values) for name, text in formulas.items()}
        return {"model": {"type": "formula", "outputs": formulas}, "data": pd.DataFrame(table)}

    return tests


def _log_moments(theta):
    """The mean and sd of each lognormal's logarithm, and the correlation, from `mean, std, ..., [correlation]`."""
    count = theta.shape[-1] // 2
    means, stds = theta[..., 0 : 2 * count : 2], theta[..., 1 : 2 * count : 2]
    variances = np.log1p((stds / means) ** 2)
    return np.log(means) - variances / 2, np.sqrt(variances), theta[..., -1] * (theta.shape[-1] % 2)


def _draw_lognormals(theta, specimens, rng):
    mu, sigma, r = _log_moments(theta)
    z = rng.standard_normal((len(mu), specimens))
    z[1:] = r * z[0] + np.sqrt(1 - r**2) * z[1:]
    return np.exp(mu[:, None] + sigma[:, None] * z)


def _lognormals(theta, x):
    mu, sigma, r = _log_moments(theta)
    offset = (np.log(x).mean(axis=1) - mu) / sigma
    products = np.cov(np.log(x), bias=True) / (sigma[:, None] * sigma[..., None]) + offset[:, None] * offset[..., None]
    squares = (np.trace(products, axis1=1, axis2=2) - 2 * r * products[:, 0, -1]) / (1 - r**2)
    return -x.shape[1] * (np.log(sigma).sum(axis=1) + np.log(1 - r**2) / 2 + squares / 2)


def lognormals(tests, correlated=False, **ranges):
    """`ranges` has those of each input's mean and sd."""
    priors = {f"{name}.{key}": ends for name in ranges for key, ends in zip(("mean", "std"), ranges[name], strict=True)}
    priors |= {"corr(a,b)": (-1, 1)} if correlated else {}
    dependence = [{"type": "gaussian", "inputs": ["a", "b"]}] if correlated else []
    inputs = {name: {"type": "lognormal"} for name in ranges}
    return Problem(inputs, priors, _draw_lognormals, _lognormals, tests, dependence)


STEP, STEPS = 0.02, 100


@numba.njit(cache=True)
def _decay(a, b):
    """The free vibration from a unit displacement, at natural frequency `a` in Hz and damping ratio `b`."""
    history = np.empty((len(a), STEPS))
    for run in range(len(a)):
        angle = 2 * np.pi * a[run] * STEP
        shrink = np.exp(-b[run] * angle)
        turn = shrink * np.cos(angle * np.sqrt(abs(1 - b[run] ** 2)))
        now, then = 1.0, turn
        for i in range(STEPS):
            history[run, i] = now
            now, then = then, 2 * turn * then - shrink * shrink * now
    return history


def _oscillator(x):
    times = STEP * np.arange(STEPS)
    table = pd.DataFrame(_decay(*x).T, columns=[f"specimen {i}" for i in range(x.shape[1])])
    table.insert(0, "time", times)
    model = {"type": "python", "function": _decay, "outputs": ["u"], "histories": {"u": times.tolist()}}
    return {"model": model, "data": {"histories": {"u": table}}}


def _draw_mixture(theta, specimens, rng):
    w, a, gap, s = theta
    return a + gap * (rng.random(specimens) >= w) + s * rng.standard_normal(specimens)


def _mixture(theta, x):
    w, a, gap, s = theta.T[..., None]
    first, second = ((x - a) / s) ** 2 / 2, ((x - a - gap) / s) ** 2 / 2
    return np.log((w * np.exp(-first) + (1 - w) * np.exp(-second)) / s).sum(axis=1)


def two_humps(fixed=None):
    """The humps' weight, place, separation and sd are unknown."""
    model = {"type": "formula", "outputs": {"y": "a + gap * (u >= w) + s * z"}}
    inputs = {"u": {"type": "uniform", "low": 0, "high": 1}, "z": {"type": "normal", "mean": 0, "std": 1}}
    inputs |= {name: {"type": "constant"} for name in ("w", "a", "gap", "s")}
    priors = {"w.value": (0.1, 0.9), "a.value": (1, 5), "gap.value": (0, 8), "s.value": (0.2, 1.5)}

    def tests(x):
        return {"model": model, "data": pd.DataFrame({"y": x})}

    return Problem(inputs, priors, _draw_mixture, _mixture, tests, fixed=fixed)


_UNIT = Staircase(support=(0, 1))


def _steps(theta):
    return heights(np.atleast_2d(theta), (0, 1))


def _draw_staircase(theta, specimens, rng):
    chances = _steps(theta)[0]
    return (rng.choice(len(chances), specimens, p=chances / chances.sum()) + rng.random(specimens)) / len(chances)


def _staircase(theta, x):
    counts = np.histogram(x, _UNIT.bins, (0, 1))[0]
    return np.nan_to_num(special.xlogy(counts, _steps(theta)).sum(axis=1), nan=-np.inf, neginf=-np.inf)


@dataclass(frozen=True)
class StaircaseProblem(Problem):
    """A staircase on (0, 1) with four unknown moments."""

    def truth(self, rng):
        if self.fixed:
            return np.array(self.fixed)
        theta = _UNIT.from_cube(rng.random((50, 4)))
        return theta[np.isfinite(_steps(theta)[:, 0])][0]

    def exact_draws(self, truth, x, rng):
        # A random walk sticks on the thin, curved ridges of a staircase with spikes.
        target = uqcore.Target(4, lambda v: _staircase(_UNIT.from_cube(v), x))
        draws = uqcore.Sampler.from_spec("tmcmc").sample(target, rng)
        return _UNIT.from_cube(draws.points[uqcore.resample(draws.weights, 2000, rng)])


def staircase(tests, fixed=None):
    priors = dict.fromkeys(["a.mean", "a.variance", "a.m3", "a.m4"])
    inputs = {"a": {"type": "staircase", "support": [0, 1]}}
    return StaircaseProblem(inputs, priors, _draw_staircase, _staircase, tests, fixed=fixed)


_ROOT = _formulas(y="sqrt(1 + a)")
PROBLEMS = {
    "skewed": lognormals(_formulas(y="2 * a + 1"), a=[(1, 4), (0.2, 3)]),
    "correlated": lognormals(_formulas(y1="a + b", y2="a / b"), True, a=[(1, 4), (0.1, 1)], b=[(0.7, 2), (0.05, 0.6)]),
    "histories": lognormals(_oscillator, a=[(1.5, 2.5), (0.02, 0.15)], b=[(0.03, 0.08), (0.003, 0.02)]),
    "mixture": two_humps(),
    "staircase": staircase(_ROOT),
    "humped-staircase": staircase(_ROOT, (0.54, 0.05, -0.004, 0.0036)),
}
