"""From a graph's attributes to the tasks that a strategy sees, in a simulation or a real run."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from math import inf
from numbers import Real
from typing import Any

import networkx as nx

from offload.errors import InputError
from offload.records import RESERVED
from offload.runtime.capacity import read_demands
from offload.runtime.protocol import Task

Parents = dict[Hashable, dict[Hashable, Any]]  # task → parent → the bytes that it sends


def read_arrivals(graph: nx.DiGraph) -> Iterator[tuple[Task, float, Mapping[str, Any]]]:
    """Each task, parents first, with its arrival and its attributes.

    An arrival is in seconds after the batch begins, and never before a parent's.
    """
    if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
        raise InputError("the graph of tasks must be a networkx.DiGraph")
    attributes = dict(graph.nodes(data=True))
    parents = _parents_first(graph, attributes)
    pipelines = _pipelines(parents)
    arrivals: dict[Hashable, float] = {}
    for name, after in parents.items():
        given = attributes[name]
        try:
            arrival_s = amount("arrival_s", given["arrival_s"]) if "arrival_s" in given else 0.0
            for parent in after:
                after[parent] = amount("bytes", after[parent])
                if arrivals[parent] > arrival_s:
                    arrival_s = arrivals[parent]
            data = _data(name, given) if "data" in given or "data_bytes" in given else {}
            predictors = _predictors(given["predictors"]) if "predictors" in given else {}
            demands = read_demands(given["demands"]) if "demands" in given else {}
        except InputError as error:
            raise InputError(f"task {name!r}: {error}") from None
        arrivals[name] = arrival_s
        kind = str(given["kind"]) if "kind" in given else "task"
        pipeline = given["pipeline"] if "pipeline" in given else pipelines[name]
        yield Task(name, kind, after, data, predictors, pipeline, demands), arrival_s, given


def amount(key: str, value: Any) -> float:
    """An attribute that must be a finite number, 0 or more."""
    if type(value) is float and 0.0 <= value < inf:
        return value
    if value is None or value != value:
        raise InputError(f"it needs a value for {key!r}")
    if not (isinstance(value, Real) and 0 <= float(value) < inf):
        raise InputError(f"{key} must be a number, 0 or more, not {value!r}")
    return float(value)


def _parents_first(graph: nx.DiGraph, attributes: Mapping[Hashable, Any]) -> Parents:
    """In the graph's own order, as far as its edges allow."""
    parents: Parents = {}
    waiting: defaultdict[Hashable, dict[Hashable, Any]] = defaultdict(dict)
    for task, children in graph.adjacency():
        parents[task] = waiting.pop(task, {})
        for child, edge in children.items():
            size = edge["bytes"] if "bytes" in edge else attributes[task].get("output_bytes", 0.0)
            waiting[child][task] = size
    if not waiting:
        return parents
    position = {task: place for place, task in enumerate(graph)}
    try:
        order = list(nx.lexicographical_topological_sort(graph, position.get))
    except nx.NetworkXUnfeasible:
        cycle = [edge[0] for edge in nx.find_cycle(graph)]
        path = " → ".join(map(repr, [*cycle, cycle[0]]))
        raise InputError(f"the tasks form a cycle: {path}") from None
    return {task: parents[task] | waiting[task] for task in order}


def _pipelines(parents: Parents) -> dict[Hashable, str]:
    """A name for each connected part. Only joins need networkx, which is slow on long chains."""
    names: dict[Hashable, str] = {}
    joins, roots = nx.Graph(), 0
    for task, after in parents.items():
        if not after:
            roots += 1
            names[task] = f"p{roots}"
        for parent in after:
            if names.setdefault(task, names[parent]) != names[parent]:
                joins.add_edge(names[task], names[parent])
    if not joins:
        return names
    part = {name: k for k, joined in enumerate(nx.connected_components(joins)) for name in joined}
    numbers: dict[str | int, int] = {}
    return {
        task: f"p{numbers.setdefault(part.get(name, name), len(numbers) + 1)}"
        for task, name in names.items()
    }


def _data(task: Hashable, given: Mapping[str, Any]) -> dict[str, float]:
    if "data" not in given and not given["data_bytes"]:
        return {}
    label = str(given["data"]) if "data" in given else f"data of {task!r}"
    return {label: amount("data_bytes", given.get("data_bytes", 0.0))}


def _predictors(given: Any) -> dict[str, float]:
    if not hasattr(given, "keys"):
        raise InputError(f"predictors must map names to values, not {given!r:.60}")
    predictors = dict(given)
    if clash := RESERVED & predictors.keys():
        raise InputError(f"the predictor {min(clash)!r} is named like a column of the records")
    return predictors
