"""Tasks that raise, strategies that err, and worker processes that are killed."""

import os
import signal
import sys
import threading
import time

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import offload
from offload import Decision, ExecutionError, InputError, Plan, execute, strategies
from offload.execution.local import local_cluster
from offload.execution.scheduler import connect


def scripted(decide):
    return type("Scripted", (), {"decide": staticmethod(decide)})()


def dying(marker):
    """Kills the first worker that calls it."""

    def function():
        if not marker.exists():
            marker.touch()
            time.sleep(0.5)
            os.kill(os.getpid(), signal.SIGKILL)

    return function


@pytest.fixture(scope="module")
def forecaster():
    rng = np.random.default_rng(0)
    history = {"node": ["a", "b", "c"] * 20, "kind": "task", "seconds": rng.gamma(50, 0.001, 60)}
    return offload.Forecaster(draws=100).fit(pd.DataFrame(history))


@pytest.mark.parametrize("name", ["Chance", "TimeBalanced", "Guarded"])
def test_a_killed_workers_tasks_are_replanned(name, request, client, graph_of, serial, tmp_path):
    edges = [(f"{chain}{step}", f"{chain}{step + 1}") for chain in "pqrs" for step in range(3)]
    graph = graph_of([*edges, ("p0", "q3")], seconds=0.05, p2=dying(tmp_path / "died"))
    data = {chain: chain * 3 for chain in "pqrs"}
    nx.set_node_attributes(graph, {f"{c}{step}": c for c in data for step in (0, 2)}, "data")
    strategy = strategies.Guarded() if name == "Guarded" else strategies.TimeBalanced()
    if name == "Chance":
        strategy = strategies.Chance(request.getfixturevalue("forecaster"), effort=2000)
    result = execute(graph, client, strategy, data=data, keep=["p3", "q3", "r3", "s3"])
    assert result.outputs == {k: v for k, v in serial(graph, data).items() if k.endswith("3")}
    killed, again = result.records[result.records["task"] == "p2"].to_dict("records")
    assert (killed["status"], again["status"], again["attempt"]) == ("node_failed", "completed", 2)
    assert again["node"] != killed["node"]
    assert np.isnan(killed["cpu_percent"])
    assert f"node {killed['node']!r} went down" in list(result.notes["note"])
    assert (result.promised_s is not None) == (name == "Chance")
    if name == "Chance":
        outcome = strategy.forecaster.track_record.iloc[-1]
        assert outcome["promised_s"] == result.promised_s
        assert outcome["makespan_s"] == pytest.approx(result.records["end_s"].max())
        assert strategy.forecaster.failures["failures_per_hour"].all()
        assert not request.getfixturevalue("forecaster").failures["failures_per_hour"].any()


@pytest.mark.parametrize(("keep", "runs"), [(["end"], 2), (None, 1)])
def test_lost_outputs_are_made_again_unless_they_came_back(
    keep, runs, client, graph_of, serial, tmp_path
):
    graph = graph_of([("x", "y"), ("y", "die"), ("die", "end")], die=dying(tmp_path / "died"))
    result = execute(graph, client, Plan({"a": ["x", "y", "die"], "b": ["end"]}), keep=keep)
    assert result.outputs["end"] == serial(graph)["end"]
    counts = result.records["task"].value_counts().to_dict()
    assert counts == {"x": runs, "y": runs, "die": 2, "end": 1}


def test_a_running_task_is_not_shown_waiting_for_a_lost_parent(cluster, graph_of, serial, gate):
    """The planner refuses a task that has started before its parent."""
    opened, wait = gate("open")
    graph = graph_of([("x", "running"), ("x", "later")], running=wait)
    shown = []

    def decide(view):
        running = view.nodes["b"].running
        if not view.records_since(0):
            return Decision({"x": "a", "running": "b"} if view.ready else {})
        if view.nodes["a"].up:
            if running:
                cluster.workers["a"].kill()
            return Decision(wake_s=0.05)
        if "x" in view.tasks:
            shown.append(running.after)
        else:
            opened.touch()
        return Decision({task.id: "c" for task in view.ready})

    result = execute(graph, cluster.client, scripted(decide), keep=["running", "later"])
    assert result.outputs["later"] == serial(graph)["later"]
    assert shown
    assert not any(shown)


