"""The tasks table, and the table of nodes' benchmark scores."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bsmrmr.inputs.labels import label_text
from offload.errors import InputError
from offload.formats import limits
from offload.formats.amounts import resource_column, resource_headers
from offload.formats.edges import read_edges
from offload.formats.logs import LogOptions
from offload.formats.logs.headers import candidates, with_units
from offload.formats.resources import CORES
from offload.formats.roles import plain_name
from offload.formats.tables import Table, numeric_column, read_table, text_column
from offload.formats.tables.columns import category_column, predictor_column
from offload.formats.tables.layout import key
from offload.formats.workflows.workflow import Stated, Workflow, task_graph

_NEEDED = "The model learned from it: add it, or fit again with `ignore=[{!r}]`."


@dataclass(frozen=True)
class Tasks:
    """`frame` has task, kind and the predictors, in the order of `graph`'s nodes."""

    frame: pd.DataFrame
    graph: nx.DiGraph
    stated: Stated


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
    values: dict[str, Any] = {"task": filled_column(table, header)}
    check_distinct(table, header)
    used = [header]
    if options.kind is not None and not table.find("kind"):
        values["kind"] = options.kind
    else:
        used.append(_header(table, "kind", options, taken=header))
        values["kind"] = filled_column(table, used[-1])
    for name, sort in predictors.items():
        header = _header(table, name, options, _NEEDED.format(name))
        used.append(header)
        if sort is str:
            values[name] = category_column(table, header)
            continue
        renamed = any(key(old) != key(name) == key(new) for old, new in options.rename.items())
        # The log's unit goes with the log's header. Under its new name a column has base units.
        unit = None if renamed and key(header) == key(name) else options.unit(header, name)
        measure = "size" if name.endswith("_bytes") and not unit else None
        values[name] = numeric_column(table, header, unit=unit, measure=measure)
        if name.endswith("_bytes") and (values[name] < 0).any():
            raise table.error(int(np.argmax(values[name] < 0)), header, "a size cannot be negative")
    stated = partial(resource_column, table, options=options)
    return Tasks(pd.DataFrame(values), table_graph(table, values["task"], used), stated)


def frame_tasks(frame: pd.DataFrame, predictors: Collection[str] = ()) -> Tasks:
    """A frame's tasks. Without a column `task`, its index names them.

    A cell of `after` is text, as in a file, or an id, or a list of ids.
    """
    ids = frame.get("task", frame.index).tolist()
    if pd.isna(pd.Series(ids, dtype=object)).any():
        raise InputError("the tasks: a cell of the column 'task' is empty; fill it")
    names = [label_text(task) for task in ids]
    table = frame_table(frame)
    graph = table_graph(table, names, ("task", "kind", *predictors))
    graph = nx.relabel_nodes(graph, dict(zip(names, ids, strict=True)))
    return Tasks(frame, graph, partial(resource_column, table))


def frame_table(frame: pd.DataFrame) -> Table:
    cells = frame.rename(columns=str).map(_cell_text).astype(object)
    return Table("the tasks", cells, decimal=".")


def table_graph(table: Table, tasks: list[str], used: Collection[str]) -> nx.DiGraph:
    """Numbers of cores look like the ids of numbered tasks, as may commands, but state no edges."""
    others = (*resource_headers(table, CORES), table.find("command") or "")
    return task_graph(table.source, tasks, read_edges(table, tasks, (*used, *others)))


def _cell_text(cell: Any) -> str:
    if pd.api.types.is_list_like(cell):
        return json.dumps([label_text(item) for item in cell], ensure_ascii=False)
    return "" if pd.isna(cell) else label_text(cell).strip()


def read_timed_tasks(path: str | os.PathLike[str], decimal: str | None = None) -> Workflow:
    """Read a tasks table that gives each task's `seconds`, and so needs no kinds."""
    table = read_table(path, expect=("task", "after", "seconds"), decimal=decimal)
    limits.check(path, len(table), limits.TASKS, "tasks")
    header = table.require("task")
    tasks = filled_column(table, header)
    check_distinct(table, header)
    likely = [] if table.find("seconds") else candidates(table, table.columns, "seconds")
    # A header such as `duration` leaves the unit open, and `duration_ms` does not.
    units = with_units(table, LogOptions(dict.fromkeys(likely, "seconds")))
    header = table.require(
        likely[0] if len(likely) == len(units.units) == 1 else "seconds",
        "Add the runtimes, or forecast them with `forecaster=MODEL`.",
    )
    unit = units.unit(header, measure="time")
    seconds = numeric_column(table, header, unit=unit, measure="time")
    if not (valid := seconds >= 0).all():
        raise table.error(int(np.argmin(valid)), header, "write a runtime of 0 or more")
    graph = table_graph(table, tasks, (table.require("task"), header))
    frame = pd.DataFrame({"task": tasks, "seconds": seconds})
    return Workflow(table.source, graph, frame, partial(resource_column, table))


def read_node_table(path: str | os.PathLike[str], decimal: str | None = None) -> pd.DataFrame:
    """Read a `node` column and columns of positive numbers, into a frame indexed by node."""
    table, nodes = read_nodes(path, decimal)
    header, scores = table.require("node"), {}
    for other in table.columns:
        if other != header and (values := predictor_column(table, other)).dtype == float:
            if (values <= 0).any():
                raise table.error(int(np.argmax(values <= 0)), other, "a score must be above 0")
            scores[plain_name(other)] = values
    if not scores or not nodes:
        raise InputError(f"{table.source}: a node table needs rows, and a column of numbers")
    return pd.DataFrame(scores, index=pd.Index(nodes, name="node"))


def read_nodes(path: str | os.PathLike[str], decimal: str | None) -> tuple[Table, list[str]]:
    """A table with a row for each node, and the names in its column `node`."""
    table = read_table(path, expect=("node",), decimal=decimal)
    limits.check(path, len(table), limits.NODES, "nodes")
    header = table.require("node")
    nodes = filled_column(table, header)
    check_distinct(table, header)
    return table, nodes


def _header(table: Table, name: str, options: LogOptions, advice: str = "", taken: str = "") -> str:
    """The column called `name`, or what it was called in the log, unless that one is `taken`."""
    olds = [
        old
        for old, new in options.rename.items()
        if key(new) == key(name) and key(old) != key(taken)
    ]
    return next(filter(None, map(table.find, [name, *olds])), None) or table.require(name, advice)


def filled_column(table: Table, header: str) -> list[str]:
    names = text_column(table, header)
    if "" in names:
        raise table.error(names.index(""), header, "the cell is empty; fill it or remove the row")
    return names


def check_distinct(table: Table, header: str) -> None:
    repeated = table.text(header).duplicated().to_numpy()
    if repeated.any():
        position = int(np.argmax(repeated))
        name = table.text(header).iloc[position]
        raise table.error(position, header, f"{name!r} stands in an earlier row too; rename one")
