"""`update`, `backtest` and `study drift`, as a user runs them."""

import json

import pandas as pd
import pytest

import offload
from experiments.studies.drift import select
from offload.formats.tables import write_table
from tests.offload.forecast import kit

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")
LOG = kit.batches(24, seed=0).replace({"fast": "<b>$x_$"})
LOG.loc[(LOG["node"] == "<b>$x_$") & (LOG["batch"] >= 16), "seconds"] *= 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(LOG, "log.csv")
    return tmp_path


@pytest.fixture
def model(fogcast):
    early = LOG[LOG["batch"] < 14]
    write_table(early.rename(columns={"node": "box"}), "early.csv")
    fogcast("fit", "early.csv", "--rename", "box=node", "--out", "m", "--draws", 100)
    return "m"


def test_an_update_takes_only_the_new_rows_and_names_the_shift(fogcast, model):
    write_table(LOG.rename(columns={"node": "box"}), "grown.csv")
    done = fogcast("update", model, "grown.csv")
    assert "Shifted: <b>$x_$: runtimes × " in done.out
    assert len(offload.Forecaster.load(model).records) == len(LOG)
    assert json.loads(fogcast("update", model, "grown.csv", "--json").out)["rows_used"] == 0


def test_an_outcome_reaches_the_next_plan(fogcast, model, folder):
    assert fogcast("update", model, "--promised", 42, "--took", 50, "--out", "n").code == 0
    old, new = (offload.Forecaster.load(name) for name in (model, "n"))
    assert len(new.track_record) == len(old.track_record) + 1
    (folder / "tasks.csv").write_text("task,kind\na,k1\nb,k2\n")
    said = json.loads(fogcast("plan", "tasks.csv", "--model", "n", "--effort", 99, "--json").out)
    assert said["promised_s"] == offload.plan("tasks.csv", new, effort=99).promised_s
    assert "of the last 8 promises (7 replayed" in said["certificate"]["text"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "nothing to add"),
        (("--took", 3), "go together"),
        (("--took", 0, "--promised", 1), "--took must be"),
        (("log.csv", "--out", "log.csv"), "--out"),
    ],
)
def test_a_mistaken_update_is_refused(fogcast, arguments, message):
    done = fogcast("update", "m", *arguments)
    assert done.code == 2 and message in done.err


def test_a_backtest_writes_the_librarys_tables_and_a_page(fogcast, folder):
    done = fogcast("backtest", "log.csv", "--out", "out", "--effort", 200)
    assert "of 12 promises" in done.out and "100% had a choice" in " ".join(done.out.split())
    expected = offload.backtest(pd.read_csv("log.csv"), effort=200).summary
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), expected)
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x_$" in page and "<b>$" not in page


def test_the_study_pools_the_logs_of_a_folder(fogcast, folder):
    LOG[LOG["batch"] < 8].to_csv("short.csv.gz", index=False)
    rows = json.loads(fogcast("study", "drift", folder, "--json").out)["logs"]
    ours = {row["log"]: row["promises"] for row in rows if row["method"] == "fogcast"}
    assert ours == {"log": 12, "short": 4, "pooled": 16}


def test_the_selection_keeps_tasks_that_ran_on_every_node():
    chosen = select(LOG.drop(index=0))
    assert len(chosen) == len(LOG) - 3
