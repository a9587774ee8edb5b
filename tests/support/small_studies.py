"""Short ways to write a study on formulas, and a step that hands on a posterior chosen by the test."""

from pathlib import Path

import numpy as np

import uqcore
import uqcore_examples


def normal(mean=0, std=1, **more):
    return {"type": "normal", "mean": mean, "std": std, **more}


def uniform(low, high):
    return {"type": "uniform", "low": low, "high": high}


def constant(value):
    return {"type": "constant", "value": value}


class Given(uqcore.Step):
    """Hands on the draws `theta` as a posterior."""

    key = "given"
    gives_posterior = True

    def __init__(self, theta, weights=None):
        super().__init__()
        self._theta = np.asarray(theta, float).reshape(len(theta), -1)
        self._weights = np.ones(len(theta)) if weights is None else np.asarray(weights, float)

    def run(self, context):
        weights = self._weights / self._weights.sum()
        return uqcore.StepResult(
            {}, knowledge=uqcore.Posterior(context.space, self._theta, weights, context.knowledge, True)
        )


def study(outputs, inputs, *steps, **more):
    model = outputs and {"type": "formula", "outputs": outputs}
    return uqcore.Study(model=model, inputs=inputs, steps=list(steps), **more)


def last_step(outputs, inputs, *steps, **more):
    """The result of the study's last step."""
    return list(study(outputs, inputs, *steps, **more).run().steps.values())[-1]


def codes(result):
    return [warning.code for warning in result.warnings]


ISHIGAMI = {"y": "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"}, dict.fromkeys("abc", uniform(-np.pi, np.pi))
ISHIGAMI_INDICES = {"a": (0.313905, 0.557589), "b": (0.442411, 0.442411), "c": (0, 0.243684)}
"""The first-order and the total index."""

CONTROLLER_FAILS = ["g1 >= 0", "g2 >= 0", "g3 >= 0"]
CONTROLLER_TRUTH = {"e1": 0.6, "e2": 0.9, "e3": 0.4, "e4": 1.1}

# A staircase, a copula, a vector and a prior without ends, all with unknowns.
AWKWARD = {
    "k": {"type": "staircase", "support": [0, 2], "mean": [0.9, 1.1], "variance": [0.03, 0.06], "m3": 0, "bins": 20},
    "b": normal([0, 0.3], 0.2),
    "v": normal(0, [0.1, 0.2], size=3),
    "c": constant(normal(0, 0.05)),
    "d": constant(1.5),
}
COUPLED = [{"type": "gaussian", "inputs": ["k", "b"], "correlation": [0, 0.5]}]


def awkward(basis, *steps):
    """The last step's result on the awkward inputs, with the output y = k + b + sum(v) + c."""
    whole = study({"y": "k + b + sum(v) + c"}, AWKWARD, *steps, dependence=COUPLED)
    if basis == "posterior":
        prior = uqcore.Knowledge(uqcore.Space(whole.inputs, whole.dependence))
        rng = np.random.default_rng(5)
        whole.steps.insert(0, Given(rng.permutation(prior.draw(1000, rng).theta), rng.uniform(0.5, 1, 1000)))
    result = list(whole.run().steps.values())[-1]
    assert result.summary["failed_runs"] == 0  # an impossible point would give NaN
    return result


def controller(*steps):
    """The example with other steps."""
    loaded = uqcore.Study.from_file(Path(uqcore_examples.__file__).with_name("controller") / "box.toml")
    loaded.steps = list(steps)
    return loaded


def design_controller(seed):
    """The result of `design` within 30% of the baseline, and the failure probability at the truth before and after."""
    baseline = {name: each.value for name, each in controller("predict").inputs.items() if name.startswith("d")}
    ranges = {name: sorted([0.7 * value, 1.3 * value]) for name, value in baseline.items()}
    result = controller({"type": "design", "variables": ranges, "failure": CONTROLLER_FAILS}).run(seed).steps["design"]
    chosen = {name: row["value"] for name, row in result.summary["variables"].items()}
    method = {"type": "monte-carlo", "samples": 2**16}
    found = []
    for design in (baseline, chosen):
        truth = controller({"type": "reliability", "failure": "max(g1, g2, g3) >= 0", "propagator": method})
        truth.inputs |= {name: constant(value) for name, value in (CONTROLLER_TRUTH | design).items()}
        found.append(truth.run(seed).steps["reliability"].summary["pf"]["estimate"])
    return result, *found
