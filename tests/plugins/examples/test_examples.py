import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import uqcore
from studies import codes


def example(name, folder):
    return uqcore.Study.from_file(uqcore.registry().get("examples", name)().copy_to(folder))


def model_of(study):
    return uqcore.Model(study.model, dict.fromkeys(study.inputs, 1), study.folder)


@pytest.mark.parametrize("name", uqcore.registry().groups["examples"])
def test_every_example_says_where_its_data_come_from(name, tmp_path):
    study = example(name, tmp_path)
    assert study.data is None or "synthetic" in study.to_toml()


@pytest.mark.slow
def test_three_springs_recovers_its_specimens(tmp_path):
    study = example("three-springs", tmp_path)
    table = pd.read_csv(tmp_path / "tests.csv")
    k = table[["true_k1", "true_k2", "true_k3"]].to_numpy()
    stiffness = (15 * np.eye(3) - 5) + k[:, :, None] * np.eye(3)
    frequencies = np.sqrt(np.sort(np.linalg.eigvals(stiffness / [[0.7], [0.5], [0.3]]))) / (2 * np.pi)
    np.testing.assert_allclose(table[["f1", "f2", "f3"]], frequencies, atol=1e-8)
    np.testing.assert_allclose(list(model_of(study)(dict(zip(study.inputs, k.T, strict=True))).values()), frequencies.T)

    summary = study.run().summary()["steps"]["calibrate"]
    found = {name: row["mean"] for name, row in summary["unknowns"].items()}
    assert len(found) - len(summary["derived"]) == 15
    np.testing.assert_allclose([found[f"k{i}.mean"] for i in (1, 2, 3)], k.mean(axis=0), rtol=0.01)
    np.testing.assert_allclose([found[f"k{i}.variance"] for i in (1, 2, 3)], k.var(axis=0, ddof=1), rtol=0.15)
    correlations = [found[f"corr(k{i},k{j})"] for i, j in ((1, 2), (1, 3), (2, 3))]
    np.testing.assert_allclose(correlations, np.corrcoef(k.T)[np.triu_indices(3, 1)], atol=0.08)
    assert summary["warnings"] == []


@pytest.mark.slow
def test_crack_growth_recovers_the_distribution_behind_its_data(tmp_path):
    study = example("crack-growth", tmp_path)
    life = integrate.quad(
        lambda a: np.exp(16) * (48.28 * np.sqrt(np.pi * a / np.cos(np.pi * a / 0.1524)) / 12) ** -2.9, 0.009, 0.0498
    )[0]
    assert model_of(study)({"log_rate": np.array([-16.0]), "m": np.array([2.9])})["n498"] == pytest.approx(
        life, rel=1e-5
    )
    summary = study.run().summary()["steps"]["calibrate"]
    for row, truth in zip(summary["unknowns"].values(), [-16, 0.07, 2.9, 0.2, -0.3], strict=True):
        assert row["mean"] == pytest.approx(truth, abs=3 * row["sd"])
    assert summary["warnings"] == []


@pytest.mark.slow
def test_virklers_68_panels(tmp_path, shared_data):
    study = example("crack-growth", tmp_path)
    study.data = shared_data / "virkler" / "cycles.csv"
    steps = study.run().summary()["steps"]
    assert steps["calibrate"]["matched_outputs"] == ["n15", "n25", "n35", "n498"]
    measured = pd.read_csv(shared_data / "virkler" / "cycles.csv")["n498"]
    life = steps["predict"]["outputs"]["n498"]
    assert life["mean"] == pytest.approx(measured.mean(), rel=0.02)
    assert life["sd"] == pytest.approx(measured.std(), rel=0.2)
    assert codes(steps["calibrate"]) == ["misfit"]  # no Paris law follows the measured curves exactly


@pytest.mark.slow
def test_fleet_cracks_brackets_the_true_life_of_its_unit(tmp_path):
    study = example("fleet-cracks", tmp_path)
    unit = pd.read_csv(tmp_path / "inspections.csv").query("unit == 'U07'").iloc[0]
    life = 1000 * np.log(10 / unit["true_first_crack"]) / unit["true_rate"] / (unit["stress"] / 100) ** 2
    steps = study.run().summary()["steps"]
    crossing = steps["predict"]["crossings"]["crack"]
    assert crossing["mean"] == pytest.approx(life, abs=3 * crossing["sd"])
    assert crossing["sd"] < 0.05 * life
    times, pf = np.transpose([(each["at"]["t"], each["pf"]["estimate"]) for each in steps["reliability"]["sweep"]])
    assert np.interp(crossing["q50"], times, pf) == pytest.approx(0.5, abs=0.06)
    assert codes(steps["calibrate"]) == codes(steps["predict"]) == []
