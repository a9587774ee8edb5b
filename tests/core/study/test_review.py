"""Faults of the model itself, which no step would notice."""

import numpy as np
import param
import pytest

import uqcore
from uqcore_models import PythonModel

NORMAL = {"type": "normal", "mean": 10, "std": 1}
PREDICT = [{"type": "predict", "samples": 1024}]
NOISY = """
import pathlib
import numpy as np

def f(x):
    with pathlib.Path(__file__).with_name("log").open("a") as log:
        log.write(".")
        made = log.tell()
    return x + {sd} * np.random.default_rng(made).standard_normal()
"""
BUDGETED = """
model = {{ type = "python", function = "model.py:f", outputs = ["y"], vectorized = false, budget = 20 }}
inputs.x = {{ type = "normal", mean = 10, std = 1 }}
steps = [{{ type = "reliability", failure = "y > {limit}", propagator = "monte-carlo" }}]
"""


def study_of(function, **settings):
    model = PythonModel(function=function, outputs=["y"], **settings)
    return uqcore.Study(model=model, inputs={"x": NORMAL}, steps=PREDICT)


def codes(study):
    return [warning.code for step in study.run().steps.values() for warning in step.warnings]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x / np.linalg.norm(x),
        lambda x: x - x.mean(),
        np.cumsum,
        np.sort,
        lambda x: 0 * x + x[0],
        lambda x: x / x.max(),
    ],
)
def test_runs_that_depend_on_their_batch_are_named_by_check_and_by_run(function):
    study = study_of(lambda x: function(x))
    assert "depends on the other runs in its batch" in " ".join(study.check())
    assert codes(study) == ["batch-coupled"]


def test_round_off_that_depends_on_the_batch_is_no_fault():
    study = study_of(lambda x: x * (1 + 1e-14 * len(x)))
    assert not codes(study) and "same inputs" not in " ".join(study.check())


@pytest.mark.parametrize("vectorized", [True, False])
def test_check_notices_randomness(vectorized):
    rng = np.random.default_rng(0)
    lines = " ".join(study_of(lambda x: x + rng.normal(0, 0.3, np.shape(x)), vectorized=vectorized).check())
    assert "randomness of its own" in lines and "batch" not in lines


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0, 0.5])
def test_a_random_model_under_a_budget_warns_at_no_cost_beyond_it(tmp_path, sd):
    (tmp_path / "model.py").write_text(NOISY.format(sd=sd))
    (tmp_path / "study.toml").write_text(BUDGETED.format(limit=12))
    study = uqcore.Study.from_file(tmp_path / "study.toml")
    assert ("randomness of its own" in " ".join(study.check())) == bool(sd)
    result = study.run().steps["reliability"]
    assert ("random-model" in [warning.code for warning in result.warnings]) == bool(sd)
    assert len((tmp_path / "log").read_text()) == result.summary["model_runs"] <= 20


@pytest.mark.parametrize(
    ("formula", "names", "noted"),
    [
        ("x * e", ["x"], "Euler's number"),
        ("x", ["x", "E"], "No formula of the model uses E"),
        ("x * e", ["x", "e"], ""),
    ],
)
def test_a_formula_that_uses_e_or_leaves_an_input_unused_gets_a_note(formula, names, noted):
    model = {"type": "formula", "outputs": {"y": formula}}
    study = uqcore.Study(model=model, inputs=dict.fromkeys(names, NORMAL), steps=PREDICT)
    notes = study.run().steps["predict"].notes
    assert [noted in note for note in notes] == ([True] if noted else [])
    assert set(notes) <= set(study.check())


def test_every_count_has_a_limit():
    classes = [uqcore.Data, *(each for group in uqcore.registry().groups.values() for each in group.values())]
    counts = {(each.key, name): kind for each in classes for name, kind in each.parameters().items()}
    unlimited = [
        key for key, kind in counts.items() if isinstance(kind, param.Integer) and not (kind.bounds or [0])[-1]
    ]
    assert unlimited == []


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {
                "steps": [
                    {"type": "reliability", "failure": "y > 1", "propagator": {"type": "subset", "max_runs": 10**15}}
                ]
            },
            "at most",
        ),
        ({"steps": [{"type": "calibrate", "features": {"type": "windowed-rms", "windows": 10**9}}]}, "at most 10000"),
        ({"steps": ["predict"] * 1001}, "limit of 1,000"),
        ({"model": {"type": "formula", "outputs": {f"y{k}": "x" for k in range(10_001)}}}, "limit of 10,000"),
    ],
)
def test_a_size_past_its_limit_is_refused(parts, message):
    with pytest.raises(uqcore.StudyError, match=message):
        uqcore.Study(**parts)
