"""Over many seeds: the estimates of couple, allocate and inverse-sensitivity, and whether their errors are honest.

Usage: python tests/benchmarks/systems.py [couple] [allocate] [inverse-sensitivity]
"""

import sys
import tempfile

import numpy as np
import pandas as pd

import uqcore


def example(name):
    with tempfile.TemporaryDirectory() as folder:
        return uqcore.Study.from_file(uqcore.registry().get("examples", name)().copy_to(folder))


def summaries(study, step, seeds):
    study.steps = [step]
    return [next(iter(study.run(seed).summary()["steps"].values())) for seed in range(seeds)]


def line(case, runs, row, key, truth):
    values, errors = (np.array([row(each)[name] for each in runs]) for name in (key, f"{key}_error"))
    cells = [
        case,
        f"{truth:.5g}",
        f"{values.mean():.5g}",
        f"{np.sqrt(np.mean((values - truth) ** 2)):.2g}",
        f"{np.median(errors):.2g}",
        f"{(np.abs(values - truth) <= 2 * errors).sum()} of {len(runs)}",
        f"{np.median([each['model_runs'] for each in runs]):,.0f}",
    ]
    print(f"| {' | '.join(cells)} |")


def couple():
    x1, x2, x3, x4, x5 = 1 + 0.1 * uqcore.sobol_scores(2**21, 5, np.random.default_rng(0)).T
    a, b = x1**2 + 2 * x2 - x3, x1 * x4 + x4**2 + x5
    u12 = a + 2 + 2 * np.sqrt(1 + a + b)
    for method in ("cdf", "lamda", "sampling"):
        runs = summaries(example("coupled-pair"), {"type": "couple", "method": method}, 40)
        line(f"{method}: sd of u12", runs, lambda each: each["outputs"]["u12"], "sd", u12.std())
        if method != "lamda":
            line(f"{method}: sd of u21", runs, lambda each: each["outputs"]["u21"], "sd", (u12 + b).std())
            line(f"{method}: mean of u12", runs, lambda each: each["outputs"]["u12"], "mean", u12.mean())
            tail = np.quantile(u12, 0.975)
            line(f"{method}: 97.5% of u12", runs, lambda each: each["quantiles"]["u12"], "q975", tail)
    truth = summaries(example("satellite"), {"type": "couple", "method": "sampling", "samples": 2**20}, 1)[0]
    runs = summaries(example("satellite"), "couple", 40)
    for table, key, label in (("outputs", "sd", "sd"), ("quantiles", "q025", "2.5%")):
        known = truth[table]["control_power"][key]
        line(f"satellite: {label} of control_power", runs, lambda each, t=table: each[t]["control_power"], key, known)


def allocate():
    study = example("test-allocation")
    step = study.steps[0]
    study.model.outputs = study.model.outputs | {"y1": "x1 + x2 + 1e-6 * x2^2"}  # rules out the closed form
    runs = summaries(study, step, 12)
    right = sum(each["tests"] == {"first": 4, "second": 2} for each in runs)
    line(f"the example by simulation; (4, 2) in {right}", runs, lambda each: each, "variance", 32.3672)


def inverse_sensitivity():
    normal = {"type": "normal", "mean": 0, "std": 1}
    study = uqcore.Study(
        model={"type": "formula", "outputs": {"d": "theta + x"}},
        data={"table": pd.DataFrame({"d": [3.0]}), "noise": 1},
        inputs={"theta": {"type": "constant", "value": normal}, "x": normal},
    )
    runs = summaries(study, {"type": "inverse-sensitivity", "unknown": "theta.value"}, 40)
    line("cut variance", runs, lambda each: each["distributions"]["cut"], "variance", 3 / 4)
    line("posterior variance", runs, lambda each: each["distributions"]["posterior"], "variance", 2 / 3)
    line("first-order index of x", runs, lambda each: each["indices"]["x"], "first", 1 / 3)


if __name__ == "__main__":
    parts = {"couple": couple, "allocate": allocate, "inverse-sensitivity": inverse_sensitivity}
    print("| case | true | mean estimate | rms miss | stated error | within two errors | model runs |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
