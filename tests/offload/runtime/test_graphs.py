import networkx as nx
import numpy as np
import pytest

from offload import InputError
from offload.runtime.graphs import read_arrivals


@pytest.mark.parametrize("seed", range(40))
def test_tasks_come_parents_first_and_each_connected_part_is_a_pipeline(seed):
    rng = np.random.default_rng(seed)
    graph = nx.DiGraph()
    graph.add_nodes_from((rng.permutation(12) if seed % 2 else np.arange(12)).tolist())
    for parent, child in np.argwhere(np.triu(rng.random((12, 12)) < 0.13, 1)).tolist():
        graph.add_edge(parent, child, bytes=parent + child)
    tasks = [task for task, _, _ in read_arrivals(graph)]
    order = [task.id for task in tasks]
    assert sorted(order) == sorted(graph)
    assert all(order.index(parent) < order.index(child) for parent, child in graph.edges)
    for task in tasks:
        assert task.after == {parent: parent + task.id for parent in graph.predecessors(task.id)}
    names = list(dict.fromkeys(task.pipeline for task in tasks))
    assert names == [f"p{number}" for number in range(1, len(names) + 1)]
    parts = {frozenset(task.id for task in tasks if task.pipeline == name) for name in names}
    assert parts == set(map(frozenset, nx.weakly_connected_components(graph)))


@pytest.mark.parametrize("edges", [["aa"], ["ab", "bc", "cb"]])
def test_a_cycle_is_named(edges):
    with pytest.raises(InputError, match="the tasks form a cycle"):
        list(read_arrivals(nx.DiGraph(list(map(tuple, edges)))))


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        (2, "demands must map names to amounts"),
        ({1: 1}, "a demand needs a name"),
        ({"cores": -1}, "the demand for 'cores' must be a number, 0 or more, not -1"),
        ({"memory_bytes": "2G"}, "the demand for 'memory_bytes' must be a number"),
    ],
)
def test_wrong_demands_are_named(demands, message):
    graph = nx.DiGraph()
    graph.add_node("x", demands=demands)
    with pytest.raises(InputError, match=f"task 'x': {message}"):
        list(read_arrivals(graph))
