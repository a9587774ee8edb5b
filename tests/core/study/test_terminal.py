import json

import pytest
from typer.testing import CliRunner

import uqcore
from uqcore._cli.main import app

STUDY = """
model = { type = "formula", outputs = { y = "x" } }
data = { file = "tests.csv" }
inputs.x = { type = "normal", mean = [0, 10], std = 1 }
steps = [{ type = "calibrate" }]
"""


@pytest.mark.slow
def test_the_answer_comes_first_and_the_details_wait_for_verbose(tmp_path):
    (tmp_path / "tests.csv").write_text("y\n4.1\n5.6\n3.8\n")
    (tmp_path / "study.toml").write_text(STUDY)
    brief, verbose, as_json = (
        CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), *flags]).stdout
        for flags in ([], ["--verbose"], ["--json", "--verbose"])
    )
    fingerprint = json.loads(as_json)["steps"]["calibrate"]["likelihood"]
    assert brief.split()[:2] == ["calibrate", "unknowns"]
    assert brief.index("x.mean") < brief.index("model runs") < brief.index("Matched y")
    for detail in (fingerprint, "sampler:", "calls:"):
        assert detail in verbose
        assert detail not in brief


def test_a_single_value_leads_with_its_error():
    step = uqcore.StepResult({"model_runs": 5, "worst_case": {"x": 1.0}, "value": 412.345, "standard_error": 0.52})
    assert repr(uqcore.Results({"basis": step}, "", None, 1, {})).split("\n")[1] == "value: 412.35 ± 0.52"


@pytest.mark.slow
def test_text_and_notebook_show_a_heavy_tail_and_then_the_warnings():
    life = {"mean": 48_050.0, "sd": 1.4e6, "q05": 22.71, "q50": 1636.2, "q95": 117_800.0}
    step = uqcore.StepResult({"model_runs": 5, "outputs": {"life": life}}, warnings=[uqcore.Caution("misfit", "Poor.")])
    results = uqcore.Results({"predict": step}, "", None, 1, {"uqcore": "0"})
    assert repr(results).index("22.7") < repr(results).index("1,640") < repr(results).index("Poor.")
    assert "22.7" in results._repr_html_()
