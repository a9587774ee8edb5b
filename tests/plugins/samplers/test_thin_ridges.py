"""Where the tests fix a combination of the unknowns far more closely than any mixture can follow."""

import math

import pytest

from small_validations import codes, constant, run, step

pytestmark = pytest.mark.slow


def calibrated(formula, noise, **settings):
    inputs = {"a": constant([0, 3]), "b": constant([0, 3]), "x": constant(1)}
    tests = {"x": [1, 2, 3], "y": [2, 4, 6]}
    return run(formula, inputs, step("calibrate-constants", tests=tests, noise=noise, **settings))[
        "calibrate-constants"
    ]


def along_the_ridge(noise):
    """The log of the likelihood's integral over the slope."""
    return -math.log(2 * math.pi * noise**2 * math.sqrt(14))


@pytest.mark.parametrize("noise", [1e-6, 1e-8])
def test_a_straight_ridge_has_its_evidence(noise):
    found = calibrated("(a + b) * x", noise)
    exact = along_the_ridge(noise) + math.log(2 / 9)  # the prior's density of a + b at 2
    assert found["log_evidence_error"] < 0.2
    assert found["log_evidence"] == pytest.approx(exact, abs=4 * found["log_evidence_error"])
    assert found["unknowns"]["a.value"]["sd"] == pytest.approx(2 / 12**0.5, rel=0.1)
    assert codes(found) == ["unidentified"]


def test_a_curved_ridge_has_its_evidence_or_none():
    found = calibrated("a * b * x", 1e-8, sampler={"type": "tmcmc", "particles": 300})
    exact = along_the_ridge(1e-8) + math.log(math.log(9 / 2) / 9)
    if found["log_evidence"] is None:
        assert "not-converged" in codes(found)
    else:
        assert found["log_evidence"] == pytest.approx(exact, abs=4 * found["log_evidence_error"])
