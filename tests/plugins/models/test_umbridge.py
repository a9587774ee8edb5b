"""Models behind a real UM-Bridge server, which the tests start on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uqcore
from uqcore import RunError, StudyError
from uqcore_external import UmbridgeModel, _umbridge

pytestmark = pytest.mark.slow

pytest.importorskip("umbridge")

SERVER = """
import os, socket, sys, time
import umbridge
from aiohttp import web

class Model(umbridge.Model):
    def __init__(self, name, takes, gives, function):
        super().__init__(name)
        self.takes, self.gives, self.function = takes, gives, function
    def get_input_sizes(self, config): return self.takes
    def get_output_sizes(self, config): return self.gives
    def supports_evaluate(self): return self.function is not None
    def __call__(self, vectors, config): return self.function(*vectors, **config)

class Queued(Model):  # a stand-in for a load balancer, which starts a job to describe its model
    def get_output_sizes(self, config): return time.sleep(config["wait"]) or self.gives

def moody(x):
    moods = {1: lambda: 1 / 0, 2: lambda: [[float("nan")]], 3: lambda: time.sleep(600), 4: lambda: [[1, 2]]}
    return (moods | {5: lambda: os._exit(1)}).get(x[0], lambda: [x])()

# The package would listen on every interface.
listener = socket.create_server(("127.0.0.1", 0))
run_app = web.run_app
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
print(listener.getsockname()[1], flush=True)
umbridge.serve_models([
    Model("sum", [2], [1], lambda x: [[sum(x)]]),
    Model("ramp", [1, 2], [3, 1], lambda a, v, gain=1: [[a[0] + v[0] * t for t in range(3)], [gain * v[1]]]),
    Model("moody", [1], [1], moody),
    Model("idle", [1], [1], None),
    Model("steady", [1], [1], lambda x, slow=9: [[time.sleep(2.2 if x[0] > slow else 0.3) or x[0]]]),
    Queued("queued", [1], [1], lambda x, wait: [x]),
], max_workers=int(sys.argv[1]))
"""


@contextmanager
def serving(workers=4):
    call = [sys.executable, "-c", SERVER, str(workers)]
    with subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


@pytest.fixture(scope="module")
def url():
    with serving() as url:
        yield url


def load(url, model, inputs=None, outputs=("y",), **settings):
    return UmbridgeModel(url=url, model=model, outputs=outputs, **settings).load(inputs or {"x": 1}, Path())


def test_a_study_runs_on_the_server(url, tmp_path):
    study = uqcore.Study(
        model={"type": "umbridge", "url": url + "/", "model": "sum", "outputs": ["y"]},
        inputs=dict.fromkeys("ab", {"type": "normal", "mean": 0, "std": 1}),  # noqa: RUF024
        steps=[{"type": "reliability", "failure": "y > 1", "propagator": {"type": "pdem", "points": 60}}],
        folder=tmp_path,
    )
    summary = uqcore.Study.from_toml(study.to_toml(), tmp_path).run().summary()["steps"]["reliability"]
    assert (summary["model_runs"], summary["failed_runs"]) == (60, 0)
    assert summary["pf"]["estimate"] == pytest.approx(stats.norm.sf(0.5**0.5), abs=3 * summary["pf"]["standard_error"])


def test_vectors_histories_and_options_keep_their_order_and_precision(url):
    run = load(url, "ramp", {"a": 1, "v": 2}, ["u", "y"], histories={"u": [0, 1, 2]}, config={"gain": 2})
    found = run({"v": np.array([10, 1 / 3]), "a": 1.0})
    assert found["u"].tolist() == [1, 11, 21] and found["y"] == 2 / 3


def test_runs_that_raise_hang_or_give_nan_fail_alone(url):
    run = load(url, "moody")
    assert np.isnan(run({"x": 2.0})["y"])
    for x, message in ((1.0, "status 500"), (4.0, "InvalidOutput\nOutput vector 0 has invalid length")):
        with pytest.raises(RuntimeError, match=message):
            run({"x": x})
    with pytest.raises(RuntimeError, match=r"timeout of 0\.2 s"):
        load(url, "moody", timeout=0.2)({"x": 3.0})
    assert run({"x": 7.0}) == {"y": 7}


@pytest.mark.parametrize(
    ("model", "outputs", "message"),
    [
        ("summ", ["y"], "no model 'summ'. Did you mean 'sum'"),
        ("", ["y"], "has 6 models"),
        ("idle", ["y"], "cannot evaluate"),
        ("sum", ["y"], r"takes 2 numbers, in vectors of \[2\]; the study has 1: x"),
        ("moody", ["y", "z"], "gives 1 numbers.*the study has 2: y, z"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(url, model, outputs, message):
    with pytest.raises(StudyError, match=message):
        load(url, model, outputs=outputs)


def test_an_address_must_be_given_and_must_answer(url):
    with pytest.raises(StudyError, match="needs 'url'"):
        UmbridgeModel(outputs=["y"])
    for address in ("localhost:4242", "file:///model", "http://", "http://localhost:port"):
        with pytest.raises(StudyError, match="not a server's address"):
            UmbridgeModel(url=address, outputs=["y"])
    with pytest.raises(StudyError, match="no UM-Bridge model answers.*status 404"):  # noqa: RUF043
        load(url + "/elsewhere", "sum")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(StudyError, match="Start the server"):
            load(f"http://127.0.0.1:{deaf.getsockname()[1]}", "sum")
    assert UmbridgeModel.parameters()["url"].trusted_only


def test_a_server_that_dies_fails_its_run_and_then_stops_the_study(monkeypatch):
    monkeypatch.setattr(_umbridge, "_SECONDS_BEFORE_RETRIES", (0.1,))
    with serving() as url:
        run = load(url, "moody")
        with pytest.raises(RuntimeError, match="broke off"):
            run({"x": 5.0})
    with pytest.raises(RunError, match="no longer answers"):
        run({"x": 0.0})


def test_the_timeout_covers_a_description_that_is_slow_to_come(url, monkeypatch):
    monkeypatch.setattr(_umbridge, "_LEAST_SECONDS_TO_DESCRIBE", 0.1)
    monkeypatch.setattr(_umbridge, "_USUAL_SECONDS_TO_DESCRIBE", 0.3)
    assert load(url, "queued", config={"wait": 1}, timeout=60)({"x": 2.0}) == {"y": 2}
    with pytest.raises(StudyError, match="raise `timeout`"):
        load(url, "queued", config={"wait": 1})


def answers(model, x, **options):
    class Ask(uqcore.Step):
        def run(self, context):
            return uqcore.StepResult({"y": context.model({"x": np.array(x)})["y"].tolist()})

    inputs = {"x": {"type": "normal", "mean": 0, "std": 1}}
    study = uqcore.Study(model={"type": "umbridge", "outputs": ["y"], **model}, inputs=inputs, steps=[Ask()])
    return study.run(**options).steps.popitem()[1].summary


@pytest.mark.parametrize("workers", [1, 5])
def test_time_in_the_queue_of_a_server_with_one_worker_fails_no_run(workers):
    """One run is truly too slow, and holds up those behind it."""
    x = [0.0, 1.0, 2.0, 10.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]
    with serving(workers=1) as url:
        summary = answers({"url": url, "model": "steady", "timeout": 1}, x, workers=workers)
    assert summary == {"model_runs": 10, "failed_runs": 1, "y": [None if each > 9 else each for each in x]}


def test_a_server_that_one_run_blocks_stops_the_study_and_fails_no_other_run():
    with serving(workers=1) as url, pytest.raises(RunError, match="one that hangs may block it"):
        answers({"url": url, "model": "moody", "timeout": 0.4}, [7.0, 3.0, 8.0, 9.0])
