"""The example that drives a real finite-element program."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import uqcore

pytestmark = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("UQCORE_REQUIRE_CALCULIX"), reason="CalculiX (ccx) is not installed"
)


@pytest.fixture
def study(tmp_path):
    return uqcore.Study.from_file(uqcore.registry().get("examples", "calculix-beam")().copy_to(tmp_path))


def frequencies(study, modulus, thickness):
    run = study.model.load({"modulus": 1, "thickness": 1}, study.folder)
    return list(run({"modulus": modulus, "thickness": thickness}).values())


@pytest.mark.parametrize(("modulus", "thickness"), [(160_000, 3.2), (250_000, 4.8)])
def test_the_frequencies_are_those_of_beam_theory(study, modulus, thickness):
    roots, depths = np.array([1.875104, 1.875104, 4.694091]), np.array([thickness, 16, thickness])
    theory = (roots / 200) ** 2 * depths * np.sqrt(modulus / (12 * 7.85e-9)) / (2 * np.pi)
    np.testing.assert_allclose(frequencies(study, modulus, thickness), theory, rtol=0.02)
    # Most of that gap is the clamp holding back Poisson's contraction, which the theory leaves out.
    deck = study.folder / "beam.inp"
    deck.write_text(deck.read_text().replace(", 0.3\n", ", 0.\n"))
    np.testing.assert_allclose(frequencies(study, modulus, thickness), theory, rtol=0.005)


@pytest.mark.slow
def test_the_example_recovers_its_specimens_within_its_budget(study):
    tests = pd.read_csv(study.folder / "tests.csv")
    steps = study.run().summary()["steps"]
    assert 0 < sum(step["model_runs"] for step in steps.values()) <= 60
    assert [step["warnings"] for step in steps.values()] == [[], []]
    for name in ("modulus", "thickness"):
        drawn = tests[f"true_{name}"]
        mean, std = (steps["calibrate"]["unknowns"][f"{name}.{figure}"] for figure in ("mean", "std"))
        error = drawn.std() / np.sqrt(len(drawn))
        assert mean["mean"] == pytest.approx(drawn.mean(), abs=0.5 * error)
        assert mean["sd"] == pytest.approx(error, rel=0.25)
        assert std["mean"] == pytest.approx(drawn.std(), abs=std["sd"])
    assert steps["predict"]["outputs"]["f1"]["mean"] == pytest.approx(tests["f1"].mean(), rel=0.002)


def with_density(study, placeholder):
    deck = study.folder / "beam.inp"
    deck.write_text(deck.read_text().replace("7.85e-9", placeholder))
    study.inputs["rho"] = {"type": "normal", "mean": 7.85e-9, "std": 1e-11}
    return study.model.load({"modulus": 1, "thickness": 1, "rho": 1}, study.folder)


@pytest.mark.parametrize("placeholder", ["{{rho}}", "{{rho:12}}", "{{rho:8n}}"])
def test_a_density_of_many_digits_is_read_whole(study, placeholder):
    rho, usual = 7.851234567890123e-09, frequencies(study, 200_000, 4.0)
    found = with_density(study, placeholder)({"modulus": 200_000, "thickness": 4.0, "rho": rho})
    np.testing.assert_allclose(list(found.values()), np.multiply(usual, np.sqrt(7.85e-9 / rho)), rtol=5e-6)


def test_a_format_longer_than_calculix_reads_is_refused(study):
    with_density(study, "{{rho:.16e}}")
    with pytest.raises(uqcore.StudyError, match="CalculiX would read 20 characters"):
        study.check()
