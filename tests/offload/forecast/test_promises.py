"""The track record, `plan` and `backtest`."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import special

import offload
from offload import Forecaster, InputError
from tests.offload.forecast import kit

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")
TASKS = pd.DataFrame({"task": list("abc"), "kind": "align", "input_bytes": 2e7})
QUICK = {"effort": 500}


def missed(log_makespans, risk):
    """By a forecast that always expects log makespans of 0 ± 0.1."""
    forecaster = Forecaster()
    for took in log_makespans:
        promised = np.exp(-0.1 * special.ndtri(risk)) * forecaster.evidence(risk).factor
        forecaster.record_outcome(promised, np.exp(took), risk=risk)
    return 1 - forecaster.track_record["kept"].mean()


@pytest.mark.parametrize("risk", [0.05, 0.2])
@pytest.mark.parametrize(("bias", "sd"), [(0, 0.1), (0.5, 0.1), (-0.7, 0.1), (0, 0.4), (0, 0.01)])
def test_misses_come_to_the_risk_from_either_side(risk, bias, sd):
    share = missed(np.random.default_rng(0).normal(bias, sd, 1000), risk)
    assert share == pytest.approx(risk, abs=4 * np.sqrt(risk * (1 - risk) / 1000))


def test_a_result_says_what_its_promise_rests_on(fitted):
    forecaster = copy.deepcopy(fitted)
    first = offload.plan(TASKS, forecaster, **QUICK)
    assert "no record yet" in str(first)
    for _ in range(10):
        result = offload.plan(TASKS, forecaster, **QUICK)
        forecaster.record_outcome(result, 2 * first.value * 0.999)
    record, later = forecaster.track_record, offload.plan(TASKS, forecaster, **QUICK)
    assert f"kept {record['kept'].sum()} of the last 10 promises" in str(later)
    assert later.promised_s > 1.7 * first.promised_s
    assert offload.plan(TASKS, forecaster, risk=0.2, **QUICK).promised_s > 1.7 * first.promised_s
    deadline_s = 1.3 * first.promised_s
    assert offload.plan(TASKS, fitted, deadline_s=deadline_s, **QUICK).certificate.holds
    assert not offload.plan(TASKS, forecaster, deadline_s=deadline_s, **QUICK).certificate.holds


def test_a_fit_seeds_the_record_and_a_file_keeps_it(tmp_path):
    forecaster = Forecaster(draws=40).fit(kit.batches(20, seed=0)).record_outcome(50, 40)
    assert forecaster.track_record["replayed"].tolist() == [True] * 10 + [False]
    forecaster.save(tmp_path / "model")
    assert Forecaster.load(tmp_path / "model").track_record.equals(forecaster.track_record)


def test_a_fit_without_the_replay_forecasts_alike_and_has_no_record():
    log, tasks, shares = kit.batches(8, seed=0), pd.DataFrame({"kind": ["k1"]}), []
    bare = Forecaster(draws=40).fit(
        log, lambda *step: shares.append(np.divide(*step)), replay=False
    )
    assert bare.track_record.empty
    assert shares[-1] == 1
    assert bare.predict(tasks).equals(Forecaster(draws=40).fit(log).predict(tasks))


@pytest.mark.parametrize("outcome", [(0, 5), (5, -1), (5, np.nan), (np.inf, 5), ("5 s", 5)])
def test_an_impossible_outcome_is_refused(outcome):
    with pytest.raises(InputError):
        Forecaster().record_outcome(*outcome)


@pytest.mark.parametrize("options", [{"draws": 0}, {"risk": 1}, {"nodes": ["mid", "mid"]}])
def test_a_bad_argument_of_plan_is_named(fitted, options):
    with pytest.raises(InputError, match=next(iter(options))):
        offload.plan(TASKS, fitted, **options)


def test_later_rows_cannot_reach_an_earlier_promise():
    log = kit.batches(24, seed=1)
    changed = log.assign(seconds=log["seconds"] * np.where(log["batch"] >= 18, 3, 1))
    changed.loc[changed["batch"] > 18, "kind"] += "x"
    one, other = (offload.backtest(each, **QUICK).batches for each in (log, changed))
    before, promises = one["batch"] <= 18, ["promised_s", "rule_promised_s"]
    assert before.sum() == 7 and one[before][promises].equals(other[before][promises])
    assert (one[~before][promises] != other[~before][promises]).any().all()


def test_a_backtest_keeps_its_promises_across_a_step_and_finds_it():
    log = kit.batches(120, seed=2)
    log.loc[(log["node"] == "fast") & (log["batch"] >= 60), "seconds"] *= 2
    replay = offload.backtest(log, risk=0.1, **QUICK)
    ours, rule = replay.summary.to_dict("records")
    assert ours["missed"] == pytest.approx(0.1, abs=4 * 0.3 / 10)
    assert ours["error"] < rule["error"] and ours["cost"] < 1.05 * rule["cost"]
    step = replay.shifts.loc[replay.shifts["factor"].idxmax()]
    assert step["node"] == "fast" and 60 <= step["batch"] < 65


def test_an_ordinary_log_is_cut_by_time_and_tests_only_the_promise():
    log = kit.log(200, seed=3)
    log["timestamp"] = pd.date_range("2024-01-01", periods=200, freq="h")
    replay = offload.backtest(log.sample(frac=1, random_state=0), **QUICK)
    assert replay.cut_by_time and replay.choice_share == 0
    assert replay.batches["time_s"].is_monotonic_increasing
    assert np.allclose(replay.batches["makespan_s"], replay.batches["hindsight_s"])


@pytest.mark.parametrize("log", [kit.log(200, seed=0), kit.batches(3, 0), kit.batches(1, 0)[:0]])
def test_a_backtest_needs_batches_in_order(log):
    with pytest.raises(InputError, match="at least 4 batches in order"):
        offload.backtest(log)
