"""The study of random testbeds: its statistics, and a run as a user makes it."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import sim
from experiments.studies.testbeds import analysis, cells
from offload import Decision
from offload.strategies import Random
from sim.comparison import training
from tests.sim.kit import Calls, cluster, run, tasks


def test_a_ratios_interval_covers_on_correlated_batches():
    noise = np.random.default_rng(0).normal(size=(2000, 2, 300))
    shared, own = signal.lfilter([1], [1, -0.6], noise)[..., 100:].swapaxes(0, 1)
    found = [analysis.ratio(0.9 * (20 + s) + o, 20 + s) for s, o in zip(shared, own, strict=True)]
    covered = np.mean([each.lower < 0.9 < each.upper for each in found])
    # Blocks of 20 batches are not quite independent, which costs about a point.
    assert abs(covered - 0.94) < 3 * (0.95 * 0.05 / 2000) ** 0.5


def test_a_rates_interval_is_the_exact_one_unless_events_cluster():
    spread, ones = (np.arange(200) % 10 == 0) * 1.0, np.ones(200)
    assert analysis.rate(spread, ones)[1:] == pytest.approx(
        stats.binomtest(20, 200).proportion_ci()
    )
    assert analysis.rate(np.sort(spread), ones).upper > 0.3
    assert analysis.rate(0 * ones, ones) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 200)))
    assert np.isnan(analysis.rate(0 * ones, 0 * ones).value)


def test_nine_batches_after_a_drift_do_not_count():
    testbed = cluster(workload={"batches": 14}, drifts=[{"speed": 0.5, "batch": 3}])
    promising = Calls(lambda view: Decision({t.id: "a" for t in view.ready}, promised_s=1.5))
    table = cells.measure(testbed, run(testbed, tasks(x=1), promising))
    assert table.loc[table["counted"], "batch"].tolist() == [1, 2, 12, 13, 14]
    assert table["missed"].tolist() == [0] * 2 + [1] * 12


def test_a_streams_time_is_its_pipelines_latency():
    testbed = cluster(workload={"arrival_gap_s": 1})
    graph = tasks(x=2, y={"seconds": 2, "arrival_s": 1})
    assert cells.measure(testbed, run(testbed, graph))["time_s"].item() == pytest.approx(2.5)


def test_each_fault_is_found_and_the_worst_testbed_comes_first():
    def arm(testbed, strategy, time_s=10.0, missed=20, hot=False, promises=1):
        batch = np.arange(200)
        row = {"testbed": testbed, "strategy": strategy, "batch": batch, "counted": True}
        row |= {"time_s": time_s, "promised_s": 12.0, "promises": promises, "abandoned": 0}
        row |= {"missed": batch % missed == 0, "overheated": hot * (batch % 2)}
        return pd.DataFrame(row | {"memory_exceeded": 0})

    ours = [arm(1, "chance", 8, hot=True), arm(2, "chance", 11, 4, True), arm(3, "chance", 9)]
    theirs = [arm(1, "guarded", hot=True), arm(2, "guarded"), arm(3, "guarded")]
    summary = analysis.summarise(pd.concat([*ours, *theirs]), promises=200)
    assert summary["testbed"].tolist() == [2, 3, 1]
    assert summary["faults"].tolist() == [3, 0, 0]
    overall = analysis.overall(summary).set_index("measure")
    assert overall["value"].tolist() == pytest.approx([0.35 / 3, 0.792 ** (1 / 3), 0, 1, 1, 1])
    assert overall.index[overall["met"]].tolist() == ["too_few_promises"]


def test_a_run_writes_its_page_resumes_and_gives_files_that_compare_repeats(
    fogcast, tmp_path, monkeypatch
):
    def short_history(testbed, seed):
        return sim.simulate(testbed.with_workload(batches=12), Random(), seed).records

    monkeypatch.setattr(training, "training_history", short_history)
    command = ["study", "testbeds", "--only", 3, "--quick", "--seed", 1, "--jobs", 1]
    ran = fogcast(*command, "--out", tmp_path, "--keep", "--json")
    assert ran.code == 0, ran.err
    [row] = json.loads(ran.out)["summary"]
    assert (row["testbed"], row["promises"]) == (3, 4)
    page = re.sub('base64,[^"]*', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "Testbed 3: 3 nodes, failures" in page and not re.search(r"\bnan\b", page)
    assert "2 of 2 done earlier" in fogcast(*command, "--out", tmp_path).err

    monkeypatch.chdir(tmp_path)
    file = tmp_path / "testbeds" / "testbed-3.toml"
    assert len(sim.Testbed.load(file).nodes) == 3
    repeat = file.read_text().splitlines()[1].replace("--strategy chance", "")
    assert fogcast(*shlex.split(repeat)[2:], "--jobs", 1).code == 0
    repeated = pd.read_csv("repeated/comparison.csv")["makespan_s"].mean()
    assert repeated == pytest.approx(row["guarded_time_s"])
