"""The memory that a plan reserves for tasks that state none."""

import numpy as np
import pytest
from scipy import stats

from offload import Forecaster
from offload.forecast.demands import reserved_memory
from offload.forecast.errors import level_errors, task_errors
from tests.offload.forecast import kit

SD = 0.3


def with_memory(log, seed=0):
    noise = SD * np.random.default_rng(seed).standard_normal(len(log))
    return log.assign(memory_bytes=np.where(log["kind"] == "sort", 2e9, 1e8) * np.exp(noise))


@pytest.fixture(scope="module", params=["unordered", "in batches"])
def forecaster(request):
    log = kit.log(900, seed=0) if request.param == "unordered" else kit.batches(30, seed=0)
    return Forecaster(draws=100).fit(with_memory(log), replay=False)


def test_nothing_is_reserved_unless_memory_was_learned(fitted):
    assert reserved_memory(fitted, kit.tasks(), ["fast"]) is None


def test_the_quantiles_are_those_of_the_forecast(forecaster):
    tasks = forecaster.records.head(6)[["kind", *forecaster.predictors]]
    forecast = forecaster.predict(tasks, level=0.9).query("response == 'memory_bytes'")
    median, upper = forecaster.memory(tasks, risk=0.05)
    np.testing.assert_allclose(median.ravel(), forecast["median"], rtol=0.04)
    np.testing.assert_allclose(upper.ravel(), forecast["upper"], rtol=0.08)


@pytest.mark.parametrize("count", [1, 20, 400])
def test_each_task_takes_its_share_of_the_risk(forecaster, count):
    tasks = forecaster.records.head(count)[["kind", *forecaster.predictors]]
    reserved = reserved_memory(forecaster, tasks, ["fast", "slow"], 0.05)
    assert reserved.shape == (count, 2)
    scores = np.log(reserved / np.where(tasks[["kind"]] == "sort", 2e9, 1e8)) / SD
    # The mean of 300 records is off by 0.06 sd, and their sd by 4%.
    wanted = stats.norm.isf(0.05 / count)
    error = np.hypot(0.06, 0.04 * wanted)
    assert scores.mean() > wanted - 3 * error
    # A log in batches resamples its largest errors, which makes the far tail heavier.
    assert scores.mean() < wanted + 3 * error or "batch" in forecaster.records


def test_in_draws_from_the_forecast_no_more_batches_overflow_than_the_risk(forecaster):
    draws, count, rng = 10_000, 30, np.random.default_rng(0)
    tasks = forecaster.records.head(count)[["kind", *forecaster.predictors]]
    model, query = forecaster._model, forecaster._query(tasks, ["mid"], None)  # noqa: SLF001
    index = np.arange(draws) % model.regression.draws
    logs = model.means(query, [1], index, None)[0]
    for error in level_errors(model, query, 1, None) + task_errors(model, query, 1, index):
        logs += error.values(rng.standard_normal((error.groups.max() + 1, draws))[error.groups])
    excess = np.exp(logs.T) - reserved_memory(forecaster, tasks, ["mid"], 0.05).T
    # Nodes that the reservations fill exactly, with one task at a time or with three.
    for together in (1, 3):
        overflows = (excess.reshape(draws, -1, together).sum(axis=2) > 0).any(axis=1)
        assert overflows.mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / draws)
