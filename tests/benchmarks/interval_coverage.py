"""How often a calibration's 90% intervals hold the truth, and how wide they are beside the exact ones.

python tests/benchmarks/interval_coverage.py [--metrics synthetic] [--problems skewed] [--specimens 15 50] [--sets 40]

Each finished data set is kept in the --cache folder, so a run can be stopped, resumed, or made in parts. Empty that
folder when the code has changed.
"""

import argparse
import json
import sys
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

import uqcore
from coverage_problems import PROBLEMS

# A truth from the prior can lie at a bound, or where the tests cannot identify it. Other warnings are false alarms.
FACTS = {"at-bound", "unidentified"}


def data_set(cache, metric, problem, specimens, seed):
    path = cache / f"{metric}-{problem}-{specimens}-{seed}.json"
    if not path.exists():
        found = PROBLEMS[problem].compare(specimens, seed, **({} if metric == "default" else {"metric": metric}))
        with uqcore.replacing(path) as unfinished:
            unfinished.write_text(json.dumps(found))
    return json.loads(path.read_text())


def cells(sets):
    """The unknowns of one data set are not independent, so errors come from the spread between data sets."""
    ours, exact = (np.array([100 * np.mean(each[key]) for each in sets]) for key in ("covered", "exact_covered"))
    widths = np.array([np.exp(np.log(each["width"]).mean()) for each in sets])
    return [
        len(sets),
        f"{ours.mean():.0f} ± {ours.std(ddof=1) / np.sqrt(len(sets)):.1f}",
        f"{exact.mean():.0f}",
        f"{np.exp(np.log(widths).mean()):.2f}",
        "{:.2f} to {:.2f}".format(*np.quantile(widths, [0.05, 0.95])),
        f"{100 * np.mean([bool(set(each['warnings']) - FACTS) for each in sets]):.0f}",
        f"{100 * np.mean([bool(each['warnings']) for each in sets]):.0f}",
    ]


def show(*row):
    print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--metrics", nargs="+", default=["default"])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=list(PROBLEMS))
    parser.add_argument("--specimens", nargs="+", type=int, default=[15, 50, 500])
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "uqcore-coverage")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    for metric in options.metrics:
        print(f"\n{metric}\n\n| problem | specimens | data sets | covered, % | exact, % | width over exact ", end="")
        print("| in 9 of 10 sets | alarms, % | any warning, % |\n" + "|---" * 9 + "|")
        everything = []
        for problem, specimens in product(options.problems, options.specimens):
            sets = [data_set(options.cache, metric, problem, specimens, seed) for seed in range(options.sets)]
            show(problem, specimens, *cells(sets))
            everything += sets
        show("all", "", *cells(everything))
        codes = Counter(code for each in everything for code in set(each["warnings"]))
        print("\nData sets with each warning:", ", ".join(f"{code} {count}" for code, count in codes.items()) or "none")
