import math
import threading
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqcore
from studies import STUDY, calibrated, direct_study, stiffnesses, write_study
from uqcore_calibration import Calibrate
from uqcore_distributions import Constant, Lognormal, Normal
from uqcore_models import PythonModel
from uqcore_tmcmc import Tmcmc


def test_an_unchanged_study_is_written_back_as_typed(tmp_path):
    assert uqcore.Study.from_file(write_study(tmp_path)).to_toml() == STUDY


@pytest.mark.slow
def test_edits_keep_the_comments_and_other_folders_keep_the_paths(tmp_path):
    study = uqcore.Study.from_file(write_study(tmp_path))
    study.inputs["k"].mean = (3.5, 5)
    study.inputs["mass"] = Lognormal(mean=2, std=0.01)
    study.steps[0].metric = "euclidean"
    study.steps.append({"type": "predict", "name": "again", "samples": 1024})
    study.to_file(tmp_path / "elsewhere" / "copy.toml")
    text = (tmp_path / "elsewhere" / "copy.toml").read_text()
    assert "# A comment that must survive." in text
    assert '"../spring.py:frequency"   # beside this file' in text
    assert uqcore.Study.from_file(tmp_path / "elsewhere" / "copy.toml").run().summary() == study.run().summary()


def _local_function():
    offsets = np.array([0.0, 1.0])

    def root(value):
        return np.sqrt(value)

    def frequency(k, mass):
        return root(k / mass) + offsets[0] * math.pi

    return frequency


@pytest.mark.parametrize("function", [_local_function(), lambda k, mass: np.sqrt(k / mass)])
def test_a_study_of_objects_is_written_to_a_file_that_gives_the_same_numbers(tmp_path, function):
    study = uqcore.Study(
        model=PythonModel(function=function, outputs=["f"]),
        data=pd.DataFrame({"note": "=1+1", "f": np.sqrt(stiffnesses() / 2)}),
        inputs={"k": Normal(mean=Normal(mean=4, std=1), std=(0.05, 0.6)), "mass": Constant(value=2)},
        steps=[Calibrate(sampler=Tmcmc(particles=100))],
    )
    study.to_file(tmp_path / "study.toml")
    assert uqcore.Study.from_file(tmp_path / "study.toml").run().summary() == study.run().summary()
    assert "'=1+1" in (tmp_path / "study_data.csv").read_text()


@pytest.mark.slow
def test_a_function_that_cannot_be_written_is_refused_but_its_results_save(tmp_path):
    lock = threading.Lock()
    study = direct_study(model=PythonModel(function=lambda x: x + lock.locked(), outputs=["y"]))
    with pytest.raises(uqcore.StudyError, match=r"'lock'.*module of its own"):
        study.to_file(tmp_path / "study.toml")
    study.run().save(tmp_path / "result.nc")
    assert "<in memory>" in uqcore.load(tmp_path / "result.nc").study


positive = st.floats(1e-6, 1e6)
pairs = st.tuples(positive, positive).map(sorted)
quantities = positive | pairs | st.fixed_dictionaries({"type": st.just("lognormal"), "mean": positive, "std": positive})
marginals = st.fixed_dictionaries(
    {"type": st.sampled_from(["normal", "gamma", "gumbel"]), "mean": quantities, "std": quantities},
    optional={"size": st.integers(1, 5)},
) | st.fixed_dictionaries({"type": st.just("scipy"), "family": st.just("t"), "df": quantities})
inputs = st.dictionaries(st.sampled_from(["a", "E", "e", "type", "σ"]), marginals, min_size=1)  # noqa: RUF001


@pytest.mark.slow
@given(inputs, inputs, st.text(min_size=1).filter(str.strip), quantities)
def test_any_study_survives_writing_editing_and_reading(first, second, name, noise):
    study = uqcore.Study(inputs=first, data={"file": "a.csv", "noise": {"y": noise}}, steps=[Calibrate(name=name)])
    again = uqcore.Study.from_toml(study.to_toml())
    assert again.to_toml() == study.to_toml()
    assert again.steps[0].name == name
    again.inputs = second
    read_back = uqcore.Study.from_toml(again.to_toml())
    assert repr(read_back.inputs) == repr(uqcore.Study(inputs=second).inputs)


def test_a_pair_with_equal_ends_is_known():
    assert Normal(mean=[2, 2], std=(1, 2)).unknowns().keys() == {"std"}
    assert tomllib.loads(uqcore.Study(inputs={"x": Normal(mean=[2, 2], std=1)}).to_toml())["inputs"]["x"]["mean"] == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_study_files_are_read_as_editors_save_them(tmp_path, encoding):
    text = STUDY + "# at 20 °C\n"
    (tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert uqcore.Study.from_file(tmp_path / "study.toml").to_toml() == text


def test_progress_is_heard_stage_by_stage_and_cancel_stops_the_run():
    heard = []
    summary = direct_study().run(channel=uqcore.Channel(heard.append)).summary()
    assert (heard[0].fraction, heard[-1].fraction) == (0, 1)
    assert heard[-1].model_runs == summary["steps"]["calibrate"]["model_runs"]
    stages = list({id(event.posterior): event.posterior for event in heard if event.posterior}.values())
    assert stages[-1].values.std(axis=0)[0] < stages[0].values.std(axis=0)[0] / 2

    channel = uqcore.Channel(lambda event: event.posterior and channel.cancel())
    with pytest.raises(uqcore.Cancelled):
        direct_study().run(channel=channel)


def test_another_step_does_not_change_the_numbers_of_the_first():
    study = direct_study()
    alone = calibrated(study)
    study.steps.insert(0, {"type": "predict", "samples": 1024})
    assert calibrated(study) == alone


def test_running_leaves_numpy_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    direct_study(metric="euclidean").run()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_a_study_past_the_limits_is_refused():
    study = direct_study(inputs={f"x{i}": {"type": "normal", "mean": 0, "std": 1, "size": 9000} for i in range(2)})
    study.model = PythonModel(function=lambda x0, x1: x0[:, 0], outputs=["y"])
    with pytest.raises(uqcore.StudyError, match="limit of 10000"):
        study.check()
