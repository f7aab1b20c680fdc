"""`fit`, `predict` and `plan`, as a user runs them."""

import json

import pandas as pd
import pytest

from offload import Forecaster
from offload.formats.tables import read_table, text_column, write_table
from tests.offload.forecast import kit

NAMES = ["<script>alert(1)</script>", "=1+1", "01", "$a_$"]
TASKS = f"""\
task,kind,input_bytes,after
{NAMES[0]},align,20000000,
{NAMES[1]},sort,20000000,{NAMES[0]}
{NAMES[2]},align,5000000,
{NAMES[3]},report,5000000,{NAMES[1]} {NAMES[2]}
"""
DAX = """<adag>
  <job id="a" name="align" runtime="{}"><uses file="f" link="output" size="125000000"/></job>
  <job id="b" name="sort" runtime="10"><uses file="f" link="input" size="125000000"/></job>
  <job id="c" name="sort" runtime="10"><uses file="f" link="input" size="125000000"/></job>
  <child ref="b"><parent ref="a"/></child><child ref="c"><parent ref="a"/></child>
</adag>"""
QUICK = ("--effort", 2000)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.fogcast"
    Forecaster(draws=200).fit(kit.log(400, seed=0)).save(path)
    return path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tasks.csv").write_text(TASKS)
    (tmp_path / "run.xml").write_text(DAX.format(4))
    (tmp_path / "shop.txt").write_text("2 2\n2 2 0 3 1 4 1 1 5\n1 1 0 6\n")
    return tmp_path


