"""The default calibration against exact posteriors, over many data sets.

python tests/benchmarks/exact_posterior.py [DATA_SETS]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import pandas as pd

from exact_posteriors import CASES

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 12
    print(
        "| inputs, specimens | mean shift, in exact sd | width over exact, by unknown | in single data sets | warned |"
    )
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        rows = pd.concat([case.compare(seed) for seed in range(count)])
        widths = rows["width"].groupby(level=0).mean()
        print(
            f"| {name} | {rows['shift'].mean():.2f} | {widths.min():.2f} to {widths.max():.2f} "
            f"| {rows['width'].min():.2f} to {rows['width'].max():.2f} "
            f"| {rows['warned'].mean() * count:.0f} of {count} |",
            flush=True,
        )
