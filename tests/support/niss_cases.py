"""A linear case whose NISS components are known exactly, and the controller's reference bounds."""

import itertools
import math
from pathlib import Path

import numpy as np
from scipy.stats import norm

import uqcore
import uqcore_examples
from known_bounds import Case, constant, normal

HALF_WIDTHS = {"x1.mean": 0.5, "x2.mean": 0.25, "y.value": 1.0}
SUM = Case(
    "3 - x1 - x2 - y",
    {"x1": normal([-0.5, 0.5]), "x2": normal([-0.25, 0.25]), "y": constant([-1, 1])},
    norm.cdf(-4.75 / 2**0.5),
    norm.cdf(-1.25 / 2**0.5),
)
AVERAGED = {"global": set(HALF_WIDTHS), "hybrid": {"y.value"}, "local": set()}


def with_set(form, total, *names):
    """The failure probability of `SUM` when the unknowns `names` add up to `total` and the others are removed."""
    halves = [HALF_WIDTHS[name] for name in AVERAGED[form] - set(names)]
    result = 0.0
    for signs in itertools.product((1, -1), repeat=len(halves)):
        z = (total + np.dot(signs, halves) - 3) / 2**0.5
        cdf, pdf = norm.cdf(z), norm.pdf(z)
        integrals = cdf, z * cdf + pdf, ((z**2 + 1) * cdf + z * pdf) / 2, ((z**3 + 3 * z) * cdf + (z**2 + 2) * pdf) / 6
        result += math.prod(signs) * integrals[len(halves)]
    return result * math.prod(2**0.5 / (2 * half) for half in halves)


def component(form, values):
    """The exact term of one or two unknowns, at `values` by name."""
    alone = sum(with_set(form, value, name) - with_set(form, 0) for name, value in values.items())
    return alone if len(values) == 1 else with_set(form, sum(values.values()), *values) - alone - with_set(form, 0)


def indices(form):
    """Each term's share of the sum of the six variances."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    variances = {}
    for names in (*itertools.combinations(HALF_WIDTHS, 1), *itertools.combinations(HALF_WIDTHS, 2)):
        grids = np.meshgrid(*(HALF_WIDTHS[name] * nodes for name in names))
        values = component(form, dict(zip(names, grids, strict=True))).ravel()
        shares = weights if len(names) == 1 else np.outer(weights, weights).ravel()
        variances[" with ".join(names)] = float(np.cov(values, aweights=shares, bias=True))
    return {name: value / sum(variances.values()) for name, value in variances.items()}


CONTROLLER_BOUNDS = {
    "stability": (0.0011, 0.115),
    "settling": (0.122, 0.402),
    "effort": (0.122, 0.180),
    "any": (0.217, 0.470),
}


def controller(seed):
    """The step's summary with `niss`, and the rows of `CONTROLLER_BOUNDS`."""
    study = uqcore.Study.from_file(Path(uqcore_examples.__file__).with_name("controller") / "box.toml")
    study.steps = [{**study.steps[0].to_spec(), "propagator": "niss"}]
    summary = study.run(seed).summary()["steps"]["reliability"]
    return summary, {**summary["requirements"], "any": summary["pf"]}
