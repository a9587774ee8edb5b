"""Short ways to write a study on formulas, and a step that hands on a posterior chosen by the test."""

import numpy as np

import uqcore


def normal(mean=0, std=1, **more):
    return {"type": "normal", "mean": mean, "std": std, **more}


def uniform(low, high):
    return {"type": "uniform", "low": low, "high": high}


def constant(value):
    return {"type": "constant", "value": value}


class Given(uqcore.Step):
    """Hands on the draws `theta` as a posterior."""

    key = "given"

    def __init__(self, theta, weights=None):
        super().__init__()
        self._theta = np.asarray(theta, float).reshape(len(theta), -1)
        self._weights = np.ones(len(theta)) if weights is None else np.asarray(weights, float)

    def run(self, context):
        weights = self._weights / self._weights.sum()
        return uqcore.StepResult({}, knowledge=uqcore.Posterior(context.space, self._theta, weights, context.knowledge, True))


def study(outputs, inputs, *steps, **more):
    model = outputs and {"type": "formula", "outputs": outputs}
    return uqcore.Study(model=model, inputs=inputs, steps=list(steps), **more)


def last_step(outputs, inputs, *steps, **more):
    """The result of the study's last step."""
    return list(study(outputs, inputs, *steps, **more).run().steps.values())[-1]


def codes(result):
    return [warning.code for warning in result.warnings]


def example(name, folder, *steps):
    """A built-in example with other steps."""
    uqcore.registry().get("examples", name)().copy_to(folder)
    loaded = uqcore.Study.from_file(folder / "study.toml")
    loaded.steps = list(steps)
    return loaded
