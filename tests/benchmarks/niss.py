"""The bounds from niss and extended-monte-carlo against known ones, and whether their stated errors are honest.

python tests/benchmarks/niss.py [SEEDS [WORD ...]]     only the rows that hold one of the words
"""

import sys
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

from known_bounds import BASIC, HARD, POSTERIOR
from niss_cases import CONTROLLER_BOUNDS, SUM, controller

ENDS = ("lower", "upper")
SLOW = (" unknowns", " inputs")  # left out unless asked for


def known(case, propagator, seeds):
    outcomes = [case.run(seed, propagator=propagator) for seed in seeds]
    runs, warned = [each.summary["model_runs"] for each in outcomes], sum(bool(each.warnings) for each in outcomes)
    yield "", [each.summary["pf"] for each in outcomes], (case.lower, case.upper), runs, warned


def on_controller(seeds):
    summaries, rows = zip(*map(controller, seeds), strict=True)
    runs, warned = [each["model_runs"] for each in summaries], sum(bool(each["warnings"]) for each in summaries)
    for name, truth in CONTROLLER_BOUNDS.items():
        yield f", {name}", [row[name] for row in rows], truth, runs, warned


def cells(rows, truth, relative):
    misses = np.array([[row[end] for end in ENDS] for row in rows]) - truth
    errors = np.array([[row[f"{end}_error"] for end in ENDS] for row in rows])
    worst = [
        f"{miss / true:.0%}" if relative else f"{miss:.3f}"
        for miss, true in zip(abs(misses).max(axis=0), truth, strict=True)
    ]
    return ", ".join(worst), ", ".join(
        f"{ratio:.1f}" for ratio in np.sqrt((misses**2).mean(axis=0) / (errors**2).mean(axis=0))
    )


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    cases = {**BASIC, "sum with a constant": SUM, **HARD, **POSTERIOR}
    studies = {f"niss: {name}": partial(known, case, "niss") for name, case in cases.items()}
    studies["niss: controller"] = on_controller
    for name in (*BASIC, "posterior, common"):
        studies[f"extended-monte-carlo: {name}"] = partial(known, cases[name], "extended-monte-carlo")
    print("| case | worst miss: lower, upper | actual over stated error | runs: median, most | warned |")
    print("|---|---|---|---|---|")
    for name, study in studies.items():
        if any(word in name for word in sys.argv[2:]) if sys.argv[2:] else not name.endswith(SLOW):
            for part, rows, truth, runs, warned in study(seeds):
                worst, honesty = cells(rows, truth, relative=not part)
                cost = f"{np.median(runs):,.0f}, {max(runs):,}"
                print(f"| {name}{part} | {worst} | {honesty} | {cost} | {warned} of {len(seeds)} |", flush=True)
