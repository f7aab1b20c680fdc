"""Clones here are made up, in the layouts of the real repositories."""

import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from experiments.data import boards, drift, instances
from experiments.data.sets import SETS

HOSTS = ("gaea", "hera", "jet", "orion")


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.fixture
def julia(tmp_path):
    def job(*runs):
        return {"recent": [dict(zip(("build", "date", "duration"), r, strict=True)) for r in runs]}

    jobs = {
        ":linux: test i686-linux-gnu": job(
            (9, "2025-01-02 03:04", 50), (7, "2025-01-01 10:00", 60)
        ),
        ":macos: build aarch64-apple-darwin": job((7, "2025-01-01 10:00", 20)),
        ":linux: build x86_64-linux-gnuassert": job((7, "2025-01-01 10:00", 1)),
        "whitespace": job((7, "2025-01-01 10:00", 2)),
    }
    path = tmp_path / "clones" / "julia-ci-timing" / "data" / "timing_summary.json"
    write(path, json.dumps({"jobs": jobs}))
    return path


def test_the_command_prepares_what_is_cloned_and_names_the_rest(fogcast, julia, tmp_path):
    done = fogcast("prepare", tmp_path / "clones", tmp_path / "data")
    assert done.code == 0
    assert pd.read_csv(tmp_path / "data/drift/julia.csv.gz").to_numpy().tolist() == [
        [0, "2025-01-01T10:00:00Z", "node-a", "build", 20],
        [0, "2025-01-01T10:00:00Z", "node-c", "test", 60],
        [1, "2025-01-02T03:04:00Z", "node-c", "test", 50],
    ]
    assert "julia has 3 rows; the published figures come from 2,520" in done.err
    assert "git clone https://github.com/sjchiass/pitemp" in done.out
    assert "julia-ci-timing" not in done.out
    assert all(name in fogcast("prepare", "--help").out for name in SETS)


