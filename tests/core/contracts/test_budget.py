"""The contract between a study and an emulator, shown with an emulator of a few lines."""

import numpy as np
import param
import pytest

import uqcore


class _Plane(uqcore.Emulation):
    greed = 0

    def begin(self, step):
        self.budget.run({"x": self.context.rng.standard_normal(self.budget.share + self.greed)})

    def predict(self, inputs, histories):
        runs = self.budget.runs
        return {"y": np.polyval(np.polyfit(runs.inputs["x"], runs.outputs["y"], 1), inputs["x"])}


class Plane(uqcore.Emulator):
    """A straight line through all runs."""

    key = "plane"
    greed = param.Integer(0, doc="Runs to ask for beyond the step's share.")

    def open(self, budget):
        emulation = _Plane(budget)
        emulation.greed = self.greed
        return emulation


class Idle(uqcore.Step):
    """Runs no model."""

    key = "idle"
    budget_share = 0.0

    def run(self, context):
        return uqcore.StepResult({})


def study(steps, calls, function=lambda x: 2 * x + 1, **model):
    def counted(x):
        calls.extend(x)
        return function(x)

    return uqcore.Study(
        model={"type": "python", "function": counted, "outputs": ["y"], "emulator": Plane(), **model},
        inputs={"x": {"type": "normal", "mean": 0, "std": 1}},
        steps=steps,
    )


def test_another_emulator_serves_every_step_and_the_budget_is_shared_by_their_claims():
    calls = []
    steps = ["predict", {"type": "reliability", "failure": "y > 5"}, Idle()]
    found = study(steps, calls, budget=50).run().summary()["steps"]
    assert [step["model_runs"] for step in found.values()] == [10, 40, 0]
    assert len(calls) == 50
    assert found["predict"]["outputs"]["y"]["sd"] == pytest.approx(2, rel=0.01)
    pf = found["reliability"]["pf"]
    assert pf["estimate"] == pytest.approx(0.02275, abs=4 * pf["standard_error"])


def test_no_emulator_can_exceed_the_budget():
    calls = []
    with pytest.raises(uqcore.RunError, match="asked for 21 true runs, but the budget has only 19 left"):
        study(["predict"], calls, budget=20, emulator=Plane(greed=2)).run()
    assert not calls


def test_an_emulator_that_plans_on_the_whole_limit_gets_the_run_that_was_set_aside():
    calls = []
    study(["predict"], calls, budget=20, emulator=Plane(greed=1)).run()
    assert len(calls) == len(set(calls)) == 20


def test_a_model_that_never_works_does_not_use_up_the_budget():
    calls = []
    with pytest.raises(uqcore.RunError, match="no licence"):
        study(["predict"], calls, lambda x: (_ for _ in ()).throw(OSError("no licence")), budget=200).run()
    assert len(calls) <= 8


@pytest.mark.parametrize("setting", [{}, {"emulator": None, "earlier_runs": "runs.csv"}])
def test_settings_of_a_budget_are_refused_without_one(setting):
    with pytest.raises(uqcore.StudyError, match=r"model\.(emulator|earlier_runs): this is used only with a budget"):
        study(["predict"], [], **setting).check()


@pytest.mark.parametrize("budget", [0, -5, 2.5, "many", True])
def test_a_budget_is_a_positive_whole_number(budget):
    with pytest.raises(uqcore.StudyError, match=r"model\.budget"):
        study(["predict"], [], budget=budget)
