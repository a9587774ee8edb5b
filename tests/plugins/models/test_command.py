"""Programs as models: real processes, in small scripts that the tests write."""

import json
import subprocess
import sys
import threading
import time
import zipfile

import numpy as np
import psutil
import pytest

import uqcore
from uqcore import StudyError
from uqcore_external import CommandModel

PYTHON = [sys.executable, "-S", "-E"]  # starts quickly
SQUARE = "x = float(open('deck/in.txt').read().split()[-1])\nopen('out.txt', 'w').write(f'y {x * x!r}')\n"
# It leaves a child in a session of its own and an orphan, writes down all three, and hangs.
FAMILY = """
import os, subprocess, sys, time
sleep = [sys.executable, "-S", "-c", "import time; time.sleep(120)"]
child = subprocess.Popen(sleep, start_new_session=True).pid
parent = f"import subprocess as s; print(s.Popen({sleep}, stdout=s.DEVNULL).pid)"
orphan = int(subprocess.check_output([sys.executable, "-S", "-c", parent]))
print("iterating", flush=True)
with open(sys.argv[1] + ".part", "w") as file:
    file.write(f"{os.getpid()} {child} {orphan}")
os.replace(sys.argv[1] + ".part", sys.argv[1])
time.sleep(120)
"""


def write(folder, files):
    for name, contents in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())


def spec(folder, script=SQUARE, **settings):
    write(folder, {"solver.py": script, "deck/in.txt": "x = {{x}}\n"})
    usual = {"command": [*PYTHON, "solver.py"], "templates": ["deck/in.txt"], "files": ["solver.py"]}
    return {"type": "command", **usual, "result": "out.txt", "outputs": ["y"], **settings}


def load(folder, model, inputs=None):
    return CommandModel.from_spec(model).load(inputs or {"x": 1}, folder)


def study(folder, model, runs=12):
    steps = [{"type": "reliability", "failure": "y > 1", "propagator": {"type": "pdem", "points": runs}}]
    return uqcore.Study(model=model, inputs={"x": {"type": "normal", "mean": 0, "std": 1}}, steps=steps, folder=folder)


def failure_of(run, **values):
    with pytest.raises((RuntimeError, uqcore.StudyError)) as caught:
        run(values)
    assert not isinstance(caught.value, uqcore.RunError)  # which would end the study
    return str(caught.value).partition("\nIf no run works")[0]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def have_ended(pids):
    def has_ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, map(int, pids.read_text().split())))


def test_a_run_has_full_precision_and_a_fresh_folder_that_is_then_removed(tmp_path):
    script = "import os, sys\nassert sorted(os.listdir()) == ['deck', 'solver.py']\n" + SQUARE
    script += f"open({str(tmp_path / 'seen')!r}, 'a').write(os.getcwd() + chr(10))\n"
    run = load(tmp_path, spec(tmp_path, script))
    assert [run({"x": x}) for x in (1 / 3, -2e-150)] == [{"y": (1 / 3) ** 2}, {"y": 4e-300}]
    folders = (tmp_path / "seen").read_text().splitlines()
    assert len(set(folders)) == 2 and not any((tmp_path / folder).exists() for folder in folders)
    assert not (tmp_path / "failed-runs").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "shift_jis", "utf-16", "utf-16-be", "utf-32"])
def test_a_template_changes_only_at_its_placeholders(tmp_path, encoding):
    word = "\u8868" if encoding == "shift_jis" else "\u00b5m \u00b0"
    typed = word + " {{x}}|{{ x:12.5e }}|{{v[1]:.2f}}|{{v}}|{{v:6.1f}}\r\n{{1, 2}, {3}} {{{v[-1]}}}\r$HOME\n"
    filled = word + " 0.1| 1.00000e-01|-2.00|1.5 -2.0 3.0|   1.5  -2.0   3.0\r\n{{1, 2}, {3}} {3.0}\r$HOME\n"
    model = spec(tmp_path, "raise SystemExit(1)")
    write(tmp_path, {"deck/in.txt": typed.encode(encoding)})
    failure_of(load(tmp_path, model, {"x": 1, "v": 3}), x=0.1, v=np.array([1.5, -2, 3]))
    (kept,) = (tmp_path / "failed-runs").iterdir()
    assert (kept / "deck/in.txt").read_bytes() == filled.encode(encoding)


