"""Checking the capacities that a caller gives, against the workers and the tasks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import inf, ulp
from typing import Any

import numpy as np

from offload.errors import InputError
from offload.execution.workers import Workers
from offload.formats.resources import CORES, MEMORY
from offload.problems.arrays import Axes
from offload.problems.resources import count_fitting, read_resources
from offload.runtime.capacity import Amounts, held, suits
from offload.runtime.protocol import Task

FROM_WORKERS = "workers"


def read_capacities(
    given: Any, workers: Workers, nodes: Sequence[str], tasks: Sequence[Task]
) -> dict[str, Amounts]:
    """Each node's, by name. They are empty if it is to run one task at a time."""
    if isinstance(given, str):
        if given != FROM_WORKERS:
            raise InputError(
                f"capacities is {given!r:.60}; give {FROM_WORKERS!r}, or amounts such as "
                "{'cores': 4}"
            )
        given = dict.fromkeys((CORES, MEMORY), FROM_WORKERS)
    if isinstance(given, Mapping):
        given = {name: _by_node(name, amounts, workers, nodes) for name, amounts in given.items()}
    axes = Axes([task.id for task in tasks], nodes)
    found = read_resources(given, None, axes).capacities
    for name in found.keys() & {CORES, MEMORY}:
        if not found[name].all():
            node = nodes[int(found[name].argmin())]
            raise InputError(f"capacity {name!r} gives node {node!r} none; every worker needs some")
    needs = [_needs(task, found) for task in tasks]
    demands = {name: [need[name] for need in needs] for name in found}
    if found and tasks and not any(map(any, demands.values())):
        raise InputError(
            f"no task demands {' or '.join(map(repr, found))}, so nothing limits how many run at "
            f"once; give the tasks 'demands', or give the capacity {CORES!r}"
        )
    read_resources(found, demands, axes).fitting(np.ones((len(tasks), len(nodes)), bool))
    return {
        node: {name: float(amounts[place]) for name, amounts in found.items()}
        for place, node in enumerate(nodes)
    }


def lack(task: Task, capacities: Amounts) -> str | None:
    """What a node has too little of for a task, in words; None if the task fits there."""
    for name, need in _needs(task, capacities).items():
        if not suits(task.demands, {name: capacities[name]}):
            wanted = "all" if task.demands.get(name) == inf else f"{need:.12g}"
            return f"it needs {wanted} of {name!r}, and the node has {capacities[name]:.12g}"
    return None


def most_at_once(tasks: Sequence[Task], capacities: Amounts) -> int:
    """An upper bound on how many of the tasks fit on a node together."""
    if not capacities:
        return 0
    amounts = [held(task.demands, capacities) for task in tasks]
    demands = {name: [each[name] for each in amounts] for name in capacities}
    return int(count_fitting(capacities, demands))


def _needs(task: Task, capacities: Mapping[str, Any]) -> Amounts:
    """The least with which a task can run. One that asks for all that a node has needs some."""
    asked = held(task.demands, dict.fromkeys(capacities, inf))
    return {name: ulp(0.0) if amount == inf else amount for name, amount in asked.items()}


def _by_node(name: str, amounts: Any, workers: Workers, nodes: Sequence[str]) -> Any:
    if isinstance(amounts, Mapping):  # Dask's names may be numbers.
        return {str(node): amount for node, amount in amounts.items()}
    if not isinstance(amounts, str) or amounts != FROM_WORKERS:
        return amounts
    if name not in (CORES, MEMORY):
        raise InputError(
            f"workers tell only their {CORES!r} and {MEMORY!r}; give amounts for {name!r}"
        )
    known = [workers.known[node] for node in nodes]
    if name == CORES:
        return [worker["nthreads"] for worker in known]
    sharing = Counter(worker["host"] for worker in known)
    return [
        worker["memory_limit"] or workers.free_bytes(node) / sharing[worker["host"]]
        for node, worker in zip(nodes, known, strict=True)
    ]
