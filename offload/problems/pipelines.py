"""Pipelines: the groups of tasks whose latency counts."""

from collections.abc import Hashable
from typing import NamedTuple

import networkx as nx
import numpy as np

from offload.errors import InputError
from offload.problems.arrays import Floats, Ints
from offload.problems.structure import Structure


class Pipelines(NamedTuple):
    """A pipeline's latency runs from its earliest release to its last end."""

    of_task: Ints  # (tasks,), numbered in the order of their first tasks
    arrival_s: Floats  # (pipelines,)
    first_exit: Ints  # (pipelines + 1,): where each one's tasks begin in `exits`
    exits: Ints  # the tasks with no child in their own pipeline

    def latency_s(self, finish: Floats) -> Floats:
        """(draws, pipelines), from (draws, tasks)."""
        ends = np.maximum.reduceat(finish[:, self.exits], self.first_exit[:-1], axis=1)
        return np.asarray(ends - self.arrival_s)


def find_pipelines(graph: nx.DiGraph, structure: Structure) -> Pipelines:
    """A task belongs to its attribute "pipeline", or else to its connected part of the graph."""
    parts = enumerate(nx.weakly_connected_components(graph))
    part = {task: number for number, tasks in parts for task in tasks}
    numbers: dict[tuple[bool, Hashable], int] = {}
    of_task = np.zeros(len(graph), np.int64)
    for index, (task, name) in enumerate(graph.nodes(data="pipeline")):
        if not isinstance(name, Hashable):
            raise InputError(f'the "pipeline" of task {task!r} must be a name, not {name!r}')
        key = (False, part[task]) if name is None else (True, name)
        of_task[index] = numbers.setdefault(key, len(numbers))
    arrival_s = np.full(len(numbers), np.inf)
    np.minimum.at(arrival_s, of_task, structure.release_s)
    edges = structure.edges
    inner = edges.parent[of_task[edges.parent] == of_task[edges.child]]
    exits = np.setdiff1d(np.arange(len(of_task)), inner)
    exits = exits[np.argsort(of_task[exits], kind="stable")]
    first_exit = of_task[exits].searchsorted(np.arange(len(numbers) + 1))
    return Pipelines(of_task, arrival_s, first_exit, exits)
