import numpy as np
import pytest
from scipy import stats

import uqcore
from exact_evidences import exact_probabilities, found_probabilities, sample
from small_studies import constant, normal
from studies import codes, direct_study, write_study
from uqcore_dashboards import _entries
from uqcore_dashboards._draft import Draft
from warning_cases import FAULTY, FREE, SOUND

PAIR = ["normal", "gumbel"]
PYTHON = {"type": "python", "function": "spring.py:frequency", "outputs": ["f", "period"]}


def comparing(study=None, **settings):
    study = study or direct_study()
    study.steps = [{"type": "compare", **settings}]
    return study


def compared(study):
    return study.run().summary()["steps"]["compare"]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["normal", "gumbel"])
def test_families_get_their_exact_probabilities(family):
    values = sample(family, 60, 0)
    found, errors = found_probabilities(values, 0)
    np.testing.assert_array_less(np.abs(found - exact_probabilities(values)), 3 * errors + 0.005)
    assert errors.max() < 0.15


def test_models_get_their_closed_form_evidences_and_the_priors_count():
    values = np.random.default_rng(0).normal(0.3, 0.5, 12)
    study = direct_study(values, inputs={"x": constant(normal(0, 1))}, noise=0.5)
    steep = {"model": {"type": "formula", "outputs": {"y": "10 * w"}}, "inputs": {"w": study.inputs["x"]}}
    candidates = {"plain": {}, "steep": {**steep, "without": ["x"]}}
    summary = compared(comparing(study, candidates=candidates, priors={"plain": 1, "steep": 3}))
    exact = np.array([stats.multivariate_normal(cov=0.25 * np.eye(12) + slope**2).logpdf(values) for slope in (1, 10)])
    plain, steep = summary["candidates"].values()
    assert plain["log_evidence"] - steep["log_evidence"] == pytest.approx(exact[0] - exact[1], abs=0.1)
    assert plain["probability"] == pytest.approx(1 / (1 + 3 * np.exp(exact[1] - exact[0])), abs=0.02)
    assert (plain["prior"], list(summary["posteriors"]["steep"])) == (0.25, ["w.value"])
    assert summary["model_runs"] >= summary["likelihood_calls"] > 0


def test_a_staircase_wins_on_two_humps_and_the_losers_misfit_is_no_warning():
    families = ["normal", {"type": "staircase", "support": [2.5, 5.5]}]
    summary = compared(comparing(FAULTY["two humps 5 sd apart, 60"].study(0), families=families))
    assert summary["best"] == "staircase"
    assert "clearly favour staircase" in summary["notes"][0]
    assert (summary["candidates"]["normal"]["warned"], summary["warnings"]) == (["misfit"], [])


@pytest.mark.slow
def test_dependence_is_weighed_and_later_steps_keep_the_studys_own_knowledge():
    study = comparing(SOUND["correlated pair, 200"].study(0), candidates={"tied": {}, "free": {"dependence": []}})
    result = study.run().steps["compare"]
    assert result.summary["candidates"]["tied"]["probability"] > 0.999
    assert "unchanged" in result.notes[-1]
    assert not study.steps[0].gives_posterior


def test_a_best_candidate_that_does_not_fit_is_flagged():
    assert "misfit" in codes(compared(comparing(FAULTY["two humps 5 sd apart, 60"].study(0), families=PAIR)))


def test_families_that_the_likelihood_cannot_tell_apart_are_flagged():
    study = comparing(
        SOUND["normal, 15"].study(0), families=PAIR, calibration={"type": "calibrate", "metric": "synthetic"}
    )
    assert codes(compared(study)) == ["few-specimens"]


@pytest.mark.slow
def test_candidates_that_scatter_in_different_directions_are_refused():
    study = SOUND["correlated pair, 15"].study(0)
    candidates = {"both": {}, "one": {"inputs": {"b": constant([2, 6])}, "dependence": []}}
    with pytest.raises(uqcore.StudyError, match=r"cannot be compared.*For one:.*1 principal component.*`noise`"):
        comparing(study, candidates=candidates, calibration={"type": "calibrate", "likelihood": "metric"}).run()


def test_a_sampler_without_evidence_is_refused():
    class Weights(uqcore.Sampler):
        key = "weights"

        def sample(self, target, rng):
            v = rng.random((500, target.dim))
            return uqcore.Draws(v, target.log_likelihood(v))

    with pytest.raises(uqcore.StudyError, match="no evidence for 'normal'"):
        comparing(families=PAIR, calibration={"type": "calibrate", "sampler": Weights()}).run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "one list of rivals"),
        ({"families": ["normal"]}, "from 2 to"),
        ({"families": ["normal", "gumbell"]}, "Did you mean 'gumbel'"),
        ({"families": ["normal", "normal"]}, "twice"),
        ({"families": ["normal", 3]}, "not a family"),
        ({"families": ["normal", "staircase"]}, r"families\.staircase\.support.*as a table"),
        ({"families": PAIR, "input": "xx"}, "Did you mean 'x'"),
        ({"families": PAIR, "priors": {"normal": 1}}, "'gumbel' has no weight"),
        ({"families": PAIR, "priors": {"normal": 1, "gumbel": 0}}, "above 0"),
        ({"families": PAIR, "calibration": "predict"}, "gives no evidence"),
        ({"families": PAIR, "calibration": {"type": "calibrate", "metric": "wasserstein"}}, "anew for each"),
        ({"candidates": {"a": {}, "b": {}}, "input": "x"}, "only `families`"),
        ({"candidates": {"a": {}, "b": {"input": {}}}}, r"candidates\.b\.input.*Did you mean 'inputs'"),
        ({"candidates": {"a": {}, "b": {"inputs": {"xx": FREE}}}}, r"candidates\.b\.inputs\.xx"),
        ({"candidates": {"a": {}, "b": {"model": {"type": "formula", "outputs": {"z": "x"}}}}}, "the measured 'y'"),
        ({"candidates": ["a", "b"]}, "not a table by name"),
    ],
)
def test_mistakes_are_refused_before_any_run(settings, message):
    with pytest.raises(uqcore.StudyError, match=message):
        comparing(**settings).check()


def test_a_candidates_model_travels_with_the_study(tmp_path):
    study = uqcore.Study.from_file(write_study(tmp_path))
    comparing(study, candidates={"as is": {}, "other": {"model": PYTHON}})
    (tmp_path / "elsewhere").mkdir()
    study.to_file(tmp_path / "elsewhere" / "study.toml")
    assert uqcore.Study.from_file(tmp_path / "elsewhere" / "study.toml").check()


def test_a_visitor_may_type_families_and_formulas_but_name_no_code(tmp_path):
    draft = Draft("test", uqcore.Study.from_file(write_study(tmp_path)))
    draft.steps = [{"type": "compare", "families": _entries.value("normal, lognormal")}]
    assert draft.build()[0].check()
    typed = 'plain = {}\nother = { model = { type = "formula", outputs = { f = "k / mass" } } }'
    draft.steps = [{"type": "compare", "candidates": _entries.value(typed)}]
    assert draft.build()[0].check()
    assert _entries.value(_entries.text(draft.steps[0]["candidates"])) == draft.steps[0]["candidates"]
    draft.steps[0]["candidates"]["other"]["model"] = {**PYTHON, "function": "elsewhere.py:frequency"}
    study, (mistake,) = draft.build()
    assert (study, mistake.key) == (None, "steps[1].candidates.other.model")
    assert "cannot be chosen from the browser" in mistake.problem