def test_a_number_too_wide_for_its_field_fails_the_run(tmp_path):
    model = spec(tmp_path)
    write(tmp_path, {"deck/in.txt": "{{x:5.2f}}"})
    assert "123.00 does not fit the 5 columns of {{x:5.2f}}" in failure_of(load(tmp_path, model), x=123.0)


def test_arguments_pass_through_no_shell(tmp_path):
    words = ["a b", "$HOME", ">", "out", ";", "*"]
    script = f"import sys\nassert sys.argv[1:] == {[*words, '-x=2.00', '1.0', '4.0', '7']}\nprint('y = 3')"
    command = [*PYTHON, "solver.py", *words, "-x={{x:.2f}}", "{{v}}", 7]
    model = spec(tmp_path, script, command=command, templates=[], result=None)
    assert load(tmp_path, model, {"x": 1, "v": 2})({"x": 2.0, "v": np.array([1.0, 4.0])}) == {"y": 3}


def test_files_and_folders_arrive_unchanged_and_the_originals_are_safe(tmp_path):
    script = "assert open('mesh/a/b.bin', 'rb').read() == b'\\0{{x}}'\nopen('mesh/a/b.bin', 'w').write('spoilt')\n"
    model = spec(tmp_path, script + SQUARE, files=["solver.py", "mesh", "deck"])
    write(tmp_path, {"mesh/a/b.bin": b"\0{{x}}"})
    run = load(tmp_path, model)
    assert [run({"x": 2.0}), run({"x": 3.0})] == [{"y": 4}, {"y": 9}]
    declared = CommandModel.from_spec(model).declared_files(tmp_path)
    assert sorted(declared) == [tmp_path / name for name in ("deck/in.txt", "mesh/a/b.bin", "solver.py")]


@pytest.mark.parametrize("program", ["bin/square.py", "./bin/square", "bin/square"])
def test_a_study_is_written_and_zipped_with_its_program_and_files(tmp_path, program):
    if sys.platform == "win32" and not program.endswith(".py"):
        pytest.skip("scripts are not executable there")
    home = tmp_path / "home"
    model = spec(home, command=[program], files=["mesh"])
    write(home, {"bin/square.py": SQUARE, "bin/square": f"#!{sys.executable} -S\n{SQUARE}", "mesh/in.txt": "other"})
    (home / "bin/square").chmod(0o755)
    original = uqcore.Study(model=model, folder=home)
    original.to_file(tmp_path / "copy/study.toml")
    original.to_zip(tmp_path / "study.zip")
    home.rename(tmp_path / "gone")
    copy = uqcore.Study.from_file(tmp_path / "copy/study.toml")
    assert copy.model.load({"x": 1}, copy.folder)({"x": 3.0}) == {"y": 9}
    with zipfile.ZipFile(tmp_path / "study.zip") as archive:
        assert set(archive.namelist()) == {"study.toml", "deck/in.txt", "mesh/in.txt", program.removeprefix("./")}


def test_scripts_kept_elsewhere_are_declared_and_found_again(tmp_path):
    write(tmp_path, {"tools/square.py": SQUARE, "log.txt": ""})
    home, script = tmp_path / "home", tmp_path / "tools/square.py"
    for command in (["../tools/square.py"], [script], [*PYTHON, script, tmp_path / "log.txt"]):
        original = uqcore.Study(model=spec(home, command=command, files=[]), folder=home)
        assert [file.resolve() for file in original.model.declared_files(home)] == [script, home / "deck/in.txt"]
        original.to_file(tmp_path / "far/away/study.toml")
        copy = uqcore.Study.from_file(tmp_path / "far/away/study.toml")
        assert copy.model.load({"x": 1}, copy.folder)({"x": 3.0}) == {"y": 9}


def test_writing_a_study_overwrites_no_other_file(tmp_path):
    write(tmp_path, {"copy/deck/in.txt": "mine"})
    with pytest.raises(StudyError, match="would be overwritten"):
        uqcore.Study(model=spec(tmp_path), folder=tmp_path).to_file(tmp_path / "copy/study.toml")


