import json
import os
import subprocess
import sys

import pytest

import uqcore
from studies import CONTRACT_PLUGIN, MODEL, STUDY, command, install_plugin, write_study


@pytest.mark.slow
def test_json_is_only_the_summary_whatever_the_model_prints(tmp_path):
    noisy = MODEL + "\nimport os\nprint('from python')\nos.write(1, b'from compiled code')\n"
    study = write_study(tmp_path, model=noisy)
    done = command("run", study, "--json", "--out", tmp_path / "result.nc")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout, parse_constant=pytest.fail)
    assert summary == uqcore.load(tmp_path / "result.nc").summary() == uqcore.Study.from_file(study).run().summary()
    assert "from compiled code" in done.stderr
    assert str(tmp_path) not in done.stdout
    calibrate = summary["steps"]["calibrate"]
    assert {"model_runs", "warnings", "likelihood_calls", "log_evidence"} <= set(calibrate)
    assert {"mean", "sd", "q025", "q05", "q50", "q95", "q975"} <= set(calibrate["unknowns"]["k.mean"])
    assert list(summary["steps"]["predict"]["outputs"]) == ["f", "period"]


def test_the_table_names_unknowns_and_unmatched_outputs_and_keeps_markup_as_text(tmp_path, cli):
    code, out, _ = cli("run", write_study(tmp_path, STUDY.replace('"period"', '"[/bold] s"')))
    assert code == 0
    assert "k.mean" in out
    assert "No column matched [/bold] s" in out


def test_seed_flag_overrides_the_study(tmp_path, cli):
    study = write_study(tmp_path)
    assert cli("run", study, "--json")[1] == cli("run", study, "--json", "--seed", 3)[1]
    assert cli("run", study, "--json")[1] != cli("run", study, "--json", "--seed", 4)[1]


STUDY_MISTAKES = [
    ("std = [", "sdt = [", ["inputs.k.sdt", "Did you mean 'std'"]),
    ('"normal"', '"nromal"', ["inputs.k.type", "'nromal'", "Did you mean 'normal'"]),
    ("[[steps]]", "[[step]]", ["'step'", "Did you mean 'steps'"]),
    ("[3.0, 6.0]", "[6.0, 3.0]", ["inputs.k.mean", "reversed", "[3.0, 6.0]"]),
    ("[3.0, 6.0]", "[3.0, inf]", ["inputs.k.mean", "finite"]),
    ("[3.0, 6.0]", '"4"', ["inputs.k.mean", "'4'", "pair"]),
    ("[0.05, 0.6]", "[-0.1, 0.6]", ["inputs.k.std", "-0.1", "negative"]),
    ("[0.05, 0.6]", '{ type = "normal", mean = 0.3, std = 0.01 }', ["inputs.k.std", "negative", "lognormal"]),
    ("std = [0.05, 0.6]", "", ["inputs.k.std", "needs"]),
    ("tests.csv", "test.csv", ["data.file", "missing", "Did you mean 'tests.csv'"]),
    ("spring.py:", "sprung.py:", ["model.function", "missing", "spring.py"]),
    (":frequency", ":frequencies", ["model.function", "Did you mean 'frequency'"]),
    ("[inputs.mass]", "[inputs.m]", ["model.function", "frequency(k, mass)", "'m'"]),
    ("particles = 200", "particles = 2.5", ["steps[1].sampler.particles", "2.5", "whole number at least 10"]),
    ("particles = 200", "particles = true", ["steps[1].sampler.particles", "True"]),
    (
        'type = "calibrate"',
        'type = "calibrate"\nmetric = { type = "synthetic", width = 0.1 }',
        ["takes no key 'width'"],
    ),
    ('type = "predict"', 'type = "calibrate"', ["steps[2]", "two steps are named 'calibrate'"]),
    ('file = "tests.csv"', 'file = "tests.csv"\nnoise = { g = 0.1 }', ["data.noise.g", "'g'"]),
    ('[data]\nfile = "tests.csv"', "", ["steps[1]", "[data]"]),
    ("seed = 3", "seed = -3", ["seed", "-3"]),
    ("seed = 3", "seed = 3,5", ["TOML", "line 2"]),
    ("seed = 3", 'dependence = [{ type = "gaussian", inputs = ["k", "kk"] }]', ["dependence[1].inputs", "'kk'"]),
]
MODEL_MISTAKES = [
    ("return f, 1 / f", "return f", ["model.function", "shape", "2)"]),
    ("return f, 1 / f", "return f, f, f", ["3 values for the 2 outputs"]),
    ("return f, 1 / f", "return f.mean(), f.mean()", ["'f' has the shape ()"]),
    ("return f, 1 / f", "return np.array([f, 1 / f])", ["shape (2, "]),
    ("return f, 1 / f", "return {'f': f, 'periods': f}", ["no output 'period'"]),
    ("return f, 1 / f", "pass", ["returned None"]),
    ("np.sqrt", "__import__('math').sqrt", ["vectorized = false"]),
    ("import numpy", "import nunpy", ["spring.py", "line 1", "nunpy"]),
]
TABLE_MISTAKES = [
    ("specimen,freq\ns1,1.4\n", ["tests.csv", "no column", "freq"]),
    ("specimen,f\ns1,1.4\ns2,1.4x\n", ["tests.csv", "line 3", "'f'", "'1.4x'", "Correct it"]),
    ("specimen,f\ns1,1.4\ns2,inf\n", ["line 3", "'inf'"]),
    ("specimen,f\n", ["tests.csv", "no row"]),
    ("", ["tests.csv", "empty"]),
]
MISTAKES = [
    *(({"study": STUDY.replace(old, new)}, ["study.toml", *words]) for old, new, words in STUDY_MISTAKES),
    *(({"model": MODEL.replace(old, new)}, words) for old, new, words in MODEL_MISTAKES),
    *(({"table": table}, words) for table, words in TABLE_MISTAKES),
]


