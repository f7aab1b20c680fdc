import numpy as np
import pandas as pd
import pytest

from offload import Forecaster
from offload.commands.learning import _handover_s, for_tasks

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")


def test_a_second_run_knows_which_task_was_long():
    seconds = [0.1] * 9 + [3.0]
    tasks = pd.DataFrame({"task": list("abcdefghij"), "kind": "k"})
    records = tasks.assign(batch=1, node="n", status="completed", seconds=seconds, memory_bytes=1e7)
    fitted = Forecaster(draws=100).fit(records)
    forecast = for_tasks(fitted, dict.fromkeys(tasks["task"], "k"), 0).predict(tasks)
    medians = forecast["median"][forecast["response"] == "seconds"]
    assert medians.tolist() == pytest.approx(seconds, rel=0.25)
    assert for_tasks(fitted, {"new": "k"}, 0) is fitted
    assert for_tasks(fitted, {"a": "other"}, 0) is None


def test_a_node_waits_from_its_last_event_or_from_when_the_task_is_ready():
    rows = [
        ("a", 0.0, 0.01, 1.0),
        ("a", 0.0, 0.03, 2.0),  # beside the first
        ("a", 0.0, 1.04, 1.5),  # in its place
        ("b", 1.5, 1.55, 3.0),  # after its parent
        ("b", 0.0, 9.0, 9.5),  # after something else
    ]
    history = pd.DataFrame(rows, columns=["node", "ready_s", "start_s", "end_s"]).assign(batch=1)
    np.testing.assert_allclose(_handover_s(history), [0.01, 0.02, 0.04, 0.05, 0.25])
