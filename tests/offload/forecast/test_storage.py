"""Saved forecasters."""

import json
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from offload import Forecaster, InputError
from offload.formats.logs import LogOptions
from tests.offload.forecast import kit

SAMPLES = Path(__file__).parent / "samples"
pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")


TASKS = pd.DataFrame({"task": ["a", "b"], "kind": ["align", "new"], "input_bytes": 3e8})


def assert_alike(table, expected):
    """Each median lies in the middle half of the old interval, and the widths agree to 50%."""
    amounts = (expected["response"] != "overheated").to_numpy()
    table, expected = table[amounts], expected[amounts]
    shift = np.log(table["median"].to_numpy() / expected["median"].to_numpy())
    assert (abs(shift) < 0.7 * kit.log_width(expected)).all()
    assert kit.log_width(table) == pytest.approx(kit.log_width(expected), rel=0.5)


def test_a_model_of_version_1_gives_about_the_same_forecasts(tmp_path):
    forecaster = Forecaster.load(SAMPLES / "model-v1.fogcast")
    table = forecaster.predict(TASKS, ["fast", "cloud"])
    assert_alike(table, pd.read_csv(SAMPLES / "model-v1.csv"))
    assert forecaster.log_options.rename == {"host": "node"}
    assert forecaster.scenarios(TASKS, draws=7).hazards["overheated"].margins.shape == (7, 2, 3)
    forecaster.save(tmp_path / "model")
    assert Forecaster.load(tmp_path / "model").predict(TASKS, ["fast", "cloud"]).equals(table)
    assert len(forecaster.update(forecaster.records.head(2)).records) == 62


def test_a_model_of_version_2_gives_the_same_forecasts():
    forecaster = Forecaster.load(SAMPLES / "model-v2.fogcast")
    table = forecaster.predict(TASKS, ["fast", "cloud"])
    expected = pd.read_csv(SAMPLES / "model-v2.csv")
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4, check_dtype=False)
    assert forecaster.track_record.iloc[-1][["promised_s", "makespan_s"]].tolist() == [900, 950]
    assert len(forecaster.update(forecaster.records.head(2)).records) == 122


@pytest.mark.parametrize(
    ("name", "predictors"), [("model-v3", []), ("model-v2-predictor", ["co_runners"])]
)
def test_a_models_co_runners_keep_their_use(name, predictors, tmp_path):
    forecaster = Forecaster.load(SAMPLES / f"{name}.fogcast")
    table = forecaster.predict(pd.DataFrame({"kind": ["a", "b"], "co_runners": [0, 3]}))
    expected = pd.read_csv(SAMPLES / f"{name}.csv")
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4, check_dtype=False)
    forecaster.save(tmp_path / "model")
    again = Forecaster.load(tmp_path / "model").update(forecaster.records, refit=True)
    assert list(again.predictors) == predictors
    assert bool(again.co_runners) != bool(predictors)


def test_a_model_of_version_1_keeps_a_predictor_called_co_runners(tmp_path):
    def renamed(index):
        return json.loads(json.dumps(index).replace("input_bytes", "co_runners"))

    forecaster = Forecaster.load(rewritten(tmp_path / "model", renamed))
    assert "co_runners" in forecaster.predictors
    assert not forecaster.co_runners


def test_a_model_of_version_4_remembers_the_first_batches_of_a_step():
    """It has learned `kit.stepped` up to the second batch of the step."""
    forecaster, log = Forecaster.load(SAMPLES / "model-v4.fogcast"), kit.stepped()
    forecaster.record_outcome(100, 90).update(log[log["batch"] == 14], refit=False, revise=True)
    assert set(forecaster.shifts["node"]) == {"fast"}
    assert forecaster.track_record["forecast_s"].isna().tolist() == [False] * 4 + [True] * 3


def test_a_file_names_no_class_and_no_private_field(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as archive:
        assert not re.findall(r'"[A-Z_]\w*"', archive.read("forecaster.json").decode())


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    names=st.lists(st.text(min_size=1), min_size=3, max_size=3, unique=True), seed=st.integers(0, 9)
)
def test_a_saved_model_comes_back_unchanged(tmp_path, names, seed):
    log = kit.log(30, seed).drop(columns="input_bytes")
    log["node"] = log["node"].map(dict(zip(kit.SLOWNESS, names, strict=True)))
    log["kind"] = log["mode"] = log["kind"].map(dict(zip(kit.KINDS, names, strict=True)))
    forecaster = Forecaster(seed, draws=20).fit(log)
    forecaster.log_options = LogOptions({names[0]: "node"}, kind=names[1])
    forecaster.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    assert loaded.log_options == forecaster.log_options
    assert loaded.records.to_dict("list") == log.to_dict("list")
    for other in (loaded, pickle.loads(pickle.dumps(forecaster))):
        assert other.predict(log).equals(forecaster.predict(log))


def test_one_seed_gives_one_file(tmp_path):
    for name in "ab":
        Forecaster(3, draws=20).fit(kit.log(30, seed=0)).save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def rewritten(path, change):
    with zipfile.ZipFile(SAMPLES / "model-v1.fogcast") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name.endswith(".json"):
                content = json.dumps(change(json.loads(content)))
            new.writestr(name, content)
    return path


def test_a_later_version_is_named(tmp_path):
    path = rewritten(tmp_path / "model", lambda index: index | {"version": 5})
    with pytest.raises(InputError, match=r"has version 5.*upgrade fogcast"):
        Forecaster.load(path)


def test_other_files_are_refused(tmp_path):
    whole = (SAMPLES / "model-v1.fogcast").read_bytes()
    paths = [rewritten(tmp_path / "hollow", lambda index: index | {"content": {"mapping": {}}})]
    for number, content in enumerate((b"", b"node,kind\n", whole[:-100], pickle.dumps([1]))):
        paths.append(tmp_path / str(number))
        paths[-1].write_bytes(content)
    for path in paths:
        with pytest.raises(InputError, match="not a model, or it is damaged"):
            Forecaster.load(path)