@pytest.mark.parametrize("verb", ["check", "run"])
@pytest.mark.parametrize(("files", "words"), MISTAKES)
def test_a_mistake_exits_2_and_says_where_why_and_what_to_do(tmp_path, cli, verb, files, words):
    if "two steps" in words[-1]:
        files = {"study": files["study"].replace("samples = 2048", "")}
    code, out, err = cli(verb, write_study(tmp_path, **files))
    assert (code, out) == (2, "")
    assert "stage" not in err
    assert [word for word in words if word not in err] == [], err


@pytest.mark.parametrize("verb", ["check", "run"])
def test_a_model_that_always_fails_exits_1_with_its_error(tmp_path, cli, verb):
    code, _, err = cli(verb, write_study(tmp_path, model=MODEL.replace("np.sqrt", "undefined")))
    assert code == 1
    assert "NameError" in err
    assert "k = " in err


def test_a_result_that_cannot_be_written_is_refused_before_the_run(tmp_path, cli):
    study = write_study(tmp_path)
    for out in (tmp_path / "nowhere" / "result.nc", tmp_path, study, tmp_path / "tests.csv"):
        code, _, err = cli("run", study, "--out", out)
        assert code == 2
        assert "calibrate" not in err
    assert study.read_text() == STUDY


def test_examples_are_listed_and_copied_but_never_over_an_edit(tmp_path, cli):
    assert "three-springs" in cli("example")[1]
    assert cli("example", "crack-growth", tmp_path)[0] == cli("example", "crack-growth", tmp_path)[0] == 0
    (tmp_path / "study.toml").write_text("mine")
    assert cli("example", "crack-growth", tmp_path)[0] == 2
    assert (tmp_path / "study.toml").read_text() == "mine"
    code, _, err = cli("example", "three-spring")
    assert code == 2
    assert "Did you mean 'three-springs'" in err


@pytest.mark.slow
def test_check_and_plugins_import_nothing_heavy(tmp_path):
    study = uqcore.registry().get("examples", "three-springs")().copy_to(tmp_path)
    study.write_text(study.read_text().replace("[2.5, 5.5]", '[2.5, 5.5]\nsolver = "cvxpy"'))
    for arguments, more in ((["check", study], set()), (["plugins"], {"numba", "pandas"})):
        call = [sys.executable, "-X", "importtime", "-m", "uqcore", *arguments]
        done = subprocess.run(call, capture_output=True, text=True, check=True)
        imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
        assert "uqcore_staircase" in imported
        assert not imported & {"cvxpy", "sklearn", "panel", *more}


@pytest.mark.slow
def test_outside_plugins_work_beside_a_broken_one(tmp_path):
    install_plugin(tmp_path, "outside", CONTRACT_PLUGIN)
    install_plugin(tmp_path, "broken", "import no_such_library")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    listed = command("plugins", "--json", env=environment)
    groups = json.loads(listed.stdout)
    assert groups["metrics"]["cramer"]["doc"] == "The distance between two empirical CDFs."
    assert "gumbel" in groups["marginals"]
    assert "gumbel" in groups["copulas"]
    assert "broken" in listed.stderr
    assert "no_such_library" in listed.stderr
    text = STUDY.replace('{ type = "tmcmc", particles = 200 }', '"importance"\nmetric = "cramer"\nsamples = 128')
    done = command("run", write_study(tmp_path, text), "--json", env=environment)
    mean = json.loads(done.stdout)["steps"]["calibrate"]["unknowns"]["k.mean"]
    assert mean["q025"] < 3.88 < mean["q975"]  # the specimens' own mean
    assert 0.02 < mean["sd"] < 0.08  # exactly, 0.04
