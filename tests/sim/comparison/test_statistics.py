import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.report.comparison import wording
from experiments.studies.main_job.accuracy import accuracy
from sim.comparison.statistics import (
    METRICS,
    P95,
    all_differences,
    differences,
    summarise,
)
from sim.comparison.training import stream


def arm(strategy, makespans, testbed="t", **columns):
    plain = dict.fromkeys([*METRICS.keys() - {P95}, "abandoned"], 0) | {"promised_s": np.nan}
    keys = {"testbed": testbed, "strategy": strategy, "batch": 1}
    table = pd.DataFrame(keys | plain | {"makespan_s": makespans} | columns)
    return table.assign(replication=table.index + 1)


def gap(metric, ours, theirs):
    table = pd.concat([ours, theirs])
    return differences(table, ("t", "x"), ("t", "y")).set_index("metric").loc[metric]


def test_the_interval_of_a_mean_is_the_paired_one():
    rng = np.random.default_rng(0)
    shared = rng.gamma(2, 10, 40)
    ours, theirs = shared + rng.normal(1, 0.5, 40), shared
    found = gap("makespan_s", arm("x", ours), arm("y", theirs))
    expected = stats.ttest_rel(ours, theirs).confidence_interval()
    assert (found["lower"], found["upper"]) == pytest.approx(tuple(expected))


def test_the_interval_of_the_95th_percentile_covers_the_truth():
    rng, trials = np.random.default_rng(1), 60
    truth, covered = 0.2 * stats.lognorm.ppf(0.95, 0.3), 0
    for _ in range(trials):
        shared, first, second = rng.normal(0, 0.3 / np.sqrt(2), (3, 150))
        ours, theirs = arm("x", 1.2 * np.exp(shared + first)), arm("y", np.exp(shared + second))
        found = gap(P95, ours, theirs)
        covered += found["lower"] <= truth <= found["upper"]
        assert found["upper"] - found["lower"] < 0.8
    assert covered / trials >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


def test_only_replications_that_both_ran_are_paired():
    ours, theirs = arm("x", [11.0, 21.0, 900.0]), arm("y", [10.0, 20.0])
    assert gap("makespan_s", ours, theirs)["difference"] == 1


def test_a_promise_is_missed_by_lateness_or_by_losing_a_task():
    table = arm("x", [9, 11, 9, 99], promised_s=[10, 10, 10, np.nan], abandoned=[0, 0, 1, 0])
    row = summarise(table).iloc[0]
    assert (row["promises"], row["missed"]) == (3, pytest.approx(2 / 3))
    assert row["missed_lower"] == pytest.approx(stats.beta.ppf(0.025, 2, 2))


def test_pairs_share_a_testbed_or_a_strategy():
    table = pd.concat([arm(s, [1.0, 2.0], testbed) for testbed in "tu" for s in "xy"])
    pairs = all_differences(table).iloc[:, :4].drop_duplicates().agg("".join, axis=1)
    assert sorted(pairs) == ["tytx", "uxtx", "uyty", "uyux"]


@pytest.mark.parametrize(("shift", "unsure"), [(0.01, True), (5, False)])
def test_the_verdict_says_when_a_gap_may_be_luck(shift, unsure):
    ours, theirs = np.random.default_rng(2).normal(20, 1, (2, 100))
    table = pd.concat([arm("x", ours), arm("y", theirs + shift)])
    assert ("may be luck" in wording.verdict(table, summarise(table))) == unsure


@pytest.mark.parametrize(("hot_batches", "named"), [(2, True), (45, False), (90, False)])
def test_the_verdict_names_a_slower_strategy_that_is_clearly_cooler(hot_batches, named):
    fast = arm("x", np.full(100, 20.0), overheated=np.arange(100) < 50)
    slow = arm("y", np.full(100, 21.0), overheated=np.arange(100) < hot_batches)
    table = pd.concat([fast, slow])
    words = wording.verdict(table, summarise(table))
    assert ("rarest" in words) == named
    assert ("for y: 2% of batches, with a 95th percentile of 21.0 s" in words) == named


def test_accuracy_by_hand():
    past = pd.DataFrame({"kind": "k", "node": "a", "seconds": [2.0, 4.0, 99.0]})
    past["status"] = ["completed", "completed", "node_failed"]
    scored = pd.DataFrame(
        {"actual": [2.0, 4.0], "mean": 4.0, "median": 3.0, "lower": 3, "upper": 5}
    )
    row = accuracy(scored.assign(kind="k", node="a", response="seconds"), past).iloc[0]
    assert row[["rmse", "baseline_rmse", "median_error", "coverage"]].tolist() == pytest.approx(
        [np.sqrt(2), 1, 0.375, 0.5]
    )


def test_no_two_purposes_share_random_numbers():
    roots = [stream(0, "training"), stream(0, "scoring")]
    streams = [child for root in roots for child in root.spawn(32)]
    streams += [stream(0, "comparison", replication) for replication in range(32)]
    assert len({tuple(each.generate_state(2)) for each in streams}) == 96
