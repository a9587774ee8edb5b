"""How the default metric's time and memory grow with the data, and what a second core gains.

    python tests/benchmarks/calibration_scaling.py [--part growth|cores] [--seeds N]

Growth is in CPU time on one core, and in the peak of the memory that the run allocates. The gain from a second core is
in wall time, so it needs a quiet machine.
"""

import argparse
import os
import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

from calibration_peers import ONE_CORE, compiled_model, three_masses

os.environ.update(ONE_CORE)

import numba
import numpy as np
import pandas as pd

import uqcore

DURATION = 4.0


def ringing_study(steps, specimens=50, substeps=1):
    """A damped oscillator's free vibration, with the scatter of its amplitude and frequency unknown."""

    @numba.njit
    def ringing(a, w):
        y = np.empty((len(a), steps))
        for run in range(len(a)):
            value, turn = complex(a[run]), np.exp(complex(-0.5, w[run]) * DURATION / steps / substeps)
            for step in range(steps):
                y[run, step] = value.real
                for _ in range(substeps):
                    value *= turn
        return y

    rng, times = np.random.default_rng(0), np.arange(steps) * DURATION / steps
    tests = ringing(rng.normal(1.2, 0.1, specimens), rng.normal(9, 0.4, specimens))
    return uqcore.Study(
        model={"type": "python", "function": ringing, "outputs": ["y"], "histories": {"y": times}},
        inputs={
            "a": {"type": "normal", "mean": [0.5, 2], "std": [0.01, 0.4]},
            "w": {"type": "normal", "mean": [6, 12], "std": [0.05, 1]},
        },
        data={"table": pd.DataFrame({"time": times, **{f"s{k}": y for k, y in enumerate(tests)}})},
        steps=[{"type": "calibrate", "likelihood": "metric"}],
    )


def seconds(study, seeds, clock, **options):
    times = []
    for seed in range(seeds):
        start = clock()
        study.run(seed=seed, **options)
        times.append(clock() - start)
    return statistics.median(times)


def megabytes(study):
    tracemalloc.start()
    study.run(seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def growth(frequencies, seeds):
    print("\n| grows | from, to | seconds | ratio | MB | ratio |\n|---|---|---|---|---|---|")
    for name, make, size in (
        ("specimens, three masses", lambda size: three_masses(frequencies, size), 500),
        ("steps of a history, 50 specimens", ringing_study, 200),
    ):
        studies = make(size), make(10 * size)
        studies[0].run()
        memories = [megabytes(study) for study in studies]
        times = [seconds(study, seeds, time.process_time) for study in studies]
        figures = " | ".join(f"{small:.3g}, {large:.3g} | {large / small:.1f}" for small, large in (times, memories))
        print(f"| {name} | {size}, {10 * size} | {figures} |", flush=True)


def cores(frequencies, seeds):
    print("\n| study | second core as | seconds on one, two | gain |\n|---|---|---|---|")
    for name, study, means, options in (
        ("three masses", three_masses(frequencies), "a thread", {}),
        ("a history of 4000 time steps", ringing_study(100, substeps=40), "`workers=2`", {"workers": 2}),
        ("a history of 40,000 time steps", ringing_study(100, substeps=400), "`workers=2`", {"workers": 2}),
    ):
        study.run()
        one = seconds(study, seeds, time.perf_counter)
        os.environ["NUMBA_NUM_THREADS"] = "1" if options else "2"
        two = seconds(study, seeds, time.perf_counter, **options)
        os.environ.update(ONE_CORE)
        print(f"| {name} | {means} | {one:.3g}, {two:.3g} | {one / two:.2f} |", flush=True)


def main():
    parts = {"growth": growth, "cores": cores}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=parts)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        frequencies = compiled_model(Path(folder))
        for part in [options.part] if options.part else parts:
            parts[part](frequencies, options.seeds)


if __name__ == "__main__":
    main()
