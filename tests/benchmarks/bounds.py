"""Bounds and severities against known ones over many seeds, and whether their stated errors are honest.

python tests/benchmarks/bounds.py [SEEDS [WORD ...]]     only the rows that hold one of the words
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

from known_bounds import BASIC, DISTRIBUTION_FREE, HARD, POSTERIOR, mean_depth, normal, outcome

ROWS = [
    ("auto", "box", BASIC | HARD),
    ("auto", "distribution-free", DISTRIBUTION_FREE),
    ("auto", "posterior", POSTERIOR),
    ("double-loop", "box", BASIC),
    ("double-loop", "posterior", {"posterior, common": POSTERIOR["posterior, common"]}),
]


def show(label, found, runs, warned):
    """`found` holds rows of a value, its stated error and the truth."""
    values, errors, truths = np.array(found).T
    misses = values / truths - 1
    scores = (values - truths) / errors
    print(
        f"| {label} | {np.sqrt(np.mean(misses**2)):.1%} | {np.abs(misses).max():.1%} "
        f"| {np.sqrt(np.mean(scores**2)):.2f} | {np.median(runs):,.0f} | {warned} of {len(runs)} |",
        flush=True,
    )


def bounds(case, propagator, seeds):
    outcomes = [case.run(seed, propagator=propagator) for seed in seeds]
    ends = [(end, getattr(case, end)) for end in ("lower", "upper") if getattr(case, end)]
    pfs = [each.summary["pf"] for each in outcomes]
    found = [(pf[end], pf[f"{end}_error"], truth) for pf in pfs for end, truth in ends]
    return found, [each.summary["model_runs"] for each in outcomes], sum(bool(each.warnings) for each in outcomes)


def severities(seeds):
    cases = [(beta, seed) for beta in (1, 2, 5) for seed in seeds]
    outcomes = [outcome(f"{beta} - sum(x) / 2", {"x": normal(size=4)}, seed=seed) for beta, seed in cases]
    rows = zip((each.summary["severity"] for each in outcomes), cases, strict=True)
    found = [(row["estimate"], row["standard_error"], mean_depth(beta)) for row, (beta, _) in rows]
    return found, [each.summary["model_runs"] for each in outcomes], sum(bool(each.warnings) for each in outcomes)


if __name__ == "__main__":
    seeds, words = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10), sys.argv[2:] or [""]
    print("| propagator, cases | rms miss | worst miss | rms miss over stated error | median runs | warned |")
    print("|---|---|---|---|---|---|")
    for propagator, kind, cases in ROWS:
        label = f"`{propagator}`, {kind} ({len(cases)})"
        if any(word in label for word in words):
            found, runs, warned = zip(*(bounds(case, propagator, seeds) for case in cases.values()), strict=True)
            show(label, np.concatenate(found), np.concatenate(runs), sum(warned))
    if any(word in "severity" for word in words):
        show("`auto`, severity (3)", *severities(seeds))
