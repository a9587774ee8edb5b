"""Each of Virkler's 68 panels, forecast from its readings up to 20 mm, with its later ones held out.

python tests/benchmarks/remaining_life.py [discrepancy] [correlated] [independent]

The reference data are read from ../shared/data, or from the folder that UQCORE_DATA names.
In each of four folds, the other panels' whole curves are in the calibration.
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import virkler

DATA = Path(os.environ.get("UQCORE_DATA", Path(__file__).parents[3] / "shared" / "data"))
FOLDS = 4
CASES = {
    "discrepancy": {},
    "correlated": {"discrepancy": None},
    "independent": {"discrepancy": None, "correlated": False},
}

if __name__ == "__main__":
    table = virkler.readings(DATA)
    panels = table["panel"].unique().tolist()
    for case in sys.argv[1:] or CASES:
        start = time.process_time()
        found = pd.concat([virkler.forecasts(table, panels[k::FOLDS], k, **CASES[case]) for k in range(FOLDS)])
        named = {
            key: int(found["warnings"].str.contains(f"a `{key}`|Give `{key}`").sum())
            for key in ("noise_length", "discrepancy")
        }
        print(
            f"{case}: {found['inside'].sum()} of {len(found)} lives in their 90% intervals, at "
            f"{found['width'].mean() / virkler.population_width(table):.2f} of the population's width; "
            f"{found['model_runs'].median():,.0f} runs a forecast; "
            f"{(time.process_time() - start) / FOLDS:.0f} s a fold; "
            f"forecasts whose warnings name a key: {named}",
            flush=True,
        )
