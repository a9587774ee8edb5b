"""Throughput with workers, as a ratio to one worker. Times are by the clock, so use a quiet machine.

python tests/benchmarks/workers.py [local] [local-sleep] [dask] [dask-threads] [vectorised]

`dask` starts 32 processes, which takes minutes on two cores. `dask-threads` has its 32 workers in this process.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np  # noqa: E402

import uqcore  # noqa: E402
from slow_studies import loopback_cluster  # noqa: E402
from studies import direct_study  # noqa: E402


def computes(x):
    end = time.process_time() + 0.5
    while time.process_time() < end:
        sum(range(1000))
    return x


def sleeps(x):
    time.sleep(2)
    return x


def integrates(x):
    y = x.copy()
    for _ in range(300):
        y += 1e-4 * np.sin(y)
    return y


def counting(function, runs):
    return uqcore.Study(
        model={"type": "python", "function": function, "outputs": ["y"], "vectorized": False},
        inputs={"x": {"type": "normal", "mean": 0, "std": 1}},
        steps=[{"type": "reliability", "failure": "y > 0", "propagator": {"type": "monte-carlo", "samples": runs}}],
    )


def rate(study, **options):
    """Runs a second over the whole study, with its store, and with the start of local workers."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        summary = study.run(store=Path(folder, "runs"), channel=uqcore.Channel(), **options).summary()
        return sum(step["model_runs"] for step in summary["steps"].values()) / (time.perf_counter() - start)


def row(model, workers, alone, together):
    print(f"| {model} | {workers} | {alone:,.2f} | {together:,.2f} | {together / alone:.2f} |", flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["local", "dask", "vectorised"]
    rate(counting(lambda x: x, 10))  # imports
    print("| Model | Workers | Runs a second on one | On all | Ratio |\n|---|---|---|---|---|")
    if "local" in parts:
        row("Computes for 0.5 s", "2", rate(counting(computes, 40)), rate(counting(computes, 120), workers=2))
    if "local-sleep" in parts:
        row("Sleeps for 2 s", "2", rate(counting(sleeps, 5)), rate(counting(sleeps, 80), workers=2))
    for part, label in (("dask", "32 Dask processes"), ("dask-threads", "32 Dask workers in one process")):
        if part in parts:
            alone = rate(counting(sleeps, 5))
            with loopback_cluster(32, processes=part == "dask") as cluster:
                address = cluster.scheduler_address
                rate(counting(sleeps, 64), scheduler=address)  # the workers' imports
                row("Sleeps for 2 s", label, alone, rate(counting(sleeps, 640), scheduler=address))
    if "vectorised" in parts:
        for label, function in (("Vectorised, 300 time steps", integrates), ("Vectorised, trivial", lambda x: x)):
            study = direct_study(model={"type": "python", "function": function, "outputs": ["y"]})
            rate(direct_study())
            row(f"{label}, in a calibration", "2", rate(study), rate(study, workers=2))
