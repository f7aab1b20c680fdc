"""Forecasts against a known truth."""

import copy

import numpy as np
import pandas as pd
import pytest

from offload import Forecaster, InputError
from offload.forecast import ForecastWarning, NotConvergedWarning
from offload.forecast.holdout import covered
from tests.offload.forecast import kit

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")


def test_medians_follow_size_node_and_their_interplay(fitted):
    new = kit.log(600, seed=1)
    errors = np.log(fitted.score(new)["median"] / kit.truth(new)).groupby([new.kind, new.node])
    for (kind, _), own in errors:
        # A pair has about 100 records.
        assert abs(own.mean()) < 4 * kit.KINDS[kind][2] / 10


def test_each_kind_has_its_own_noise_and_its_intervals_hold(fitted):
    scored = fitted.score(kit.log(1800, seed=2))
    for kind, own in scored.groupby("kind"):
        assert np.median(kit.log_width(own)) == pytest.approx(kit.KINDS[kind][2], rel=0.2)
        # The error of 300 records' noise adds to that of the 600 that are scored.
        assert covered(own).mean() == pytest.approx(0.9, abs=4 * 0.3 * np.sqrt(1 / 600 + 1 / 300))


def test_extrapolation_follows_the_curve_widens_and_is_pointed_out(fitted):
    far = kit.tasks(input_bytes=1e9)
    with pytest.warns(ForecastWarning, match="extrapolating.*factor of 10"):
        forecast = fitted.predict(far, ["fast"])
    assert forecast["lower"][0] < 2005 < forecast["upper"][0]
    assert forecast["median"][0] == pytest.approx(2005, rel=0.15)
    assert kit.log_width(forecast) > 1.5 * kit.log_width(fitted.predict(kit.tasks(), ["fast"]))


@pytest.mark.parametrize(
    ("task", "node", "warning"),
    [
        (kit.tasks(kind="merge"), "fast", "no task of kind 'merge'"),
        (kit.tasks(kind="Align"), "fast", "did you mean 'align'"),
        (kit.tasks(), "cloud", "no task on node 'cloud'"),
        (kit.tasks(input_bytes=np.nan), "fast", "1 task has no input_bytes"),
    ],
)
def test_what_the_log_lacks_gets_a_wider_forecast_and_a_warning(fitted, task, node, warning):
    with pytest.warns(ForecastWarning, match=warning):
        assert kit.log_width(fitted.predict(task, [node])) > 0.4


def test_benchmark_scores_place_a_new_node(fitted):
    scores = pd.DataFrame({"score": [600, 330, 200, 1200]}, ["fast", "mid", "slow", "cloud"])
    informed = copy.deepcopy(fitted).use_node_table(scores).predict(kit.tasks(), ["cloud"])
    assert informed["median"][0] == pytest.approx(45 / 2, rel=0.2)
    assert kit.log_width(informed) < kit.log_width(fitted.predict(kit.tasks(), ["cloud"]))
    with pytest.raises(InputError, match="none of the log's nodes"):
        copy.deepcopy(fitted).use_node_table(scores.tail(1))


def test_a_change_of_units_changes_no_forecast():
    log = kit.log(150, seed=3)
    scaled = log.assign(seconds=1000 * log["seconds"], input_bytes=log["input_bytes"] / 1024)
    plain, other = (Forecaster(draws=200).fit(part).score(part) for part in (log, scaled))
    # The chains part ways on rounding, so the forecasts agree only to Monte Carlo error.
    assert (abs(np.log(other["median"] / 1000 / plain["median"])) < kit.log_width(plain) / 2).all()


def test_a_stopped_task_counts_as_longer_than_it_ran():
    rng = np.random.default_rng(0)
    seconds = np.exp(rng.normal(3, 0.5, 400))
    status = np.where(seconds > np.exp(3), "timeout", "completed")
    log = pd.DataFrame({"node": "a", "kind": "k", "status": status})
    forecaster = Forecaster(draws=400).fit(log.assign(seconds=seconds.clip(max=np.exp(3))))
    # Taking the stopped half as it stands would give 2.8, and dropping it 2.6.
    assert np.log(forecaster.predict(log.head(1))["median"][0]) == pytest.approx(3, abs=4 * 0.03)


