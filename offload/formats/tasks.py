"""The tasks table, and the table of nodes' benchmark scores."""

from __future__ import annotations

import difflib
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats import limits
from offload.formats.logs import LogOptions
from offload.formats.roles import plain_name
from offload.formats.tables import Table, numeric_column, read_table, text_column
from offload.formats.tables.cells import is_missing
from offload.formats.tables.columns import category_column, predictor_column
from offload.formats.tables.layout import key
from offload.formats.workflows.workflow import Workflow, task_graph

AFTER = ("after", "parents", "depends_on", "dependencies", "predecessors")
_NEEDED = "The model learned from it: add it, or fit again with `ignore=[{!r}]`."


@dataclass(frozen=True)
class Tasks:
    """`frame` has task, kind and the predictors, in the order of `graph`'s nodes."""

    frame: pd.DataFrame
    graph: nx.DiGraph


def read_tasks(
    path: str | os.PathLike[str],
    predictors: Mapping[str, type] | None = None,
    options: LogOptions | None = None,
) -> Tasks:
    """Read `task`, `kind`, `after` and the `predictors`, each a `float` or a `str`.

    A column may also go by the header that it had in the log, as `options` say.
    """
    predictors, options = predictors or {}, options or LogOptions()
    table = read_table(path, expect=("task", "kind", "after", *predictors), decimal=options.decimal)
    limits.check(path, len(table), limits.TASKS, "tasks")
    header = _header(table, "task", options)
    values: dict[str, Any] = {"task": _names(table, header)}
    _check_distinct(table, header)
    if options.kind is not None and not table.find("kind"):
        values["kind"] = options.kind
    else:
        values["kind"] = _names(table, _header(table, "kind", options, taken=header))
    for name, sort in predictors.items():
        header = _header(table, name, options, _NEEDED.format(name))
        if sort is str:
            values[name] = category_column(table, header)
            continue
        renamed = any(key(old) != key(name) == key(new) for old, new in options.rename.items())
        # The log's unit goes with the log's header. Under its new name a column has base units.
        unit = None if renamed and key(header) == key(name) else options.unit(header, name)
        values[name] = numeric_column(table, header, unit=unit)
        if name.endswith("_bytes") and (values[name] < 0).any():
            raise table.error(int(np.argmax(values[name] < 0)), header, "a size cannot be negative")
    graph = task_graph(table.source, values["task"], read_edges(table, values["task"]))
    return Tasks(pd.DataFrame(values), graph)


def frame_tasks(frame: pd.DataFrame) -> Tasks:
    """A frame's tasks. Without a column `task`, its index names them.

    A cell of `after` is text, as in a file, or an id, or a list of ids.
    """
    ids = frame.get("task", frame.index).tolist()
    if pd.isna(pd.Series(ids, dtype=object)).any():
        raise InputError("the tasks: a cell of the column 'task' is empty; fill it")
    names, edges = [_id_text(task) for task in ids], []
    table = Table("the tasks", frame.rename(columns=str).astype(object))
    if header := next(filter(None, map(table.find, AFTER)), None):
        cells = table.cells[header].tolist()
        for place, (name, cell) in enumerate(zip(names, cells, strict=True)):
            if pd.api.types.is_list_like(cell):
                edges += [(_id_text(parent), name) for parent in cell]
                cells[place] = None
        table.cells[header] = ["" if pd.isna(cell) else _id_text(cell).strip() for cell in cells]
    graph = task_graph(table.source, names, edges + read_edges(table, names))
    return Tasks(frame, nx.relabel_nodes(graph, dict(zip(names, ids, strict=True))))


def _id_text(task: object) -> str:
    """pandas turns whole numbers into floats in a column that has empty cells."""
    return str(int(task) if isinstance(task, float) and task.is_integer() else task)


def read_timed_tasks(path: str | os.PathLike[str], decimal: str | None = None) -> Workflow:
    """Read a tasks table that gives each task's `seconds`, and so needs no kinds."""
    table = read_table(path, expect=("task", "after", "seconds"), decimal=decimal)
    limits.check(path, len(table), limits.TASKS, "tasks")
    header = table.require("task")
    tasks = _names(table, header)
    _check_distinct(table, header)
    header = table.require("seconds", "Add the runtimes, or forecast them with `forecaster=MODEL`.")
    seconds = numeric_column(table, header, measure="time")
    if not (valid := seconds >= 0).all():
        raise table.error(int(np.argmin(valid)), header, "write a runtime of 0 or more")
    graph = task_graph(table.source, tasks, read_edges(table, tasks))
    return Workflow(table.source, graph, pd.DataFrame({"task": tasks, "seconds": seconds}))


def read_node_table(path: str | os.PathLike[str], decimal: str | None = None) -> pd.DataFrame:
    """Read a `node` column and columns of positive numbers, into a frame indexed by node."""
    table = read_table(path, expect=("node",), decimal=decimal)
    limits.check(path, len(table), limits.NODES, "nodes")
    header = table.require("node")
    nodes = _names(table, header)
    _check_distinct(table, header)
    scores = {}
    for other in table.columns:
        if other != header and (values := predictor_column(table, other)).dtype == float:
            if (values <= 0).any():
                raise table.error(int(np.argmax(values <= 0)), other, "a score must be above 0")
            scores[plain_name(other)] = values
    if not scores or not nodes:
        raise InputError(f"{table.source}: a node table needs rows, and a column of numbers")
    return pd.DataFrame(scores, index=pd.Index(nodes, name="node"))


def _header(table: Table, name: str, options: LogOptions, advice: str = "", taken: str = "") -> str:
    """The column called `name`, or what it was called in the log, unless that one is `taken`."""
    olds = [
        old
        for old, new in options.rename.items()
        if key(new) == key(name) and key(old) != key(taken)
    ]
    return next(filter(None, map(table.find, [name, *olds])), None) or table.require(name, advice)


def _names(table: Table, header: str) -> list[str]:
    names = text_column(table, header)
    if "" in names:
        raise table.error(names.index(""), header, "the cell is empty; fill it or remove the row")
    return names


def _check_distinct(table: Table, header: str) -> None:
    repeated = table.cells[header].duplicated().to_numpy()
    if repeated.any():
        position = int(np.argmax(repeated))
        name = table.cells[header].iloc[position]
        raise table.error(position, header, f"{name!r} stands in an earlier row too; rename one")


def read_edges(table: Table, tasks: list[str]) -> list[tuple[str, str]]:
    """(parent, task) for each id in the column `after`, or in one that means the same."""
    if (header := next(filter(None, map(table.find, AFTER)), None)) is None:
        # Without its edges a plan would be wrong, and look right.
        for other in table.columns:
            if difflib.get_close_matches(key(other), [key(name) for name in AFTER], cutoff=0.8):
                warnings.warn(
                    f"{table.source}: no task waits for another; "
                    f"if column {other!r} says which do, call it 'after'",
                    stacklevel=3,
                )
        return []
    known = set(tasks)
    edges = []
    for position, (task, cell) in enumerate(zip(tasks, text_column(table, header), strict=True)):
        if is_missing(cell) and (cell not in known or cell == task):
            continue
        # An id may hold spaces, and people also separate ids by commas.
        readings = [[cell], cell.split(), *(list(map(str.strip, cell.split(s))) for s in ",;")]
        parents = next((ids for ids in readings if known.issuperset(ids)), None)
        if parents is None:
            stranger = next(word for word in cell.split() if word not in known)
            raise table.error(position, header, f"there is no task {stranger!r}")
        edges += [(parent, task) for parent in parents]
    return edges
