"""Promises for pipelines, from a decision to the tables."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sim
from offload import InputError
from offload.strategies import TimeBalanced
from sim.runner import Runner

STREAM = sim.Testbed.default().with_workload(pipelines=5, arrival_gap_s=2.0, batches=2)


class Promising(TimeBalanced):
    """Promises every pipeline the same at every decision."""

    def __init__(self, seconds=8.0, instead=None):
        super().__init__()
        self.seconds, self.instead = seconds, instead

    def decide(self, view):
        promises = {task.pipeline: self.seconds for task in view.tasks.values()}
        return replace(super().decide(view), pipeline_promises_s=self.instead or promises)


def test_only_the_promise_on_arrival_counts():
    outcome = sim.simulate(STREAM, Promising(), 1)
    table = outcome.pipelines
    assert list(table) == ["batch", "pipeline", "latency_s", "promised_s"]
    assert list(table["pipeline"]) == ["p1", "p2", "p3", "p4", "p5"] * 2
    np.testing.assert_allclose(table["promised_s"], 8.0)
    means = table.groupby("batch")["latency_s"].mean()
    np.testing.assert_allclose(means, outcome.batches["latency_s"])


def test_a_pipeline_that_lost_a_task_keeps_its_promise_and_has_no_latency():
    failures = {"up_s": 3.0, "down_s": 1.0}
    nodes = [node.replace(failures=failures) for node in STREAM.nodes]
    with pytest.warns(UserWarning, match="gave up"):
        table = sim.simulate(STREAM.replace(nodes=nodes, retries=0), Promising(), 1).pipelines
    assert len(table) == 10
    assert table["latency_s"].isna().any()
    assert table["promised_s"].notna().all()


@pytest.mark.parametrize(
    ("promises", "words"),
    [({"p9": 1.0}, "'p9', which is no pipeline"), ({"p1": -1}, r"\['p1'\]=-1"), ([1], "mapping")],
)
def test_a_wrong_promise_is_refused(promises, words):
    with pytest.raises(InputError, match=words):
        sim.simulate(STREAM, Promising(instead=promises), 1)


def test_a_comparison_counts_the_misses():
    strategies = {"promising": Promising(), "silent": TimeBalanced()}
    comparison = sim.compare(STREAM, strategies, 2, seed=1, jobs=1)
    table, summary = comparison.pipelines, comparison.summary.set_index("strategy")
    assert table.groupby(["strategy", "replication"]).size().tolist() == [10] * 4
    late = table.loc[table["strategy"] == "promising", "latency_s"] > 8.0
    assert summary["pipeline_promises"].tolist() == [20, 0]
    assert summary.loc["promising", "pipeline_missed"] == late.mean()


def test_a_checkpoint_without_pipelines_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(Runner, "close", lambda self: None)
    first = sim.compare(STREAM, ["random"], 1, seed=1, jobs=1, checkpoint=tmp_path)
    [path] = tmp_path.glob("cell-*.json")
    cell = json.loads(path.read_text())
    del cell["result"]["pipelines"]
    path.write_text(json.dumps(cell))
    again = sim.compare(STREAM, ["random"], 2, seed=1, jobs=1, checkpoint=tmp_path)
    assert again.batches.iloc[:2].equals(first.batches)
    assert set(again.pipelines["replication"]) == {2}
