"""The steps sobol and pinching over several seeds: Ishigami's function, and the example controller.

python tests/benchmarks/sensitivity.py [SEEDS]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

from small_studies import CONTROLLER_FAILS, ISHIGAMI, ISHIGAMI_INDICES, controller, last_step


def show(name, rows, key, reference, summaries):
    values, errors = (np.array([row[each] for row in rows]) for each in (key, f"{key}_error"))
    runs = np.median([each["model_runs"] for each in summaries])
    print(f"| {name} | {values.min():.3f} to {values.max():.3f} | {errors.mean():.3f} | {reference} | {runs:,.0f} |")


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
    print("| index | found | stated error | exact | runs |\n|---|---|---|---|---|")
    summaries = [last_step(*ISHIGAMI, "sobol", seed=seed).summary for seed in seeds]
    for name, pair in ISHIGAMI_INDICES.items():
        for key, exact in zip(("first", "total"), pair, strict=True):
            rows = [each["indices of y"][name] for each in summaries]
            show(f"Ishigami, {key}, {name}", rows, key, f"{exact:.3f}", summaries)
    study = controller({"type": "pinching", "failure": CONTROLLER_FAILS})
    summaries = [study.run(seed).steps["pinching"].summary for seed in seeds]
    for name in summaries[0]["unknowns"]:
        show(f"controller, pinching, {name}", [each["unknowns"][name] for each in summaries], "index", "", summaries)
    print(f"\nDistinct rankings of the controller's unknowns: {len({tuple(each['unknowns']) for each in summaries})}.")
