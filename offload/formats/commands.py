"""A tasks table with a column `command`, as a graph that `execute` takes."""

import os
import re
import warnings
from collections.abc import Collection
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats import limits
from offload.formats.amounts import resource_column, resource_headers
from offload.formats.edges import edge_columns
from offload.formats.logs.status import is_named_like_a_status
from offload.formats.resources import CORES, MEMORY
from offload.formats.roles import plain_name, role
from offload.formats.tables import Table, numeric_column, read_table, text_column
from offload.formats.tables.columns import predictor_column
from offload.formats.tables.units import find_unit, split_unit
from offload.formats.tasks import check_distinct, filled_column, frame_table, table_graph
from offload.records import RESERVED

_SHELL_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s;&|<>()])+""")


def read_commands(
    source: pd.DataFrame | str | os.PathLike[str],
    decimal: str | None = None,
    ignore: Collection[str] = (),
) -> nx.DiGraph:
    """Each task has its command, kind, demands and predictors, and perhaps timeout_s and retries.

    Ids are text. A task that has no kind takes the name of the program that it starts with.
    The columns to `ignore` are no predictors.
    """
    if isinstance(source, pd.DataFrame):
        table = frame_table(source if "task" in source else source.assign(task=source.index))
    else:
        expect = ("task", "kind", "after", "command")
        table = read_table(source, expect=expect, decimal=decimal, strict=True)
    limits.check(table.source, len(table), limits.TASKS, "tasks")
    command = table.require("command", "Each row needs the shell command that it is to run.")
    if not len(table):
        raise InputError(f"{table.source}: it has no tasks; add a row for each command")
    _check_whole(table, command)
    tasks = filled_column(table, task := table.require("task", "Each command needs an id."))
    check_distinct(table, task)
    commands = [text.replace("\r\n", "\n") for text in filled_column(table, command)]
    kinds = text_column(table, kind) if (kind := table.find("kind")) else [""] * len(table)
    settings = {"timeout_s": _timeouts(table), "retries": _retries(table)}
    demands = {name: resource_column(table, name) for name in (CORES, MEMORY)}
    used = [task, command, kind or "", *(header for header, _ in settings.values())]
    graph = table_graph(table, tasks, used)
    used += [header for name in demands for header in resource_headers(table, name)]
    predictors = _predictors(table, [*used, *edge_columns(table), *map(table.require, ignore)])
    for row, name in enumerate(tasks):
        graph.nodes[name].update(
            _given({name: values for name, (_, values) in settings.items()}, row),
            command=commands[row],
            kind=kinds[row] or _program(commands[row]),
            demands=_given(demands, row),
            predictors={name: values[row] for name, values in predictors.items()},
        )
    return graph


def _given(columns: dict[str, Any], row: int) -> dict[str, Any]:
    cells = {name: values[row] for name, values in columns.items() if values is not None}
    return {name: cell for name, cell in cells.items() if not pd.isna(cell)}


def _check_whole(table: Table, header: str) -> None:
    """A column without a name may hold the rest of a command, which must not run without it."""
    named = [number for number in range(1, limits.COLUMNS) if number not in table.unnamed]
    rest = table.unnamed.get(named[table.columns.index(header)] + 1)
    if rest is not None and (filled := (rest != "").to_numpy()[: len(table)]).any():
        problem = "the next cell has no header; put quotes around the command, or name that column"
        raise table.error(int(filled.argmax()), header, problem)


def _program(command: str) -> str:
    """The first word that sets no variable, without its folder."""
    words = [word for word in _SHELL_WORD.findall(command) if not re.match(r"\w+=", word)]
    return "".join(words[:1]).rpartition("/")[2].strip("\"' \n") or "command"


def _timeouts(table: Table) -> tuple[str, Any]:
    for header in table.columns:
        stem, word = split_unit(header)
        if "timeout" in (plain_name(header), plain_name(stem)):
            unit = find_unit(word, "time") if word else None
            values = numeric_column(table, header, unit=unit, measure="time")
            if (wrong := values <= 0).any():
                raise table.error(int(wrong.argmax()), header, "write a time above 0, or nothing")
            return header, values
    return "", None


def _retries(table: Table) -> tuple[str, Any]:
    if (header := table.find("retries")) is None:
        return "", None
    values = numeric_column(table, header, measure="count")
    if (wrong := (values < 0) | (values % 1 > 0)).any():
        raise table.error(int(wrong.argmax()), header, "write a whole number, 0 or more")
    return header, [None if np.isnan(value) else int(value) for value in values]


def _predictors(table: Table, used: Collection[str]) -> dict[str, list[Any]]:
    """Columns of numbers, and of text that repeats. No such column is worth refusing a run for."""
    predictors = {}
    for header in (header for header in table.columns if header not in used):
        name = plain_name(header)
        if name == "node":
            _warn(f"{table.source}: column {header!r} has no effect, as the plan chooses nodes")
        if role(header) != "predictor" or name in RESERVED or is_named_like_a_status(name):
            continue
        try:
            if name.endswith("_bytes"):
                values = numeric_column(table, header, measure="size")
            else:
                values = predictor_column(table, header)
        except InputError as error:
            _warn(f"{error}; meanwhile, nothing is learned from the column")
            continue
        filled = pd.Series(values).dropna()
        if len(filled) and (values.dtype == float or 2 * filled.nunique() <= len(filled)):
            predictors[name] = values.tolist()
    return predictors


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
