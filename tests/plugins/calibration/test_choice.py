"""Which likelihood `calibrate` takes."""

import numpy as np
import pytest

import uqcore
from uqcore_calibration import Calibrate, MetricLikelihood


class Refusing(uqcore.Likelihood):
    """A stand-in for the likelihood by specimen, which finds out late that it cannot serve."""

    key = "specimens"

    def prepare(self, context):
        raise uqcore.Unsuitable("the model is too rough to solve.")


class Serving(MetricLikelihood):
    key = "specimens"


def study(step, **data):
    return uqcore.Study(
        model={"type": "formula", "outputs": {"y": "2 * x"}},
        data={"table": {"y": np.random.default_rng(0).normal(8, 1, 30)}, **data},  # synthetic
        inputs={"x": {"type": "normal", "mean": [2, 6], "std": 0.5}},
        steps=[step],
    )


@pytest.fixture
def installed(monkeypatch):
    return lambda likelihood: monkeypatch.setitem(uqcore.registry().groups["likelihoods"], "specimens", likelihood)


def test_auto_takes_the_likelihood_by_specimen_unless_a_metric_is_named(installed):
    installed(Serving)
    for settings, method in (({}, "specimens"), ({"metric": "synthetic"}, "metric")):
        assert study(Calibrate(**settings)).run().summary()["steps"]["calibrate"]["method"] == method


@pytest.mark.parametrize("step", [{"type": "calibrate"}, {"type": "compare", "families": ["normal", "gumbel"]}])
def test_auto_says_why_it_took_a_metric(installed, step):
    installed(Refusing)
    result = study(step).run().steps[step["type"]]
    assert result.summary["method"] == "metric"
    assert any("too rough to solve" in note for note in result.notes)


@pytest.mark.parametrize(
    ("key", "value"), [("metric", "synthetic"), ("shape", False), ("samples", 64), ("features", "pca")]
)
def test_naming_a_key_of_the_metric_survives_a_study_file(key, value):
    assigned = Calibrate()
    assert assigned.to_spec() == {"type": "calibrate"}
    setattr(assigned, key, value)
    for step in (assigned, Calibrate(**{key: value})):
        assert uqcore.Step.from_spec(step.to_spec()).to_spec() == {"type": "calibrate", key: value}
    with pytest.raises(uqcore.StudyError, match="only a metric uses it"):
        Calibrate(likelihood=Refusing(), **{key: value})


def test_a_metric_refuses_noise_that_it_cannot_simulate():
    with pytest.raises(uqcore.StudyError, match="relative or correlated"):
        study(Calibrate(metric="kde"), noise="2%").check()
