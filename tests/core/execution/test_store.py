import json
import re
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqcore
from slow_studies import Bench, notices_into, runs_in
from studies import direct_study, write_study
from uqcore._execution import store as _store
from uqcore._execution.batch import Batch
from uqcore._execution.timing import Timing
from uqcore._study import checkpoints
from uqcore_models import PythonModel

KEPT = Path(__file__).parents[1] / "formats" / "store-1"


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


class Program(PythonModel):
    external = True


def counting(samples, function, kind=Program, inputs=None, **model):
    step = {"type": "reliability", "failure": "y > 1", "propagator": {"type": "monte-carlo", "samples": samples}}
    inputs = inputs or {"x": {"type": "normal", "mean": 0, "std": 1}}
    return uqcore.Study(model=kind(function=function, **{"outputs": ["y"], **model}), inputs=inputs, steps=[step])


@pytest.mark.slow
def test_a_cheap_model_leaves_no_file_even_if_its_first_call_compiles(tmp_path, cli):
    study = write_study(tmp_path)
    model = (tmp_path / "spring.py").read_text()
    waits = "import time\nwaits = [1.2]\n" + model.replace("    f =", "    waits and time.sleep(waits.pop())\n    f =")
    (tmp_path / "spring.py").write_text(waits)
    code, _, err = cli("run", study, "--resume", "--out", tmp_path / "result.nc")
    assert code == 0
    assert "nothing to resume" in err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["result.nc", "spring.py", "study.toml", "tests.csv"]


@pytest.mark.slow
def test_no_run_is_made_again_until_the_model_or_a_helper_changes(bench):
    first = bench.run()
    runs = runs_in(first)
    assert bench.made == runs
    assert runs_in(first, "failed_runs")
    assert str(bench.folder) not in json.dumps(first)
    assert bench.run() == first
    bench.edit("study.toml", "y > 2.5", "2.5 < y")
    bench.run()
    assert bench.made == runs
    bench.edit("section.py", "0.5", "0.25")
    second = bench.run()
    assert second["steps"]["service"]["pf"]["estimate"] > first["steps"]["service"]["pf"]["estimate"]
    assert bench.made == runs + runs_in(second)
    for model, stiffness in ((None, 0.25), (1, 0.5)):
        table = uqcore.stored_runs(bench.file, model).query("failure == ''")
        np.testing.assert_array_equal(table["y"], table["load"] / stiffness)
    with pytest.raises(uqcore.StudyError, match=rf"1 \({runs} runs\), 2 \({runs_in(second)} runs\)"):
        uqcore.stored_runs(bench.store, 3)


def test_a_declared_file_is_part_of_the_model(tmp_path):
    def reads(x):
        return x + float((tmp_path / "offset.txt").read_text())

    study, found = counting(20, reads, files=["offset.txt"], vectorized=False), []
    study.folder = tmp_path
    for offset in ("-9", "9"):
        (tmp_path / "offset.txt").write_text(offset)
        found.append(study.run(store=tmp_path / "runs").summary()["steps"]["reliability"]["pf"]["estimate"])
    assert found == [0, 1]
    channel = uqcore.Channel(lambda progress: progress.model_runs and (tmp_path / "offset.txt").write_text("0.0"))
    with pytest.raises(uqcore.RunError, match=r"offset\.txt changed while"):
        study.run(1, store=tmp_path / "runs", channel=channel)


def test_functions_in_memory_are_told_apart_by_their_code_and_values(tmp_path):
    functions = [lambda x: x + 9, lambda x: x - 9, *(lambda x, shift=shift: x + shift for shift in (9, -9))]
    found = [counting(9, function).run(store=tmp_path / "runs").summary() for function in functions * 2]
    assert [each["steps"]["reliability"]["pf"]["estimate"] for each in found] == [1, 0] * 4
    with closing(_store.Store(tmp_path / "runs")) as store:
        assert [count for *_, count in store.models()] == [9] * 4


def test_the_table_holds_vectors_histories_and_failures(tmp_path, cli):
    def function(x):
        if x[0] < -1:
            raise ValueError("=diverged\nlast line")
        return x.sum(), x[1] * np.arange(3)

    inputs = {"x": {"type": "normal", "mean": 0, "std": 1, "size": 2}}
    model = {"outputs": ["y", "=h"], "histories": {"=h": [0, 1, 2]}, "vectorized": False}
    counting(40, function, inputs=inputs, **model).run(store=tmp_path / "result.runs.sqlite")
    assert cli("runs", tmp_path / "result.nc", "--out", tmp_path / "runs.csv")[0] == 0
    table = pd.read_csv(tmp_path / "runs.csv")
    assert list(table) == ["x[0]", "x[1]", "y", "'=h[0]", "'=h[1]", "'=h[2]", "failure", "seconds"]
    failed = table["x[0]"] < -1
    assert set(table["failure"][failed]) == {"raised ValueError: =diverged"}
    np.testing.assert_allclose(table["y"], np.where(failed, np.nan, table["x[0]"] + table["x[1]"]), atol=1e-15, rtol=0)
    np.testing.assert_allclose(table["'=h[2]"], np.where(failed, np.nan, 2 * table["x[1]"]), atol=1e-15, rtol=0)


