from importlib.metadata import distributions

import pytest

import uqcore
from studies import CONTRACT_PLUGIN, install_plugin

FAULTS = {
    "raises": ("raise RuntimeError('no licence')", "no licence"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "misspelt": ("import uqcore\n@uqcore.hookimpl\ndef uqcore_metric(): return []", "uqcore_metric"),
    "wrong_kind": ("import uqcore\n@uqcore.hookimpl\ndef uqcore_metrics(): return [uqcore.Sampler]", "metrics"),
    "keyless": ("import uqcore\n@uqcore.hookimpl\ndef uqcore_metrics(): return [uqcore.Metric]", "key"),
}


def registry_of(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    return uqcore.Registry([point for found in distributions(path=[str(folder)]) for point in found.entry_points])


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_plugin_is_reported_and_the_rest_work(tmp_path, monkeypatch, name):
    source, reason = FAULTS[name]
    install_plugin(tmp_path, name, source)
    install_plugin(tmp_path, f"sound_{name}", CONTRACT_PLUGIN)
    registry = registry_of(tmp_path, monkeypatch)
    (failure,) = registry.failures
    assert name in failure.plugin
    assert reason in failure.reason
    assert registry.get("metrics", "cramer").key == "cramer"
    with pytest.raises(uqcore.StudyError, match=f"{name}.*did not load"):
        registry.get("metrics", "absent")


def test_a_clash_of_keys_names_both_packages_and_picks_neither(tmp_path, monkeypatch):
    for name in ("first", "second"):
        install_plugin(tmp_path, name, CONTRACT_PLUGIN)
    with pytest.raises(uqcore.StudyError, match=r"first.*second"):
        registry_of(tmp_path, monkeypatch).get("metrics", "cramer")


def test_built_in_plugins_come_only_through_entry_points():
    assert not any(uqcore.Registry([]).groups.values())
    assert uqcore.registry().failures == []


def test_every_component_and_parameter_is_documented():
    for group in uqcore.registry().groups.values():
        for component in group.values():
            assert component.headline(), component
            assert all(kind.doc for kind in component.parameters().values()), component
