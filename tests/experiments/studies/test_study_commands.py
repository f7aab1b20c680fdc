"""The four studies, as a user runs them."""

import json
import re

import pandas as pd
import pytest

import sim
from experiments.studies.findings import Findings
from sim.comparison.factorial import run_factorial
from sim.comparison.training import stream

SMALL_FACTORIAL = ["factorial", "--quick", "--selection", "random", "--copies", "3"]
STRATEGY = """
from offload.strategies import Random

class Picky(Random):
    made = 0

    def __init__(self):
        super().__init__()
        Picky.made += 1
        if Picky.made == 3:
            raise RuntimeError("not today")
"""


@pytest.fixture
def study(fogcast, tmp_path):
    return lambda *arguments: fogcast("study", *arguments, "--jobs", 1, "--out", tmp_path)


@pytest.mark.parametrize(
    ("name", "rows", "figures"),
    [
        ("numerical", {"summary": 33, "replicates": 66, "contests": 16, "traces": 2400}, 3),
        ("case", {"summary": 21 * 3, "nodes": 63, "responses": 105, "dependence": 40}, 5),
        ("sensitivity", {"summary": 96, "effects": 15, "folds": 192}, 2),
        ("factorial", {"anova": 64, "effects": 60, "runs": 32, "records": 960}, 4),
    ],
)
def test_a_quick_run_writes_tables_figures_a_page_and_its_record(
    study, tmp_path, name, rows, figures
):
    ran = study(name, "--quick", "--seed", 4, "--json")
    assert ran.code == 0, ran.err
    printed, record = json.loads(ran.out), json.loads((tmp_path / "study.json").read_text())
    assert {table: len(pd.read_csv(tmp_path / f"{table}.csv")) for table in rows} == rows
    assert len(printed["summary"]) == next(iter(rows.values()))
    assert len(list(tmp_path.glob("figures/*.svg"))) == figures
    assert (record["study"], record["settings"]["seed"], record["failures"]) == (name, 4, [])
    assert record["versions"]["pandas"] == pd.__version__
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search("<h1>.*(simulated|generated)", page)
    assert not re.search(r'(src|href)="(?!data:)|\bnan\b', re.sub('base64,[^"]*', "", page))
    assert (tmp_path / "timings.csv").exists()
    assert not (tmp_path / "checkpoint").exists()


def test_kept_cells_serve_a_larger_run_but_not_another_seed(study, tmp_path):
    small = ["numerical", "--quick", "--method", "bs-glm"]
    assert study(*small, "--replicates", 1, "--keep").code == 0
    refused = study(*small, "--seed", 1)
    assert refused.code == 2
    assert "other settings (seed)" in refused.err
    assert "2 of 4 done earlier" in study(*small).err
    assert pd.read_csv(tmp_path / "summary.csv")["count"].eq(2).all()


def test_a_new_run_removes_the_studys_stale_files_and_no_others(tmp_path):
    out, table = tmp_path / "out", pd.DataFrame({"a": [1]})
    Findings("", "", None, {"runs": table, "effects": table}, [], []).write(out, "factorial", {})
    record = json.loads((out / "study.json").read_text())
    (out / "study.json").write_text(json.dumps(record | {"files": [*record["files"], "../a.csv"]}))
    for file in (tmp_path / "a.csv", out / "mine.csv"):
        file.touch()
    Findings("", "", None, {"runs": table}, [], []).write(out, "factorial", {})
    assert sorted(path.name for path in tmp_path.rglob("*.csv")) == [
        "a.csv",
        "mine.csv",
        "runs.csv",
    ]


def test_the_factorial_study_repeats_the_main_jobs_runs(study, tmp_path):
    assert study("factorial", "--replicates", 1, "--seed", 2).code == 0
    expected = run_factorial(sim.Testbed.default(), stream(2, "training"), 1)
    assert (tmp_path / "runs.csv").read_text() == expected.runs.to_csv(index=False)
    assert (tmp_path / "records.csv").read_text() == expected.records.to_csv(index=False)


def test_a_strategy_that_learns_is_not_scored_on_its_history(study, tmp_path, monkeypatch):
    seeds, simulate = [], sim.simulate

    def noted(testbed, strategy, seed):
        seeds.append(seed.spawn_key)
        return simulate(testbed.with_workload(batches=1, pipelines=1), strategy, seed)

    monkeypatch.setattr(sim, "simulate", noted)
    monkeypatch.setattr("sim.comparison.factorial.simulate", noted)
    monkeypatch.setattr(Findings, "write", lambda *_: None)
    ran = study(*SMALL_FACTORIAL, "--pipelines", 2, "--offloading", "time-balanced,closest")
    assert ran.code == 0, ran.err
    assert len(set(seeds)) == len(seeds) == 32 + 4


def test_a_failed_run_is_reported_and_the_whole_replicates_are_analysed(study, tmp_path):
    (tmp_path / "mine.py").write_text(STRATEGY)
    levels = f"random,closest,{tmp_path}/mine.py:Picky"
    arguments = [*SMALL_FACTORIAL, "--pipelines", 2, "--replicates", 3, "--offloading", levels]
    ran = study(*arguments)
    assert ran.code == 2
    assert re.search("run 9, .*not today", ran.err)
    assert "not today" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 8
    assert list(pd.read_csv(tmp_path / "anova.csv")["freedom"][:2]) == [2, 3]
    assert "8 of 9 done earlier" in study(*arguments).err
    assert list(pd.read_csv(tmp_path / "anova.csv")["freedom"][:2]) == [2, 6]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["numerical", "--method", "ridge"], "unknown method 'ridge'"),
        (["factorial", "--offloading", "random,best"], "unknown strategy 'best'"),
        (["factorial", "--copies", "all,some"], "copies"),
        (["case", "--logs", "nowhere"], "nowhere is not a folder"),
        (["case", "--logs", ".", "--replicates", "3"], "not for --logs"),
        (["sensitivity", "--full", "--quick"], "contradict"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(study, tmp_path, arguments, message):
    ran = study(*arguments)
    assert ran.code == 2
    assert message in ran.err
    assert not list(tmp_path.iterdir())
