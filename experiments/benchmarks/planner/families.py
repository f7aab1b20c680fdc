"""Random problems with known distributions."""

from dataclasses import dataclass, field, replace
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from offload import Problem


@dataclass(frozen=True, eq=False)
class Instance:
    """Lognormal durations, of which a part is shared by all the tasks on a node."""

    graph: nx.DiGraph
    means: NDArray[np.float64]  # (tasks, nodes)
    spreads: NDArray[np.float64]  # (nodes,)
    resources: dict[str, Any] = field(default_factory=dict)  # capacities and demands

    def draw(self, draws: int, generator: np.random.Generator) -> NDArray[np.float64]:
        tasks, nodes = self.means.shape
        values = generator.standard_normal((draws, tasks, nodes))
        values *= 0.8
        values += 0.6 * generator.standard_normal((draws, 1, nodes))
        values *= self.spreads
        values -= self.spreads**2 / 2
        np.exp(values, out=values)
        values *= self.means
        return values

    def problem(self, draws: int, generator: np.random.Generator) -> Problem:
        durations = self.draw(draws, generator)
        return Problem(self.graph, range(len(self.spreads)), durations, **self.resources)

    def with_cores(self, generator: np.random.Generator) -> "Instance":
        """Nodes have 4, 8 or 16 cores. Half the tasks need one, and a quarter each two and four."""
        tasks, nodes = self.means.shape
        capacities = {"cores": generator.choice([4, 8, 16], nodes)}
        demands = {"cores": generator.choice([1, 1, 2, 4], tasks)}
        return replace(self, resources={"capacities": capacities, "demands": demands})


def instance(graph: nx.DiGraph, nodes: int, generator: np.random.Generator) -> Instance:
    """Give `graph` its transfers, and its tasks their durations on `nodes` unequal nodes."""
    means = generator.lognormal(0, 0.7, (len(graph), 1)) * generator.uniform(1, 2, nodes)
    means *= generator.lognormal(0, 0.1, means.shape)
    spreads = generator.uniform(0.1, 0.5, nodes)
    for edge in graph.edges:
        graph.edges[edge]["transfer"] = generator.uniform(0.05, 0.4)
    return Instance(graph, means, spreads)


def chains(count: int, length: int = 4) -> nx.DiGraph:
    graph = nx.DiGraph()
    for chain in range(count):
        nx.add_path(graph, range(chain * length, (chain + 1) * length))
    return graph


def fork_join(stages: int, width: int) -> nx.DiGraph:
    graph = nx.DiGraph()
    for stage in range(stages):
        fork, join = stage * (width + 1), (stage + 1) * (width + 1)
        for task in range(fork + 1, join):
            nx.add_path(graph, (fork, task, join))
    return graph


def layered(tasks: int, width: int, generator: np.random.Generator) -> nx.DiGraph:
    """Layers of `width` tasks, each with one to three parents in the layer before."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(tasks))
    for task in range(width, tasks):
        first = (task // width - 1) * width
        parents = first + generator.integers(width, size=generator.integers(1, 4))
        graph.add_edges_from((parent, task) for parent in parents.tolist())
    return graph


def job_shop(jobs: int, machines: int, options: int, generator: np.random.Generator) -> Problem:
    """Each job visits every machine once; up to `options` − 1 others can stand in for each."""
    seconds = np.full((jobs * machines, machines), np.inf)
    routes = generator.permuted(np.tile(np.arange(machines), (jobs, 1)), axis=1)
    for row, machine in zip(seconds, routes.flat, strict=True):
        able = [machine, *generator.integers(machines, size=options - 1)]
        row[able] = np.ceil(generator.integers(1, 100) * generator.uniform(0.8, 1.25, options))
    return Problem(chains(jobs, machines), range(machines), seconds)


def project(
    tasks: int, nodes: int, used: float, strength: float, generator: np.random.Generator
) -> Problem:
    """Like PSPLIB's: durations and demands from 1 to 10, and four resources on each node.

    A task needs each resource with the chance `used`. The nodes' capacities add up to what the
    largest task needs on each, plus the share `strength` of what the earliest starts would need.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(range(tasks))
    for task in range(3, tasks):
        parents = generator.integers(task, size=generator.integers(1, 3))
        graph.add_edges_from((parent, task) for parent in parents.tolist())
    seconds = generator.integers(1, 11, tasks)
    needs = generator.integers(1, 11, (4, tasks)) * (generator.random((4, tasks)) < used)
    starts = np.zeros(tasks, np.int64)
    for task in graph:
        starts[task] = max((starts[each] + seconds[each] for each in graph.pred[task]), default=0)
    running = (starts[:, np.newaxis] <= starts) & (starts < (starts + seconds)[:, np.newaxis])
    spare = strength * ((needs @ running).max(axis=1) - needs.max(axis=1)) / nodes
    slower = generator.uniform(1, 2, (tasks, nodes)) if nodes > 1 else np.ones((tasks, 1))
    names = ["R1", "R2", "R3", "R4"]
    return Problem(
        graph,
        range(nodes),
        np.round(seconds[:, np.newaxis] * slower),
        capacities=dict(zip(names, (needs.max(axis=1) + spare.round()).tolist(), strict=True)),
        demands=dict(zip(names, needs, strict=True)),
    )
