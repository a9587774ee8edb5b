"""The compiled staircase solver beside cvxpy, on the same draws from the prior, on one core.

python tests/benchmarks/staircase.py
"""

import os
import time

os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np

from uqcore_staircase import Staircase, heights


def timed(moments, bins, cost, solver):
    heights(moments[:2], (0, 1), bins, cost, solver)
    start = time.process_time()
    found = heights(moments, (0, 1), bins, cost, solver)
    return found, (time.process_time() - start) / len(moments)


if __name__ == "__main__":
    moments = Staircase(support=(0, 1)).from_cube(np.random.default_rng(0).random((100_000, 4)))
    print("| cost | bins | compiled | cvxpy | ratio | largest difference in height | verdicts that differ |")
    print("|---|---|---|---|---|---|---|")
    for cost in ("squares", "entropy"):
        for bins in (25, 50):
            ours, our_time = timed(moments, bins, cost, "newton")
            theirs, their_time = timed(moments[:500], bins, cost, "cvxpy")
            differ = (np.isnan(ours[:500, 0]) != np.isnan(theirs[:, 0])).sum()
            print(
                f"| {cost} | {bins} | {our_time * 1e6:.1f} µs | {their_time * 1e3:.1f} ms "
                f"| {their_time / our_time:.0f} | {np.nanmax(np.abs(ours[:500] - theirs)):.0e} | {differ} of 500 |"
            )