@pytest.mark.parametrize(
    ("settings", "template", "message"),
    [
        ({"command": ["no-such-solver"]}, None, "command: the program 'no-such-solver' was not found"),
        ({"command": ["bin/solver"]}, None, "'bin/solver' was not found"),
        ({"command": ["ccx -i beam"]}, None, "Give each argument by itself"),
        ({"command": "ccx -i beam"}, None, "not a list of arguments"),
        ({"command": []}, None, "needs 'command'"),
        ({"command": [*PYTHON, "{{z}}"]}, None, "command: the placeholder {{z}} names no input"),
        ({}, "a\r\nb {{x1}}", "in.txt: line 2: the placeholder {{x1}} names no input. Did you mean 'x'"),
        ({}, "{{x * 2}}", "holds no arithmetic"),
        ({}, "{{x[0]}}", "Only vectors take an index"),
        ({}, "{{x:E12.5}}", "no format of a number"),
        ({}, "{x}", "the input 'x' stands in no template"),
        ({"ignores": ["x"]}, None, "'x' is in use"),
        ({"templates": ["deck/inn.txt"]}, None, "Did you mean 'in.txt'"),
        ({"files": ["mesh.inp"]}, None, "mesh.inp' is missing"),
        ({"files": ["deck/in.txt"]}, None, "in both"),
        ({"result": "solver.py"}, None, "would seem to work"),
        ({"templates": ["../in.txt"]}, None, "does not lie inside"),
        ({"files": ["deck/../../a"]}, None, "does not lie inside"),
        ({"files": ["..\\a"]}, None, "does not lie inside"),
        ({"files": ["."]}, None, "does not lie inside"),
        ({"result": "/out.txt"}, None, "does not lie inside"),
        ({"result": "C:out.txt"}, None, "does not lie inside"),
        ({"timeout": 0}, None, "above 0"),
        ({"pick": {"z": {"after": "Z"}}}, None, "'z' is not an output"),
        ({"pick": {"y": {"after": "Y", "row": 0}}}, None, "Count from 1"),
        ({"pick": {"y": {"after": "Y", "col": 1}}}, None, "Did you mean 'column'"),
    ],
)
def test_mistakes_are_found_before_any_run(tmp_path, settings, template, message):
    model = spec(tmp_path, **settings)
    write(tmp_path, {"deck/in.txt": template} if template else {})
    with pytest.raises(StudyError) as caught:
        load(tmp_path, model)
    assert message in str(caught.value)


def test_an_input_may_be_declared_unneeded(tmp_path):
    assert load(tmp_path, spec(tmp_path, ignores=["r"]), {"x": 1, "r": 1})({"x": 2.0, "r": 0.0}) == {"y": 4}


def test_no_visitor_may_name_a_file_or_a_program():
    kinds = CommandModel.parameters()
    assert not CommandModel.sandboxed
    assert all(kinds[name].trusted_only for name in ("command", "templates", "files", "result"))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (SQUARE + "raise SystemExit(3)", "exit code 3"),
        ("", "it wrote no out.txt"),
        ("open('out.txt', 'w').write('z 1')", "no number for 'y'"),
        ("open('out.txt', 'w').write('y NaN')", "y = nan"),
    ],
)
def test_a_failed_run_is_kept_and_quotes_the_solver(tmp_path, script, cause):
    talk = "import os, sys\nprint(*range(99), sep='\\n')\nprint('*ERROR in', os.getcwd(), file=sys.stderr)\n"
    run = load(tmp_path, spec(tmp_path, talk + script))
    message = failure_of(run, x=2.0)
    (kept,) = (tmp_path / "failed-runs").iterdir()
    assert cause in message.split("\n")[0] and f"failed-runs/{kept.name}" in message.split("\n")[0]
    assert message.endswith(f"    98\n    *ERROR in failed-runs/{kept.name}") and "    50" not in message
    assert message == failure_of(run, x=2.0)
    assert (kept / "deck/in.txt").read_text() == "x = 2.0\n"
    assert (kept / "uqcore-stdout.txt").read_text().split() == list(map(str, range(99)))
    assert json.loads((kept / "uqcore-inputs.json").read_text()) == {"x": 2.0}


