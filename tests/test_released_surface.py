"""What was written against the release 062253d, or stored with it, still works."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import surface
import uqcore

RELEASED = Path(__file__).parent / "core" / "formats" / "released"
PINNED = json.loads((RELEASED / "surface.json").read_text(encoding="utf-8"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def takes_old_calls(old, new):
    """Every old argument keeps its name and place, and none has become required."""
    if old is None:
        return True
    if new is None:
        return False
    old_places, new_places = ([name for name, kind, _ in each if kind in BY_POSITION] for each in (old, new))
    optional = {name: may_be_left_out or kind.startswith("VAR") for name, kind, may_be_left_out in new}
    needed_before = {name for name, _, may_be_left_out in old if not may_be_left_out}
    return (
        new_places[: len(old_places)] == old_places
        and all(name in optional for name, _, _ in old)
        and all(is_optional or name in needed_before for name, is_optional in optional.items())
    )


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        (lambda a, b=1, c=2: 0, True),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, b: 0, False),
        (lambda a: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_the_comparison_of_arguments_sees_a_break(new, kept):
    assert takes_old_calls(surface.arguments(lambda a, b=1: 0), surface.arguments(new)) == kept


def test_public_names_keep_their_arguments():
    now = surface.public_names()
    assert [name for name in PINNED["names"] if name not in now] == []
    assert [name for name, old in PINNED["names"].items() if not takes_old_calls(old, now[name])] == []


def test_components_keep_their_keys_parameters_and_choices():
    now = surface.study_keys()
    for key, parameters in PINNED["study keys"].items():
        assert set(parameters) <= set(now[key]), key
        for name, new in now[key].items():
            old = parameters.get(name, {"required": False, "choices": None})
            assert new["required"] <= old["required"], (key, name)
            assert set(old["choices"] or ()) <= set(new["choices"] or old["choices"] or ()), (key, name)


def test_commands_keep_their_flags():
    now = surface.flags()
    for command, old in PINNED["flags"].items():
        assert set(old["options"]) <= set(now[command]["options"]), command
        assert old["positional"] <= now[command]["positional"], command


def test_a_released_result_opens_whole():
    loaded = uqcore.load(RELEASED / "result.nc")
    assert loaded.summary() == json.loads((RELEASED / "summary.json").read_text(encoding="utf-8"))
    assert all(len(shape.table()) for step in loaded.steps.values() for shape in step.shapes.values())
    tests = uqcore.Data(file="tests.csv", conditions=["load"]).observe([], RELEASED, {"y": np.array([0, 0.5, 1, 2])})
    np.testing.assert_array_equal(loaded.data.histories["y"].values, tests.histories["y"].values)
    np.testing.assert_array_equal(loaded.data.conditions["load"], tests.conditions["load"])


def test_a_released_run_that_was_stopped_resumes_from_its_finished_step(tmp_path, monkeypatch):
    """It needs the same fingerprint of the model and the same record of the study. Runs are in test_store.py."""
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / "study.runs.sqlite")) as store:
        settings = json.loads(store.execute("SELECT record FROM study").fetchone()[0])["settings"]
    prefix = "the version of "
    versions = {name.removeprefix(prefix): value for name, value in settings.items() if name.startswith(prefix)}
    monkeypatch.setattr("uqcore._study.resume.installed_versions", lambda: versions)
    heard = []
    results = uqcore.Study.from_file(tmp_path / "study.toml").run(resume=True, channel=uqcore.Channel(heard.append))
    assert [each.message for each in heard if each.step == "calibrate"] == ["finished earlier"]
    released = json.loads((RELEASED / "summary.json").read_text(encoding="utf-8"))["steps"]
    assert results.summary()["steps"]["calibrate"] == released["calibrate"]
