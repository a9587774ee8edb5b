"""Synthetic fleets of straight lines, in which everything is jointly normal and so known in closed form."""

import numpy as np
import pandas as pd

import uqcore

TIMES = np.arange(0.0, 10.5, 0.5)
SLOPE_SD, MEAN_PRIOR, NOISE = 0.3, (2.0, 0.5), 0.4
YOUNG = "young"


def wave(t):
    return 1.5 * np.sin(t / 1.8)


def correlations(times, length):
    return np.exp(-np.abs(times[:, None] - times) / length) if length else np.eye(len(times))


def readings(units=12, length=None, bent=False, seed=0):
    """Each unit is read at the times 1 to 10, but the young one only up to 4."""
    rng, records = np.random.default_rng(seed), []
    for name in [*map(str, range(1, units)), YOUNG]:
        t = np.arange(1.0, 5 if name == YOUNG else 11)
        noise = NOISE * np.linalg.cholesky(correlations(t, length)) @ rng.standard_normal(len(t))
        y = rng.normal(2, SLOPE_SD) * t + noise + (wave(t) if bent else 0)
        records.append(pd.DataFrame({"unit": name, "t": t, "y": y}))
    return pd.concat(records, ignore_index=True)


def study(table, steps, length=None, **more):
    mean = {"type": "normal", "mean": MEAN_PRIOR[0], "std": MEAN_PRIOR[1]}
    return uqcore.Study(
        model={"type": "formula", "outputs": {"y": "slope * t"}, "histories": {"y": TIMES.tolist()}},
        data={"table": table, "specimen": "unit", "time": "t", "noise": NOISE, "noise_length": length},
        inputs={"slope": {"type": "normal", "mean": mean, "std": SLOPE_SD}},
        steps=steps,
        **more,
    )


def exact_forecast(table, unit, length=None, process=None):
    """The mean and covariance of a unit's history at `TIMES`. `process` is the discrepancy's sd and length."""
    t, units = np.r_[table["t"], TIMES], np.r_[table["unit"], [unit] * len(TIMES)]
    same, read = units[:, None] == units, np.arange(len(t)) < len(table)
    covariance = np.outer(t, t) * (MEAN_PRIOR[1] ** 2 + same * SLOPE_SD**2)
    covariance += NOISE**2 * (same * correlations(t, length) if length else np.diag(read))
    if process:
        covariance += process[0] ** 2 * np.exp(-0.5 * ((t[:, None] - t) / process[1]) ** 2)
    gain = np.linalg.solve(covariance[read][:, read], covariance[read][:, ~read]).T
    mean = MEAN_PRIOR[0] * TIMES + gain @ (table["y"].to_numpy() - MEAN_PRIOR[0] * t[read])
    return mean, covariance[~read][:, ~read] - gain @ covariance[read][:, ~read]
