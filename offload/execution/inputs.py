"""Checking a caller's graph, data and plan, and packing them to be sent."""

import itertools
import pickle
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import networkx as nx

from offload.errors import InputError, blaming, suggest
from offload.execution.capacities import lack
from offload.execution.commands import log_names, read_command
from offload.execution.state import DaskJob
from offload.plans.plan import Plan
from offload.problems.arrays import check_count
from offload.runtime.capacity import Amounts
from offload.runtime.graphs import read_arrivals
from offload.runtime.protocol import Decision, Task, View
from offload.strategies.simple import Closest


def read_jobs(
    graph: nx.DiGraph, data: Mapping[str, Any], keep: Iterable[Hashable] | None, logs: Path
) -> tuple[list[DaskJob], dict[str, bytes]]:
    """The jobs, parents first, and the data sets that they read, pickled."""
    arrivals = list(read_arrivals(graph))
    if not isinstance(data, Mapping):
        raise InputError(f"data must map names to data sets, not {type(data).__name__}")
    if isinstance(keep, str) or not isinstance(keep, Iterable | None):
        raise InputError(f"keep must be a list of task ids, not {keep!r}")
    kept = list(graph if keep is None else keep)
    if strays := [task for task in kept if task not in graph]:
        raise InputError(f"keep names {strays[0]!r}, which is not a task of the graph")
    wanted, sets = set(kept), {str(name): content for name, content in data.items()}
    jobs: dict[Hashable, DaskJob] = {}
    packed: dict[str, bytes] = {}
    functions: dict[int, bytes] = {}  # by identity, since many tasks may share a large one
    names = log_names([task.id for task, _, given in arrivals if given.get("command") is not None])
    for task, arrival_s, given in arrivals:
        function = given.get("function")
        with blaming(f"task {task.id!r}"):
            command = read_command(given, logs / names[task.id]) if task.id in names else None
            repeats = check_count("retries", given.get("retries", 0), 0)
        if not (command or callable(function)):
            raise InputError(
                f"task {task.id!r} needs a callable 'function', or a 'command', "
                f"not {function!r:.60}"
            )
        if id(function) not in functions:
            functions[id(function)] = _pickled(function, f"the function of task {task.id!r}")
        sizes = {}
        for name in task.data if "data" in given else ():
            if name not in sets:
                advice = suggest(name, list(sets)[:20])
                raise InputError(f"task {task.id!r} reads {name!r}, which is not in data; {advice}")
            if name not in packed:
                packed[name] = _pickled(sets[name], f"the data set {name!r}")
            sizes[name] = float(len(packed[name]))
        pickled = pickle.dumps(command) if command else functions[id(function)]
        job = DaskJob(replace(task, data=sizes), arrival_s, pickled, task.id in wanted)
        job.command, job.repeats = command, repeats
        job.parents = [jobs[parent] for parent in graph.predecessors(task.id)]
        for parent in job.parents:
            parent.consumers.append(job)
        jobs[task.id] = job
    return list(jobs.values()), packed


def read_replicas(
    replicas: Mapping[str, Sequence[str]], data: Iterable[str], nodes: Sequence[str]
) -> dict[str, list[str]]:
    """The nodes for each data set that is read. One that is not named goes to the next in turn."""
    if not isinstance(replicas, Mapping):
        raise InputError(f"replicas must map data sets to lists of nodes, not {replicas!r:.60}")
    placed = {name: [node] for name, node in zip(data, itertools.cycle(nodes))}
    for name, holders in replicas.items():
        if str(name) not in placed:
            raise InputError(f"replicas names {name!r}, which no task reads")
        if isinstance(holders, str) or not isinstance(holders, Iterable):
            raise InputError(f"replicas needs a list of nodes for {name!r}, not {holders!r}")
        placed[str(name)] = [_node(holder, nodes, "replicas") for holder in holders]
    return placed


class Following:
    """The strategy of keeping to a plan. A task whose node is down goes where `Closest` says."""

    name = "plan"

    def __init__(
        self,
        plan: Plan,
        graph: nx.DiGraph,
        tasks: Iterable[Task],
        capacities: Mapping[str, Amounts],
    ) -> None:
        nodes = list(capacities)
        self._planned = {task: _node(n, nodes, "the plan") for task, n in plan.assignment.items()}
        if strays := [task for task in self._planned if task not in graph]:
            raise InputError(f"the plan runs {strays[0]!r}, which is not a task of the graph")
        if missing := [task for task in graph if task not in self._planned]:
            raise InputError(f"the plan leaves out task {missing[0]!r}")
        for task in tasks:
            if why := lack(task, capacities[node := self._planned[task.id]]):
                raise InputError(f"the plan runs task {task.id!r} on node {node!r}, but {why}")
        order = nx.DiGraph(graph.edges)
        for sequence in plan.sequences.values():
            nx.add_path(order, sequence)
        if not nx.is_directed_acyclic_graph(order):
            cycle = " → ".join(repr(edge[0]) for edge in nx.find_cycle(order))
            raise InputError(f"the plan's order has these tasks wait for each other: {cycle}")
        self._rank = {task: rank for rank, task in enumerate(nx.topological_sort(order))}

    def decide(self, view: View) -> Decision:
        """Every queue follows one order, which follows the edges, so none can deadlock."""
        if all(view.node_of(task) is not None for task in view.tasks):
            return Decision()
        running = {task.id for node in view.nodes.values() for task in node.running_tasks}
        nearest = Closest().decide(view).assignments
        assignments: dict[Hashable, str] = {}
        for task in sorted(view.tasks.keys() - running, key=self._rank.__getitem__):
            parents = [assignments.get(p) or view.node_of(p) for p in view.tasks[task].after]
            choices = [view.node_of(task), self._planned[task], nearest.get(task), *parents]
            up = [n for n in (*choices, *view.available) if n and view.nodes[n].up]
            fitting = (n for n in up if not lack(view.tasks[task], view.nodes[n].capacities))
            assignments[task] = next(fitting, up[0])
        return Decision(assignments)


def _node(name: Any, nodes: Sequence[str], source: str) -> str:
    if str(name) not in nodes:
        advice = suggest(str(name), nodes[:20])
        raise InputError(f"{source} names {name!r}, which is not a worker's name; {advice}")
    return str(name)


def _pickled(content: Any, what: str) -> bytes:
    try:
        pickled: bytes = cloudpickle.dumps(content)
    except Exception as error:
        raise InputError(f"{what} cannot be sent to a worker: {error}") from error
    return pickled
