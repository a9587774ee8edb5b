"""Inputs that are drawn once for each batch. The exact likelihoods are those of a one-way random-effects model."""

import numpy as np
import pandas as pd
import pytest

import uqcore
from importance_posterior import importance_posterior

RANGES = {"x.mean": [1, 3], "x.std": [0.02, 0.6], "heat.std": [0, 1]}


def batched(table, formula="x + heat", ranges=RANGES, steps=("calibrate",), **data):
    inputs = {
        "x": {"type": "normal", "mean": ranges["x.mean"], "std": ranges["x.std"]},
        "heat": {"type": "normal", "mean": 0, "std": ranges["heat.std"], "varies": "batch"},
    }
    model = {"type": "formula", "outputs": {"strength": formula}}
    return uqcore.Study(model=model, inputs=inputs, data={"table": table, "batch": "batch", **data}, steps=list(steps))


def synthetic(batches, each, between, seed, noise=0.0):
    rng = np.random.default_rng(seed)
    values = rng.normal(2, between, (batches, 1)) + rng.normal(0, np.hypot(0.2, noise), (batches, each))
    return pd.DataFrame({"batch": np.repeat([f"heat {k}" for k in range(batches)], each), "strength": values.ravel()})


def exact(table, noise=0.0, ranges=RANGES):
    groups = table.groupby("batch")["strength"]
    sizes, means, squares = groups.size().to_numpy(), groups.mean().to_numpy(), groups.var(ddof=0).to_numpy()

    def log_likelihood(theta):
        within = theta["x.std"] ** 2 + noise**2
        of_mean = within + sizes * theta["heat.std"] ** 2
        misses = sizes * (squares / within + (means - theta["x.mean"]) ** 2 / of_mean)
        return -(misses + (sizes - 1) * np.log(within) + np.log(of_mean) + sizes * np.log(2 * np.pi)).sum(axis=1) / 2

    return importance_posterior(log_likelihood, ranges)


def assert_close(summary, reference):
    shifts, widths = reference.errors(summary)
    assert max(shifts.values()) < 0.2
    assert max(abs(width - 1) for width in widths.values()) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("batches", "each", "between", "noise"), [(4, 6, 0.3, 0), (12, 4, 0.0, 0), (5, 4, 0.3, 0.1)])
def test_the_posterior_and_the_evidence(batches, each, between, noise):
    table = synthetic(batches, each, between, 1, noise)
    summary, reference = batched(table, noise=noise).run().summary()["steps"]["calibrate"], exact(table, noise)
    assert_close(summary, reference)
    assert summary["log_evidence"] == pytest.approx(
        reference.log_evidence, abs=4 * summary["log_evidence_error"] + 0.05
    )
    assert set(RANGES) == set(summary["unknowns"])
    assert summary["warnings"] == []


@pytest.mark.slow
def test_through_a_curved_model_with_the_scatter_split():
    table = synthetic(6, 5, 0.3, 2)
    cubed = table.assign(strength=table["strength"] ** 3)
    assert_close(batched(cubed, "(x + heat)^3").run().summary()["steps"]["calibrate"], exact(table))
    summary = batched(table).run().summary()["steps"]["calibrate"]
    for part, name in (("between_batches", "heat.std"), ("within_batch", "x.std")):
        split, row = summary["scatter"]["strength"], summary["unknowns"][name]
        assert split[part] == pytest.approx(np.hypot(row["mean"], row["sd"]), abs=4 * split[f"{part}_error"])


@pytest.mark.slow
def test_the_basis_value_of_three_batches(shared_data):
    table = pd.read_csv(shared_data / "allowables" / "cmh17_etw2.csv")
    ranges = {"x.mean": [50, 150], "x.std": [1, 20], "heat.std": [0, 30]}
    steps = ["calibrate", {"type": "allowable", "output": "strength"}]
    found = batched(table, ranges=ranges, steps=steps).run().summary()["steps"]
    assert_close(found["calibrate"], exact(table, ranges=ranges))
    assert found["allowable"]["value"] == pytest.approx(62.7, rel=0.02)
    assert [each["code"] for each in found["allowable"]["warnings"]] == ["at-bound"]  # three batches say little


