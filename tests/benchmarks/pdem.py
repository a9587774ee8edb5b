"""Density evolution with change of measure.

python tests/benchmarks/pdem.py [SEEDS]    how right and how honest the propagator is
python tests/benchmarks/pdem.py paper      the calibration of Wan, Chen and Beer (2021), with and without it
"""

import sys
import tempfile

import numpy as np
from scipy import stats

import uqcore

NORMAL = {"type": "normal", "mean": 0, "std": 1}
SHIFTED = {"type": "normal", "mean": [-0.5, 0.5], "std": [0.8, 1.2]}
# By name: the inputs, the failure, the figure that is judged, and its exact value.
CASES = {
    "plane, 2 inputs": ({"x": NORMAL | {"size": 2}}, "sum(x) > 2", "estimate", stats.norm.sf(2 / 2**0.5)),
    "plane, 2 inputs, rarer": ({"x": NORMAL | {"size": 2}}, "sum(x) > 3.3", "estimate", stats.norm.sf(3.3 / 2**0.5)),
    "plane, 5 inputs": ({"x": NORMAL | {"size": 5}}, "sum(x) > 3", "estimate", stats.norm.sf(3 / 5**0.5)),
    "plane, 10 inputs": ({"x": NORMAL | {"size": 10}}, "sum(x) > 4.5", "estimate", stats.norm.sf(4.5 / 10**0.5)),
    "sphere, 3 inputs": ({"x": NORMAL | {"size": 3}}, "sum(x^2) > 7", "estimate", stats.chi2.sf(7, 3)),
    "kink, 4 inputs": ({"x": NORMAL | {"size": 4}}, "max(x) > 2", "estimate", 1 - stats.norm.cdf(2) ** 4),
    "upper bound over a box, 2 inputs": (
        {"a": SHIFTED, "b": SHIFTED}, "a + b > 2", "upper", stats.norm.sf(1 / (1.2 * 2**0.5)),
    ),
}  # fmt: skip


def main(seeds):
    print("| case | exact | mean found | rms error | stated error | within 2 stated errors | warned |")
    print("|---|---|---|---|---|---|---|")
    for name, (inputs, failure, figure, exact) in CASES.items():
        steps = [{"type": "reliability", "failure": failure, "propagator": "pdem"}]
        study = uqcore.Study(model={"type": "formula", "outputs": {"y": "0"}}, inputs=inputs, steps=steps)
        results = [study.run(seed).summary()["steps"]["reliability"] for seed in range(seeds)]
        found = np.array([each["pf"][figure] for each in results])
        stated = np.array([each["pf"]["upper_error" if figure == "upper" else "standard_error"] for each in results])
        figures = (exact, found.mean(), np.sqrt(np.mean((found - exact) ** 2)), stated.mean())
        counts = (np.sum(np.abs(found - exact) <= 2 * stated), sum(bool(each["warnings"]) for each in results))
        cells = [name, *(f"{x:.4f}" for x in figures), *(f"{count} of {seeds}" for count in counts)]
        print(f"| {' | '.join(cells)} |")


def paper():
    width = 1200**-0.5  # 1 / (2 sqrt(n)), which gives the Hellinger kernel the curvature of the true likelihood
    hellinger = {"type": "hellinger", "width": width}
    steps = {
        "hellinger, on fixed runs (the example)": {"type": "pdem-calibrate", "metric": "hellinger"},
        "hellinger, by sampling the model": {"type": "calibrate", "metric": "hellinger"},
        "hellinger, width 0.029, by sampling": {"type": "calibrate", "metric": hellinger},
        "bhattacharyya, width 0.029, by sampling": {
            "type": "calibrate",
            "metric": hellinger | {"type": "bhattacharyya"},
        },
    }
    truth = {"x1.mean": 6, "x1.std": 1, "x2.mean": 5, "x2.std": 1}
    print(f"| posterior mean (sd) | {' | '.join(f'{name} = {x}' for name, x in truth.items())} | model runs |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        study = uqcore.Study.from_file(uqcore.registry().get("examples", "max-of-two")().copy_to(folder))
        for label, step in steps.items():
            study.steps = [step]
            (summary,) = study.run().summary()["steps"].values()
            cells = ["{mean:.2f} ({sd:.2f})".format(**summary["unknowns"][name]) for name in truth]
            print(f"| {label} | {' | '.join(cells)} | {summary['model_runs']:,} |")


if __name__ == "__main__":
    paper() if sys.argv[1:] == ["paper"] else main(int(sys.argv[1]) if sys.argv[1:] else 8)
