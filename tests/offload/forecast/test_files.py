"""The library does from files what the commands do."""

import re
from pathlib import Path

import pandas as pd
import pytest

import offload
from experiments.cli.flags import with_flags
from tests.offload.forecast import kit

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kit.batches(5, seed=0).rename(columns={"node": "box"}).to_csv("log.csv", index=False)
    Path("tasks.csv").write_text("task,kind,seconds,after\na,k1,4,\nb,k2,6,a\nc,k2,8,\n")


def test_fitting_predicting_and_planning_give_the_commands_results(fogcast):
    fogcast("fit", "log.csv", "--rename", "box=node", "--draws", 40, "--out", "m", "--no-backtest")
    fogcast("predict", "tasks.csv", "--model", "m", "--out", "forecasts.csv")
    fogcast("plan", "tasks.csv", "--model", "m", "--effort", 99, "--out", "plan.csv")
    log = offload.read_logs("log.csv", offload.LogOptions(rename={"box": "node"}))
    forecaster = offload.Forecaster(draws=40).fit(log)
    forecaster.save("same")
    assert Path("same").read_bytes() == Path("m").read_bytes()
    pd.testing.assert_frame_equal(forecaster.predict("tasks.csv"), pd.read_csv("forecasts.csv"))
    plan = offload.plan("tasks.csv", forecaster, effort=99).plan
    schedule = offload.schedule(offload.read_problem("tasks.csv", forecaster), plan)
    pd.testing.assert_frame_equal(schedule, pd.read_csv("plan.csv"))
    assert len(forecaster.update("log.csv").records) == len(log.records)


def test_recorded_runtimes_need_no_forecaster():
    assert offload.plan("tasks.csv", nodes=2).value == 10
    assert offload.plan(["tasks.csv"], speeds=[2.0]).value == 9


def test_an_error_names_an_argument_and_the_command_its_flag(fogcast):
    Path("kindless.csv").write_text("node,seconds\na,1\na,2\n")
    with pytest.raises(offload.InputError, match=re.escape("`rename={'COLUMN': 'kind'}`")):
        offload.Forecaster().fit("kindless.csv")
    said = fogcast("fit", "kindless.csv", "--out", "m").err
    assert "--rename COLUMN=kind, or the one kind with --kind NAME" in said
    assert with_flags("`nodes=['a']`, `nodes='a=2'`, `other`") == "--node a, --nodes a=2, `other`"


def test_no_library_module_names_a_flag():
    root = Path(offload.__file__).parents[1]
    for package in ("bsmrmr", "offload", "sim"):
        for path in (root / package).rglob("*.py"):
            assert not re.search(r"--[a-z{]", path.read_text(encoding="utf-8")), path
