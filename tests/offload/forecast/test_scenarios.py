"""Scenarios: their margins, what they share, and the hazards."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from offload import Forecaster
from tests.offload.forecast import kit

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")


def correlation(a, b):
    return np.corrcoef(np.log(a), np.log(b))[0, 1]


@pytest.mark.parametrize("task", [kit.tasks(), kit.tasks("sort", 1e9), kit.tasks("merge")])
def test_scenarios_agree_with_the_intervals(fitted, task):
    nodes = ["slow", "cloud"]
    forecast, draws = fitted.predict(task, nodes), 8000
    durations = fitted.scenarios(task, nodes, draws=draws).durations[:, 0]
    for end, share in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        # The interval's ends come from 2,400 draws of their own.
        error = np.sqrt(share * (1 - share) * (1 / draws + 1 / 2400))
        below = (durations < forecast[end].to_numpy()).mean(axis=0)
        assert below == pytest.approx(share, abs=4 * error)


def test_the_seed_decides_the_draws(fitted):
    one, same, other = (fitted.scenarios(kit.tasks(), seed=s).durations for s in (1, 1, 2))
    assert (one == same).all() and (one != other).any()


def test_the_doubt_about_a_new_node_is_shared_by_its_tasks(fitted):
    durations = fitted.scenarios(kit.tasks(count=2), ["fast", "cloud"]).durations
    assert abs(correlation(*durations[:, :, 0].T)) < 0.2
    assert correlation(*durations[:, :, 1].T) > 0.9


def test_a_tasks_effect_is_shared_across_nodes_and_known_once_it_has_run():
    sizes = np.round(1e6 * 1.17 ** np.arange(30))
    log = kit.profile(sizes, seed=0, effect_sd=0.3)
    forecaster = Forecaster(draws=300).fit(log)
    durations = forecaster.scenarios(kit.tasks(input_bytes=1.9e7)).durations[:, 0]
    assert np.log(durations[:, 0]).std() == pytest.approx(0.3, rel=0.3)
    assert np.log(durations[:, 0] / durations[:, 2]).std() < 0.05
    again = forecaster.score(log)
    assert np.log(again["median"] / again["actual"]).std() < 0.04


def batches(count, seed):
    """Six tasks in a row on each of two nodes. Work heats `hot`, and heat slows it."""
    rng, rows = np.random.default_rng(seed), []
    for batch in range(count):
        for node, gain in (("hot", 0.8), ("cool", 0.0)):
            temperature, clock, mood = (
                rng.uniform(55, 75) - 20 * (not gain),
                0.0,
                rng.normal(0, 0.2),
            )
            for _ in range(6):
                seconds = 2 * np.exp(mood + rng.normal(0, 0.2) + 0.02 * gain * clock)
                after = temperature + gain * seconds + rng.normal(0, 0.3)
                rows.append((batch, node, clock, temperature, seconds, after, after > 75))
                temperature, clock = after, clock + seconds
    names = ["batch", "node", "start_s", "node_temperature_c", "seconds", "temperature_c"]
    return pd.DataFrame(rows, columns=[*names, "overheated"]).assign(kind="k")


@pytest.fixture(scope="module")
def heated():
    return Forecaster(draws=300).fit(batches(150, seed=0), replay=False)


def drawn(forecaster, temperature):
    state = pd.DataFrame({"node_temperature_c": [temperature, 45]}, ["hot", "cool"])
    tasks = pd.DataFrame({"kind": ["k", "k"]})
    return forecaster.scenarios(tasks, ["hot", "cool"], draws=4000, state=state)


def test_tasks_of_one_node_and_batch_share_part_of_their_error(heated):
    durations = drawn(heated, 60).durations
    assert correlation(durations[:, 0, 1], durations[:, 1, 1]) == pytest.approx(0.5, abs=0.15)
    assert correlation(durations[:, 0, 0], durations[:, 1, 1]) < 0.2


def test_the_hazard_follows_the_state_and_the_work_before(heated):
    def chance(temperature, work_s):
        hazard = drawn(heated, temperature).hazards["overheated"]
        return (hazard.margins[:, 0] + work_s * hazard.slopes > 0).mean(axis=0)

    # From 68 °C, a task ends near 69.6 °C if it is the first, and near 77.6 °C after 10 s.
    assert chance(68, 0)[0] < 0.03
    assert chance(68, 10)[0] > 0.8
    assert chance(74.9, 0)[0] > 0.7
    assert chance(68, 10)[1] < 0.005


def test_work_before_lengthens_a_task_where_it_did_in_the_log(heated):
    hot, cool = drawn(heated, 65).slopes.mean(axis=0)
    assert hot > cool + 0.008


def test_hazard_chances_are_calibrated_on_new_batches(heated):
    scored = heated.score(batches(150, seed=1))
    flags = scored[scored["response"] == "overheated"]
    chance = flags["mean"]
    assert abs((flags["actual"] - chance).sum()) < 4 * np.sqrt((chance * (1 - chance)).sum())
    assert special.entr(chance).mean() < 0.03


def test_downloads_are_slowed_as_they_were_in_the_log(fitted):
    log = kit.log(100, seed=0).assign(download_slowdown=[1.0, 1.0, 3.0, np.nan] * 25)
    factors = Forecaster(draws=20).fit(log).transfer_factors(1000, 4)
    assert (factors > 2).mean() == pytest.approx(1 / 3, abs=4 * 0.47 / np.sqrt(4000))
    assert (fitted.transfer_factors(3, 2) == 1).all()
