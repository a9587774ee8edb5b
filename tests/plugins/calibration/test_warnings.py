import numpy as np
import pytest

import uqcore
from small_studies import constant, normal
from uqcore.inference._ridges import Spread, ridges
from uqcore_calibration._misfit import departures
from warning_cases import FAULTY, FREE, ONE, SOUND, Case


@pytest.mark.parametrize("name", FAULTY)
def test_a_fault_is_named(name):
    assert FAULTY[name].is_caught(FAULTY[name].warnings(0))


@pytest.mark.slow
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_study_gets_no_warning(name):
    assert SOUND[name].warnings(0) == []


def test_a_ridge_is_not_also_blamed_on_its_bounds():
    inputs = dict.fromkeys("ab", constant([0.1, 100]))
    case = Case({"y": "a * b"}, inputs, 20, lambda rng, n: {"a": 1, "b": 2, "error": 0.5}, data={"noise": 0.5})
    assert "at-bound" not in (codes := [each.code for each in case.warnings(0)])
    assert "unidentified" in codes


def test_a_noise_too_small_to_see_is_no_fault():
    case = Case(ONE, {"a": FREE}, 30, lambda rng, n: {"a": rng.normal(4, 0.3, n)}, data={"noise": [0.001, 0.02]})
    assert case.warnings(0) == []


@pytest.mark.slow
def test_noises_that_only_trade_against_each_other_are_no_fault():
    assert not any(SOUND["unknown noise, 20"].warnings(seed) for seed in range(1, 5))


def test_what_an_earlier_fit_settled_is_not_called_unidentified():
    case = Case(ONE, {"a": FREE, "b": normal([0, 9], 0.2)}, 30, lambda rng, n: {"a": rng.normal(4, 0.3, n)})
    assert [each.code for each in case.warnings(0)] == ["unidentified"]

    class Measured(uqcore.Step):
        key = "measured"

        def run(self, context):
            theta = context.knowledge.draw(1000, context.rng).theta.copy()
            theta[:, 2] = context.rng.normal(5, 0.1, 1000)
            known = uqcore.Posterior(context.space, theta, np.full(1000, 1e-3), context.knowledge, False)
            return uqcore.StepResult({}, knowledge=known)

    assert case.study(0, Measured(), "calibrate").run().steps["calibrate"].warnings == []


def test_a_sampler_that_stops_early_says_so():
    study = SOUND["normal, 500"].study(0, {"type": "calibrate", "sampler": {"type": "tmcmc", "max_stages": 1}})
    assert "not-converged" in [each.code for each in study.run().steps["calibrate"].warnings]


@pytest.mark.slow
def test_tests_that_are_just_another_replicate_seldom_stand_out():
    rng = np.random.default_rng(0)
    loads = {"load": np.arange(1.0, 21)}
    alarms = sum(
        bool(departures(rng.gamma(3, 1, (201, 2, 20)).cumsum(axis=1) * loads["load"], ["y", "z"], loads, rng))
        for _ in range(200)
    )
    assert alarms <= 6  # a rate of 1% gives more once in 250 times


def test_a_column_that_the_model_holds_fixed_allows_rounding_and_no_more():
    rng = np.random.default_rng(0)
    sets = np.stack([rng.standard_normal((201, 30)), np.full((201, 30), 2 / 3)], axis=1)
    sets[0, 1] = 0.6667
    assert departures(sets, ["y", "z"], {}, rng) == {}
    sets[0, 1] = 0.7
    assert list(departures(sets, ["y", "z"], {}, rng)) == ["z is higher on average"]


def _ridges(draws):
    k = draws.shape[1]
    spread = Spread(draws, np.zeros(k), np.ones(k), draws.std(axis=0) * 12**0.5, np.arange(k), np.zeros(k, bool))
    return ridges(spread, np.zeros(k, bool))


def test_ridges_are_kept_apart_and_a_close_fit_inside_the_ranges_is_none():
    rng = np.random.default_rng(0)
    tried = rng.random((100_000, 3))
    surface = tried[np.abs(tried[:, 0] * tried[:, 1] + tried[:, 2] - 0.6) < 0.01][:1000]
    angle, t, error = rng.uniform(0, np.pi / 2, 1000), rng.normal(0, 0.03, 1000), rng.normal(0, 0.001, 1000)
    circle = (0.3 + error) * np.array([np.cos(angle), np.sin(angle)])
    draws = np.column_stack([surface, *circle, 0.5 + t, 0.5 - t + error, rng.random(1000)])
    assert _ridges(draws) == [[0, 1, 2], [3, 4]]
    assert _ridges(rng.random((300, 20))) == []
