"""Whether a propagator is right, and its stated error honest, over many seeds.

    python tests/benchmarks/failure_probability.py [--propagator KEY] [--seeds N] [PROBLEM ...]

The published problems need the reference data, in ../shared/data or where UQCORE_DATA says.
An honest error makes the root mean square of (estimate - reference) / standard error about 1.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

import uqcore

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from limit_states import EXACT, four_branch, linear, published

MANY_INPUTS = 50


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help="by default, all")
    parser.add_argument("--propagator", default="adaptive")
    parser.add_argument("--seeds", type=int, default=100, help=f"a fifth as many from {MANY_INPUTS} inputs up")
    options = parser.parse_args()
    data = Path(os.environ.get("UQCORE_DATA", Path(__file__).parents[3] / "shared" / "data"))
    problems = (published(data) if data.is_dir() else {}) | EXACT
    problems |= {"four branches": four_branch(6)} | {f"plane-{dim}": linear(4.5, dim) for dim in (2, 10, 50)}
    if unknown := set(options.problems) - set(problems):
        parser.error(f"no problem {min(unknown)!r}. {uqcore.suggest(min(unknown), problems)}")
    method = uqcore.Propagator.from_spec(options.propagator)
    print("| problem | reference | seeds | bias | worst miss | stated error | miss / error | most runs | warned |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name in options.problems or problems:
        problem = problems[name]
        seeds = options.seeds if problem.dim < MANY_INPUTS else max(options.seeds // 5, 1)
        # Each problem has streams of its own, so that the rows are independent evidence.
        streams = np.random.default_rng(list(name.encode())).spawn(seeds)
        found = [method.estimate(problem.limit_state(), rng) for rng in streams]
        misses = np.array([each.probability for each in found]) / problem.probability - 1
        errors = np.array([each.standard_error for each in found]) / problem.probability
        honesty = np.sqrt(np.mean((misses[errors > 0] / errors[errors > 0]) ** 2)) if errors.any() else np.nan
        print(
            f"| {name} | {problem.probability:.3e} | {seeds} | {misses.mean():+.1%} | {abs(misses).max():.1%} "
            f"| {errors.mean():.1%} | {honesty:.2f} | {max(each.runs for each in found):,} "
            f"| {sum(bool(each.warnings) for each in found)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
