"""Real worker processes, and tasks for them.

Functions are made inside fixtures and tests, so that they are pickled whole: workers cannot import
the test modules.
"""

import time

import networkx as nx
import pytest

from offload.execution.local import local_cluster, names

NODES = ("a", "b", "c")


@pytest.fixture(scope="session")
def started():
    with local_cluster(dict.fromkeys(NODES, 1)) as cluster:
        yield cluster


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture
def cluster(started, until):
    """Three workers. Those that an earlier test killed are started again."""
    dead = {name for name, process in started.workers.items() if process.poll() is not None}
    until(lambda: not dead & set(names(started.client).values()))
    started.add(dict.fromkeys(dead, 1))
    return started


@pytest.fixture
def client(cluster):
    return cluster.client


@pytest.fixture
def graph_of():
    """A graph in which each output depends on the task, and on every input and their order."""

    def build(edges, tasks=(), seconds=0.0, **functions):
        def make(task):
            def function(*inputs):
                time.sleep(seconds)
                if task in functions:
                    functions[task]()
                return task, *inputs

            return function

        graph = nx.DiGraph()
        graph.add_nodes_from(tasks)
        graph.add_edges_from(edges)
        for task in graph:
            graph.nodes[task]["function"] = make(task)
        return graph

    return build


@pytest.fixture
def serial():
    """What a graph from `graph_of` gives when its tasks run one after another."""

    def run(graph, data=None):
        outputs = {}
        for task in nx.topological_sort(graph):
            own = [data[graph.nodes[task]["data"]]] if "data" in graph.nodes[task] else []
            outputs[task] = (task, *own, *(outputs[p] for p in graph.predecessors(task)))
        return outputs

    return run


@pytest.fixture
def gate(tmp_path):
    """`gate(name)` gives a path, and a function that waits until that file exists."""

    def make(name):
        path = tmp_path / name

        def wait():
            deadline = time.monotonic() + 60
            while not path.exists():
                assert time.monotonic() < deadline
                time.sleep(0.01)

        return path, wait

    return make