def test_a_time_series_is_forecast_from_the_last_outcome():
    rng = np.random.default_rng(0)
    level = np.zeros(700)
    for step in range(1, len(level)):
        level[step] = 0.95 * level[step - 1] + 0.1 * rng.standard_normal()
    log = pd.DataFrame({"node": "a", "kind": "k", "seconds": np.exp(level)})
    log["start_s"] = 10.0 * log.index
    forecaster = Forecaster(draws=200).fit(log[:400], replay=False)
    scored = forecaster.score(log[400:])
    # The series' own spread is 0.32.
    assert np.log(scored["median"] / scored["actual"]).std() == pytest.approx(0.1, abs=0.02)
    widths = kit.log_width(forecaster.predict(log[["kind"]].head(60)))
    assert widths[-1] > 1.8 * widths[0]


def test_a_new_input_is_as_uncertain_as_the_held_out_ones_were():
    def width(log, at=5e7):
        forecaster = Forecaster(draws=100).fit(log)
        return kit.log_width(forecaster.predict(kit.tasks(input_bytes=at), ["fast"]))[0]

    few, many = (kit.profile(np.geomspace(1e6, 2e9, count).round(), seed=0) for count in (12, 150))
    assert width(few) > 0.2 > 0.1 > width(many)
    assert width(few, at=few["input_bytes"][15]) < 0.05
    factor = np.where(many["input_bytes"] > 5e8, 2, 1)
    assert width(many.assign(seconds=many["seconds"] * factor)) > 0.4


def test_one_record_more_makes_little_difference():
    log = kit.log(300, seed=8)
    rare = log[log["kind"] == "sort"]
    medians = [
        Forecaster(draws=200).fit(log.drop(rare.index[count:])).score(log[log["kind"] == "align"])
        for count in (29, 30)
    ]
    assert abs(np.log(medians[0]["median"] / medians[1]["median"])).max() < 0.02


def test_a_fit_that_has_not_converged_says_so():
    with pytest.warns(NotConvergedWarning, match="with 20 draws.*more draws"):
        assert not Forecaster(draws=20).fit(kit.log(20, seed=0)).converged
    assert Forecaster().fit(kit.log(200, seed=0)).converged


def test_a_few_rows_do_not_pass_for_certainty():
    log = pd.DataFrame({"node": "a", "kind": ["x", "y", "z"], "seconds": [1.0, 10, 100]})
    scored = Forecaster(draws=100).fit(log).score(log)
    # Pooling draws each level a little towards the others.
    assert scored["median"].tolist() == pytest.approx([1, 10, 100], rel=0.1)
    # The prior's noise, in the level and in the new run, and some doubt about that noise.
    assert (kit.log_width(scored) > 0.4).all() and (kit.log_width(scored) < 0.7).all()


@pytest.mark.parametrize("runs", [1, 2])
def test_a_rare_kind_keeps_its_own_level_and_a_fitting_interval(runs):
    rng = np.random.default_rng(runs)
    levels = rng.normal(3, 2, 104)

    def log(kind):
        seconds = np.exp(levels[kind] + 0.2 * rng.standard_normal(len(kind)))
        return pd.DataFrame({"node": "a", "kind": kind, "seconds": seconds})

    forecaster = Forecaster(draws=100).fit(log(np.repeat(range(104), [50] * 4 + [runs] * 100)))
    scored = forecaster.score(log(np.repeat(range(4, 104), 5)))
    assert np.median(kit.log_width(scored)) == pytest.approx(0.2 * np.sqrt(1 + 1 / runs), rel=0.3)
    assert covered(scored).mean() == pytest.approx(0.9, abs=4 * 0.3 / np.sqrt(200))


def test_a_throughput_alone_gives_durations():
    log = kit.log(300, seed=4)
    counts = np.random.default_rng(0).poisson(1000 / log.pop("seconds"))
    forecaster = Forecaster(draws=100).fit(log.assign(throughput=counts))
    durations = forecaster.scenarios(kit.tasks(), ["fast"]).durations
    assert np.median(durations) == pytest.approx(45 * 5 / 1000, rel=0.15)


SMALL = kit.log(40, seed=5)
ODD_LOGS = {
    "two rows": SMALL.head(2),
    "one runtime": SMALL.assign(seconds=3.0),
    "no predictor": SMALL.drop(columns="input_bytes").assign(node="a", kind="k"),
    "sizes of 0": SMALL.assign(input_bytes=0),
    "a kind without sizes": SMALL.assign(input_bytes=SMALL.input_bytes.where(SMALL.kind != "sort")),
    "empty responses": SMALL.assign(temperature_c=np.nan, memory_bytes=0),
    "constant responses": SMALL.assign(cpu_percent=100, memory_bytes=5e8, overheated=0),
    "a stopped kind": SMALL.assign(status=np.where(SMALL.kind == "sort", "timeout", "ok")),
}


