"""Draws the synthetic test records of the sn-curve, coupons, fleet-cracks and batch-allowable examples.

python tests/support/example_records.py    writes their files
"""

from pathlib import Path

import numpy as np
import pandas as pd

import uqcore_examples
from uqcore_examples.coupons import bilinear

EXAMPLES = Path(uqcore_examples.__file__).parent
RUN_OUT = 2_000_000


def fatigue_tests(seed=1):
    stress = np.repeat([340, 300, 260, 230, 200], 8)
    life = np.exp(np.random.default_rng(seed).normal(13, 0.45, len(stress))) * (stress / 250) ** -7.0
    cycles, status = np.minimum(life, RUN_OUT).round().astype(int), np.where(life < RUN_OUT, "failed", "run-out")
    return pd.DataFrame({"stress": stress, "cycles": cycles, "status": status})


def coupon_tests(seed=2):
    rng, records = np.random.default_rng(seed), []
    for number in range(1, 9):
        step = np.arange(rng.integers(45, 82))
        amplitude = rng.uniform(0.008, 0.02) * step / step[-1]
        strain = (amplitude * np.sin(2 * np.pi * step / rng.uniform(14, 26))).round(6)
        modulus, strength, hardening = rng.normal([200_000, 450, 0.03], [8000, 30, 0.005])[:, None]
        stress = bilinear.stresses(strain[None], modulus, strength, hardening)["stress"][0]
        measured = (stress + rng.normal(0, 8, len(step))).round(1)
        records.append(pd.DataFrame({"coupon": f"C{number}", "step": step, "strain": strain, "stress": measured}))
    return pd.concat(records)


def fleet_inspections(seed=3):
    """With each unit's true first crack and rate."""
    rng, records = np.random.default_rng(seed), []
    for number in range(1, 17):
        first_crack, rate = np.exp(rng.normal([0, -1.2], [0.25, 0.2]))
        stress, hours = rng.integers(90, 116), 500 * np.arange(1, (7 if number == 7 else rng.integers(3, 13)) + 1)
        crack = first_crack * np.exp(rate * (stress / 100) ** 2 * hours / 1000) * rng.normal(1, 0.04, len(hours))
        columns = {"unit": f"U{number:02}", "stress": stress, "hours": hours, "crack": crack.round(3)}
        records.append(pd.DataFrame(columns | {"true_first_crack": first_crack.round(4), "true_rate": rate.round(4)}))
    return pd.concat(records)


def batch_strengths(seed=4):
    rng = np.random.default_rng(seed)
    strengths = rng.lognormal(0, 0.05, (8, 1)) * rng.normal(620, 18, (8, 6))
    return pd.DataFrame({"batch": np.repeat(list("ABCDEFGH"), 6), "strength": strengths.ravel().round(1)})


FILES = {
    "batch-allowable/tests.csv": batch_strengths,
    "fleet-cracks/inspections.csv": fleet_inspections,
    "sn-curve/tests.csv": fatigue_tests,
    "coupons/tests.csv": coupon_tests,
}

if __name__ == "__main__":
    for name, draw in FILES.items():
        draw().to_csv(EXAMPLES / name, index=False, lineterminator="\n")
