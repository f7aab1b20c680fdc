"""Reading one or more logs into one table of records."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload import records
from offload.errors import InputError
from offload.formats.logs import nextflow, rows, status, times
from offload.formats.logs.mapping import KNOWN, Column, map_columns, read_column
from offload.formats.logs.options import LogOptions
from offload.formats.roles import looks_measured
from offload.formats.tables import Table, read_table
from offload.formats.tables.layout import key
from offload.formats.workflows import detect_format, read_workflow

File = str | os.PathLike[str]

_EXPECTED = (*KNOWN, "task_id", "hash", "process", "realtime")
_ONE_NODE = "node"  # of all runs of a workflow, unless the user names others
_ADVICE = {
    "node": "Name its column with `rename={'COLUMN': 'node'}`, "
    "or the file's node with `nodes=['NAME']`.",
    "kind": "Name its column with `rename={'COLUMN': 'kind'}`, or the one kind with `kind='NAME'`.",
    "seconds": "Name the runtime's column with `rename={'COLUMN': 'seconds'}`, "
    "and its unit with `units`.",
}


@dataclass(frozen=True)
class Log:
    """The rows that are of use, what each column was taken for, and why other rows were left."""

    records: pd.DataFrame
    columns: list[Column]
    rows_read: int
    left_out: dict[str, int]
    options: LogOptions

    def named(self, role: str) -> list[str]:
        """The records' columns that have this role and hold some value."""
        names = dict.fromkeys(column.name for column in self.columns if column.role == role)
        return [name for name in names if name in self.records and self.records[name].notna().any()]


def read_logs(
    paths: File | Sequence[File], options: LogOptions | None = None, *, joins: Sequence[File] = ()
) -> Log:
    """Read logs, Nextflow traces or runs of a workflow.

    `joins` has, for each log, a file of samples taken beside it.
    """
    options, paths = options or LogOptions(), as_paths(paths)
    if joins and len(joins) != len(paths):
        raise InputError(f"{len(joins)} files to join to {len(paths)} logs; give one for each")
    frames: list[pd.DataFrame] = []
    columns: dict[str, Column] = {}
    for index, (path, node) in enumerate(zip(paths, _node_names(paths, options), strict=True)):
        table = _open(path, options)
        if isinstance(table, _WorkflowRun) and not options.nodes:
            node = _ONE_NODE
        mapped = map_columns(table, options)
        frame = _frame(table, mapped, options)
        if joins:
            mapped += _join(frame, table, _open(joins[index], options), options)
        _complete(frame, table, node, options)
        if len(paths) > 1:
            frame["run"] = f"{index + 1}:" + frame["run"] if "run" in frame else str(index + 1)
        frames.append(frame)
        columns = columns | {key(c.header): c for c in mapped if key(c.header) not in columns}
    _check_mentions(paths, list(columns.values()), options)
    _warn_of_outcomes(paths[0], columns.values(), options)
    everything = _concatenate(frames, paths)
    reasons = rows.reasons_to_leave_out(everything)
    left_out = {str(why): int(count) for why, count in reasons.value_counts().items() if why}
    usable = everything[reasons == ""].reset_index(drop=True)
    if usable.empty:
        counts = ", ".join(f"{count} with {why}" for why, count in left_out.items())
        raise InputError(f"{paths[0]}: no row has a usable runtime ({counts or 'it has no rows'})")
    return Log(usable, list(columns.values()), len(everything), left_out, options)


def as_paths(given: File | Sequence[File]) -> list[File]:
    paths = [given] if isinstance(given, str | os.PathLike) else given
    if not (isinstance(paths, Sequence) and paths) or not all(
        isinstance(path, str | os.PathLike) for path in paths
    ):
        raise InputError(f"expected a file's path or a list of paths, not {given!r:.60}")
    return list(paths)


class _WorkflowRun(Table):
    """The tasks of a WfFormat or DAX file, with the runtimes that it records."""


def _names_no_node(table: Table) -> bool:
    """Whether the format is one that has no need of a column for the node."""
    return isinstance(table, _WorkflowRun) or nextflow.is_trace(table)


def _open(path: File, options: LogOptions) -> Table:
    if detect_format(path) in ("wfformat", "dax"):
        tasks = read_workflow(path).tasks.astype(object).fillna("").map(str)
        return _WorkflowRun(os.fspath(path), tasks.set_axis(tasks.index + 1), decimal=".")
    table = read_table(path, expect=(*_EXPECTED, *options.rename), decimal=options.decimal)
    return nextflow.untagged(table) if nextflow.is_trace(table) else table