def test_a_script_left_out_of_files_is_pointed_out(tmp_path):
    assert "add it to `files`" in failure_of(load(tmp_path, spec(tmp_path, files=[])), x=1.0)


def test_only_the_first_failures_of_the_latest_study_are_kept(tmp_path):
    model = spec(tmp_path)
    write(tmp_path, {"deck/in.txt": "{{x:1.3f}}", "failed-runs/notes/mine.txt": "stays"})  # fails with no process
    for first in (0, 100):
        run = load(tmp_path, model)
        messages = [failure_of(run, x=float(x)) for x in range(first, first + 25)]
        kept = {folder.name for folder in (tmp_path / "failed-runs").glob("run-*")}
        assert len(kept) == 20 and all(any(name in message for name in kept) for message in messages[:20])
    assert (tmp_path / "failed-runs/notes/mine.txt").exists()


def family(folder, **settings):
    return spec(folder, FAMILY, command=[*PYTHON, "solver.py", str(folder / "pids")], **settings)


@pytest.mark.slow
def test_a_timeout_ends_the_whole_tree(tmp_path):
    for timeout in (1, 4, 16, 60):  # a busy machine needs longer to start them all
        message = failure_of(load(tmp_path, family(tmp_path, timeout=timeout)), x=1.0)
        if (tmp_path / "pids").exists():
            break
    assert f"did not end within the timeout of {timeout} s" in message and "iterating" in message
    eventually(lambda: have_ended(tmp_path / "pids"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_solver_outlives_a_study_that_is_interrupted_or_killed(tmp_path, name):
    import signal

    code = "import signal, pathlib, uqcore_external as e\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
    settings = {key: value for key, value in family(tmp_path).items() if key != "type"}
    code += f"e.CommandModel(**{settings!r}).load({{'x': 1}}, pathlib.Path())({{'x': 1.0}})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        eventually((tmp_path / "pids").exists)
        process.send_signal(getattr(signal, name))
    eventually(lambda: have_ended(tmp_path / "pids"))
    assert not (tmp_path / "failed-runs").exists()


def test_cancelling_ends_the_solver_under_way(tmp_path):
    channel = uqcore.Channel()
    threading.Thread(target=lambda: (eventually((tmp_path / "pids").exists), channel.cancel())).start()
    with pytest.raises(uqcore.Cancelled):
        study(tmp_path, family(tmp_path)).run(channel=channel)
    eventually(lambda: have_ended(tmp_path / "pids"))


@pytest.mark.slow
def test_a_study_reports_its_crashes_alike_in_any_folder(tmp_path):
    script = SQUARE + "import os\nprint(os.getpid(), os.getcwd())\nassert x > -1\n"
    first, second = (study(tmp_path / name, spec(tmp_path / name, script)).run().summary() for name in "ab")
    assert first == second and first["steps"]["reliability"]["failed_runs"] == 2
    (message,) = (
        each["message"] for each in first["steps"]["reliability"]["warnings"] if each["code"] == "failed-runs"
    )
    assert any(f"failed-runs/{kept.name}" in message for kept in (tmp_path / "a/failed-runs").iterdir())


def test_one_result_without_a_named_output_is_only_a_failed_run(tmp_path):
    mark = str(tmp_path / "mark")
    script = f"import os\nif not os.path.exists({mark!r}):\n    os.mkdir({mark!r})\n    raise SystemExit\n" + SQUARE
    assert study(tmp_path, spec(tmp_path, script)).run().summary()["steps"]["reliability"]["failed_runs"] == 1


@pytest.mark.slow
def test_a_result_without_a_named_output_stops_the_study_early(tmp_path):
    script = f"open({str(tmp_path / 'count')!r}, 'a').write('.')\nprint('no licence')\n" + SQUARE
    with pytest.raises(uqcore.StudyError, match=r"(?s)model: .*no number for 'z'.*no licence.*check `outputs`"):
        study(tmp_path, spec(tmp_path, script, outputs=["y", "z"]), runs=300).run()
    assert len((tmp_path / "count").read_text()) <= 20
