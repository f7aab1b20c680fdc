"""Tasks that share a node."""

import warnings

import numpy as np
import pandas as pd
import pytest

import offload
from offload import Forecaster, InputError
from offload.forecast import ForecastWarning
from offload.forecast.sharing import most_co_runners
from tests.offload.forecast import kit

SLOPES = {"a": 0.24, "b": 0.0, "c": 0.1}
TASKS = pd.DataFrame({"kind": list(SLOPES)})
ALONE_S = np.array([10.0, 30.0, 50.0])  # on `fast`
pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.NotConvergedWarning")


@pytest.fixture(scope="module")
def shared():
    return Forecaster(draws=100).fit(kit.shared(30, 0, SLOPES))


def stated(rows, slope, seed=0, most=3):
    """A log without times, in which the slow node and the long kind have more neighbours."""
    rng = np.random.default_rng(seed)
    slow, long = rng.integers(2, size=(2, rows))
    k = rng.binomial(most, 0.2 + 0.3 * slow + 0.3 * long).astype(float)
    seconds = 3.0**slow * 10.0**long * np.exp(slope * k + rng.normal(0, 0.1, rows))
    names = {"node": np.where(slow, "slow", "fast"), "kind": np.where(long, "b", "a")}
    return pd.DataFrame({**names, "co_runners": k, "seconds": seconds})


def slopes(forecaster, tasks=TASKS, **options):
    """(draws, tasks, nodes): what a neighbour adds to the log of the runtime."""
    return np.log1p(forecaster.scenarios(tasks, **options).contention)


def test_each_kinds_slowdown_is_learned_from_the_times(shared):
    error = 0.1 / np.sqrt(240)  # of a slope, as neighbours have a standard deviation near 1
    assert slopes(shared).mean(axis=(0, 2)) == pytest.approx(list(SLOPES.values()), abs=4 * error)
    assert shared.co_runners == dict.fromkeys(kit.SLOWNESS, 3.0)
    assert not shared.predictors
    assert shared.shifts.empty


def test_forecasts_are_for_a_task_alone_unless_they_name_its_co_runners(shared, tmp_path):
    alone = shared.predict(TASKS, ["fast"])
    assert alone["median"].to_numpy() == pytest.approx(ALONE_S, rel=0.05)
    assert kit.log_width(alone) == pytest.approx(0.1, rel=0.3)
    drawn = shared.scenarios(TASKS.assign(co_runners=3), ["fast"]).durations
    assert np.median(drawn, axis=0).ravel() == pytest.approx(ALONE_S, rel=0.05)
    TASKS.assign(task=list("xyz"), co_runners=3).to_csv(tmp_path / "tasks.csv", index=False)
    beside = shared.predict(tmp_path / "tasks.csv", ["fast"])["median"].to_numpy()
    assert beside == pytest.approx(ALONE_S * np.exp(3 * np.array([*SLOPES.values()])), rel=0.05)


def test_no_slowdown_is_invented_where_slow_nodes_and_long_kinds_have_more_neighbours():
    forecaster = Forecaster(draws=100).fit(stated(600, 0.0))
    assert slopes(forecaster, TASKS[:2]).mean() < 3 * 0.1 / np.sqrt(600)


def test_a_task_that_outlasts_its_neighbours_does_not_hide_their_effect():
    log = kit.shared(60, 0, {"a": 0.24}, noise_sd=0.3, widths=(4,), tasks=6).assign(batch=0)
    drawn = slopes(Forecaster(draws=100).fit(log), TASKS[:1], co_runners=3)
    error = 0.013  # between logs like this one
    assert drawn.mean() == pytest.approx(0.24, abs=3 * error)
    assert drawn.std() < 0.08


def test_a_server_is_slowed_less_by_each_neighbour_than_a_pi():
    pi, server = stated(300, 0.24).assign(node="pi"), stated(300, 0.005, most=60)
    log = pd.concat([pi[stated(300, 0)["node"] == "fast"], server[server["node"] == "fast"]])
    drawn = slopes(Forecaster(draws=100).fit(log), TASKS[:2], nodes=["pi", "fast"])
    found = drawn.mean(axis=(0, 1))
    assert (abs(found - [0.24, 0.005]) < 4 * 0.1 / np.sqrt(150) / np.array([0.8, 3.5])).all()


def test_a_reading_that_includes_the_neighbours_does_not_take_their_effect():
    log = stated(600, 0.2)
    log["node_cpu_percent"] = 25 * log["co_runners"] + np.random.default_rng(1).uniform(0, 8, 600)
    forecaster = Forecaster(draws=100).fit(log)
    assert slopes(forecaster, TASKS[:2]).mean() == pytest.approx(0.2, abs=4 * 0.1 / np.sqrt(400))
    busy = pd.DataFrame({"node_cpu_percent": [80.0], "co_runners": [3]}, ["fast"])
    alone = forecaster.predict(TASKS[:1], ["fast"], state=busy)["median"].item()
    assert alone == pytest.approx(1.0, rel=0.05)


