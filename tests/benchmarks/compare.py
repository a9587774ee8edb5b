"""The probabilities of four families beside the exact ones. Give the number of data sets for each row."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from exact_evidences import RIVALS, exact_probabilities, found_probabilities, sample

sets = int(sys.argv[1]) if len(sys.argv) > 1 else 8
print("| specimens | likelihood or metric | largest miss in a data set: mean, worst | within 2 errors | same best |")
print("|---|---|---|---|---|")
for specimens in (15, 50, 200):
    samples = [sample(RIVALS[seed % len(RIVALS)], specimens, 100 + seed) for seed in range(sets)]
    exact = np.array([exact_probabilities(values) for values in samples])
    for metric in ("specimens", "kde", "synthetic"):
        calibration = {"type": "calibrate", "likelihood" if metric == "specimens" else "metric": metric}
        runs = [found_probabilities(values, seed, calibration=calibration) for seed, values in enumerate(samples)]
        found, errors = np.swapaxes(runs, 0, 1)
        misses = np.abs(found - exact)
        within = (misses < 2 * errors)[np.maximum(found, exact) > 0.01].mean()
        same = (found.argmax(axis=1) == exact.argmax(axis=1)).sum()
        worst = misses.max(axis=1)
        print(f"| {specimens} | `{metric}` | {worst.mean():.2f}, {worst.max():.2f} | {within:.0%} | {same} of {sets} |")
