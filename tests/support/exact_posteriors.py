"""Calibrations of invertible models, whose exact posterior comes from scipy.stats and a plain Metropolis sampler."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

import uqcore


def _weibull(mean, std):
    shapes = np.geomspace(100, 0.3, 4000)
    shape = np.interp(
        std / mean, np.sqrt(special.gamma(1 + 2 / shapes) / special.gamma(1 + 1 / shapes) ** 2 - 1), shapes
    )
    return stats.weibull_min, (shape, 0, mean / special.gamma(1 + 1 / shape))


FAMILIES = {
    "normal": lambda mean, std: (stats.norm, (mean, std)),
    "lognormal": lambda mean, std: (
        stats.lognorm,
        (np.sqrt(np.log1p((std / mean) ** 2)), 0, mean**2 / np.hypot(mean, std)),
    ),
    "gamma": lambda mean, std: (stats.gamma, ((mean / std) ** 2, 0, std**2 / mean)),
    "gumbel": lambda mean, std: (stats.gumbel_r, (mean - 0.4500532 * std, 0.7796968 * std)),
    "weibull": _weibull,
}


def metropolis(log_density, start, low, high, rng, chains=200, steps=300):
    """Draws from a density in a box, by many adaptive random walks."""
    x = start + 1e-3 * (high - low) * rng.standard_normal((chains, len(start)))
    x = np.where((x > low) & (x < high), x, start)
    value, kept = log_density(x), []
    for step in range(steps):
        if step < steps // 2:
            factor = np.linalg.cholesky(np.atleast_2d(np.cov(x.T))) * 2 / np.sqrt(len(start))
        proposed = x + rng.standard_normal(x.shape) @ factor.T
        inside = ((proposed > low) & (proposed < high)).all(axis=1)
        new = np.full(chains, -np.inf)
        with np.errstate(all="ignore"):
            new[inside] = log_density(proposed[inside])
            accepted = np.log(rng.random(chains)) < new - value
        x, value = np.where(accepted[:, None], proposed, x), np.where(accepted, new, value)
        if step >= steps // 2:
            kept.append(x)
    return np.concatenate(kept)


@dataclass(frozen=True)
class Case:
    """`inputs` maps a name to its family, true mean and true sd; the priors are wide around those."""

    inputs: dict
    formulas: dict
    forward: Callable = field(repr=False)
    specimens: int
    correlation: float | None = None

    @property
    def truth(self):
        values = {
            f"{name}.{key}": value
            for name, (_, *pair) in self.inputs.items()
            for key, value in zip(("mean", "std"), pair, strict=True)
        }
        return values if self.correlation is None else {**values, "corr(a,b)": self.correlation}

    @property
    def priors(self):
        ranges = [[(0.3 * mean, 3 * mean), (0.1 * std, 5 * std)] for _, mean, std in self.inputs.values()]
        return np.array([pair for both in ranges for pair in both] + [(-1, 1)] * (self.correlation is not None))

    def draw_inputs(self, rng):
        z = rng.standard_normal((len(self.inputs), self.specimens))
        if self.correlation:
            z[1] = self.correlation * z[0] + np.sqrt(1 - self.correlation**2) * z[1]
        families = [FAMILIES[family](mean, std) for family, mean, std in self.inputs.values()]
        return [family.ppf(special.ndtr(row), *settings) for (family, settings), row in zip(families, z, strict=True)]

    def study(self, x, **calibrate):
        inputs = {
            name: {"type": family, "mean": self.priors[2 * i], "std": self.priors[2 * i + 1]}
            for i, (name, (family, _, _)) in enumerate(self.inputs.items())
        }
        return uqcore.Study(
            model={"type": "formula", "outputs": self.formulas},
            data=pd.DataFrame(dict(zip(self.formulas, self.forward(*x), strict=True))),
            inputs=inputs,
            dependence=[] if self.correlation is None else [{"type": "gaussian", "inputs": ["a", "b"]}],
            steps=[{"type": "calibrate", **calibrate}],
        )

    def exact_draws(self, x, rng):
        """The model is one-to-one, so the exact posterior is that of the inputs themselves."""

        def log_likelihood(theta):
            total, z = 0, []
            for i, (name, _, _) in enumerate(self.inputs.values()):
                family, settings = FAMILIES[name](theta[:, [2 * i]], theta[:, [2 * i + 1]])
                total = total + family.logpdf(x[i], *settings)
                z.append(None if self.correlation is None else special.ndtri(family.cdf(x[i], *settings)))
            if self.correlation is not None:
                r = theta[:, [-1]]
                total += -0.5 * np.log(1 - r**2) - (r**2 * (z[0] ** 2 + z[1] ** 2) - 2 * r * z[0] * z[1]) / (
                    2 * (1 - r**2)
                )
            return total.sum(axis=1)

        return metropolis(log_likelihood, np.array(list(self.truth.values())), *self.priors.T, rng)

    def compare(self, seed, **calibrate):
        """By unknown: the mean's shift in exact sd, the 90% width over the exact one, and if it holds the truth."""
        rng = np.random.default_rng(seed)
        x = self.draw_inputs(rng)
        summary = self.study(x, **calibrate).run(seed).summary()["steps"]["calibrate"]
        ours = pd.DataFrame(summary["unknowns"]).T.loc[list(self.truth)]
        exact, truth = self.exact_draws(x, rng), np.array(list(self.truth.values()))
        return pd.DataFrame({
            "shift": (ours["mean"] - exact.mean(axis=0)).abs() / exact.std(axis=0),
            "width": (ours["q95"] - ours["q05"]) / np.ptp(np.quantile(exact, [0.05, 0.95], axis=0), axis=0),
            "covered": (ours["q05"] < truth) & (truth < ours["q95"]),
            "warned": bool(summary["warnings"]),
            "calls": summary["likelihood_calls"],
        })  # fmt: skip


_DIRECT = ({"y": "2 * a + 1"}, lambda a: [2 * a + 1])
_RATIO = ({"y1": "a + b", "y2": "a / b"}, lambda a, b: [a + b, a / b])
_POWERS = ({"y1": "sqrt(a / b)", "y2": "a * b^2"}, lambda a, b: [np.sqrt(a / b), a * b**2])
_MIXED = ({"y1": "a + b", "y2": "a - 2 * b"}, lambda a, b: [a + b, a - 2 * b])
_LOGNORMALS = {"a": ("lognormal", 2.0, 0.6), "b": ("lognormal", 1.0, 0.4)}

CASES = {
    "normal, 15": Case({"a": ("normal", 5.0, 1.0)}, *_DIRECT, 15),
    "very skewed lognormal, 50": Case({"a": ("lognormal", 2.0, 1.6)}, *_DIRECT, 50),
    "gamma, 40": Case({"a": ("gamma", 2.0, 1.2)}, *_DIRECT, 40),
    "two lognormals, 15": Case(_LOGNORMALS, *_RATIO, 15),
    "correlated lognormals, 120": Case(_LOGNORMALS, *_POWERS, 120, 0.6),
    "correlated lognormals in sums, 60": Case(_LOGNORMALS, *_MIXED, 60, 0.6),
    "correlated gumbel and weibull, 80": Case(
        {"a": ("gumbel", 10.0, 1.5), "b": ("weibull", 4.0, 0.8)}, *_RATIO, 80, -0.5
    ),
    "correlated normals, 500": Case({"a": ("normal", 10.0, 1.0), "b": ("normal", 4.0, 0.5)}, *_RATIO, 500, 0.8),
}
