"""The default calibration against the exact posteriors of random studies.

python tests/benchmarks/specimen_posteriors.py [FIRST LAST] [--cache FILE] [--exact-only]

LAST is included. The cache keeps the exact answers; delete it after changing a case.
"""

import argparse
import json
import sys
import time
from dataclasses import asdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from importance_posterior import Exact
from random_studies import CASES, random_study

SHIFT, WIDTH, FAR_OFF = 0.3, 0.2, 0.75


def exact_of(index, case, cache):
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    key = f"{index} {case.label}"
    if key not in known:
        known[key] = asdict(case.exact())
        if cache:
            unfinished = cache.with_suffix(".part")
            unfinished.write_text(json.dumps(known, indent=1))
            unfinished.replace(cache)
    return Exact(**known[key])


def judge(case, exact):
    """The figures for its line; whether it is within the limits; and whether it is far off with no warning."""
    start = time.perf_counter()
    summary = case.study.run().summary()["steps"]["calibrate"]
    seconds = time.perf_counter() - start
    shifts, widths = exact.errors(summary)
    shifted, distorted = max(shifts, key=shifts.get), max(widths, key=lambda name: abs(widths[name] - 1))
    evidences = summary.get("log_evidence"), exact.log_evidence
    evidence = "-" if None in evidences else f"{evidences[0] - evidences[1]:+.2f}"
    codes = ",".join(warning["code"] for warning in summary["warnings"])
    line = (
        f"{summary.get('method', '-')} | shift {shifts[shifted]:.2f} {shifted} "
        f"| width {widths[distorted]:.2f} {distorted} | evidence {evidence} "
        f"| {summary['model_runs']:,} runs | {seconds:.1f} s | {codes or '-'}"
    )
    within = shifts[shifted] <= SHIFT and abs(widths[distorted] - 1) <= WIDTH
    return line, within, shifts[shifted] >= FAR_OFF and not codes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("last", type=int, nargs="?", default=CASES - 1)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--exact-only", action="store_true", help="fill the cache, and calibrate nothing")
    options = parser.parse_args()
    indices, misses, silent = range(options.first, options.last + 1), [], []
    for index in indices:
        case, start = random_study(index), time.perf_counter()
        try:
            exact = exact_of(index, case, options.cache)
            if options.exact_only:
                line, within, unwarned = f"{time.perf_counter() - start:.1f} s", True, False
            else:
                line, within, unwarned = judge(case, exact)
        except Exception as error:
            line, within, unwarned = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}", False, False
        if not within:
            misses.append(index)
        if unwarned:
            silent.append(index)
        print(f"{index:3} {'ok  ' if within else 'MISS'} {case.label} | {line}", flush=True)
    if options.exact_only:
        print(f"No exact answer: {misses}")
        return
    share = 1 - len(misses) / len(indices)
    print(f"Within {SHIFT} sd and {WIDTH:.0%} in width: {share:.1%} of {len(indices)}. Misses: {misses}")
    print(f"Off by {FAR_OFF} sd with no warning: {len(silent)} {silent}")


if __name__ == "__main__":
    main()
