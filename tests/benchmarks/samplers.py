"""Every installed sampler on the four sbibm problems, and on posteriors that mislead samplers, over many seeds.

    python tests/benchmarks/samplers.py [SAMPLER ...] [--part sbibm|hard] [--seeds N] [--seconds S]

The sbibm reference draws are read from ../shared/data, or from the folder that UQCORE_DATA names. "Over stated" is the
root mean square of the true error over the one that the sampler claims, so 1 is honest.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

import uqcore
from hard_posteriors import bananas, funnel, narrow_mode, normal
from sbibm_problems import PROBLEMS, classifier_accuracy

DATA = Path(os.environ.get("UQCORE_DATA", Path(__file__).parents[3] / "shared" / "data"))
FEWEST_SEEDS = 3
HARD = {
    "normal, 6 unknowns": normal(6),
    "normal, 30 unknowns": normal(30),
    "a mode 3 times narrower, 4 unknowns": narrow_mode(4, 3),
    "a mode 3 times narrower, 6 unknowns": narrow_mode(6, 3),
    "a mode 2 times narrower, 8 unknowns": narrow_mode(8, 2),
    "a mode 10 times narrower, 4 unknowns": narrow_mode(4, 10),
    "funnel, 5 unknowns": funnel(5),
    "funnel, 10 unknowns": funnel(10),
    "a curved ridge, 2 unknowns": bananas(2),
    "three curved ridges, 6 unknowns": bananas(6),
}


def runs(key, make_target, options):
    """Draws and calls for each seed, until the time is up."""
    start = time.process_time()
    for seed in range(options.seeds):
        if seed >= FEWEST_SEEDS and time.process_time() - start > options.seconds:
            return
        target = make_target()
        yield uqcore.Sampler.from_spec(key).sample(target, np.random.default_rng(seed)), target.calls


def sbibm_row(key, problem, options):
    reference, rng = problem.reference(DATA), np.random.default_rng(0)
    expected, rows = problem.shares(reference, DATA), []
    for draws, calls in runs(key, lambda: problem.target(DATA), options):
        theta = problem.theta(draws)
        shares = problem.shares(theta, DATA)
        accuracy = classifier_accuracy(theta, reference, rng)
        rows.append((calls, accuracy, np.abs(shares - expected).max(), shares.min() == 0, bool(draws.warnings)))
    calls, accuracy, error, lost, warned = np.array(rows).T
    return (
        f"{len(rows)} | {calls.mean():,.0f} | {accuracy.mean():.2f} | {accuracy.max():.2f} | {error.mean():.3f} | "
        f"{error.max():.3f} | {lost.sum():.0f} | {warned.sum():.0f}"
    )


def hard_row(key, case, options):
    rows = [
        (calls, case.statistic(draws.points).mean(), *case.scores(draws), bool(draws.warnings))
        for draws, calls in runs(key, lambda: uqcore.Target(case.dim, case.log_likelihood), options)
    ]
    calls, found, *scores, warned = np.array(rows).T
    ratios = " | ".join(f"{np.sqrt(np.mean(each**2)):.1f}" for each in scores)
    return (
        f"{len(rows)} | {calls.mean():,.0f} | {case.mean:g} | {found.mean():.3f} ± {found.std(ddof=1):.3f} | "
        f"{ratios} | {(np.abs(scores).max(axis=0) > 5).sum()} | {warned.sum():.0f}"
    )


PARTS = {
    "sbibm": (
        PROBLEMS,
        sbibm_row,
        "classifier, mean | worst | largest error of a mode's share, mean | worst | lost a mode | warned",
    ),
    "hard": (HARD, hard_row, "exact | found | error over stated | evidence's, over stated | either beyond 5 | warned"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samplers", nargs="*", help="by default all for sbibm, and tmcmc for the hard posteriors")
    parser.add_argument("--part", choices=PARTS)
    parser.add_argument("--seeds", type=int, default=40, help="the most seeds for one row")
    parser.add_argument("--seconds", type=float, default=10, help="the CPU time after which a row gets no more")
    options = parser.parse_args()
    for part in [options.part] if options.part else PARTS:
        problems, row, columns = PARTS[part]
        print(f"\n| sampler | problem | seeds | calls | {columns} |\n{'|---' * (columns.count('|') + 5)}|")
        for key in options.samplers or (uqcore.registry().groups["samplers"] if part == "sbibm" else ["tmcmc"]):
            for name, problem in problems.items():
                try:
                    figures = row(key, problem, options)
                except uqcore.RunError as error:
                    figures = f"stopped: {error}"
                print(f"| {key} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
