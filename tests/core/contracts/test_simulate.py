"""Synthetic tests are laid out like the real ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore

NO_UNKNOWNS = np.empty(0)
STANDARD = {"x": {"type": "normal", "mean": 0, "std": 1}}


def context_of(outputs, data, inputs=STANDARD, **model):
    found = []

    class Probe(uqcore.Step):
        at_test_conditions = True

        def run(self, context):
            found.append(context)
            return uqcore.StepResult({})

    model = {"type": "formula", "outputs": outputs, **model}
    uqcore.Study(model=model, data=data, inputs=inputs, steps=[Probe(name="probe")]).run()
    return found[0]


def assert_share(flags, expected):
    assert flags.mean() == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / len(flags)))


def test_they_stop_where_the_real_tests_would_have():
    table = pd.DataFrame({"y": ["0.1", ">0.5", "10.2", ">11"], "load": [0, 0, 10, 10], "n": 1000})
    context = context_of({"y": "x + load"}, {"table": table, "conditions": ["load"], "count": "n"})
    tests = context.simulate_specimens(NO_UNKNOWNS)
    assert len(tests) == tests.total == 4000
    for load, limit in ((0, 0.5), (10, 11)):
        readings = tests.readings["y"][tests.conditions["load"] == load]
        assert readings.low.max() == limit
        assert (readings.low[~readings.is_point] == limit).all()
        assert_share(np.isinf(readings.high), stats.norm.sf(limit - load))


def test_pass_or_fail_stays_so_and_intervals_keep_their_width():
    table = pd.DataFrame({"y": [">1", "<1"], "z_low": [0, 0.5], "z_high": [0.5, 1]})
    tests = context_of({"y": "x", "z": "x"}, {"table": table}).simulate_specimens(NO_UNKNOWNS, 2000)
    y, z = tests.readings.values()
    assert set(y.middle) == {1}
    assert_share(np.isinf(y.high), stats.norm.sf(1))
    assert (z.high - z.low == 0.5).all()
    assert ((z.low >= 1) == np.isinf(y.high)).all()


def test_noise_is_relative_and_correlated_at_each_specimens_own_times():
    table = pd.DataFrame({"specimen": ["A", "A", "A", "B"], "time": [0.2, 0.7, 2.7, 0.9], "y": 1.0})
    data = {"table": table, "noise": "10%", "noise_length": 1.0}
    context = context_of({"y": "exp(t) + 0 * x"}, data, histories={"y": [0, 3]})
    count, times = 4000, table["time"].to_numpy()
    population = context.space.at(np.empty((count, 0)))
    errors = uqcore.simulate_readings(uqcore.Readout(context), population, context.rng)["y"] / np.exp(times) - 1
    same = table["specimen"].to_numpy()[:, None] == table["specimen"].to_numpy()
    expected = same * np.exp(-np.abs(times[:, None] - times))
    np.testing.assert_allclose(errors.T @ errors / count / 0.1**2, expected, atol=4 * np.sqrt(2 / count))
    assert context.simulate_specimens(NO_UNKNOWNS).readings["y"].time.tolist() == times.tolist()


def test_gaps_are_kept_and_a_variant_takes_the_new_tests():
    context = context_of({"y": "x", "z": "2 * x"}, {"table": pd.DataFrame({"y": [1, None, 3], "z": [1, 2, 3]})})
    tests = context.simulate_specimens(NO_UNKNOWNS)
    np.testing.assert_array_equal(2 * tests.readings["y"].low, tests.readings["z"].low[[0, 2]])
    assert context.variant(specimens=tests).observations.values[:, 0].tolist() == tests.readings["y"].low.tolist()
    assert context.simulate_tests(NO_UNKNOWNS).values.shape == (2, 2)
