"""How often the B-basis lies below the true tenth percentile, over synthetic data sets of normal strengths.

    python tests/benchmarks/basis_coverage.py [DATA_SETS]

Each set is calibrated afresh. The classical limit covers exactly 95%, so the same sets' count for it takes most of the
chance out of the result.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqcore

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from basis_values import B_BASIS, INPUTS, STRENGTH, tolerance_factor
from small_studies import study

MEAN, SD, SIZES = 140, 6, (6, 18, 50)


def main(count: int) -> None:
    rng, rows = np.random.default_rng(0), []
    for seed in range(count):
        tests = rng.normal(MEAN, SD, SIZES[seed % len(SIZES)])
        data = uqcore.Data(table=pd.DataFrame({"strength": tests}))
        found = study(STRENGTH, INPUTS, "calibrate", B_BASIS, data=data).run(seed=seed).steps["allowable"]
        classical = tests.mean() - tolerance_factor(len(tests)) * tests.std(ddof=1)
        rows.append((found.summary["value"], classical, found.summary["standard_error"], bool(found.warnings)))
    value, classical, error, warned = np.array(rows).T
    truth, misses = stats.norm.ppf(0.1, MEAN, SD), (value - classical) / error
    print(f"{count} data sets of {SIZES} tests; {warned.sum():.0f} warned")
    print(
        f"below the true tenth percentile: {np.mean(value < truth):.1%} (classical: {np.mean(classical < truth):.1%})"
    )
    print(f"miss of the classical limit over the stated error: mean {misses.mean():.2f}, sd {misses.std():.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 450)
