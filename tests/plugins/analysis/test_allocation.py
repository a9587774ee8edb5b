import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore
from studies import codes


def normal(mean, std):
    return {"type": "normal", "mean": mean, "std": std}


def unknown(prior):
    return {"type": "constant", "value": prior}


def allocation(outputs, inputs, tests, **settings):
    model = outputs if "type" in outputs else {"type": "formula", "outputs": outputs}
    step = {"type": "allocate", "output": "z", "tests": tests, **settings}
    return uqcore.Study(model=model, inputs=inputs, steps=[step])


def summary_of(study):
    return study.run().summary()["steps"]["allocate"]


def plan(summary):
    return tuple(summary["tests"].values())


def two_sums(y1="x1 + x2", first=None, **settings):
    inputs = {"x1": normal(100, 5), "x2": unknown(normal(50, 10)), "x3": normal(10, 1), "x4": unknown(normal(15, 4))}
    tests = {"a": {"measures": "y1", "cost": 10, **(first or {})}, "b": {"measures": "y2", "cost": 5}}
    return allocation({"y1": y1, "y2": "x3 + x4", "z": "y1 - y2"}, inputs, tests, **settings)


def two_sums_variance(first, second):
    return 26 + 1 / (0.01 + first / 25) + 1 / (0.0625 + second)


BENT = "x1 + x2 + 1e-6 * x2^2"  # enough to rule out the closed form, too little to change the answer


def test_the_example(tmp_path):
    path = uqcore.registry().get("examples", "test-allocation")().copy_to(tmp_path)
    steps = uqcore.Study.from_file(path).run().summary()["steps"]
    assert plan(steps["allocate"]) == plan(steps["staged"]) == (4, 2)
    assert steps["allocate"]["variance"] == pytest.approx(32.367, abs=5e-4)
    assert steps["allocate"]["current_variance"] == pytest.approx(142)
    stages = [row["variance"] for row in steps["staged"]["stages"].values()]
    assert stages == pytest.approx([62, 46.485, 37.596, 34.177, 32.367], abs=5e-4)
    assert (plan(steps["cheapest"]), steps["cheapest"]["cost"]) == ((3, 1), 35)
    assert steps["cheapest"]["variance"] == pytest.approx(34.633, abs=5e-4)
    assert not any(step["warnings"] for step in steps.values())


@pytest.mark.slow
def test_simulated_campaigns_agree_with_the_closed_form():
    summary = summary_of(two_sums(BENT, funds=50))
    assert (summary["method"], plan(summary), summary["warnings"]) == ("simulation", (4, 2), [])
    assert summary["variance_error"] < 0.15
    assert summary["variance"] == pytest.approx(two_sums_variance(4, 2), abs=4 * summary["variance_error"])
    assert [row["tied"] for row in summary["plans"].values()] == [True] + [False] * 5
    assert plan(summary_of(two_sums(BENT, target=35, samples=1024))) == (3, 1)


@pytest.mark.parametrize("target", [141, 60, 33, 27, 26.1])
def test_the_cheapest_plan_is_that_of_a_full_search(target):
    first, second = np.meshgrid(np.arange(400), np.arange(400))
    cheapest = (10 * first + 5 * second)[two_sums_variance(first, second) <= target].min()
    assert summary_of(two_sums(target=target))["cost"] == cheapest


@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({"target": 26}, 26),
        ({"target": 20}, 26),
        ({"target": 30, "funds": 50}, two_sums_variance(4, 2)),
        ({"target": 30, "first": {"most": 2}}, two_sums_variance(2, np.inf)),
        ({"target": 20, "y1": BENT, "samples": 1024}, 26),
    ],
)
def test_a_target_out_of_reach_is_named_with_the_least_variance(settings, least):
    summary = summary_of(two_sums(**settings))
    assert summary["tests"] is None
    assert codes(summary)[0] == "target-not-met"
    assert summary["least_variance"] == pytest.approx(least, abs=1e-6 + 4 * summary["least_variance_error"])


def test_a_target_that_is_met_already_costs_nothing():
    assert plan(summary_of(two_sums(target=150))) == (0, 0)


def one_unknown(prior, reading="theta", noise=0.5, **settings):
    tests = {"a": {"measures": "y", "cost": 1, "noise": noise}}
    return allocation({"y": reading, "z": "theta"}, {"theta": unknown(prior)}, tests, **settings)


def test_one_unknown_measured_directly():
    assert summary_of(one_unknown(normal(0, 1), funds=7))["variance"] == pytest.approx(0.25 / 7.25)
    assert plan(summary_of(one_unknown(normal(0, 1), noise=0, funds=7))) == (1,)


