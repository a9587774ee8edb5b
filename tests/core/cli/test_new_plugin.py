"""A new plugin of each kind is written, installed, tested and used, as its author would."""

import json
import os
import subprocess
import sys

import pytest

from studies import command
from uqcore._cli.new_plugin import KINDS

OFFERED = """
import json, pathlib, uqcore
from uqcore_dashboards._draft import Draft
draft = Draft.blank(pathlib.Path())
kinds = (uqcore.Metric, uqcore.Likelihood, uqcore.Sampler, uqcore.Propagator, uqcore.Marginal)
print(json.dumps({kind.group: [each.key for each in draft.choices(kind)] for kind in kinds}))
"""


@pytest.mark.slow
def test_each_kind_installs_passes_its_tests_and_is_offered(tmp_path):
    folders = [f"./my-{kind}" for kind in KINDS]
    for folder, kind in zip(folders, KINDS, strict=True):
        assert command("new-plugin", folder, "--kind", kind, cwd=tmp_path).returncode == 0

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", "site", *folders)
    assert f"{2 * len(KINDS)} passed" in python("-m", "pytest", *folders)
    listed, offered = json.loads(python("-m", "uqcore", "plugins", "--json")), json.loads(python("-c", OFFERED))
    for kind, group in KINDS.items():
        assert f"package uqcore-my-{kind}" in listed[group][f"my-{kind}"]["plugin"]
        assert f"my-{kind}" in offered[group]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("fresh", "metrik", "Did you mean 'metric'"),
        ("3 gaps", "metric", "cannot name a package"),
        ("wasserstein", "metric", "installed plugin"),
        ("taken", "metric", "would be overwritten"),
    ],
)
def test_a_bad_name_or_kind_writes_nothing(tmp_path, name, kind, message):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "notes.txt").write_text("mine")
    done = command("new-plugin", name, "--kind", kind, cwd=tmp_path)
    assert (done.returncode, message in " ".join(done.stderr.split())) == (2, True)
    assert [file.name for file in tmp_path.rglob("*")] == ["taken", "notes.txt"]