def test_equal_inputs_in_one_batch_are_run_once(tmp_path):
    def works_once(x):
        (tmp_path / "made").mkdir()
        return x

    inputs = {"x": {"type": "normal", "mean": 1e20, "std": 1}}  # the scatter is lost in rounding
    study = counting(12, works_once, inputs=inputs)
    summary = study.run(store=tmp_path / "runs").summary()["steps"]["reliability"]
    assert (summary["model_runs"], summary["failed_runs"], summary["pf"]["estimate"]) == (12, 0, 1)


@pytest.mark.slow
def test_failed_runs_are_kept_and_made_again_only_on_request(bench):
    first = bench.run()
    assert bench.run(resume=True, retry_failed=True) == first
    assert len(bench.repeated) == runs_in(first, "failed_runs") > 0


def test_if_the_first_few_runs_fail_the_study_stops_and_they_get_another_chance(tmp_path):
    def needs_licence(x):
        with (tmp_path / "log").open("a") as log:
            log.write(".")
        if not (tmp_path / "licence").exists():
            raise RuntimeError("exit code 3\n  no licence left")
        return x

    study = counting(100, needs_licence)
    with pytest.raises(uqcore.RunError, match=r"(?s)first 8 runs.*x = .*no licence left"):
        study.run(store=tmp_path / "runs")
    assert (tmp_path / "log").read_text() == "." * 8
    (tmp_path / "licence").touch()
    assert study.run(store=tmp_path / "runs", resume=True).summary()["steps"]["reliability"]["failed_runs"] == 0


def test_a_costly_model_is_refused_for_a_mistake_in_all_runs_but_not_in_some():
    with pytest.raises(uqcore.StudyError, match=r"model\.function: it returned None"):
        counting(50, lambda x: None, vectorized=False).run()
    summary = counting(50, lambda x: None if x < 0 else x, vectorized=False).run().summary()["steps"]["reliability"]
    assert 0.25 < summary["failed_runs"] / summary["model_runs"] < 0.75


def test_check_makes_one_run_of_a_slow_model_twice_and_keeps_nothing(bench):
    bench.edit("study.toml", "std = 0.3", "std = 0.01")
    assert "The model worked in 1 of 1 trial runs." in uqcore.Study.from_file(bench.file).check()
    assert (bench.made, len(bench.repeated), bench.store.exists()) == (2, 1, False)


@pytest.mark.slow
def test_check_and_run_together_stay_within_the_budget(bench, cli):
    bench.edit("study.toml", "vectorized = false", "vectorized = false\nbudget = 30")
    bench.edit("study.toml", "std = 0.3", "std = 0.05")
    assert cli("check", bench.file)[0] == cli("check", bench.file)[0] == 0
    assert bench.made == 2
    code, out, _ = cli("run", bench.file, "--json", "--out", bench.folder / "result.nc")
    assert code == 0
    assert bench.made == runs_in(json.loads(out)) <= 30
    assert not bench.repeated
    assert cli("run", bench.file, "--json", "--resume", "--out", bench.folder / "result.nc")[1] == out
    assert not bench.repeated


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_slow_model_without_a_budget_gets_an_early_forecast(vectorized):
    made, heard = [], []

    def slow(x):
        time.sleep(0.05 * np.size(x))
        made.extend(np.ravel(x))
        return x

    channel = uqcore.Channel(lambda progress: progress.notice and (heard.append(progress.notice), channel.cancel()))
    with pytest.raises(uqcore.Cancelled):
        direct_study(model=PythonModel(function=slow, outputs=["y"], vectorized=vectorized)).run(channel=channel)
    assert "`budget = 100`" in heard[0]
    assert re.search(r"takes about \d+ ms.*roughly [\d,]+ runs: about [\d.]+ (minutes|hours|days)", heard[0])
    assert len(made) <= 74


