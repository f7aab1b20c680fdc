"""Failures and retries, in logs that are made with known rates and costs."""

import numpy as np
import pandas as pd
import pytest

import offload
from offload.forecast.failures import Failures

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")
TASK = pd.DataFrame({"kind": ["k"]})


def attempts(count=600, rates=None, chances=None, status="out_of_memory", first=0):
    """Tasks of 10 s. A node's failure costs a wait of 5 s; another retry 2 s of work and 1 s."""
    rng, rows = np.random.default_rng(first), []
    for task in range(first, first + count):
        node, start_s = "ab"[task % 2], 100.0 * task
        for attempt in range(1, 99):
            row = {"task": task, "kind": "k", "node": node, "attempt": attempt, "start_s": start_s}
            up_s = rng.exponential() / (rates or {}).get(node, 1e-12)
            if up_s < 10:
                rows.append(row | {"status": "node_failed", "seconds": up_s})
                start_s += up_s + 5
            elif rng.random() < (chances or {}).get(node, 0):
                rows.append(row | {"status": status, "seconds": 2.0})
                start_s += 3
            else:
                rows.append(row | {"status": "completed", "seconds": rng.normal(10, 0.01)})
                break
    return pd.DataFrame(rows).assign(batch=lambda table: table["task"] // 200)


def lengthened(log, nodes=("a", "b"), draws=20_000):
    durations = np.full((draws, 1, len(nodes)), 10.0)
    Failures().added(log).lengthen(durations, ["k"], list(nodes), np.random.default_rng(0))
    return durations[:, 0]


def test_a_failing_node_costs_what_renewal_theory_says():
    log = attempts(4000, rates={"a": 0.02, "b": 0.02})
    durations = lengthened(log)
    # The mean time to finish with restarts is (1 / rate + wait) × (exp(rate × seconds) − 1).
    error = 1 / np.sqrt((log["status"] != "completed").sum())
    assert durations.mean() - 10 == pytest.approx(55 * np.expm1(0.2) - 10, rel=3 * error)
    assert (durations > 10).mean() == pytest.approx(-np.expm1(-0.2), rel=3 * error)
    assert durations[durations > 10].min() >= 15


@pytest.mark.parametrize(("nodes", "delay_s"), [(2, 25), (6, 5)])
def test_the_other_nodes_take_over_from_one_that_is_out(nodes, delay_s):
    """Its task moved at once. In a long plan the others share its 25 s of absence."""
    log = pd.DataFrame(
        [("a", 1, 0, 1, "node_failed"), ("b", 2, 1, 99, "completed"), ("a", 1, 26, 99, "ok")],
        columns=["node", "attempt", "start_s", "seconds", "status"],
    ).assign(kind="k", task=["x", "x", "y"])
    durations = np.full((20, 6000, nodes), 0.5)
    names, rng = list("abcdef"[:nodes]), np.random.default_rng(0)
    Failures().added(log).lengthen(durations, ["k"] * 6000, names, rng)
    assert np.median(durations[durations > 0.5]) == pytest.approx(0.75 + delay_s, abs=0.1)


def test_nodes_are_pooled_as_far_as_they_agree():
    rates = Failures().added(attempts(rates={"a": 0.03})).frame()["failures_per_hour"]
    assert rates[0] == pytest.approx(108, rel=0.3)
    assert 0 < rates[1] < 2
    struck = (lengthened(attempts(rates={"a": 0.03}), ["a", "b", "new"]) > 10).mean(axis=0)
    assert struck[1] < struck[2] < struck[0]


@pytest.mark.parametrize("status", ["out_of_memory", "failed"])
def test_a_retry_costs_what_it_did_and_only_where_it_happens(status):
    durations = lengthened(attempts(2000, chances={"a": 0.2}, status=status))
    assert (durations > 10).mean(axis=0) == pytest.approx([0.2, 0], abs=0.035)
    assert np.median(durations[durations > 10]) == pytest.approx(13, abs=0.02)


def test_only_an_attempt_that_failed_and_was_made_again_is_a_retry():
    log = attempts(chances={"a": 0.2})
    assert (lengthened(log.assign(status="completed")) == 10).all()
    assert (lengthened(log[log["attempt"] == 1]) == 10).all()
    assert (lengthened(log.assign(attempt="first")) == 10).all()


def test_a_log_without_ids_or_times_charges_the_lost_work():
    durations = lengthened(attempts(rates={"a": 0.01})[["kind", "node", "status", "seconds"]])
    assert np.median(durations[durations > 10]) == pytest.approx(15, abs=0.7)


def test_failures_reach_the_promise_through_update_and_a_saved_model(tmp_path):
    def promise(forecaster):
        return offload.plan(TASK, forecaster, ["a"], effort=100).promised_s

    forecaster = offload.Forecaster(draws=40).fit(attempts(200))
    plain = forecaster.scenarios(TASK, failures=False).durations
    assert np.array_equal(forecaster.scenarios(TASK).durations, plain)
    assert promise(forecaster) < 10.5
    forecaster.update(attempts(rates={"a": 0.03}, first=200), refit=False).save(tmp_path / "model")
    assert promise(forecaster) > 20
    assert promise(offload.Forecaster.load(tmp_path / "model")) == promise(forecaster)


def test_a_files_failed_rows_count_once(tmp_path):
    log, path = attempts(chances={"a": 0.2}, status="failed"), tmp_path / "log.csv"
    log.to_csv(path, index=False)
    forecaster = offload.Forecaster(draws=40).fit(path)
    expected = Failures().added(log).frame()
    pd.testing.assert_frame_equal(forecaster.failures, expected)
    pd.testing.assert_frame_equal(forecaster.update(path).failures, expected)
