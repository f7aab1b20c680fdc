"""A node's readings: those too steady to learn from, and those far outside the log."""

import warnings

import numpy as np
import pandas as pd
import pytest

from offload import Forecaster
from offload.forecast import ForecastWarning
from offload.records import READINGS

TASK = pd.DataFrame({"kind": ["k"]})


def creeping(reading, change, rows=200):
    """The reading rises by `change` over the log, while runtimes fall from 1.2 s to 0.8 s."""
    rng, progress = np.random.default_rng(0), np.linspace(0, 1, rows)
    node = np.resize(["a", "b"], rows)
    seconds = np.exp(0.2 - 0.4 * progress + rng.normal(0, 0.05, rows))
    level = np.where(node == "a", 30.0, 40.0) + change * progress
    return pd.DataFrame({"node": node, "kind": "k", "seconds": seconds, reading: level})


def median(forecaster, reading, value):
    state = pd.DataFrame({reading: [value]}, ["a"])
    return forecaster.predict(TASK, ["a"], state=state)["median"].item()


@pytest.mark.parametrize("reading", READINGS)
def test_a_reading_that_only_creeps_is_not_taken_for_a_cause(reading):
    log = creeping(reading, 0.4)
    log[f"previous_{reading.split('_')[1]}_median"] = log[reading]
    forecaster = Forecaster(draws=100).fit(log)
    assert not forecaster.node_predictors
    assert median(forecaster, reading, 32.0) == pytest.approx(1.0, abs=4 * 0.13 / np.sqrt(100))


@pytest.mark.parametrize("reading", READINGS)
def test_a_reading_is_followed_only_so_far_past_the_log(reading):
    forecaster = Forecaster(draws=100).fit(creeping(reading, 10.0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        inside, near, end = (median(forecaster, reading, value) for value in (40.0, 55.0, 59.9))
    assert inside > near > end
    with pytest.warns(ForecastWarning, match=f"{reading} is far outside the log's 30 to"):
        assert median(forecaster, reading, 100.0) == pytest.approx(end, rel=0.01)


def test_an_update_takes_up_a_reading_that_has_begun_to_move():
    reading = "node_memory_percent"
    forecaster = Forecaster(draws=40).fit(creeping(reading, 0.4))
    assert reading in forecaster.update(creeping(reading, 20.0)).node_predictors


def test_a_reading_that_is_ignored_is_not_read():
    log = creeping("node_cpu_percent", 20.0).assign(node_temperature_c="no sensor")
    forecaster = Forecaster(draws=40, ignore=["node_temperature_c"]).fit(log).update(log)
    assert list(forecaster.node_predictors) == ["node_cpu_percent"]


def test_a_creeping_reading_is_left_out_even_where_tasks_move_its_signal():
    log = creeping("node_memory_percent", 0.4)
    log["previous_memory_q25"] = log["node_memory_percent"]
    log["previous_memory_max"] = np.random.default_rng(1).uniform(40, 70, len(log))
    assert list(Forecaster(draws=40).fit(log).node_predictors) == ["previous_memory_max"]