@pytest.mark.parametrize(
    ("fixed", "per_run", "first", "slow", "size"),
    [
        (1e-5, 1e-7, 5, False, 16384),  # compiles
        (0.02, 1e-4, 40, False, 16384),
        (0.2, 1e-5, 0, False, 16384),  # steps through time for all runs at once
        (8, 1e-4, 0, False, 16384),
        (0, 0.1, 0.5, True, 1),  # loops over its runs
        (0, 600, 0, True, 1),
        (2, 0.125, 0, True, 32),
    ],
)
def test_calls_of_a_vectorised_model_are_sized_to_its_costs(fixed, per_run, first, slow, size):
    timing = Timing(vectorized=True, expensive=False, may_be_slow=True)
    for call in range(8):
        runs = timing.runs_per_call(16384)
        timing.add(runs, Batch({}, timings=[(runs, fixed + per_run * runs + first * (call == 0))], cold=call == 0))
    assert (timing.slow, timing.runs_per_call(16384)) == (slow, size)


@pytest.mark.parametrize("unlucky", range(5))
@pytest.mark.parametrize("first", [0, 40])
def test_neither_a_long_first_call_nor_one_unlucky_timing_makes_a_cheap_model_slow_for_good(first, unlucky):
    timing = Timing(vectorized=True, expensive=False, may_be_slow=True)
    for call in range(24):
        runs = timing.runs_per_call(16384)
        seconds = (0.2 + 1e-5 * runs) * (10 if call == unlucky else 1) + first * (call == 0)
        timing.add(runs, Batch({}, timings=[(runs, seconds)], cold=call == 0))
        assert call or not timing.timed
    assert (timing.cheap, timing.runs_per_call(16384)) == (True, 16384)


@pytest.mark.slow
def test_resume_says_what_changed_and_refuses_to_mix(bench, cli):
    channel = uqcore.Channel(lambda progress: progress.model_runs >= 25 and channel.cancel())
    with pytest.raises(uqcore.Cancelled):
        bench.run(channel=channel)
    made = bench.made
    edits = [
        ("study.toml", "std = 0.3", "std = 0.4", "inputs.load.std was 0.3 and is now 0.4"),
        ("study.toml", "y > 2.5", "y > 2.6", "steps[2].failure was "),
        ("section.py", "0.5", "0.6", "section.py has changed"),
    ]
    for name, old, new, words in edits:
        bench.edit(name, old, new)
        code, _, err = cli("run", bench.file, "--resume")
        assert (code, words in err, bench.made) == (2, True, made), err
        bench.edit(name, new, old)
    assert "seed was 5 and is now 6" in cli("run", bench.file, "--resume", "--seed", 6)[2]
    bench.edit("study.toml", "seed = 5", "seed = 5  # a comment changes nothing")
    assert runs_in(json.loads(cli("run", bench.file, "--resume", "--json")[1])) == bench.made
    assert not bench.repeated


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_sigterm_stops_the_study_in_order(bench, cli):
    bench.once_after(20, "os.kill(os.getpid(), signal.SIGTERM)")
    code, out, err = cli("run", bench.file)
    assert (code, out, "Stopped" in err) == (143, "", True)
    assert len(uqcore.stored_runs(bench.store)) == bench.made == 20


def test_resume_notices_edited_tests(tmp_path, monkeypatch):
    monkeypatch.setattr("uqcore._study.resume._SECONDS_WORTH_KEEPING", 0)
    file = write_study(tmp_path)
    channel = uqcore.Channel(lambda progress: progress.step == "predict" and channel.cancel())
    with pytest.raises(uqcore.Cancelled):
        uqcore.Study.from_file(file).run(channel=channel)
    with (tmp_path / "tests.csv").open("a") as table:
        table.write("late,1.4\n")
    with pytest.raises(uqcore.StudyError, match=r"tests\.csv has changed"):
        uqcore.Study.from_file(file).run(resume=True)


@pytest.mark.slow
def test_finished_steps_are_not_taken_again_and_hand_on_their_knowledge(tmp_path, monkeypatch):
    monkeypatch.setattr("uqcore._study.resume._SECONDS_WORTH_KEEPING", 0)
    study = uqcore.Study.from_file(write_study(tmp_path))
    study.steps[1:1] = [{"type": "design", "variables": {"mass": [1.8, 3]}, "failure": "f < 1.3"}]
    whole = study.run(store=False)
    channel = uqcore.Channel(lambda progress: progress.step == "predict" and channel.cancel())
    with pytest.raises(uqcore.Cancelled):
        study.run(channel=channel)
    heard = []
    resumed = study.run(resume=True, channel=uqcore.Channel(heard.append))
    assert resumed.summary() == whole.summary()
    assert [each.message for each in heard if each.step != "predict"] == ["finished earlier"] * 2
    for name, step in whole.steps.items():
        for title, shape in step.shapes.items():
            pd.testing.assert_frame_equal(resumed.steps[name].shapes[title].table(), shape.table())
    assert not (tmp_path / "study.runs.sqlite").exists()  # it held no true run


