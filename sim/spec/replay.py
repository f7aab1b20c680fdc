"""Tasks given by the user, as a graph or as a table, in place of generated pipelines."""

import os
from collections.abc import Mapping
from dataclasses import replace
from itertools import starmap
from math import inf
from typing import Any

import networkx as nx

from offload.errors import InputError
from offload.formats.edges import edge_columns, read_edges
from offload.formats.resources import CORES
from offload.formats.tables import numeric_column, read_table, text_column
from offload.formats.tables.columns import predictor_column
from offload.records import RESERVED
from offload.runtime.graphs import amount, read_arrivals
from offload.strategies import Task
from sim.spec.settings import TestbedError
from sim.spec.work import Work

_PI_CORES = 4
_NUMBERS = {"seconds": "time", "arrival_s": "time", "cores": None} | dict.fromkeys(
    ("memory_bytes", "output_bytes", "data_bytes"), "size"
)
_TEXTS = ("kind", "pipeline", "data")


def read(path: str | os.PathLike[str]) -> nx.DiGraph:
    """The graph of a table with `task` and `seconds`. Columns of other names are predictors."""
    table = read_table(path, expect=("task", "seconds", "kind", "after"))
    tasks = text_column(table, "task")
    if not tasks:
        raise TestbedError(f"{path} has no tasks")
    columns: dict[str, list[Any]] = {
        "seconds": numeric_column(table, "seconds", measure="time").tolist()
    }
    for name in (*_NUMBERS, *_TEXTS):
        if table.find(name) is not None:
            columns[name] = list(
                numeric_column(table, name, measure=_NUMBERS[name])
                if name in _NUMBERS
                else text_column(table, name)
            )
    taken = {table.find(name) for name in (*columns, *edge_columns(table), *RESERVED)}
    others = {
        name: predictor_column(table, name).tolist() for name in table.cells if name not in taken
    }
    graph = nx.DiGraph(source=os.fspath(path))
    for index, (row, task) in enumerate(zip(table.cells.index, tasks, strict=True)):
        if not task or task in graph:
            raise TestbedError(
                f"{path}, row {row}: every task needs an id of its own, not {task!r}"
            )
        cells = {name: column[index] for name, column in columns.items()}
        given = {name: cell for name, cell in cells.items() if cell != "" and cell == cell}
        if "seconds" not in given:
            raise TestbedError(f"{path}, row {row}: task {task!r} needs a value for 'seconds'")
        predictors = {name: column[index] for name, column in others.items()}
        graph.add_node(task, **given, predictors=predictors)
    graph.add_edges_from(read_edges(table, tasks, [name for name in taken if name]))
    return graph


def work(graph: nx.DiGraph) -> list[Work]:
    """The graph's tasks, parents first. docs/simulator.md lists the attributes that are read."""
    try:
        return list(starmap(_work, read_arrivals(graph)))
    except InputError as error:
        source = getattr(graph, "graph", {}).get("source")
        raise TestbedError(f"{source}: {error}" if source else str(error)) from None


def _work(task: Task, arrival_s: float, given: Mapping[str, Any]) -> Work:
    try:
        seconds = amount("seconds", given.get("seconds"))
        memory = amount("memory_bytes", given["memory_bytes"]) if "memory_bytes" in given else 0.0
        cores = _cores(given["cores"]) if "cores" in given else 1.0
    except InputError as error:
        raise InputError(f"task {task.id!r}: {error}") from None
    if "cores" in given:
        task = replace(task, demands={CORES: cores, **task.demands})
    return Work(task, seconds * (_PI_CORES if cores == inf else cores), cores, memory, arrival_s)


def _cores(cores: Any) -> float:
    if cores != inf and not amount("cores", cores):
        raise InputError("cores must be above 0")
    return float(cores)
