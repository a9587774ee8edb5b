"""Random calibration studies with synthetic tests, whose exact posteriors are computed without uqcore.

case = random_study(7)
shifts, widths = case.exact().errors(case.study.run().summary()["steps"]["calibrate"])
"""

import numpy as np

import random_exact_readings as exact
import random_gaussian_readings as gaussian
import random_noisy_readings as noisy

CASES = 200

# Each kind, and the most specimens at which its exact side stays cheap.
KINDS = [
    (exact.monotone, 1000),
    (gaussian.linear, 1000),
    (exact.censored, 1000),
    (noisy.noisy, 1000),
    (exact.many_to_one, 300),
    (gaussian.histories, 60),
    (exact.chain, 500),
    (exact.power_law, 500),
    (noisy.spare_input, 1000),
    (exact.grouped, 1000),
    (exact.copula, 300),
    (noisy.curved_histories, 100),
    (exact.hard_tails, 1000),
    (gaussian.one_reading, 1000),
    (exact.pass_or_fail, 500),
    (noisy.relative_noise, 1000),
    (exact.sum_and_product, 100),
    (gaussian.correlated_noise, 40),
    (exact.trend, 1000),
    (noisy.noisy_pair, 30),
]


def random_study(index):
    """The kinds take turns, so any 20 cases in a row hold one of each."""
    turn, place = divmod(index, len(KINDS))
    kind, most = KINDS[place]
    rng = np.random.default_rng(index)
    if index % 9 == 8 and most >= 300:
        count = min(int(rng.choice([300, 500, 1000])), most)
    else:
        count = round(np.exp(rng.uniform(np.log(5), np.log(min(most, 120)))))
    case = kind(count, turn, rng)
    case.label = f"{kind.__name__.replace('_', '-')}: {case.about}, n={count}"
    return case
