"""Small testbeds, graphs and strategies for the simulator's tests."""

import networkx as nx

import sim
from offload import Decision

MBIT = 1e6 / 8


def cluster(count=1, node=None, *, nodes=None, workload=None, **settings):
    """Equal nodes a, b, c, ... with no noise, throttling, latency or background load."""
    plain = {"throttling": [], "latency_ms": 0, **(node or {})}
    nodes = nodes or [{}] * count
    return sim.Testbed.checked(
        {
            "nodes": [{"name": chr(97 + i), **plain, **own} for i, own in enumerate(nodes)],
            "workload": {"noise": 0, "copies": 0, **(workload or {})},
            "orchestrator": {"bandwidth_mbit": 1000, "latency_ms": 0},
            **settings,
        },
        "test",
    )


def shared(*arguments, contention=0, **settings):
    """A `cluster` whose nodes run as many tasks as fit, by default at no cost."""
    return cluster(*arguments, sharing=True, contention=contention, **settings)


def tasks(edges=(), **attributes):
    """A task for each keyword: its seconds, or all its attributes."""
    graph = nx.DiGraph()
    for name, given in attributes.items():
        graph.add_node(name, **(given if isinstance(given, dict) else {"seconds": given}))
    for parent, child, *size in edges:
        graph.add_edge(parent, child, bytes=size[0] if size else 0)
    return graph


class Pinned:
    """Sends each ready task to its node, once that node is up."""

    def __init__(self, default="a", **nodes):
        self.default, self.nodes = default, nodes

    def decide(self, view):
        wanted = {task.id: self.nodes.get(task.id, self.default) for task in view.ready}
        return Decision({task: node for task, node in wanted.items() if node in view.available})


class Calls:
    def __init__(self, decide):
        self.decide = decide


def run(testbed, graph, strategy=None, seed=0):
    return sim.simulate(testbed, strategy or Pinned(), seed, graph=graph, signals=False)


def by_task(outcome):
    return outcome.records.drop_duplicates("task", keep="last").set_index("task")