def _node_names(paths: Sequence[File], options: LogOptions) -> list[str]:
    """The node of each file that names none: as the user says, or after the file."""
    if len(options.nodes) not in (0, 1, len(paths)):
        raise InputError(
            f"{len(options.nodes)} nodes for {len(paths)} files; give one for all or one for each"
        )
    if options.nodes:
        return list(options.nodes) * (len(paths) // len(options.nodes))
    stems = [Path(path).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else [os.fspath(path) for path in paths]


def _frame(table: Table, columns: list[Column], options: LogOptions) -> pd.DataFrame:
    values: dict[str, Any] = {
        column.name: read_column(table, column, options)
        for column in columns
        if column.role not in ("ignored", "timestamp", "status")
        and (column.role != "id" or column.name in (*records.IDS, "task_id"))
    }
    if told := [column for column in columns if column.role == "status"]:
        told.sort(key=lambda column: column.name != "status")
        values["status"] = status.read_status(table, [column.header for column in told])
    if "task_id" in values:
        values.setdefault("task", values.pop("task_id"))
    stamps = [column for column in columns if column.role == "timestamp"]
    ends = [column for column in stamps if column.name == "end_s"]
    # Any timestamp puts the rows in order, but the start does it best.
    stamps.sort(
        key=lambda c: (not c.name.startswith("start"), not times.holds_numbers(table, c.header))
    )
    for name, choices in (("start_s", stamps), ("end_s", ends if stamps != ends else [])):
        if (clock := _clock(table, choices, options)) is not None:
            values[name] = clock
    return pd.DataFrame(values, index=pd.RangeIndex(len(table)))


def _clock(table: Table, choices: list[Column], options: LogOptions) -> NDArray[np.float64] | None:
    for column in choices:
        unit = options.unit(column.header, column.name)
        if (clock := times.clock_column(table, column.header, unit)) is not None:
            return clock
    if any(times.holds_dates(table, column.header) for column in choices):
        warnings.warn(
            f"{table.source}, column {choices[0].header!r}: not every date can be read for "
            "certain, so the order of the rows is not used; write dates as 2024-01-31 13:00:00",
            stacklevel=2,
        )
    return None


def _join(frame: pd.DataFrame, log: Table, samples: Table, options: LogOptions) -> list[Column]:
    """Add to each row of `frame` the sample nearest in time."""
    columns = map_columns(samples, options, named_only=True)
    other = _frame(samples, columns, options)
    for table, part in ((log, frame), (samples, other)):
        if "start_s" not in part:
            raise InputError(
                f"{table.source}: no timestamp to join on; "
                "name it with `rename={'COLUMN': 'start_s'}`"
            )
    match = times.nearest(frame["start_s"].to_numpy(), other["start_s"].to_numpy())
    if len(match) and (match < 0).all():
        raise InputError(f"{samples.source}: none of its times is near one in {log.source}")
    for name in other.columns.difference(frame.columns, sort=False):
        frame[name] = other[name].reindex(match).to_numpy()
    return columns


def _complete(frame: pd.DataFrame, table: Table, node: str, options: LogOptions) -> None:
    """Add the node and the kind where the file has none, and insist on what is needed."""
    trace = _names_no_node(table)
    for name, given in (("node", bool(options.nodes)), ("kind", options.kind is not None)):
        if given and name in frame and not trace:
            option = f"`nodes={[node]!r}`" if name == "node" else f"`kind={options.kind!r}`"
            raise InputError(
                f"{table.source}: it has a column for the {name}; "
                f"drop {option}, or ignore that column"
            )
    if options.nodes or (trace and "node" not in frame):
        frame["node"] = node
    if options.kind is not None:
        frame["kind"] = options.kind
    for name, advice in _ADVICE.items():
        if name not in frame and not (name == "seconds" and "throughput" in frame):
            table.require(name, advice)
            raise InputError(f"{table.source}: column {name!r} is renamed or ignored. {advice}")
    if "seconds" in frame:
        frame["seconds"] = rows.lift_zeros(frame["seconds"], always=trace)


def _check_mentions(paths: Sequence[File], columns: list[Column], options: LogOptions) -> None:
    """An option that names no column is a slip, which must not pass in silence."""
    present = {key(name) for column in columns for name in (column.header, column.name)}
    plain = [pattern for pattern in options.ignore if "*" not in pattern]
    listed = (options.rename, options.units, options.responses, options.predictors)
    for name in (*(name for names in listed for name in names), *options.categories, *plain):
        if key(name) not in present:
            headers = pd.DataFrame(columns=[column.header for column in columns])
            Table(os.fspath(paths[0]), headers).require(name)


def _warn_of_outcomes(path: File, columns: Iterable[Column], options: LogOptions) -> None:
    suspects = [c.header for c in columns if c.role == "predictor" and looks_measured(c.name)]
    if suspects and not options.predictors:
        warnings.warn(
            f"{path}: {', '.join(suspects)} may be known only after a task has run, which would "
            "flatter the backtest; leave such columns out with `ignore`, or list the real "
            "predictors with `predictors`",
            stacklevel=3,
        )


def _concatenate(frames: list[pd.DataFrame], paths: Sequence[File]) -> pd.DataFrame:
    numeric: dict[str, tuple[bool, File]] = {}
    for frame, path in zip(frames, paths, strict=True):
        for name, values in frame.items():
            if values.isna().all():
                continue
            here = pd.api.types.is_numeric_dtype(values)
            there, other = numeric.setdefault(name, (here, path))
            if here != there:
                raise InputError(
                    f"column {name!r} holds numbers in {path if here else other} and words in "
                    f"{other if here else path}; correct it, or pass `categories=[{name!r}]`"
                )
    return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
