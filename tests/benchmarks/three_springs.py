"""The `three-springs` example, warm: time, memory, accuracy and profile, with the framework's time over the model's.

python tests/benchmarks/three_springs.py [THREADS]
"""

import cProfile
import os
import pstats
import resource
import sys
import tempfile
import time
from pathlib import Path

os.environ["NUMBA_NUM_THREADS"] = sys.argv[1] if len(sys.argv) > 1 else "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import uqcore

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = uqcore.registry().get("examples", "three-springs")().copy_to(folder)
        k = pd.read_csv(Path(folder) / "tests.csv").filter(like="true_").to_numpy()
        warm_up = uqcore.Study.from_file(path)
        warm_up.steps[0].sampler.max_stages = 1
        warm_up.run()
        study, profile, start = uqcore.Study.from_file(path), cProfile.Profile(), time.perf_counter()
        summary = profile.runcall(study.run).summary()["steps"]["calibrate"]
        wall = time.perf_counter() - start

    own_times = {f"{Path(file).name}:{name}": row[2] for (file, _, name), row in pstats.Stats(profile).stats.items()}
    model = own_times["springs.py:frequencies"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(
        f"wall {wall:.1f} s; model {model:.1f} s; framework over model {(wall - model) / model:.2f}; peak {peak:.0f} MB"
    )
    print(f"{summary['likelihood_calls']:,} likelihood calls; {summary['model_runs']:,} model runs")
    found = pd.DataFrame(summary["unknowns"]).loc["mean"]
    print("means, relative error:", (found.filter(like=".mean").to_numpy() / k.mean(axis=0) - 1).round(5))
    print(
        "variances, relative error:", (found.filter(like=".variance").to_numpy() / k.var(axis=0, ddof=1) - 1).round(3)
    )
    print(
        "correlations, error:",
        (found.filter(like="corr").to_numpy() - np.corrcoef(k.T)[np.triu_indices(3, 1)]).round(3),
    )
    print("\n| function | share of the time |\n|---|---|")
    for name, seconds in sorted(own_times.items(), key=lambda item: -item[1])[:8]:
        print(f"| {name} | {seconds / wall:.0%} |")
