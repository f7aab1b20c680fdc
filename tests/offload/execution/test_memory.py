"""What Dask does when memory is short or spare: it pauses workers, and drops copies."""

import time

import pytest

import offload
from offload import Decision, Plan
from offload.strategies import RoundRobin


@pytest.fixture
def pause(client):
    def set_status(name, dask_worker=None):
        from distributed import Status, get_worker

        (dask_worker or get_worker()).status = Status[name]

    yield lambda: set_status("paused")
    client.run(set_status, "running")


def test_a_paused_workers_tasks_go_elsewhere(client, graph_of, serial, pause):
    def pause_on_a():
        from distributed import get_worker

        if get_worker().name == "a":
            pause()

    graph = graph_of([("t0", 0), *((n, n + 1) for n in range(13))], t0=pause_on_a)
    ran = offload.execute(graph, client, Plan({"a": ["t0", *range(14)]}), timeout_s=20)
    assert ran.outputs == serial(graph)
    assert "node 'a' is paused for want of memory" in ran.notes["note"].tolist()


def test_when_all_are_paused_the_error_names_memory(client, graph_of, pause):
    graph = graph_of([(task, "last") for task in "xyz"], **dict.fromkeys("xyz", pause))
    with pytest.raises(offload.ExecutionError, match="memory limit"):
        offload.execute(graph, client, RoundRobin(), timeout_s=2)


def test_a_copy_that_dask_has_dropped_is_not_counted(client, graph_of):
    seen = []

    class Watcher:
        def decide(self, view):
            seen.append(sorted(view.replicas("d")))
            return Decision({task.id: "b" for task in view.ready})

    def drop():
        from distributed import get_client

        get_client().amm.run_once()
        time.sleep(1.5)

    graph = graph_of([("read", "wait"), ("wait", "last")], wait=drop)
    graph.nodes["read"]["data"] = "d"
    offload.execute(graph, client, Watcher(), data={"d": 1}, replicas={"d": ["a"]})
    assert seen[0] == ["a"] and len(seen[-1]) == 1