def test_neighbours_raise_a_hazard_through_the_temperature():
    log, rng = stated(1000, 0.0), np.random.default_rng(1)
    log["temperature_c"] = 60 + 6 * log["co_runners"] + rng.normal(0, 4, len(log))
    log["overheated"] = (log["temperature_c"] > 78).astype(int)
    hazard = Forecaster(draws=100).fit(log).scenarios(TASKS[:2]).hazards["overheated"]
    chances = [np.mean(hazard.margins + k * hazard.contention[:, None] > 0) for k in (0, 2, 3)]
    assert chances == pytest.approx([0.0, 0.067, 0.5], abs=4 * 0.5 / np.sqrt(200))
    assert chances[0] < 0.01


def test_more_neighbours_than_the_log_shows_widen_the_forecast(shared):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        inside = shared.predict(TASKS.assign(co_runners=3)), slopes(shared, co_runners=3)
    with pytest.warns(
        ForecastWarning, match="15 co-runners on node 'fast', where the log has 0 to 3"
    ):
        outside = shared.predict(TASKS.assign(co_runners=15)), slopes(shared, co_runners=15)
    assert (kit.log_width(outside[0]) > 3 * kit.log_width(inside[0])).all()
    assert (outside[1].std(axis=0) > 2 * inside[1].std(axis=0)).all()


def test_sharing_is_warned_of_if_the_log_shows_none(fitted):
    with pytest.warns(ForecastWarning, match="the log shows no task beside another"):
        assert fitted.scenarios(kit.tasks(), draws=10, co_runners=3).contention is None


def test_an_update_learns_the_first_sharing_and_takes_it_for_no_drift():
    log = kit.shared(10, 0, SLOPES, widths=(1,))
    forecaster = Forecaster(draws=60).fit(log)
    assert "co_runners" not in forecaster.records
    later = kit.shared(16, 1, SLOPES, widths=(4,)).query("batch >= 10")
    for _, batch in later.groupby("batch"):
        assert forecaster.update(batch).shifts.empty
    assert forecaster.predict(TASKS, ["fast"])["median"].to_numpy() == pytest.approx(
        ALONE_S, rel=0.08
    )


def test_a_backtest_forecasts_each_runtime_beside_its_co_runners():
    replay = offload.backtest(kit.shared(16, 0, SLOPES), effort=0)
    ours, rule = replay.summary["error"]
    assert ours < 1.3 * 0.0675 < rule  # the median size of a normal error of 0.1


def test_promises_for_shared_nodes_are_kept(shared):
    tasks, rng = pd.DataFrame({"kind": ["a"] * 12 + ["c"] * 2}), np.random.default_rng(0)
    drawn = shared.scenarios(tasks, ["fast"], draws=2000, co_runners=3)
    graph = offload.read_problem(tasks, shared, ["fast"], draws=2).graph
    problem = offload.Problem(graph, ["fast"], **vars(drawn), capacities={"cores": 4})
    result = offload.solve(problem, method="heft")
    kinds = tasks["kind"][list(result.plan.sequences["fast"])]
    usual_s, rates = (
        kinds.map(dict(zip(SLOPES, ALONE_S, strict=True))),
        kinds.map(SLOPES).to_numpy(),
    )
    took_s = [kit.run(usual_s * rng.lognormal(0, 0.1, 14), rates, 4)[1].max() for _ in range(200)]
    assert result.promised_s == pytest.approx(np.quantile(took_s, 0.95), rel=0.08)


def test_a_column_that_names_the_neighbours_stays_a_predictor():
    log = stated(60, 0.2)
    log["co_runners"] = np.where(log["co_runners"] > 1, "backup", "none")
    assert Forecaster(draws=20).fit(log).predictors == {"co_runners": "category"}


def test_impossible_numbers_of_co_runners_are_refused(shared):
    with pytest.raises(InputError, match=r"'co_runners' counts the other tasks.*cannot hold -1"):
        Forecaster(draws=20).fit(stated(20, 0.2).assign(co_runners=-1))
    for wrong in (-1, np.nan, [1, 2], "many"):
        with pytest.raises(InputError, match="co_runners must be a number of 0 or more"):
            shared.scenarios(TASKS, co_runners=wrong)


def test_the_tightest_capacity_limits_the_co_runners():
    capacities = {"cores": np.array([4, 64, np.inf]), "memory": np.array([9, 5, np.inf])}
    demands = {"cores": np.ones((6, 3)), "memory": np.tile([[3], [1], [2], [1], [2], [8]], 3)}
    assert most_co_runners(capacities, demands).tolist() == [3, 2, 5]


@pytest.mark.parametrize("spread", [0.0, 0.1])
def test_a_slowdown_that_varies_between_occasions_varies_between_scenarios(spread):
    rng = np.random.default_rng(1)
    k = rng.choice(4, 1500, p=[0.7, 0.1, 0.1, 0.1])
    seconds = np.exp(rng.normal(0.4, spread, len(k)) * k + rng.normal(0, 0.1, len(k)))
    log = pd.DataFrame({"node": "n", "kind": "a", "co_runners": k, "seconds": seconds})
    drawn = slopes(Forecaster(draws=100).fit(log), TASKS[:1], co_runners=3)
    # The 150 rows with three co-runners tell most. A variance from n rows has this error.
    error = (0.1**2 + 9 * spread**2) * np.sqrt(2 / 150) / 2.4**2
    assert drawn.var() == pytest.approx(spread**2 * 9 / 2.4**2, abs=4 * error)
