"""A plan as the solvers hold it: one running order of all tasks, and a node for each."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from offload.errors import InputError
from offload.plans.plan import Plan
from offload.problems.arrays import Ints
from offload.problems.problem import Problem
from offload.problems.structure import describe_cycle, sort_topologically


class Layout(NamedTuple):
    order: Ints  # (tasks,): parents before children, and the started tasks first
    node: Ints  # (tasks,)


def as_plan(plan: Plan | Mapping[Any, Any]) -> Plan:
    """A checked copy: the lists of a `Plan` may have been edited since it was made."""
    return Plan(plan.sequences if isinstance(plan, Plan) else plan)


def to_plan(problem: Problem, layout: Layout) -> Plan:
    sequences: list[list[Any]] = [[] for _ in problem.nodes]
    for task, node in zip(layout.order.tolist(), layout.node[layout.order].tolist(), strict=True):
        sequences[node].append(problem.tasks[task])
    return Plan(dict(zip(problem.nodes, sequences, strict=True)))


def to_layout(problem: Problem, plan: Plan) -> Layout:
    """Raises an `InputError` unless the plan can be followed to its end."""
    structure = problem.structure
    node = np.full(len(problem.tasks), -1, np.int64)
    arcs: list[tuple[int, int]] = []
    for name, tasks in plan.sequences.items():
        if tasks:
            indices = _indices(problem, name, tasks)
            node[indices] = problem.node_index[name]
            # Those that are running have no order among themselves.
            running = sum(task in problem.started for task in tasks)
            arcs.extend(pairwise(indices[max(running - 1, 0) :]))
    if (node < 0).any():
        raise InputError(f"the plan leaves out task {problem.tasks[np.argmin(node)]!r}")
    counts = Counter(problem.started.values())
    for task, name in problem.started.items():
        if task not in plan.sequences.get(name, [])[: counts[name]]:
            raise InputError(f"task {task!r} has started, so it must come first on node {name!r}")
    barred = np.flatnonzero(~structure.allowed[np.arange(len(node)), node])
    if len(barred):
        task, name = problem.tasks[barred[0]], problem.nodes[node[barred[0]]]
        reason = "cannot run, or does not fit" if structure.shared else "cannot run"
        raise InputError(f"the plan puts task {task!r} on node {name!r}, where it {reason}")
    tails, heads = join_arcs(problem, arcs)
    started = structure.topological[: structure.started].tolist()
    order = sort_topologically(len(node), tails, heads, started)
    if len(order) < len(node):
        cycle = describe_cycle(problem.tasks, tails, heads, order)
        raise InputError(f"the plan deadlocks, as each of these waits for the one before: {cycle}")
    return Layout(np.array(order, np.int64), node)


def join_arcs(problem: Problem, arcs: list[tuple[int, int]]) -> tuple[Ints, Ints]:
    """The tails and heads of the graph's edges, followed by those of `arcs`."""
    edges = problem.structure.edges
    tails, heads = np.array(arcs, np.int64).reshape(-1, 2).T
    return np.concatenate([edges.parent, tails]), np.concatenate([edges.child, heads])


def _indices(problem: Problem, node: Any, tasks: list[Any]) -> list[int]:
    if node not in problem.node_index:
        raise InputError(f"the plan uses node {node!r}, which is not in the problem")
    for task in tasks:
        if task not in problem.task_index:
            raise InputError(f"the plan runs task {task!r}, which is not in the graph")
    return [problem.task_index[task] for task in tasks]