@pytest.mark.parametrize("name", ODD_LOGS)
def test_an_odd_log_still_gives_sound_forecasts(name):
    log = ODD_LOGS[name]
    forecaster = Forecaster(draws=40).fit(log)
    table = forecaster.predict(pd.concat([log, log.head(1).assign(kind="new")]), ["a", "fast"])
    assert (table["lower"] <= table["median"]).all() and (table["median"] <= table["upper"]).all()
    assert np.isfinite(table["mean"]).all()
    assert (forecaster.scenarios(log, draws=50).durations > 0).all()


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (SMALL.drop(columns="node"), "no column 'node'"),
        (SMALL.head(1), "at least 2 tasks"),
        (SMALL.assign(status="timeout"), "ran to their end"),
        (SMALL.assign(seconds=-1), "'seconds' cannot be negative"),
        (SMALL.assign(overheated=2), "'overheated' is a flag"),
        (SMALL.assign(threads=["many", *range(39)]), "'threads', row 0: 'many'"),
    ],
)
def test_bad_records_are_refused_by_name(log, message):
    with pytest.raises(InputError, match=message):
        Forecaster().fit(log)


def test_no_outcome_is_a_predictor():
    leaks = {"end_s": SMALL["seconds"], "download_s": SMALL["seconds"], "attempt": SMALL.index}
    assert list(Forecaster(draws=20).fit(SMALL.assign(**leaks)).predictors) == ["input_bytes"]


def test_an_update_learns_a_slower_node_and_a_new_one(fitted):
    later = kit.log(900, seed=6)
    later["seconds"] *= np.where(later["node"] == "fast", 4, 1)
    forecaster = copy.deepcopy(fitted).update(later)
    assert forecaster.predict(kit.tasks(), ["fast"])["median"][0] == pytest.approx(90, rel=0.15)
    assert "cloud" in forecaster.update(later.head(5).assign(node="cloud")).nodes


def test_a_long_log_keeps_its_latest_and_its_rare_rows():
    log = pd.DataFrame({"node": "a", "kind": ["rare"] * 3 + ["common"] * 97, "seconds": 1.0})
    kept = Forecaster(draws=20, max_rows=10).fit(log.assign(start_s=np.arange(100.0))).records
    assert kept["start_s"].tolist() == [1, 2, *range(92, 100)]


def test_the_backtest_holds_out_the_largest_inputs_and_names_the_worst_kind(fitted):
    trial = fitted.backtest()
    assert (trial.held_out, trial.kinds["kind"][0]) == ("largest", "sort")
    assert trial.rows == pytest.approx(180, abs=15)
    assert trial.coverage > 0.9 - 4 * 0.3 / np.sqrt(trial.rows)


def test_the_backtest_notices_a_change_that_the_older_rows_do_not_show():
    log = kit.log(300, seed=7).assign(start_s=np.arange(300.0) * 1e4)
    log.loc[260:, "seconds"] *= np.exp(np.random.default_rng(0).normal(0, 3, 40))
    trial = Forecaster(draws=100).fit(log, replay=False).backtest()
    assert trial.held_out == "latest"
    # Each row is forecast after the earlier ones, so the intervals catch up in part.
    assert trial.coverage < 0.9 - 4 * 0.3 / np.sqrt(trial.rows)


def test_durations_are_a_predictor_and_sizes_as_text_are_named(tmp_path):
    clip = np.geomspace(10, 1000, 30)
    log = pd.DataFrame({"node": "n", "kind": "k", "clip": pd.to_timedelta(clip, unit="s")})
    Forecaster(draws=100).fit(log.assign(seconds=2 * clip)).save(tmp_path / "m")
    forecast = Forecaster.load(tmp_path / "m").predict(log.tail(1))
    assert forecast["median"][0] == pytest.approx(2000, rel=0.05)
    with pytest.warns(UserWarning, match="'size' holds text such as '10 MB'"):
        Forecaster(draws=20).fit(log.assign(seconds=clip, size=[f"{c:.0f} MB" for c in clip]))


def test_node_numbers_that_a_gap_made_floats_are_the_same_nodes():
    log = pd.DataFrame({"node": [1, 2] * 10 + [None], "seconds": [10, 50, 11, 52] * 5 + [10]})
    forecast = Forecaster(draws=100).fit(log.assign(kind="k")).predict(kit.tasks("k"), [1, 2])
    assert forecast["median"].tolist() == pytest.approx([10.5, 51], rel=0.05)
