"""Studies whose failure probability has known bounds: closed forms, or closed forms searched on a fine grid."""

from dataclasses import dataclass, field

import numpy as np
import param
from scipy.special import ndtr, ndtri

import uqcore


def normal(mean=0.0, std=1.0, **more):
    return {"type": "normal", "mean": mean, "std": std, **more}


def constant(value):
    return {"type": "constant", "value": value}


def p_box(*members):
    return {"type": "p-box", "envelope": list(members)}


def mean_depth(beta):
    """The severity of a normal margin with mean `beta` and sd 1."""
    return np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi) - beta * ndtr(-beta)


def study(g, inputs, *before, dependence=(), **settings):
    """A formula model that fails where `g` is negative."""
    step = {"type": "reliability", "failure": "g < 0", **settings}
    model = {"type": "formula", "outputs": {"g": g}}
    return uqcore.Study(model=model, inputs=inputs, dependence=list(dependence), steps=[*before, step])


def outcome(g, inputs, *before, seed=1, **settings):
    return study(g, inputs, *before, **settings).run(seed).steps["reliability"]


@dataclass(frozen=True)
class Case:
    g: str
    inputs: dict
    lower: float
    upper: float
    dependence: list = field(default_factory=list)

    def run(self, seed=1, **settings):
        return outcome(self.g, self.inputs, seed=seed, dependence=self.dependence, **settings)


R, S = normal([4.8, 5.2], [0.6, 0.8]), normal([1.8, 2.2], [0.5, 0.7])
SHIFTED = normal([-0.5, 1])
_UNIT = p_box({"type": "uniform", "low": 0, "high": 1}, {"type": "uniform", "low": 0.2, "high": 1.2})
_MANY = {f"x{i}": normal([-0.1, 0.1], [0.9, 1.1]) for i in range(15)}
_SIGNS = " ".join(f"{'+-'[i % 2]} x{i}" for i in range(15))
_WAVE = np.linspace(0, 10, 100_001)
_WAVY = ndtr(-4 - np.sin(2 * _WAVE) * (0.3 + 0.05 * _WAVE))

BASIC = {
    "linear": Case("R - S", {"R": R, "S": S}, 6.70658e-6, 7.22507e-3),
    "maximum inside": Case("(x - 1) * (x - 2)", {"x": normal(0, [0.5, 3])}, 0.022718, 0.161337),
    "two tails": Case("2 - abs(x)", {"x": SHIFTED}, 0.045500, 0.160005),
    "middle": Case("abs(x) - 0.5", {"x": SHIFTED}, 0.241730, 0.382925),
}
HARD = {
    "rare, minimum between two regions": Case(
        "5.7 - abs(x + c)", {"x": normal(), "c": constant([-0.5, 1])}, 2 * ndtr(-5.7), ndtr(-4.7) + ndtr(-6.7)
    ),
    "from a half to 1e-8": Case("c - x", {"x": normal(), "c": constant([0, 5.6])}, ndtr(-5.6), 0.5),
    "30 unknowns": Case(f"17 {_SIGNS}", _MANY, ndtr(-18.5 / (0.9 * 15**0.5)), ndtr(-15.5 / (1.1 * 15**0.5))),
    "several summits": Case(
        "4 + sin(2 * c) * (0.3 + 0.05 * c) - x", {"x": normal(), "c": constant([0, 10])}, _WAVY.min(), _WAVY.max()
    ),
    "ridge across the axes": Case(
        "3 + 20 * (a - b)^2 + (a + b - 1.2)^2 - x",
        {"x": normal(), "a": constant([0.4, 0.75]), "b": constant([0.45, 0.7])},
        ndtr(-4.81),
        ndtr(-3),
    ),
    "two regions, unlike corners": Case(
        "min(5 - a - x, 4.9 + a - y)",
        {"x": normal(), "y": normal(), "a": constant([-1, 1])},
        2 * ndtr(-4.95),
        ndtr(-3.9) + ndtr(-6),
    ),
    "failure turns with the unknown": Case(
        "4.5 - c * x - 1.1 * (1 - c) * y",
        {"x": normal(), "y": normal(), "c": constant([0, 1])},
        ndtr(-4.5 / (1.21 / 2.21) ** 0.5),
        ndtr(-4.5 / 1.1),
    ),
    "eight regions, each end a summit": Case(
        f"5 - max({', '.join(f'abs(x{i})' for i in range(4))})",
        {f"x{i}": normal([-0.3, 0.5]) for i in range(4)},
        8 * ndtr(-5),
        4 * (ndtr(-4.5) + ndtr(-5.5)),
    ),
    "unknown correlation": Case(
        "6 - x - y",
        {"x": normal(), "y": normal()},
        ndtr(-6 / 1.2**0.5),
        ndtr(-6 / 3.6**0.5),
        [{"type": "gaussian", "inputs": ["x", "y"], "correlation": [-0.4, 0.8]}],
    ),
    "100 inputs": Case("40 - sum(x)", {"x": normal([-0.05, 0.05], [0.9, 1.1], size=100)}, ndtr(-5), ndtr(-35 / 11)),
}
DISTRIBUTION_FREE = {
    "linear, p-boxes": Case("R - S", {"R": p_box(R), "S": p_box(S)}, 6.70643e-6, 7.24897e-3),
    "uniform p-boxes": Case("1.8 - x - y", {"x": _UNIT, "y": _UNIT}, 0.02, 0.18),
    "two tails, p-box": Case("2 - abs(x)", {"x": p_box(SHIFTED)}, 0.007560, 0.225462),
    "middle, p-box": Case("abs(x) - 0.5", {"x": p_box(SHIFTED)}, 0.0, 0.774538),
}


class NormalPosterior(uqcore.Step):
    """Stands in for a calibration: every unknown gets an independent normal posterior about zero."""

    key = "normal-posterior"
    sd = param.Number(0.2)
    draws = param.Integer(2000)

    def run(self, context):
        theta = self.sd * context.rng.standard_normal((self.draws, len(context.space.unknowns)))
        weights = np.full(self.draws, 1 / self.draws)
        return uqcore.StepResult(
            {}, knowledge=uqcore.Posterior(context.space, theta, weights, context.knowledge, False)
        )


@dataclass(frozen=True)
class LinearPosterior:
    """The margin is `beta` less a standard normal whose mean has a normal posterior, spread over `count` inputs."""

    beta: float
    sd: float
    count: int = 1
    level: float = 0.95

    @property
    def mean(self):
        return ndtr(-self.beta / np.hypot(1, self.sd))

    @property
    def lower(self):
        return ndtr(-self.beta - self.sd * ndtri((1 + self.level) / 2))

    @property
    def upper(self):
        return ndtr(-self.beta + self.sd * ndtri((1 + self.level) / 2))

    def run(self, seed=1, **settings):
        inputs = {f"x{i}": normal([-5, 5]) for i in range(self.count)}
        g = f"{self.beta} - ({' + '.join(inputs)}) / sqrt({self.count})"
        return outcome(g, inputs, NormalPosterior(sd=self.sd), seed=seed, level=self.level, **settings)


POSTERIOR = {
    "posterior, common": LinearPosterior(1, 0.3),
    "posterior, rare": LinearPosterior(5, 0.1, count=2),
    "posterior, 20 unknowns": LinearPosterior(3.5, 0.15, count=20, level=0.9),
}