@pytest.mark.slow
def test_a_new_batch_a_tested_one_and_one_of_its_specimens():
    table = synthetic(5, 8, 0.4, 6).assign(specimen=range(40))
    steps = ["calibrate", "predict", {"type": "predict", "name": "batch", "batch": "heat 3"}]
    steps.append({"type": "predict", "name": "specimen", "specimen": "9"})
    results = batched(table, steps=steps).run()
    found = {
        name: step["outputs"]["strength"] for name, step in results.summary()["steps"].items() if "outputs" in step
    }
    mean, within, between = results.steps["calibrate"].shapes["posterior"].values.T
    # Given the unknowns, a batch's own mean is normal, shrunk from its tests' mean towards that of all.
    share = between**2 / (between**2 + within**2 / 8)
    centre = mean + share * (table["strength"][24:32].mean() - mean)
    sd = np.sqrt(centre.var() + np.mean(within**2 * (1 + share / 8)))
    assert found["batch"]["mean"] == pytest.approx(centre.mean(), abs=0.1 * sd)
    assert found["batch"]["sd"] == pytest.approx(sd, rel=0.05)
    assert found["predict"]["sd"] == pytest.approx(np.sqrt(mean.var() + np.mean(within**2 + between**2)), rel=0.08)
    assert found["specimen"]["mean"] == pytest.approx(table["strength"][9], abs=0.01 * sd)


@pytest.mark.slow
def test_the_band_against_a_condition_holds_the_tests_of_every_batch():
    table = synthetic(6, 4, 0.8, 7).assign(load=[0, 1] * 12)
    table["strength"] += table["load"]
    results = batched(table, "x + heat + load", conditions=["load"]).run()
    plot = results.steps["calibrate"].shapes["strength against load"]
    assert (np.ptp(plot.band, axis=0) > 2.5 * (table["strength"] - table["load"]).std()).all()


def test_simulated_tests_share_their_batchs_value():
    class Simulate(uqcore.Step):
        def run(self, context):
            values = context.simulate_specimens(np.array([2.0, 0.02, 1.0])).readings["strength"].low.reshape(20, 3)
            return uqcore.StepResult({"within": values.var(axis=1, ddof=1).mean(), "between": values.var()})

    found = batched(synthetic(20, 3, 0.3, 3), steps=[Simulate()]).run().summary()["steps"]["Simulate"]
    assert found["within"] == pytest.approx(0.02**2, rel=4 * np.sqrt(2 / 40))
    assert found["between"] > 0.2


def test_mistakes_are_named():
    study = batched(synthetic(3, 3, 0.3, 4))
    study.data = {"table": study.data.table[["strength"]]}
    with pytest.raises(uqcore.StudyError, match="heat varies by batch, but the tests have none"):
        study.check()
    with pytest.raises(uqcore.StudyError, match="65 batches"):
        batched(synthetic(65, 2, 0.3, 4)).check()
    with pytest.raises(uqcore.StudyError, match="no batch 'heat 7'"):
        batched(synthetic(3, 3, 0.3, 4), steps=["calibrate", {"type": "predict", "batch": "heat 7"}]).check()
    study.dependence = [{"type": "gaussian", "inputs": ["x", "heat"]}]
    with pytest.raises(uqcore.StudyError, match=r"inputs\.heat\.varies"):
        study.check()


def test_pooled_batches_are_warned_of():
    study = batched(synthetic(3, 6, 0.3, 5))
    study.inputs["heat"] = {"type": "constant", "value": 0}
    warnings = study.run().summary()["steps"]["calibrate"]["warnings"]
    assert any('varies = "batch"' in each["message"] for each in warnings)
