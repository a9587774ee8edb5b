"""The examples that stand beside published cases: their data, their models, and short forms of their studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import published_cases as cases
from example_data import EXAMPLES, FILES, building, pier_specimens, shear_density
from published_cases import moments_of, specimens_of, study

NAMES = sorted({name.partition("/")[0] for name in FILES})
FURTHER_STUDIES = [
    (name, path.name) for name in NAMES for path in sorted((EXAMPLES / name).glob("*.toml")) if path.stem != "study"
]


def calibrated(each):
    each.steps = each.steps[:1]
    (result,) = each.run(store=False).steps.values()
    posterior = result.shapes["posterior"]
    return result.summary, pd.DataFrame(posterior.values, columns=posterior.names), result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_the_data_follow_from_their_script(name):
    draw, decimals = FILES[name]
    pd.testing.assert_frame_equal(pd.read_csv(EXAMPLES / name), draw(), rtol=0, atol=0.51 * 10.0**-decimals)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "file"), FURTHER_STUDIES)
def test_every_further_study_is_sound_and_says_what_its_data_are(name, file):
    each = study(name, file)
    assert each.check()
    assert each.data is None or "synthetic" in each.to_toml()


def test_both_shear_examples_have_the_same_building():
    first, second = ((EXAMPLES / name / "building.py").read_bytes() for name in ("shear-two-humps", "shear-correlated"))
    assert first == second


def test_the_building_has_the_frequencies_of_its_matrices():
    assert building.frequencies(1.0, 1.0) == pytest.approx((4.206224, 10.952774), abs=1e-6)
    for x1, x2 in [(0.48803, 0.91394), (1.85053, 0.24103)]:
        squares = linalg.eigvalsh(29.7e6 * np.array([[x1 + x2, -x2], [-x2, x2]]), np.diag([16531, 16131]))
        assert building.frequencies(x1, x2) == pytest.approx(np.sqrt(squares) / (2 * np.pi), rel=1e-12)
        assert building.frequencies(x1, x2) == pytest.approx((3.13, 9.83), abs=1e-4)


@pytest.mark.parametrize(
    ("frequency", "span", "log_mass", "means", "variances", "correlation"),
    [
        (3.13, (0, 1), -6.9755 + np.log(0.572), (0.4940, 0.9077), (0.00142, 0.00492), -0.347),
        (3.13, (1, 3), -6.9755 + np.log(0.428), (1.8346, 0.2444), (0.02026, 0.00035), -0.349),
        (4.31, (0, 3), -6.1996, (1.3105, 0.6522), (0.03344, 0.00823), -0.794),
    ],
)
def test_the_true_densities_have_the_reference_moments(frequency, span, log_mass, means, variances, correlation):
    *x, mass = shear_density(frequency)
    mass *= (span[0] < x[0]) & (x[0] < span[1])
    covariance = np.cov(x, aweights=mass, bias=True)
    assert np.log(mass.sum()) == pytest.approx(log_mass, abs=2e-3)
    assert np.average(x, axis=1, weights=mass) == pytest.approx(means, abs=1e-4)
    assert np.diag(covariance) == pytest.approx(variances, abs=1e-5)
    assert covariance[0, 1] / np.sqrt(np.diag(covariance).prod()) == pytest.approx(correlation, abs=1e-3)


@pytest.mark.slow
def test_the_default_finds_both_humps():
    _, draws, _ = calibrated(study("shear-two-humps"))
    specimens = specimens_of("shear-two-humps")
    for side in "<>":
        mode, hump = draws.query(f"`x1.mean` {side} 1.1"), specimens.query(f"x1 {side} 1.1")
        assert len(mode) > len(draws) / 4
        for name, x in hump.items():
            # The mode rests on all the tests, and the hump on half of them.
            assert mode[f"{name}.mean"].mean() == pytest.approx(x.mean(), abs=3 * x.sem())
            assert mode[f"{name}.std"].mean() == pytest.approx(x.std(), abs=3 * x.sem() / np.sqrt(2))


@pytest.mark.slow
def test_the_default_finds_the_correlation_of_the_storeys():
    shortened = study("shear-correlated")
    shortened.steps[0].sampler.particles = 400
    summary, _, _ = calibrated(shortened)
    own = moments_of(specimens_of("shear-correlated"), ("x1", "x2"))
    for name in cases.CORRELATED[0]:
        row = summary["unknowns"][name]
        assert row["mean"] == pytest.approx(own[name], abs=3 * row["sd"]), name
    assert summary["unknowns"]["corr(x1,x2)"]["q95"] < -0.6


@pytest.mark.slow
def test_the_piers_histories_tell_as_much_as_its_stiffnesses_themselves_would():
    shortened = study("bridge-pier")
    shortened.steps[0].sampler.particles = 300
    summary, _, warnings = calibrated(shortened)
    for name, x in pier_specimens(0, seed=3).items():
        for key, value, sd in (("mean", x.mean(), x.sem()), ("std", x.std(), x.sem() / np.sqrt(2))):
            row = summary["unknowns"][f"{name}.{key}"]
            assert row["mean"] == pytest.approx(value, abs=0.6 * sd)
            assert row["sd"] == pytest.approx(sd, rel=0.3)
    assert not warnings


@pytest.mark.slow
def test_the_scalar_stand_in_has_its_exact_moments():
    y = cases.scalar_stand_in(400_000, seed=0)
    assert y.mean() == pytest.approx(0.699525, abs=4 * y.std() / np.sqrt(len(y)))
    assert y.var() == pytest.approx(0.083688, abs=4 * np.std((y - y.mean()) ** 2) / np.sqrt(len(y)))
    assert cases.scalar_study(recipe=True).check()
    assert cases.springs_recipe().check()
