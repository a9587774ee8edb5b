"""Virkler's panels as histories: the cycles against the crack's length, which takes the place of time."""

from types import MappingProxyType

import numpy as np
import pandas as pd

import uqcore

LENGTHS = np.r_[np.arange(9.0, 49.5, 0.5), 49.8]
KNOWN_UP_TO = 20.0
_STRESS_RANGE, _WIDTH, _REFERENCE_RANGE = 48.28, 152.4, 11.0


def paris(log_rate, m):
    """`log_rate` is that of the growth in mm a cycle, where the range of stress intensity is 11 MPa √m."""
    a = (LENGTHS[1:] + LENGTHS[:-1]) / 2
    intensity = _STRESS_RANGE * np.sqrt(np.pi * a / 1000 / np.cos(np.pi * a / _WIDTH))
    steps = np.diff(LENGTHS) * np.exp(-log_rate[:, None] - m[:, None] * np.log(intensity / _REFERENCE_RANGE))
    return {"cycles": np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))}


def readings(folder):
    """Every fifth one, and the last, in long form."""
    wide = pd.read_csv(folder / "virkler" / "virkler.csv")
    return wide.iloc[[*range(5, 161, 5), 163]].melt("a_mm", var_name="panel", value_name="cycles")


def study(table, held_out, correlated=True, discrepancy=MappingProxyType({})):
    """Calibrates on the whole curves of the other panels, and forecasts each of those `held_out` from its start."""
    kept = table[~table["panel"].isin(held_out) | (table["a_mm"] <= KNOWN_UP_TO)]
    data = {"table": kept, "specimen": "panel", "time": "a_mm", "noise": [100, 20_000]}
    if correlated:
        data["noise_length"] = [1, 300]
    return uqcore.Study(
        model={"type": "python", "function": paris, "outputs": ["cycles"], "histories": {"cycles": LENGTHS.tolist()}},
        data=data,
        inputs={
            "log_rate": {"type": "normal", "mean": [-10, -8.5], "std": [0.01, 0.3]},
            "m": {"type": "normal", "mean": [2, 4], "std": [0.01, 0.6]},
        },
        dependence=[{"type": "gaussian", "inputs": ["log_rate", "m"]}],
        steps=[
            {"type": "calibrate", "discrepancy": discrepancy},
            *({"type": "predict", "name": panel, "specimen": panel} for panel in held_out),
        ],
    )


def lives(table):
    return table[table["a_mm"] == LENGTHS[-1]].set_index("panel")["cycles"]


def population_width(table):
    """Of the central 90% of a normal with the lives' sd."""
    return 2 * 1.645 * lives(table).std()


def forecasts(table, held_out, seed=1, **options):
    """For each panel: whether its life lies in its 90% interval, that interval's width, and the warnings' text."""
    steps, rows = study(table, held_out, **options).run(seed).summary()["steps"], {}
    for panel in held_out:
        life = steps[panel]["peaks"]["cycles"]
        rows[panel] = {
            "inside": life["q05"] <= lives(table)[panel] <= life["q95"],
            "width": life["q95"] - life["q05"],
            "model_runs": steps[panel]["model_runs"],
            "warnings": " ".join(each["message"] for each in steps[panel]["warnings"]),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
