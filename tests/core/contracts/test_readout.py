"""The model at each specimen's own readings."""

import numpy as np
import pandas as pd
import pytest

import uqcore

GRID = np.linspace(0, 4, 9)
TABLE = pd.DataFrame(
    {
        "specimen": ["A", "A", "A", "B", "C", "C"],
        "time": [0.3, 1.0, 3.7, 2.2, 0.0, 4.0],
        "y": 1.0,
        "load": [2.0, 2.0, 2.0, 3.0, 5.0, 5.0],
        "last": [1.0, None, None, None, 2.0, None],
    }
)
ROWS, K = np.array([2, 0, 1, 0]), np.array([0.5, 0.7, 0.9, 1.1])
NORMAL = {"type": "normal", "mean": 0.8, "std": 0.1}


def run(model, use, table=TABLE, inputs=None):
    """What `use` makes of a step's context, and the model runs that it took."""
    found = []

    class Probe(uqcore.Step):
        at_test_conditions = True

        def run(self, context):
            found.append(use(context))
            return uqcore.StepResult({})

    data = {"table": table, "conditions": ["load"]}
    study = uqcore.Study(model={"histories": {"y": GRID}} | model, data=data, inputs={"k": NORMAL, **(inputs or {})})
    study.steps = [Probe(name="probe")]
    runs = study.run(store=False).steps["probe"].summary["model_runs"]
    return found[-1], runs


def read(context):
    readout = uqcore.Readout(context)
    return readout(ROWS, {"k": K}), readout.interpolation_error(ROWS, {"k": K})


def assert_at_readings(found, expected, **tolerance):
    for values, row, k in zip(found, ROWS, K, strict=True):
        own = TABLE[TABLE["specimen"] == "ABC"[row]]
        np.testing.assert_allclose(
            values[: len(own)], expected(k, own["load"].iloc[0], own["time"].values), **tolerance
        )


def decay(k, load, t):
    return load * np.exp(-k * t)


def python_model(function=lambda k, load: {"y": decay(k[:, None], load[:, None], GRID)}):
    return {"type": "python", "function": function, "outputs": ["y"]}


def test_a_formula_is_evaluated_at_the_true_times_with_one_run_a_row():
    outputs = {"y": "load * exp(-k * t)", "last": "y[-1]"}
    (found, errors), runs = run({"type": "formula", "outputs": outputs}, read)
    assert (found["y"].shape, found["last"].shape, runs) == ((4, 3), (4, 1), 4)
    assert_at_readings(found["y"], decay)
    np.testing.assert_allclose(found["last"][:, 0], decay(K, np.array([5, 2, 3, 2]), 4))
    assert not errors["y"].any()


def test_numbers_taken_from_a_history_keep_the_models_times():
    outputs = {"u": "exp(-k * t)", "y": "load * (u - u[-1]) / max(t) + max(u, 0.5) + sum(u)"}
    (found, _), _ = run({"type": "formula", "outputs": outputs, "histories": {"u": GRID, "y": GRID}}, read)

    def expected(k, load, t):
        u = np.exp(-k * t)
        return load * (u - np.exp(-4 * k)) / 4 + np.maximum(u, 0.5) + np.exp(-k * GRID).sum()

    assert_at_readings(found["y"], expected)


def test_another_model_is_interpolated_and_the_error_is_told():
    (found, errors), _ = run(python_model(), read)
    assert_at_readings(found["y"], lambda k, load, t: np.interp(t, GRID, decay(k, load, GRID)))
    true_error = np.abs(found["y"][1] - decay(0.7, 2, np.array([0.3, 1.0, 3.7])))
    np.testing.assert_allclose(errors["y"][1], true_error, rtol=0.25, atol=1e-15)


def test_a_run_that_blows_up_keeps_its_earlier_readings_and_one_that_raises_has_none():
    def crack(k, load):
        if (k > 1).any():
            raise ValueError
        return {"y": np.where(k[:, None] * GRID > 2.4, np.inf, k[:, None] * GRID)}

    (found, _), _ = run(python_model(crack), read)
    np.testing.assert_allclose(found["y"][1], [0.21, 0.7, np.inf])
    assert np.isnan(found["y"][3]).all()


@pytest.mark.parametrize("inputs", [{}, {"load": {"type": "constant", "value": 1}}])
def test_a_condition_that_changes_reaches_the_model_as_a_history(inputs):
    table = TABLE.assign(load=[1.0, 2.0, 4.7, 3.0, 0.0, 8.0])
    (found, _), _ = run({"type": "formula", "outputs": {"y": "k * load"}}, read, table, inputs)
    np.testing.assert_allclose(found["y"][1], 0.7 * np.array([1.0, 2.0, 4.7]))
    (found, _), _ = run(python_model(lambda k, load: {"y": k[:, None] * load}), read, table, inputs)
    np.testing.assert_allclose(found["y"][0, :2], [0, 4])
    np.testing.assert_allclose(found["y"][2, 0], 0.9 * 3)


@pytest.mark.parametrize("any_times", [True, False])
def test_it_reads_the_amended_model(any_times):
    class Doubling(uqcore.Amendment):
        takes_any_times = any_times

        def amend(self, model, inputs, histories):
            return {name: 2 * y for name, y in model(inputs, histories).items()}

    def use(context):
        return read(context.variant(inputs=context.space.inputs | {"doubling": Doubling()}))

    (found, errors), _ = run({"type": "formula", "outputs": {"y": "load * exp(-k * t)"}}, use)
    assert_at_readings(found["y"] / 2, decay, rtol=1e-12 if any_times else 0.05)
    assert errors["y"].any() != any_times


@pytest.mark.slow
def test_it_reads_an_emulator_under_a_budget():
    (found, _), runs = run(python_model() | {"budget": 40}, read)
    assert runs <= 40
    assert_at_readings(found["y"], lambda k, load, t: np.interp(t, GRID, decay(k, load, GRID)), atol=0.05)