def test_a_reading_that_hides_the_sign_against_quadrature():
    theta, mean = np.linspace(-1, 2, 1201), np.linspace(-2, 6, 1601)
    joint = stats.norm.pdf(mean[:, None], theta**2, 0.5 / np.sqrt(3))
    joint /= joint.sum()
    expected = joint.sum(axis=0) @ theta**2 - ((joint @ theta) ** 2 / joint.sum(axis=1)).sum()
    summary = summary_of(one_unknown([-1, 2], "theta^2", funds=3, samples=1024))
    assert summary["variance"] == pytest.approx(expected, abs=4 * summary["variance_error"])
    assert summary["variance_error"] < 0.03 * expected


def test_equal_tests_tie_and_a_useless_one_is_not_bought():
    same = {"measures": "theta", "cost": 2, "noise": 1}
    tests = {"a": same, "b": same, "useless": {"measures": "x", "cost": 1}}
    for prior in (normal(0, 1), [-2, 2]):
        inputs = {"theta": unknown(prior), "x": normal(0, 1)}
        summary = summary_of(allocation({"z": "theta"}, inputs, tests, funds=5, samples=256))
        assert summary["tests"]["useless"] == 0
        assert summary["cost"] == 4
        assert sum(row["tied"] for row in summary["plans"].values()) == 3


def test_a_posterior_is_the_starting_point_and_the_data_give_the_noise():
    table = pd.DataFrame({"y": np.random.default_rng(1).normal(3, 1, 20)})
    study = allocation({"y": "x", "z": "x"}, {"x": normal([0, 6], 0.8)}, {"a": {"measures": "y", "cost": 1}}, funds=20)
    study.data = {"table": table, "noise": 0.6}
    study.steps.insert(0, "calibrate")
    steps = study.run().summary()["steps"]
    summary, before = steps["allocate"], steps["calibrate"]["unknowns"]["x.mean"]["sd"] ** 2
    assert summary["basis"] == "posterior"
    assert summary["variance"] - summary["scatter_variance"] == pytest.approx(1 / (1 / before + 20), rel=0.1)


def test_tests_too_sharp_for_the_draws_and_skewed_readings_are_named():
    inputs = {name: unknown([0, 1]) for name in "abc"}
    tests = {"all": {"measures": list("abc"), "cost": 1, "noise": 0.01}}
    sharp = summary_of(allocation({"z": "a + b + c"}, inputs, tests, funds=1, samples=256))
    assert codes(sharp) == ["not-converged"]
    assert sharp["variance"] == pytest.approx(3e-4, abs=2 * sharp["variance_error"])
    inputs, tests = {"theta": unknown([0, 3]), "x": normal(0, 1.5)}, {"a": {"measures": "y", "cost": 1}}
    skewed = summary_of(allocation({"y": "exp(theta + x)", "z": "theta"}, inputs, tests, funds=5, samples=256))
    assert codes(skewed) == ["approximation"]
    assert skewed["variance"] == pytest.approx(0.27, abs=2 * skewed["variance_error"])


def linear_study(g, rows, noise, costs, scatter=0.0, **settings):
    def formula(row):
        return " + ".join(f"{float(slope)!r} * p{k}" for k, slope in enumerate(row))

    outputs = {f"y{k}": formula(row) for k, row in enumerate(rows)} | {"z": f"{formula(g)} + {scatter**0.5} * x"}
    inputs = {f"p{k}": unknown(normal(0, 1)) for k in range(len(g))} | {"x": normal(0, 1)}
    tests = {f"t{k}": {"measures": f"y{k}", "cost": cost, "noise": noise[k]} for k, cost in enumerate(costs)}
    return summary_of(allocation(outputs, inputs, tests, **settings))


def test_thermal_vibration_where_stages_miss_the_best_plan():
    rows = [(0, 1, 0, 0, 0), (0, 0, 1, 0, 0), (1, 0, 0.3, 0.9, 0), (0, 1, 0, 0.6, 0.5)]
    case = ((0.4, 0.3, 0.6, 0.5, 0.2), rows, (1, 1, 0.3, 0.3), (100, 100, 500, 500))
    staged, best = linear_study(*case, funds=2000, stages=4), linear_study(*case, funds=2000)
    left = [100 * row["variance"] / 0.9 for row in staged["stages"].values()]
    assert left == pytest.approx([40.765, 17.038, 9.249, 5.605], abs=1e-3)
    assert (plan(staged), plan(best)) == ((2, 8, 1, 1), (0, 10, 1, 1))
    assert 100 * best["variance"] / 0.9 == pytest.approx(5.075, abs=1e-3)


