import pytest

from offload.strategies import Exploring
from tests.sim.kit import cluster, run, tasks


def test_each_node_tries_each_kind():
    graph = tasks(**{f"t{i}": {"seconds": 1, "kind": "xyz"[i // 3]} for i in range(9)})
    assert len(run(cluster(3), graph, Exploring()).records.groupby(["kind", "node"])) == 9


def test_no_node_idles_behind_a_task_that_proves_long():
    graph = tasks(quick=0.001, long=10, **{f"t{i}": 1 for i in range(8)})
    assert run(cluster(2), graph, Exploring()).batches["makespan_s"].item() == pytest.approx(10)
