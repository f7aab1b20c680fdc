"""Small files that are easy to misread, each with its right answer."""

import json
import os
import shutil
import stat
from pathlib import Path

import pandas as pd
import pytest

import offload

SACCT = ("--rename", "JobName=kind", "--rename", "NodeList=node", "--rename", "Elapsed=seconds")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fit(fogcast):
    def run(*arguments):
        done = fogcast("fit", *arguments, "--out", "m", "--no-backtest", "--draws", 200, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out) | {"err": done.err}

    return run


@pytest.fixture
def medians(fogcast):
    def run(tasks):
        rows = json.loads(fogcast("predict", tasks, "--model", "m", "--json").out)["forecasts"]
        return [row["median"] for row in rows if row["response"] == "seconds"]

    return run


@pytest.mark.parametrize(
    ("file", "seconds", "warning"),
    [
        ("deps-column.csv", 16, ""),
        ("second-after-column.csv", 12, ""),
        ("total-and-average.csv", 14, "row 5, 6: left out"),
        ("minutes-seconds.csv", 3930.25, ""),
        ("after-as-float.csv", 16, ""),
        ("after-as-list.csv", 12, ""),
        ("after-decomposed.csv", 6, ""),
        ("implied-order.dax", 20, ""),
        ("children.csv", 30, ""),
    ],
)
def test_a_plan_has_all_of_its_edges_and_only_its_tasks(fogcast, file, seconds, warning):
    done = fogcast("plan", file, "--nodes", 3, "--json")
    assert json.loads(done.out)["promised_s"] == pytest.approx(seconds)
    assert warning in done.err and ("warning" in done.err) == bool(warning)


@pytest.mark.parametrize(
    ("arguments", "used", "censored"),
    [
        (["sacct.txt"], 12, 0),
        (["sacct.txt", *SACCT, "--rename", "MaxRSS=memory_bytes"], 12, 0),
        (["status-pass.csv"], 12, 0),
        (["log.csv.gz"], 12, 0),
        (["log.xlsx"], 12, 0),
        (["usual-headers.csv"], 12, 0),
        (["aligned-by-spaces.txt"], 12, 0),
        (["good-day.csv", "bad-day.csv"], 6, 0),
        (["completed-exit-1.txt"], 6, 0),
        (["killed-at-limit.txt"], 12, 6),
        (["sacct-jobs.txt", *SACCT], 6, 0),
        (["sacct-steps.txt", *SACCT], 6, 0),
        (["two-digit-year.csv"], 12, 0),
    ],
)
def test_a_log_gives_the_right_rows_and_no_false_predictor(fit, arguments, used, censored):
    said = fit(*arguments)
    assert (said["rows_used"], said["rows_censored"]) == (used, censored)
    assert not offload.Forecaster.load("m").predictors


@pytest.mark.parametrize(
    "arguments",
    [
        ["unit-in-header.csv", "--rename", "duration_ms=seconds"],
        ["unit-in-header.csv"],
        ["usual-headers.csv"],
        ["status-one-is-success.csv", "--success", "1"],
        ["sacct.txt"],
    ],
)
def test_align_takes_71_seconds_on_the_first_pi(fit, medians, arguments):
    fit(*arguments)
    assert medians("next.csv") == pytest.approx([71, 141], rel=0.05)


def test_one_letter_makes_a_size(fit, medians):
    fit("sizes-in-m.csv")
    short, _, long, _ = medians("sizes-in-m-next.csv")
    assert short == pytest.approx(long, rel=0.07)
    fit("suffix-sizes.csv")
    assert medians("suffix-tasks.csv") == pytest.approx([40, 700], rel=0.1)


@pytest.mark.parametrize(
    ("file", "words"),
    [("status-one-is-success.csv", "--success VALUE"), ("node-case.csv", "'pi-1' and 'Pi-1'")],
)
def test_a_doubt_is_named(fit, file, words):
    assert words in fit(file)["err"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fit", "day-comma.csv", "--out", "m"), "row 4: 5 cells under a header of 4"),
        (("plan", "comment-first.json"), "line 1, column 1: not valid JSON"),
    ],
)
def test_a_fault_is_named(fogcast, arguments, words):
    done = fogcast(*arguments)
    assert done.code == 2 and words in done.err


@pytest.mark.parametrize(
    "arguments",
    [
        ("fit", "node-case.csv", "--draws", 20, "--no-backtest", "--out"),
        ("fit", "precious-log.csv", "--draws", 20, "--no-backtest", "--out"),
        ("plan", "children.csv", "--nodes", 1, "--out"),
        ("plan", "children.csv", "--nodes", 1, "--gantt"),
    ],
)
def test_another_type_of_file_is_replaced_only_by_force(fogcast, arguments):
    before = Path("precious-log.csv").read_bytes()
    done = fogcast(*arguments, "precious-log.csv")
    assert done.code == 2 and "--force" in done.err
    assert Path("precious-log.csv").read_bytes() == before
    assert fogcast(*arguments, "own").code == fogcast(*arguments, "own").code == 0
    assert fogcast(*arguments, "precious-log.csv", "--force").code == 0
    assert Path("precious-log.csv").read_bytes() != before


def test_records_in_the_way_are_kept_and_simulated_ones_are_not(fogcast):
    Path("out").mkdir()
    shutil.copy("precious-log.csv", "out/records.csv")
    assert "kept as out/records.kept-1.csv" in fogcast("simulate").err
    assert "kept" not in fogcast("simulate", "--strategy", "random").err
    [kept] = Path("out").glob("*kept*")
    assert kept.read_bytes() == Path("precious-log.csv").read_bytes()
    assert len(pd.read_csv("out/records.csv")) == 40


def test_a_model_with_real_outcomes_is_kept(fogcast, fit):
    fit("log.xlsx")
    assert "kept" not in fit("log.xlsx")["err"]
    fogcast("update", "m", "--promised", 9, "--took", 8)
    assert "kept as m.kept-1" in fit("log.xlsx")["err"]
    assert len(offload.Forecaster.load("m.kept-1").track_record) == 1


def test_a_files_mode_is_kept_and_a_read_only_one_is_refused_at_once(fogcast, fit):
    fit("log.xlsx")
    Path("m").chmod(0o600)
    fit("log.xlsx")
    assert stat.S_IMODE(Path("m").stat().st_mode) == 0o600
    Path("m").chmod(0o444)
    for out, words in (("m", "m: Permission denied"), ("next.csv/m", "Not a directory")):
        done = fogcast("fit", "log.xlsx", "--out", out)
        assert done.code == 2 and words in done.err and "Learning" not in done.err


def test_a_write_that_fails_names_the_file(fogcast, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "p.csv: No space" in fogcast("plan", "children.csv", "--nodes", 1, "--out", "p.csv").err


def test_names_outside_the_font_give_no_warning(fogcast):
    done = fogcast("plan", "chinese-names.csv", "--nodes", 3, "--gantt", "p.html")
    assert done.code == 0 and "warning" not in done.err
