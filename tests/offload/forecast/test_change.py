"""Logs that change over time: steps, drift, outliers, shocks, and kinds that come and go."""

import numpy as np
import pandas as pd
import pytest

from offload import Forecaster, InputError
from offload.forecast import settings
from offload.forecast.levels.pooling import pool
from tests.offload.forecast import kit

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")
K2 = pd.DataFrame({"kind": ["k2"]})


def fitted_on(log, replay=False):
    return Forecaster(draws=100).fit(log, replay=replay)


def median(forecaster, node="fast", tasks=K2):
    return forecaster.predict(tasks, [node])["median"][0]


def times(log, rows, factor):
    return log.assign(seconds=log["seconds"] * np.where(rows, factor, 1))


@pytest.mark.parametrize(("node", "kind"), [("fast", None), (None, "k2"), ("fast", "k2")])
def test_a_doubling_is_followed_within_five_batches_and_named(node, kind):
    log = kit.batches(35, seed=0)
    hit = (log["node"] == (node or log["node"])) & (log["kind"] == (kind or log["kind"]))
    log = times(log, hit & (log["batch"] >= 30), 2)
    forecaster, shifts = fitted_on(log[log["batch"] < 30]), []
    assert median(forecaster) == pytest.approx(30, rel=4 * 0.05 / np.sqrt(30))
    for batch in range(30, 35):
        shifts += forecaster.update(log[log["batch"] == batch]).shifts.to_dict("records")
    assert median(forecaster) == pytest.approx(60, rel=4 * 0.05 / np.sqrt(5))
    assert median(forecaster, "slow", K2.assign(kind="k0")) == pytest.approx(30, rel=0.05)
    largest = max(shifts, key=lambda shift: shift["factor"])
    assert pd.Series(largest).dropna().drop("factor").tolist() == list(filter(None, (node, kind)))
    assert largest["factor"] == pytest.approx(2, rel=0.2)


def test_a_slow_drift_is_followed():
    log = kit.batches(80, seed=1)
    log = times(log, log["node"] == "fast", np.exp(0.01 * log["batch"]))
    assert median(fitted_on(log)) == pytest.approx(30 * np.exp(0.8), rel=0.05)


def test_stalls_reach_the_tail_and_leave_the_median():
    log = kit.batches(100, seed=2)
    forecaster = fitted_on(times(log, np.random.default_rng(0).random(len(log)) < 0.04, 5))
    durations = forecaster.scenarios(K2, ["fast"], draws=8000).durations
    assert np.median(durations) == pytest.approx(30, rel=0.03)
    # About 500 recent runs decide the share.
    assert (durations > 90).mean() == pytest.approx(0.04, abs=4 * np.sqrt(0.04 / 500))


def test_a_stall_of_a_short_task_does_not_multiply_a_long_one():
    log = kit.batches(60, seed=2)
    log = times(log, log["kind"] == "k0", 0.01)
    stalls = (log["kind"] == "k0") & (np.random.default_rng(0).random(len(log)) < 0.15)
    forecaster = fitted_on(times(log, stalls, 20))
    tasks = pd.DataFrame({"kind": ["k0", "k2"]})
    short, long = forecaster.scenarios(tasks, ["fast"], draws=4000).durations[..., 0].T
    assert np.quantile(short, 0.995) > 1 and np.quantile(long, 0.995) < 45


def test_a_shock_to_all_nodes_does_not_cancel_along_a_plan():
    log = kit.batches(120, seed=3)
    shocks = np.exp(0.2 * np.random.default_rng(0).standard_normal(120))
    tasks = pd.DataFrame({"kind": log["kind"].unique()})
    durations = fitted_on(times(log, True, shocks[log["batch"]])).scenarios(tasks).durations
    # A standard deviation from about 60 batches has an error of 9%.
    assert np.log(durations.sum(axis=(1, 2))).std() == pytest.approx(0.2, rel=4 * 0.09)


def test_a_kind_that_ran_on_one_node_is_forecast_on_the_others():
    forecaster = fitted_on(kit.batches(25, seed=4))
    forecaster.update(pd.DataFrame({"batch": [25], "node": "fast", "kind": "new", "seconds": 500}))
    assert median(forecaster, "slow", K2.assign(kind="new")) == pytest.approx(1500, rel=0.1)