@pytest.fixture
def as_json(fogcast):
    def run(*arguments):
        done = fogcast(*arguments, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run


def test_fit_counts_its_rows_names_the_columns_and_ends_with_a_backtest(fogcast, as_json):
    log = kit.log(150, seed=1).assign(status=["FAILED"] * 3 + ["timeout"] + ["ok"] * 146, site="x")
    log = log.assign(seconds=1000 * log["seconds"]).rename(columns={"seconds": "Wall"})
    write_table(log, "log.csv")
    arguments = ("fit", "log.csv", "--rename", "Wall=seconds", "--unit", "Wall=ms", "--out", "m")
    said = " ".join(fogcast(*arguments, "--draws", 100).out.split())
    assert "Read 150 rows and used 147. Left out: 3 with status failed." in said
    assert "response on a log scale: Wall (as seconds)" in said
    assert "Backtest: the largest fifth" in said and "worst kinds, by median error: sort" in said
    found = as_json(*arguments, "--draws", 100)
    assert (found["rows_read"], found["rows_used"], found["rows_censored"]) == (150, 147, 1)
    assert {c["column"]: c["role"] for c in found["columns"]}["site"] == "unused"
    assert 0 < found["backtest"]["median_error"] < 0.3
    forecasts = as_json("predict", "tasks.csv", "--model", "m", "--nodes", "fast")["forecasts"]
    assert forecasts[0]["median"] == pytest.approx(45, rel=0.1)


def test_predict_writes_every_task_on_every_node(fogcast, model, folder):
    assert fogcast("predict", "tasks.csv", "--model", model, "--out", "f.csv").code == 0
    table = read_table("f.csv")
    assert table.columns == ["task", "node", "response", "mean", "median", "lower", "upper"]
    assert text_column(table, "task") == [name for name in NAMES for _ in kit.SLOWNESS]
    assert "\n=" not in (folder / "f.csv").read_text()


def test_predict_warns_on_standard_error(fogcast, model):
    done = fogcast("predict", "tasks.csv", "--model", model, "--nodes", "cloud", "--json")
    assert "warning: the log has no task on node 'cloud'" in done.err
    assert json.loads(done.out)["nodes"] == ["cloud"]


def test_a_plan_keeps_its_promise_against_the_truth(as_json, model):
    found = as_json("plan", "tasks.csv", "--model", model, "--nodes", "fast,slow", *QUICK)
    assert found["sequences"]["fast"] == [NAMES[0], NAMES[1], NAMES[3]]
    assert found["certificate"]["holds"] and found["lower_bound"] <= found["value"]
    # The chain is 45 s, 4.5 s and 20 s at the median. Its true 95th percentile is about 76 s.
    assert found["promised_s"] == pytest.approx(76.5, abs=3)
    assert found == as_json("plan", "tasks.csv", "--model", model, "--nodes", "fast,slow", *QUICK)


def test_plan_says_who_runs_what_and_writes_names_as_text(fogcast, model, folder):
    files = ("--gantt", "plan.html", "--out", "plan.csv")
    done = fogcast("plan", "tasks.csv", "--model", model, "--nodes", "fast=2", *files, *QUICK)
    said = " ".join(done.out.split())
    assert all(part in said for part in (*NAMES, "fast-2:", "at least 95%", "95% confidence"))
    page = (folder / "plan.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    assert sorted(text_column(read_table("plan.csv"), "task")) == sorted(NAMES)


@pytest.mark.parametrize(
    ("arguments", "makespan_s"),
    [
        (("run.xml", "--nodes", 1), 24),
        (("run.xml", "--nodes", 2), 15),
        (("run.xml", "--nodes", 2, "--bandwidth-mbit", "inf"), 14),
        (("run.xml", "--speeds", "2,0.1"), 12),
        (("shop.txt",), 9),
    ],
)
def test_files_that_state_their_runtimes_need_no_model(as_json, arguments, makespan_s):
    found = as_json("plan", *arguments, *QUICK)
    assert (found["tasks"], found["promised_s"]) == (3, pytest.approx(makespan_s))


def test_several_runs_are_scenarios_and_a_model_of_them_gives_a_promise(fogcast, as_json, folder):
    runs = [f"run-{seconds}.xml" for seconds in (4, 5, 6)]
    for name, seconds in zip(runs, (4, 5, 6), strict=True):
        (folder / name).write_text(DAX.format(seconds))
    done = fogcast("plan", *runs, "--nodes", 2, "--json", *QUICK)
    found = json.loads(done.out)
    assert (found["scenarios"], found["value"], found["promised_s"]) == (3, 17, None)
    assert "too few for a promise" in done.err
    as_json("fit", *runs, "--out", "m", "--draws", 100)
    assert 16 < as_json("plan", runs[0], "--model", "m", "--nodes", 2, *QUICK)["promised_s"] < 25


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --out m", "absent.csv: No such file"),
        ("fit tasks.csv --out m", "tasks.csv: no column 'node'"),
        ("fit tasks.csv --out tasks.csv", "--out would overwrite tasks.csv"),
        ("fit tasks.csv --rename node --out m", "write it as COLUMN=NAME"),
        ("fit tasks.csv --decimal x --out m", "the decimal mark must be"),
        ("predict tasks.csv --model tasks.csv", "tasks.csv: this is not a model"),
        ("predict tasks.csv --model MODEL --level 90", "--level"),
        ("predict shop.txt --model MODEL", "needs no model"),
        ("plan tasks.csv", "--model MODEL"),
        ("plan run.xml", "--nodes N"),
        ("plan run.xml --nodes 2 --speeds 1", "must be 2 numbers above 0"),
        ("plan run.xml --nodes 2 --method best", "choose from"),
        ("plan shop.txt --nodes 2", "names its own machines"),
        ("plan tasks.csv --model MODEL --nodes 2", "which of the model's 3 nodes"),
        ("plan tasks.csv --model MODEL --risk 0", "--risk"),
        ("plan tasks.csv --model MODEL --risk 1e-12", "past the limit"),
    ],
)
def test_a_mistake_exits_2_with_one_line(fogcast, model, folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = fogcast(*(model if word == "MODEL" else word for word in line.split()))
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_every_real_workflow_and_job_shop_plans(as_json, data_dir):
    bounds = pd.read_csv(data_dir / "fjsp" / "bounds.csv", index_col="name")["lower"]
    for path in sorted((data_dir / "fjsp").glob("[!b]*")):
        found = as_json("plan", path, "--method", "heft")
        assert found["promised_s"] >= bounds[path.stem.partition("_")[0]]
    for path in [*(data_dir / "wfformat").iterdir(), *(data_dir / "dax").iterdir()]:
        found = as_json("plan", path, "--nodes", 4, "--method", "heft")
        assert sum(map(len, found["sequences"].values())) == found["tasks"]
        assert found["promised_s"] >= found["lower_bound"] > 0
