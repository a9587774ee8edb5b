"""Full disks, and file systems without locks."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing

import pytest

import uqcore
from slow_studies import Bench
from studies import command
from uqcore._execution import store

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and loader")]

STUDY = """
model = { type = "formula", outputs = { y = "2 * x" } }
inputs.x = { type = "normal", mean = [0, 1], std = 1 }
steps = ["predict"]
"""
NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
int flock(int file, int how) { errno = ENOSYS; return -1; }
static int refuse(const char *name, int file, int what, void *argument) {
    if (what == 5 || what == 6 || what == 7) { errno = ENOLCK; return -1; }  /* F_GETLK, F_SETLK, F_SETLKW */
    return ((int (*)(int, int, ...)) dlsym(RTLD_NEXT, name))(file, what, argument);
}
int fcntl(int file, int what, void *argument) { return refuse("fcntl", file, what, argument); }
int fcntl64(int file, int what, void *argument) { return refuse("fcntl64", file, what, argument); }
"""


def test_a_full_disk_gives_one_line_and_keeps_the_summary(tmp_path):
    import resource

    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "scratch").mkdir()
    done = command(
        "run", "study.toml", "--out", "result.nc", "--json",
        cwd=tmp_path, env={**os.environ, "TMPDIR": str(tmp_path / "scratch")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )  # fmt: skip
    (error,) = (line for line in done.stderr.splitlines() if not line.startswith("predict:"))
    assert done.returncode == 1 and error.startswith("Error: result.nc could not be saved (File too large)")
    (kept,) = (tmp_path / "scratch").glob("*/*")
    assert str(kept) in error and json.loads(kept.read_text()) == json.loads(done.stdout)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["scratch", "study.toml"]


def test_a_result_whose_folder_is_lost_during_the_run_is_saved_elsewhere(tmp_path):
    bench, out = Bench(tmp_path), tmp_path / "out"
    out.mkdir()
    bench.once_after(3, f"os.rmdir({str(out)!r}); open({str(out)!r}, 'w').close()")
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    done = command("run", bench.file, "--out", out / "result.nc", "--json", "--no-store", env=environment)
    assert done.returncode == 1
    assert uqcore.load(re.search(r"are in (\S+) instead", done.stderr)[1]).summary() == json.loads(done.stdout)


@pytest.mark.skipif(not shutil.which("cc"), reason="the stand-in for such a file system needs a C compiler")
def test_a_study_runs_resumes_saves_and_loads_without_locks(tmp_path):
    (tmp_path / "no_locks.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "no_locks.so", "no_locks.c", "-ldl"], cwd=tmp_path, check=True)
    bench, out = Bench(tmp_path), tmp_path / "result.nc"
    environment = {**os.environ, "LD_PRELOAD": str(tmp_path / "no_locks.so")}
    for flags in ([], ["--resume"]):
        done = command("run", bench.file, "--out", out, "--json", *flags, env=environment)
        assert done.returncode == 0, done.stderr
    assert not bench.repeated and len(uqcore.stored_runs(out)) == bench.made
    code = f"import json, uqcore; print(json.dumps(uqcore.load({str(out)!r}).summary()))"
    assert json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment)) == json.loads(done.stdout)


def test_the_lock_of_a_study_that_was_killed_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "has_locks", lambda folder: False)
    monkeypatch.setattr(store, "_SECONDS_UNTIL_STALE", 0.2)
    (tmp_path / "a?b.sqlite.lock").mkdir()
    with closing(store.Store(tmp_path / "a?b.sqlite")) as kept:
        kept.keep_step("study", "step", "{}", b"")
    assert [file.name for file in tmp_path.iterdir()] == ["a?b.sqlite"]