def test_mistakes_are_named_and_nothing_is_lost(fogcast, julia, tmp_path):
    def error(*more):
        done = fogcast("prepare", tmp_path / "clones", tmp_path / "data", *more)
        assert done.code == 2
        return done.err

    assert "did you mean 'julia'" in error("--only", "julai")
    assert "git clone https://github.com/django/django-asv" in error("--only", "django")
    write(mine := tmp_path / "data/drift/julia.csv.gz", "mine")
    assert "--force" in error()
    assert mine.read_text() == "mine"
    assert fogcast("prepare", tmp_path / "clones", tmp_path / "data", "--force").code == 0
    assert fogcast("prepare", tmp_path / "clones", tmp_path / "data").code == 0
    julia.write_text("{}")
    assert "julia-ci-timing is not laid out as expected" in error()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_ufs_has_a_batch_for_each_commit_that_all_hosts_tested(fogcast, tmp_path):
    clone = tmp_path / "ufs-weather-model"

    def log(name, seconds, memory=""):
        return (
            "Checking test 001 broken results ....\n  0: The total amount of wall time = 1.0\n"
            f"Test 001 broken FAIL\nChecking test 002 {name} results ....\n"
            f"  0: The total amount of wall time    = {seconds}\n{memory}\nTest 002 {name} PASS\n"
        )

    def commit(day, files):
        for name, text in files.items():
            write(clone / "tests" / name, text)
        user = ["-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        when = os.environ | {"GIT_COMMITTER_DATE": f"2021-03-0{day}T12:00:00+02:00"}
        for step in (["init", "-q"], ["add", "-A"], [*user, "commit", "-qm", "."]):
            subprocess.run(["git", *step], cwd=clone, env=when, check=True)

    old = {f"RegressionTests_{h}.intel.log": log("a", 10.123 + i) for i, h in enumerate(HOSTS)}
    commit(1, old | {"RegressionTests_hera.gnu.log": log("a", 30)})
    commit(2, {"RegressionTests_jet.intel.log": log("a", 99)})
    (clone / "tests/logs").mkdir()
    for name in old:
        (clone / "tests" / name).rename(clone / "tests/logs" / name)
    commit(3, {})
    memory = "  0: The maximum resident set size (KB)   = 2"
    commit(4, {f"logs/RegressionTests_{h}.log": log("a_intel", 5, memory) for h in HOSTS})

    assert "is at commit" in fogcast("prepare", tmp_path, tmp_path / "data").err
    made = pd.read_csv(tmp_path / "data/drift/ufs.csv.gz").fillna(0)
    assert made["timestamp"].unique().tolist() == ["2021-03-01T10:00:00Z", "2021-03-04T10:00:00Z"]
    assert made.drop(columns="timestamp").to_numpy().tolist() == [
        [0, "gaea", "a_intel", 10.12, 0],
        [0, "hera", "a_gnu", 30, 0],
        [0, "hera", "a_intel", 11.12, 0],
        [0, "jet", "a_intel", 12.12, 0],
        [0, "orion", "a_intel", 13.12, 0],
        *([1, host, "a_intel", 5, 2048] for host in HOSTS),
    ]


def test_django_has_the_last_passed_run_of_each_day(tmp_path):
    columns = ["result", "params", "version", "started_at", "duration", "samples"]
    for commit, time_s, seconds in (("b", 100, 1.5), ("a", 200, 2.5), ("c", 86_500, 3.5)):
        results = {"ok": [[0.1], [], "", 1000 * time_s, seconds], "bad": [[None], [], "", 0, 9.0]}
        stored = {"python": "3.10", "result_columns": columns, "results": results | {"no": [None]}}
        write(tmp_path / f"results/ubuntu-latest/{commit}-conda-py3.10.json", json.dumps(stored))
    assert drift.django(tmp_path)["drift/django.csv.gz"].to_numpy().tolist() == [
        [0, "1970-01-01T00:03:20Z", "node-c", "ok", 2.5],
        [1, "1970-01-02T00:01:40Z", "node-c", "ok", 3.5],
    ]


def test_a_best_known_makespan_is_the_least_of_all_sources(tmp_path):
    names = [f"rcpsp_j{n}_j{n}{group}_1" for n in (30, 60, 120) for group in range(1, 61)]
    rows = "".join(f"{name};100\n" for name in names)
    write(tmp_path / "benchmarks/rcpsp/results/a.csv", f"Model name;Objective\n{rows}none;\n")
    write(tmp_path / "j120hrs.sm", "Par\tInst\tMakespan\n1\t1\t90\t\tMon\n6\t1\t110\t\tMon\n")
    bounds = instances.projects(tmp_path, tmp_path)["psplib/bounds.csv"].set_index("instance")
    assert bounds.loc[["j1201_1.sm", "j1206_1.sm", "j301_1.sm"], "upper"].tolist() == [90, 100, 100]

    known = [{"instance": f"mk{n:02}", "upper_bound": n} for n in range(15, 0, -1)]
    write(tmp_path / "flexible-jobshop/solutions/bks.json", json.dumps(known))
    assert instances.job_shops(tmp_path, tmp_path)["fjsp/bounds.csv"]["upper"].sum() == 55


def test_co_runners_join_each_shared_time_to_its_time_alone(tmp_path):
    header = "benchmark cores inputsize mean mean1core offset slowdown"
    series = tmp_path / "experiment/slowdown-factors-sdvbsdisparity-pi4.csv"
    write(series, f"{header}\nb 3.0 32 150.2 99.9 1.0 1.50351\n")
    (tmp_path / "data").mkdir()
    index = {"i_platform": [0, 1, 1], "i_workload": [0, 0, 1]}
    names = {"n_platform": ["iwasm-i:hc-10", "iwasm-i:hc-21"], "n_workload": ["x", "y"]}
    np.savez(tmp_path / "data/data.npz", t=[1.0, 2.0, 3.0], **index, **names)
    np.savez(tmp_path / "data/if2.npz", t=[4.0, 5.0, 6.0], i_interference0=[1, 1, 0], **index)
    pairs, series = boards.co_runners(tmp_path, tmp_path).values()
    assert pairs.to_numpy().tolist() == [
        ["hc-21", "cortex-a72", "iwasm-i", "x", "y", 2, 5],
        ["hc-21", "cortex-a72", "iwasm-i", "y", "x", 3, 6],
    ]
    assert series.to_numpy().tolist() == [["b", 32, 2, 1, 100, 150, 1.5035]]


def test_the_lotaru_traces_give_the_files_that_the_results_used(fogcast, data_dir, tmp_path):
    machines = {"a1": "asok01", "a2": "asok02"}
    for raw in data_dir.glob("lotaru/*/raw/*.csv"):
        folder = tmp_path / f"Lotaru-traces/traces/{raw.stem}/results_{raw.parts[-3]}"
        write(folder / f"execution_report_{machines.get(raw.stem, raw.stem)}.csv", raw.read_text())
    write(tmp_path / "py-lotaru/data/benchmarks/lotaru-g.csv", "node,cpu_score\n")
    done = fogcast("prepare", tmp_path, tmp_path / "data", "--only", "lotaru")
    assert (done.code, "warning" in done.err) == (0, False)
    tables = [path.relative_to(data_dir) for path in data_dir.glob("lotaru/*/*.csv")]
    assert len(tables) == 9
    for table in tables:
        assert (tmp_path / "data" / table).read_text() == (data_dir / table).read_text()