def test_the_rows_of_a_log_with_batches_may_come_in_any_order():
    log = kit.batches(30, seed=5)
    log = times(log, log["batch"] >= 20, 2)
    assert median(fitted_on(log[::-1], replay=True)) == pytest.approx(60, rel=0.05)


def test_a_log_without_an_order_has_no_trend():
    log = kit.batches(30, seed=5)
    log = times(log, log["batch"] >= 15, 2).drop(columns="batch")
    assert median(fitted_on(log)) == pytest.approx(30 * np.sqrt(2), rel=0.05)


def test_an_update_does_not_run_the_sampler(monkeypatch):
    log = kit.batches(26, seed=6)
    forecaster = fitted_on(log[log["batch"] < 25])
    monkeypatch.delattr("offload.forecast.regression.Regression.fit")
    assert len(forecaster.update(log[log["batch"] == 25]).records) == len(log)


def test_a_refused_update_changes_nothing():
    log = kit.batches(8, seed=7)
    forecaster = fitted_on(log)
    before = forecaster.predict(K2)
    with pytest.raises(InputError, match="cannot be negative"):
        forecaster.update(log.assign(seconds=[-1, *log["seconds"][1:]]))
    assert forecaster.update(log.head(0)).predict(K2).equals(before)


def test_only_the_new_rows_of_a_grown_log_are_unseen():
    log = kit.batches(10, seed=8)
    assert set(fitted_on(log[log["batch"] < 8]).unseen(log)["batch"]) == {8, 9}
    plain = log.drop(columns="batch")
    forecaster = fitted_on(plain[:100])
    assert (len(forecaster.unseen(plain)), len(forecaster.unseen(plain[1:]))) == (80, 179)


def test_pooling_gives_the_posterior_of_the_whole_linear_model(monkeypatch):
    monkeypatch.setattr(settings, "PRIOR_COUNT", 1e12)  # the spreads stay at their priors
    rng = np.random.default_rng(0)
    kind, node = np.argwhere(rng.random((5, 3)) < 0.7).T
    y, variance = rng.normal(3, 1, len(kind)), rng.uniform(0.01, 0.1, len(kind))
    pooled = pool(kind, node, y, variance, (5, 3), 1.0)

    kinds, nodes = np.indices((6, 4)).reshape(2, -1)
    same_kind, same_node = kinds[:, None] == kinds, nodes[:, None] == nodes
    prior = 1e4 + settings.KIND_SD**2 * same_kind + settings.NODE_SD**2 * same_node
    prior += settings.PAIR_SD**2 * (same_kind & same_node)
    seen = kind * 4 + node
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(variance))
    assert pooled.mean.ravel() == pytest.approx(gain @ y, abs=1e-3)
    assert pooled.variance.ravel() == pytest.approx(np.diag(prior - gain @ prior[seen]), abs=1e-3)


@pytest.mark.parametrize("refit_at", [None, 13, 14])
def test_a_step_is_revised_across_files_and_fits(refit_at, tmp_path):
    log = kit.stepped()
    forecaster = Forecaster(draws=100).fit(log[log["batch"] < 4])
    for batch, rows in log[log["batch"] >= 4].groupby("batch"):
        forecaster.record_outcome(100, 90).update(rows, refit=batch == refit_at, revise=True)
        forecaster.save(tmp_path / "model")
        forecaster = Forecaster.load(tmp_path / "model")
    assert forecaster.track_record["forecast_s"].isna().tolist() == [False] * 8 + [True] * 3
    forecast = forecaster.predict(pd.DataFrame({"kind": ["k2"]}), ["fast"])
    assert forecast["median"][0] == pytest.approx(60, rel=0.08)
    assert kit.log_width(forecast)[0] < 0.12


def test_a_task_that_runs_again_is_told_from_the_one_other_of_its_kind():
    tasks = pd.DataFrame({"task": list("abcd"), "kind": list("xyzz"), "seconds": [1, 2, 1, 30]})
    log = pd.concat(tasks.assign(batch=batch, node="n") for batch in range(4))
    log["seconds"] *= np.random.default_rng(0).lognormal(0, 0.03, len(log))
    medians = Forecaster(draws=100).fit(log).predict(tasks)["median"]
    assert medians.tolist() == pytest.approx([1, 2, 1, 30], rel=0.1)
