"""What every workflow format comes down to: tasks, the files between them, and runtimes."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload.errors import InputError
from offload.formats import limits
from offload.problems.arrays import Floats

# Gives what each task states of the named resource, with NaN for nothing; None if no task can.
# It reads only when asked, so that a plan without capacities never stumbles over a demand.
Stated = Callable[[str], Floats | None]


@dataclass(frozen=True)
class Step:
    """One task as its file describes it. `inputs` and `outputs` give each file's bytes."""

    task: str
    kind: str
    seconds: float | None
    inputs: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    sized: bool = True  # whether the format tells of files at all
    machine: str | None = None
    memory_bytes: float | None = None  # as measured
    demands: dict[str, object] = field(default_factory=dict)  # unchecked


@dataclass(frozen=True)
class Workflow:
    """`graph`'s edges carry "bytes".

    `tasks` has task, kind, input_bytes and seconds, and perhaps machine and memory_bytes.
    """

    source: str
    graph: nx.DiGraph
    tasks: pd.DataFrame
    stated: Stated

    @classmethod
    def build(
        cls, source: str, steps: Sequence[Step], edges: Iterable[tuple[str, str]]
    ) -> Workflow:
        """An edge carries the files that its parent writes and its child reads."""
        graph = task_graph(source, [step.task for step in steps], edges)
        _add_file_edges(graph, steps, source)
        by_name = {step.task: step for step in steps}
        for parent, child, attributes in graph.edges(data=True):
            written, read = by_name[parent].outputs, by_name[child].inputs
            # Where the two ends disagree on a size, the writer knows best.
            shared = sorted(written.keys() & read.keys())
            attributes["bytes"] = float(sum(written[name] or read[name] for name in shared))
        tasks = pd.DataFrame(
            {
                "task": [step.task for step in steps],
                "kind": [step.kind for step in steps],
                "input_bytes": [
                    float(sum(s.inputs.values())) if s.sized else np.nan for s in steps
                ],
                "seconds": np.array([step.seconds for step in steps], dtype=float),
            }
        )
        for name in ("machine", "memory_bytes"):
            if any(values := [getattr(step, name) for step in steps]):
                tasks[name] = values
        return cls(
            source, graph, tasks, partial(_stated, source, {s.task: s.demands for s in steps})
        )

    def runtimes(self, like: Workflow) -> NDArray[np.float64]:
        """This run's seconds, in the task order of `like`, another run of the same workflow."""
        for what, ours, theirs in (
            ("task", self.graph.nodes, like.graph.nodes),
            ("edge", self.graph.edges, like.graph.edges),
        ):
            if odd := set(ours) ^ set(theirs):
                raise InputError(
                    f"{self.source} is not a run of the same workflow as {like.source}: "
                    f"only one has the {what} {min(odd)!r}"
                )
        seconds = self.tasks.set_index("task")["seconds"].loc[like.tasks["task"]]
        if seconds.isna().any():
            raise InputError(
                f"{self.source}: task {seconds.isna().idxmax()!r} has no runtime; "
                "add one, or forecast the runtimes with `forecaster=MODEL`"
            )
        return np.asarray(seconds, dtype=float)


def _stated(source: str, demands: dict[str, dict[str, object]], name: str) -> Floats | None:
    values = [
        amount(own[name], source, f"the {name} of task {task!r}") if own.get(name) else np.nan
        for task, own in demands.items()
    ]
    return None if np.isnan(values).all() else np.array(values)


def _add_file_edges(graph: nx.DiGraph, steps: Sequence[Step], source: str) -> None:
    """A file's only writer comes before its readers, as in Pegasus, and sends it to them.

    Several tasks may each write a file of one name. A reader then needs a stated parent.
    """
    writers = defaultdict(list)
    for step in steps:
        for name in step.outputs:
            writers[name].append(step.task)
    implied, open_files = {}, []
    for step in steps:
        parents = graph.pred[step.task]
        for name in step.inputs:
            own = writers.get(name, ())
            if len(own) == 1 and own[0] != step.task and own[0] not in parents:
                implied[own[0], step.task] = name
            elif len(own) > 1 and not parents and name not in step.outputs:
                open_files.append(name)
    limits.check(source, graph.number_of_edges() + len(implied), limits.EDGES, "edges")
    graph.add_edges_from(implied)
    # A file that is written after it was read would close a circle.
    for circle in nx.strongly_connected_components(graph) if implied else ():
        if len(circle) > 1:
            inside = [edge for edge in implied if circle.issuperset(edge)]
            open_files += [implied[edge] for edge in inside]
            graph.remove_edges_from(inside)
    if open_files:
        warnings.warn(
            f"{source}: it is not clear which task's {open_files[0]!r} its readers need, so they "
            "wait only for their stated parents",
            stacklevel=2,
        )


def task_graph(source: str, tasks: Sequence[str], edges: Iterable[tuple[str, str]]) -> nx.DiGraph:
    """The graph of these tasks and (parent, child) edges, checked to be one that can run."""
    if not tasks:
        raise InputError(f"{source}: there are no tasks")
    limits.check(source, len(tasks), limits.TASKS, "tasks")
    graph = nx.DiGraph()
    for task in tasks:
        if task in graph:
            raise InputError(f"{source}: two tasks have the id {task!r}; give each its own")
        graph.add_node(task)
    distinct = dict.fromkeys(edges)
    limits.check(source, len(distinct), limits.EDGES, "edges")
    for parent, child in distinct:
        for end in (parent, child):
            if end not in graph:
                raise InputError(
                    f"{source}: {child!r} follows {parent!r}, but there is no task {end!r}"
                )
    graph.add_edges_from(distinct)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [repr(parent) for parent, _ in nx.find_cycle(graph)]
        shown = " → ".join([*cycle[:10], cycle[0] if len(cycle) <= 10 else "..."])
        raise InputError(f"{source}: the tasks wait for each other in a circle: {shown}")
    return graph


def amount(value: object, source: str, what: str) -> float:
    """A runtime or a size: a finite number that is not negative."""
    try:
        number = float(value) if type(value) in (int, float, str) else math.nan  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{source}: {what} must be a number from 0 up, not {repr(value)[:40]}")
    return number