def test_a_worker_that_returns_is_used_again(cluster, graph_of, until):
    def decide(view):
        if view.now_s == 0:
            cluster.workers["a"].kill()
            return Decision({"x": "a"})
        if not view.nodes["a"].up:
            cluster.add({"a": 1})
            return Decision()
        return Decision({task.id: "a" for task in view.ready})

    result = execute(graph_of([], ["x"]), cluster.client, scripted(decide))
    assert list(result.notes["note"]) == ["node 'a' went down", "node 'a' is up"]
    assert list(result.records["node"]) == ["a"]


def test_a_task_that_kills_every_worker_at_once_is_named(client, graph_of):
    graph = graph_of([("x", "poison")], poison=lambda: os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(ExecutionError, match=r"task 'poison' was lost 1 time.*went down") as caught:
        execute(graph, client, strategies.Closest(), retries=0)
    assert caught.value.task == "poison"


def test_an_output_that_dask_has_lost_is_made_again(client, graph_of, serial):
    def spoil(dask_worker):
        for key in [key for key in dask_worker.data if key.startswith("fogcast_task")]:
            dask_worker.data[key] = None
            return True
        return False

    def decide(view):
        if len(view.records) == 1 and "x" not in view.tasks:
            while not any(client.run(spoil).values()):
                time.sleep(0.01)
        return Decision({task.id: "a" for task in view.ready})

    graph = graph_of([("x", "y")])
    result = execute(graph, client, scripted(decide), keep=["y"])
    assert result.outputs["y"] == serial(graph)["y"]
    assert list(result.records["task"]) == ["x", "x", "y"]


def test_losing_every_node_and_then_the_scheduler(graph_of):
    graph = graph_of([], ["x"], x=lambda: os.kill(os.getpid(), signal.SIGKILL))
    with local_cluster({"only": 1}) as cluster:
        with pytest.raises(ExecutionError, match="every node is down"):
            execute(graph, cluster.client, strategies.Random(), timeout_s=3)
        with pytest.raises(InputError, match="no workers"):
            execute(graph, cluster.client, strategies.Random())
        cluster.add({"only": 1})
        strategy = scripted(lambda view: cluster.scheduler.kill() or Decision({"x": "only"}))
        with pytest.raises(ExecutionError, match="scheduler does not answer"):
            execute(graph, cluster.client, strategy, timeout_s=3)


def test_a_task_that_raises_is_named_and_nothing_follows_it(client, graph_of, tmp_path):
    after, path = tmp_path / "after", tmp_path / "records.csv"
    graph = graph_of([("x", "bad")], ["next"], bad=lambda: 1 / 0, next=after.touch)
    with pytest.raises(
        ExecutionError, match="task 'bad' on node 'b' raised ZeroDivision"
    ) as caught:
        execute(graph, client, Plan({"a": ["x"], "b": ["bad", "next"]}), records=path)
    error = caught.value
    assert error.task == "bad"
    assert isinstance(error.__cause__, ZeroDivisionError)
    assert "in <lambda>" in error.__notes__[0]
    assert (
        list(error.records["status"])
        == list(pd.read_csv(path)["status"])
        == ["completed", "failed"]
    )
    assert execute(graph_of([], ["x"]), client, Plan({"b": ["x"]})).outputs == {"x": ("x",)}
    assert not after.exists()


def test_other_ways_for_a_task_to_fail(client):
    class Unloadable:
        def __call__(self):
            pass

        def __reduce__(self):
            return __import__, ("a_module_that_is_absent",)

    for function, words in [
        (lambda: sys.exit(3), "raised SystemExit: 3"),
        (lambda: threading.Lock(), "gave an output that cannot be sent"),
        (Unloadable(), "could not be loaded.*a_module_that_is_absent"),
        (lambda: Unloadable(), "cannot be read here.*a_module_that_is_absent"),
    ]:
        graph = nx.DiGraph()
        graph.add_node("x", function=function)
        with pytest.raises(ExecutionError, match=f"task 'x'.*{words}"):
            execute(graph, client, strategies.Random())


def test_desks_close_when_their_client_vanishes(cluster, graph_of, gate, until):
    opened, wait = gate("open")
    ran, _ = gate("ran")
    other = connect(cluster.address)

    def decide(view):
        if view.nodes["a"].running:
            other.close()
        return Decision({task.id: "a" for task in view.ready}, wake_s=0.02)

    def watching():
        return any(thread.name == "fogcast-sensors" for thread in threading.enumerate())

    with pytest.raises(ExecutionError, match="scheduler does not answer"):
        execute(graph_of([], ["x", "y"], x=wait, y=ran.touch), other, scripted(decide))
    until(lambda: not any(cluster.client.run(watching).values()))
    opened.touch()
    time.sleep(0.2)
    assert not ran.exists()


@pytest.mark.parametrize(
    ("decide", "words"),
    [
        (lambda view: None, "returned None, not an offload.Decision"),
        (lambda view: Decision({"z": "a"}), "'z', which is not the id of a task"),
        (lambda view: Decision({"x": "d"}), "'d', which is not a node's name"),
        (lambda view: Decision({"x": "a"}), "'x', which has already started or ended"),
        (lambda view: Decision(wake_s=-1), "wake_s=-1"),
        (lambda view: Decision(), "left 'x' without a node"),
        (lambda view: Decision({"y": "a", "x": "a"}), "made a deadlock: 'y' on 'a'"),
        (lambda view: view.nodes["d"], "raised KeyError"),
    ],
)
def test_a_strategys_mistake_is_named(decide, words, client, graph_of):
    with pytest.raises(InputError, match=f"strategy 'Scripted', .* batch 1, .*{words}"):
        execute(graph_of([("x", "y")]), client, scripted(decide))


@pytest.mark.parametrize(
    ("given", "attributes", "words"),
    [
        ({"client": "tcp"}, {}, "must be a distributed.Client"),
        ({"strategy": strategies.Random}, {}, "is no strategy"),
        ({"graph": nx.DiGraph([(1, 2), (2, 1)])}, {}, "cycle: 1 → 2 → 1"),
        ({}, {"function": 3}, "task 'x' needs a callable"),
        ({}, {"function": threading.Lock().locked}, "function of task 'x' cannot be sent"),
        ({}, {"predictors": {"seconds": 1}}, "task 'x': the predictor 'seconds'"),
        ({"data": {"logs": 1}}, {"data": "log"}, "task 'x' reads 'log'.*did you mean 'logs'"),
        ({"data": {"d": 1}, "replicas": {"d": ["z"]}}, {"data": "d"}, "replicas names 'z'"),
        ({"keep": ["z"]}, {}, "keep names 'z'"),
        ({"retries": -1}, {}, "retries is -1"),
        ({"strategy": Plan({"z": ["x", "y"]})}, {}, "the plan names 'z'"),
        ({"strategy": Plan({"a": ["x"]})}, {}, "leaves out task 'y'"),
        ({"strategy": Plan({"a": ["y", "x"]})}, {}, "wait for each other"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    given, attributes, words, client, graph_of, tmp_path
):
    graph, path = graph_of([("x", "y")]), tmp_path / "records.csv"
    graph.nodes["x"].update(attributes)
    usual = {"graph": graph, "client": client, "strategy": strategies.Random(), "records": path}
    with pytest.raises(InputError, match=words):
        execute(**usual | given)
    assert not path.exists()


@pytest.mark.parametrize("content", [b"name,age\nx,1\n", "batch,task\n".encode("utf-16")])
def test_another_kind_of_file_is_left_alone(content, client, graph_of, tmp_path):
    path = tmp_path / "mine.csv"
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"mine\.csv.*give a new file"):
        execute(graph_of([], ["x"]), client, strategies.Random(), records=path)
    assert path.read_bytes() == content
