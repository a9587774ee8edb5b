"""A study of a slow model that logs its runs, and can be told to misbehave at a given one."""

import json
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager

import psutil

import uqcore

STUDY = """\
seed = 5

[model]
type = "python"
function = "beam.py:deflection"
outputs = ["y"]
vectorized = false

[inputs.load]
type = "normal"
mean = 1
std = 0.3

[[steps]]
type = "reliability"
name = "service"
failure = "y > 2.2"
propagator = { type = "monte-carlo", samples = 20 }

[[steps]]
type = "reliability"
name = "collapse"
failure = "y > 2.5"
propagator = { type = "monte-carlo", samples = 20 }
"""
MODEL = """\
import os, signal, subprocess, sys, time
from pathlib import Path

from section import STIFFNESS

LOGS = Path({logs!r})


def deflection(load):
    trap = LOGS / "trap.py"
    if trap.exists():
        exec(trap.read_text(), globals(), {{"load": load, "made": len((LOGS / "runs").read_text().splitlines())}})
    time.sleep(0.02)
    with (LOGS / "runs").open("a") as log:
        log.write(f"{{load!r}} {{os.getpid()}} {{__file__}}\\n")
    if load < 0.65:
        raise ValueError("no convergence in " + __file__ + "\\nat " + str(time.time()))
    return load / STIFFNESS
"""


class Bench:
    def __init__(self, root, study=STUDY):
        self.folder, self.logs = root / "study", root / "logs"
        self.folder.mkdir()
        self.logs.mkdir()
        self.file = self.folder / "study.toml"
        self.store = self.folder / "study.runs.sqlite"
        self.file.write_text(study)
        (self.folder / "beam.py").write_text(MODEL.format(logs=str(self.logs)))
        (self.folder / "section.py").write_text("STIFFNESS = 0.5\n")
        self.clear_log()

    def clear_log(self):
        (self.logs / "runs").write_text("")

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def trap(self, code):
        """Code that each run starts with. It sees `load`, and how many runs were `made` before."""
        (self.logs / "trap.py").write_text(code)

    def once_after(self, made, action):
        self.trap(f"if made >= {made}:\n try: os.mkdir(LOGS / 'sprung')\n except OSError: pass\n else: {action}")

    def log(self, column):
        return [line.split(" ", 2)[column] for line in (self.logs / "runs").read_text().splitlines()]

    @property
    def made(self):
        return len(self.log(0))

    @property
    def repeated(self):
        return [load for load, count in Counter(self.log(0)).items() if count > 1]

    def run(self, **options):
        return uqcore.Study.from_file(self.file).run(**options).summary()

    def start(self, *flags, **options):
        call = [sys.executable, "-m", "uqcore", "run", str(self.file), "--json", *map(str, flags)]
        # A shell's background job ignores Ctrl-C, and so would its children. A handler is not inherited.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            return subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
        finally:
            signal.signal(signal.SIGINT, before)

    def command(self, *flags):
        out, err = (process := self.start(*flags)).communicate(timeout=300)
        assert process.returncode == 0, err
        return json.loads(out)


def runs_in(summary, key="model_runs"):
    return sum(step[key] for step in summary["steps"].values())


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def notices_into(heard):
    return uqcore.Channel(lambda progress: progress.notice and heard.append(progress.notice))


@contextmanager
def loopback_cluster(workers, processes=True):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with LocalCluster(n_workers=workers, threads_per_worker=1, processes=processes, **options) as cluster:
        cluster.wait_for_workers(workers)
        yield cluster
