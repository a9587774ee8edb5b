"""Bounds on seeded random problems with exact answers, most of them with a narrow extreme inside the box.

python tests/benchmarks/narrow_bounds.py PROPAGATOR [COUNT [FIRST]]

It lists each bound that is more than three stated errors off, and exits with 1 if under 95% are within three, or if an
upper bound is under 80% of the truth with no warning. A least probability below 1e-12 counts only if it is missed.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np

from random_bounds import FAMILIES, UNSEEN, band, gain, masked, plane, random_case, stated_errors_off

# Extended Monte Carlo refuses unknown constants. Interval Monte Carlo has the same exact bounds only where one value of
# the unknowns is the worst for every specimen near failure.
SERVED = {
    "extended-monte-carlo": [plane, band],
    "interval-monte-carlo": [family for family in FAMILIES if family not in (plane, band, gain, masked)],
}


def main(propagator, count=110, first=0):
    families = SERVED.get(propagator, FAMILIES)
    numbers = [n for n in range(first, first + count) if FAMILIES[n % len(FAMILIES)] in families]
    within, silent, short, warned, runs = [], 0, 0, 0, []
    for number in numbers:
        case = random_case(number)
        found = case.run(number, propagator=propagator)
        pf, codes = found.summary["pf"], [warning.code for warning in found.warnings]
        warned += bool(codes)
        runs.append(found.summary["model_runs"])
        for end, truth in zip(("lower", "upper"), case.exact(), strict=True):
            off = stated_errors_off(pf, end, truth)
            if truth >= UNSEEN or off:
                within.append(off <= 3)
            too_low = end == "upper" and pf[end] < 0.8 * truth and not codes
            silent += off > 3 and not codes
            short += too_low
            if off > 3 or too_low:
                name = FAMILIES[number % len(FAMILIES)].__name__
                print(f"{number} {name}: {end} {pf[end]:.3g} ± {pf[f'{end}_error']:.2g} for {truth:.3g} {codes}")
    print(
        f"| `{propagator}` | {len(numbers)} | {sum(within)} of {len(within)} | {silent} | {short} | {warned} "
        f"| {np.median(runs):,.0f} |"
    )
    return int(np.mean(within) < 0.95 or short > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
