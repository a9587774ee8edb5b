"""Draws the synthetic test records of the sn-curve and coupons examples.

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


FILES = {"sn-curve/tests.csv": fatigue_tests, "coupons/tests.csv": coupon_tests}

if __name__ == "__main__":
    for name, draw in FILES.items():
        draw().to_csv(EXAMPLES / name, index=False, lineterminator="\n")