def test_a_box_is_kept_and_unknown_kinds_of_knowledge_are_not():
    space = uqcore.Space({"x": uqcore.Marginal.from_spec({"type": "normal", "mean": [0, 1], "std": 1})})
    ends = np.array([0.25]), np.array([0.5])
    result = uqcore.StepResult({}, knowledge=uqcore.Box(space, *ends, uqcore.Knowledge(space)))
    box = checkpoints.decode(*checkpoints.encode(result, space), space).knowledge
    assert (box.basis, box.space, box.from_cube(np.array([[0.5]]))) == ("box", space, 0.375)
    result.knowledge = type("Special", (uqcore.Box,), {})(space, *ends, uqcore.Knowledge(space))
    assert checkpoints.encode(result, space) is None


@pytest.mark.slow
def test_a_full_disk_stops_the_study_and_loses_only_the_run_that_did_not_fit(bench, monkeypatch):
    whole = bench.run(store=False)
    bench.clear_log()
    connect = _store.Store._connect

    def cramped(store):
        connection = connect(store)
        connection.executescript("PRAGMA page_size = 512; PRAGMA max_page_count = 16")  # SQLite's own full disk
        return connection

    with monkeypatch.context() as patch, pytest.raises(uqcore.RunError, match=r"disk is full.*--resume"):
        patch.setattr(_store.Store, "_connect", cramped)
        bench.run()
    kept = len(uqcore.stored_runs(bench.store))
    assert 0 < kept == bench.made - 1
    assert bench.run(resume=True) == whole
    assert bench.made == runs_in(whole) + 1


@pytest.mark.skipif(sys.platform == "win32", reason="removes an open file")
def test_a_step_cannot_hide_that_runs_could_not_be_kept(tmp_path):
    class Forgiving(uqcore.Step):
        def run(self, context):
            (tmp_path / "runs").unlink()
            with pytest.raises(uqcore.RunError):
                context.model({"x": np.ones(1)})
            return uqcore.StepResult({})

    study = counting(1, lambda x: x)
    study.steps = [Forgiving()]
    with pytest.raises(uqcore.RunError, match="cannot be written"):
        study.run(store=tmp_path / "runs")


@pytest.mark.slow
def test_the_store_can_be_read_while_a_study_writes_it(bench):
    seen = []

    def read(progress):
        if bench.store.exists() and not progress.notice:
            seen.append((len(uqcore.stored_runs(bench.store)), bench.made))

    bench.run(channel=uqcore.Channel(read))
    assert all(kept == made for kept, made in seen)  # each run is there as soon as it has ended
    assert len(set(seen)) > bench.made / 2


def test_a_store_of_format_1_is_read_and_its_runs_are_reused(tmp_path):
    shutil.copytree(KEPT, tmp_path, dirs_exist_ok=True)
    table = uqcore.stored_runs(tmp_path / "study.toml")
    np.testing.assert_array_equal(table["y"], np.where(table["x"] > 0, 2 * table["x"], np.nan))
    assert len(table) == 32
    heard = []
    uqcore.Study.from_file(tmp_path / "study.toml").run(channel=notices_into(heard))
    assert "Reading back" in heard[0]
    assert uqcore.stored_runs(tmp_path / "study.toml")[:32].equals(table)


def test_other_files_are_refused_as_stores_and_left_alone(bench, cli):
    shutil.copy(KEPT / "study.runs.sqlite", bench.folder / "newer")
    for name, statement in (("newer", "PRAGMA user_version = 99"), ("other", "CREATE TABLE runs (a)")):
        with closing(sqlite3.connect(bench.folder / name)) as connection:
            connection.execute(statement)
    (bench.folder / "cut").write_bytes((KEPT / "study.runs.sqlite").read_bytes()[:2000])
    for name, words in (("newer", "Upgrade"), ("other", "no store"), ("beam.py", "no store"), ("cut", "damaged")):
        before = (bench.folder / name).read_bytes()
        for call in (("run", bench.file, "--store"), ("runs", "--out", bench.folder / "runs.csv")):
            code, _, err = cli(*call, bench.folder / name)
            assert (code, words in err) == (2, True), err
        assert (bench.folder / name).read_bytes() == before
    assert bench.made == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--workers", 0], "from 1 to 256"),
        (["--workers", 10_000], "from 1 to 256"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "one of the two"),
        (["--store", "nowhere/runs"], "cannot be written"),
        (["--no-store", "--resume"], "needs the store"),
    ],
)
def test_mistakes_in_the_call_exit_2(bench, cli, flags, words):
    code, _, err = cli("run", bench.file, *flags)
    assert (code, words in err, bench.made) == (2, True, 0), err