def test_a_telescope_mirror():
    g = np.sqrt([0.8021, 0.0277, 0.0235, 0.0112])
    rows = [g * [1, 0, 1, 1], g * [1, 1, 1, 0], (0, 1, 0, 0), (1, 0, 0, -0.3)]
    case = (g, rows, (0.3, 0.3, 0.5, 1), (15, 150, 10, 3), 0.1355)
    staged, best = linear_study(*case, funds=150, stages=5), linear_study(*case, funds=150)
    assert (plan(staged), plan(best)) == ((8, 0, 2, 2), (8, 0, 3, 0))
    assert [staged["variance"], best["variance"]] == pytest.approx([0.149494, 0.148732], abs=1e-6)


MASSES, DAMPERS, SPRINGS = np.array([[0.0125, 0.0193, 0.0351], [0.023, 0.021, 0.031], [5600, 11000, 93000]])


def three_masses(p0, p1, p2):
    k = SPRINGS * (1 + 0.1 * np.column_stack([p0, p1, p2]))

    def chain(w):
        links, load, ratio = k + 1j * w * DAMPERS, 0, 1
        for j in (2, 1, 0):
            load = load - MASSES[j] * w**2
            step = links[:, j] / (links[:, j] + load)
            ratio, load = ratio * step, load * step
        return np.abs(ratio)

    w = np.array([550, 620, 1330])
    single = np.abs((k + 1j * w * DAMPERS) / (k + 1j * w * DAMPERS - MASSES * w**2))
    return np.column_stack([np.log(single), np.log(chain(500)), np.log(chain(200)), chain(180)])


def test_three_masses_made_linear():
    slopes = ((three_masses(*(1e-5 * np.eye(3))) - three_masses(*(-1e-5 * np.eye(3)))) / 2e-5).T
    summary = linear_study(slopes[-1], slopes[:-1], [0.1] * 5, (100, 100, 100, 500, 1000), funds=1000)
    assert plan(summary) == (7, 3, 0, 0, 0)
    assert summary["current_variance"] == pytest.approx(0.037655, abs=1e-6)
    assert 100 * summary["variance"] / summary["current_variance"] == pytest.approx(3.796, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_plan_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    g, rows, noise, costs = rng.normal(size=3), rng.normal(size=(3, 3)), rng.uniform(0.3, 2, 3), rng.uniform(1, 3, 3)
    plans = [each for each in itertools.product(range(11), repeat=3) if costs @ each <= 10]
    least = min(g @ np.linalg.solve(np.eye(3) + rows.T * (each / noise**2) @ rows, g) for each in plans)
    assert linear_study(g, rows, noise, costs, funds=10)["variance"] == pytest.approx(least)


def test_too_many_plans_are_searched_by_exchange():
    summary = linear_study(np.arange(1, 7), np.eye(6), [1] * 6, [1] * 6, funds=204)
    assert (plan(summary), codes(summary)) == ((9, 19, 29, 39, 49, 59), ["not-exhaustive"])


def test_conditions_set_an_input_for_one_kind_of_test():
    inputs = {"k": unknown(normal(1, 1)), "load": unknown(3)}
    tests = {str(load): {"measures": "z", "cost": load, "noise": 1, "conditions": {"load": load}} for load in (1, 2)}
    summary = summary_of(allocation({"z": "k * load"}, inputs, tests, funds=6))
    assert (plan(summary), summary["variance"]) == ((0, 3), pytest.approx(9 / 13))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "no aim"),
        ({"funds": 4}, "buys no test"),
        ({"funds": 50, "stages": 20}, "fewer stages"),
        ({"target": 30, "stages": 2}, "no stages"),
        ({"budget": 50}, "no key 'budget'"),
        ({"funds": 50, "output": "zz"}, "Did you mean 'z'"),
        ({"funds": 50, "first": {"measures": "y"}}, "tests.a.measures"),
        ({"funds": 50, "first": {"cost": 0}}, "tests.a.cost"),
        ({"funds": 50, "first": {"noise": -1}}, "negative"),
        ({"funds": 50, "first": {"noise": {"y2": 1}}}, "does not measure"),
        ({"funds": 50, "first": {"conditions": {"load": 1}}}, "tests.a.conditions"),
        ({"funds": 50, "first": {"conditions": {"x1": "high"}}}, "not a finite number"),
    ],
)
def test_mistakes_are_refused_before_any_run(settings, words):
    with pytest.raises(uqcore.StudyError, match=words):
        two_sums(**settings).check()


def test_a_study_with_nothing_to_learn_or_exact_nonlinear_readings_is_refused():
    with pytest.raises(uqcore.StudyError, match="nothing is unknown"):
        one_unknown(1.0, funds=3).check()
    with pytest.raises(uqcore.StudyError, match=r"tests\.a\.noise"):
        one_unknown([0, 1], noise=0, funds=3).run()
