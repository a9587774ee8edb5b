"""Small studies for the tests of verification, calibration of constants, validation and roll-up."""

import uqcore

WIDE = {"type": "uniform", "low": -5, "high": 5}
LINE = {"x": [1, 2, 3], "y": [2.1, 3.9, 6.2]}
WIRE = "200*k/b^2 + (-400/b - 200*k/b^2) / cosh(2 * acosh(1 + b*h^2/(2*k)) / h)"


def normal(mean=0, std=1):
    return {"type": "normal", "mean": mean, "std": std}


def constant(value):
    return {"type": "constant", "value": value}


def formula(outputs, **settings):
    return {"type": "formula", "outputs": {"y": outputs} if isinstance(outputs, str) else outputs, **settings}


def step(key, **settings):
    return {"type": key, **settings}


def study(model, inputs, *steps, **parts):
    model = formula(model) if isinstance(model, str) else model
    return uqcore.Study(model=model, inputs=inputs, steps=list(steps), seed=1, **parts)


def run(model, inputs, *steps, **parts):
    return study(model, inputs, *steps, **parts).run().summary()["steps"]


def example(name, folder, file="study.toml"):
    path = uqcore.registry().get("examples", name)().copy_to(folder)
    return uqcore.Study.from_file(path.with_name(file))


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def assert_normal(row, mean, sd):
    """Within four standard errors of a posterior of some 800 draws."""
    assert abs(row["mean"] - mean) < 4 * max(row["mc_error"], sd / 30), (row, mean)
    assert abs(row["sd"] / sd - 1) < 0.1, (row, sd)
