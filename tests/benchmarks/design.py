"""The step design over several seeds: least costs against closed forms, and the controller at its true constants.

python tests/benchmarks/design.py [SEEDS [cost | controller]]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

from design_cases import LEAST_COST
from small_studies import design_controller


def span(values, form):
    return f"{min(values):{form}} to {max(values):{form}}"


def runs(results):
    search, whole = (np.median([each.summary[key] for each in results]) for key in ("search_runs", "model_runs"))
    return f"{search:,.0f} | {whole:,.0f} | {sum(bool(each.warnings) for each in results)} of {len(results)}"


def least_costs(seeds):
    print("| case, limit | cost over the least | confirmed bound over the limit | search runs | all runs | warned |")
    print("|---|---|---|---|---|---|")
    for name, case in LEAST_COST.items():
        results = [case.run(seed) for seed in seeds]
        costs = [each.summary["cost"] / case.least_cost for each in results]
        bounds = [each.summary["pf"]["upper"] / case.settings["limit"] for each in results]
        print(f"| {name} | {span(costs, '.3f')} | {span(bounds, '.2f')} | {runs(results)} |", flush=True)


def on_controller(seeds):
    results, before, after = zip(*map(design_controller, seeds), strict=True)
    upper = [each.summary["pf"]["upper"] for each in results]
    print("\n| at the truth, before | after | upper bound, after | search runs | all runs | warned |")
    print("|---|---|---|---|---|---|")
    print(f"| {span(before, '.3f')} | {span(after, '.4f')} | {span(upper, '.3f')} | {runs(results)} |")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    for word, table in (("cost", least_costs), ("controller", on_controller)):
        if word in (sys.argv[2:] or [word]):
            table(range(count))
