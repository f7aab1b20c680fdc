"""Reading one or more logs into one table of records."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload import records
from offload.errors import InputError
from offload.formats.logs import headers, overlaps, rows, status, times
from offload.formats.logs.checks import check_log
from offload.formats.logs.mapping import Column, is_ignored, map_columns, read_column
from offload.formats.logs.opening import File, open_log, open_logs
from offload.formats.logs.options import LogOptions
from offload.formats.logs.source import Source
from offload.formats.tables import Table
from offload.formats.tables.layout import key

_REUSE = "reuse key"
_FIRST_ROWS = 5000
_NEGLIGIBLE = 0.02  # of the time that tasks ran
_ADVICE = {
    "node": "Name the node's column with `rename={}`, or the file's node with `nodes=['NAME']`.",
    "kind": "Name the kind's column with `rename={}`, or the one kind with `kind='NAME'`.",
    "seconds": "Name the runtime's column with `rename={}`, and its unit with `units`.",
}


@dataclass(frozen=True)
class Log:
    """The rows that are of use, what each column was taken for, and why other rows were left."""

    records: pd.DataFrame
    columns: list[Column]
    rows_read: int
    left_out: dict[str, int]
    options: LogOptions
    failed: pd.DataFrame | None = None  # the rows left out for their status

    def named(self, role: str) -> list[str]:
        """The records' columns that have this role and hold some value."""
        names = dict.fromkeys(column.name for column in self.columns if column.role == role)
        return [name for name in names if name in self.records and self.records[name].notna().any()]


def read_logs(
    paths: File | Sequence[File],
    options: LogOptions | None = None,
    *,
    joins: Sequence[File] = (),
    strict: bool = True,
) -> Log:
    """Read tables, Nextflow traces, sacct's output, Snakemake's benchmarks or runs of a workflow.

    `joins` has, for each log, a file of samples taken beside it. With `strict`, an option that
    names no column is an error. The result's `options` hold what the headers said, too.
    """
    given, paths = options or LogOptions(), as_paths(paths)
    sources, learned = open_logs(paths, given), given
    if joins and len(joins) != len(sources):
        raise InputError(f"{len(joins)} files to join to {len(sources)} logs; give one for each")
    frames: list[pd.DataFrame] = []
    columns: dict[str, Column] = {}
    real_places = not is_ignored([records.CO_RUNNERS], given)
    paths = [source.table.source for source in sources]
    for index, (source, node) in enumerate(zip(sources, _node_names(paths, given), strict=True)):
        complete = headers.with_guesses if source.names is None else headers.with_units
        options = complete(source.table, given)
        rename, units = {**options.rename, **learned.rename}, {**options.units, **learned.units}
        learned = replace(given, rename=rename, units=units)
        mapped = map_columns(source, options)
        frame = _frame(source, mapped, options)
        if joins:
            mapped += _join(frame, source.table, open_log(joins[index], given), given)
        real_places = real_places and "node" in frame and any(map(_is_start, mapped))
        _complete(frame, source, node, options)
        if len(paths) > 1:
            frame["run"] = f"{index + 1}:" + frame["run"] if "run" in frame else str(index + 1)
        frames.append(frame)
        columns = columns | {key(c.header): c for c in mapped if key(c.header) not in columns}
    if strict:
        _check_mentions(paths, list(columns.values()), given)
    everything = _concatenate(frames, paths)
    if _REUSE in everything:
        everything["status"] = rows.with_cached_runs(everything["status"], everything.pop(_REUSE))
    reasons = rows.reasons_to_leave_out(everything)
    unused = (reasons != "").to_numpy()
    _add_co_runners(everything, unused, real_places)
    left_out = {
        str(why): int(count) for why, count in reasons[unused].value_counts().items() if count
    }
    usable = everything[~unused].reset_index(drop=True) if left_out else everything
    failed = reasons.isin([why for why in left_out if why.startswith("status")]).to_numpy()
    log = Log(
        usable, list(columns.values()), len(everything), left_out, learned, everything[failed]
    )
    check_log(log, paths[0], given)
    return log


def as_paths(given: File | Sequence[File]) -> list[File]:
    paths = [given] if isinstance(given, str | os.PathLike) else given
    if not (isinstance(paths, Sequence) and paths) or not all(
        isinstance(path, str | os.PathLike) for path in paths
    ):
        raise InputError(f"expected a file's path or a list of paths, not {given!r:.60}")
    return list(paths)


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


def _frame(source: Source, columns: list[Column], options: LogOptions) -> pd.DataFrame:
    table = source.table
    values: dict[str, Any] = {
        column.name: read_column(source, column, options)
        for column in columns
        if column.role not in ("ignored", "timestamp", "status")
        and (column.role != "id" or column.name in (*records.IDS, "task_id"))
    }
    if told := [column for column in columns if column.role == "status"]:
        told.sort(key=lambda column: column.name != "status")
        values["status"] = status.read_status(table, [c.header for c in told], options.success)
        if source.reuse is not None:
            values[_REUSE] = source.reuse.astype(str).array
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
    return pd.DataFrame(values, index=pd.RangeIndex(len(table)), copy=False)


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


def _join(frame: pd.DataFrame, log: Table, samples: Source, options: LogOptions) -> list[Column]:
    """Add to each row of `frame` the sample nearest in time."""
    options = headers.with_units(samples.table, options)
    columns = map_columns(samples, options, named_only=True)
    other = _frame(samples, columns, options)
    for table, part in ((log, frame), (samples.table, other)):
        if "start_s" not in part:
            raise InputError(
                f"{table.source}: no timestamp to join on; "
                "name it with `rename={'COLUMN': 'start_s'}`"
            )
    match = times.nearest(frame["start_s"].to_numpy(), other["start_s"].to_numpy())
    if len(match) and (match < 0).all():
        raise InputError(f"{samples.table.source}: none of its times is near one in {log.source}")
    for name in other.columns.difference(frame.columns, sort=False):
        frame[name] = other[name].reindex(match).to_numpy()
    return columns


def _complete(frame: pd.DataFrame, source: Source, node: str, options: LogOptions) -> None:
    """Add the node and the kind where the file has none, and insist on what is needed."""
    table, by_program = source.table, source.names is not None
    for name, given in (("node", bool(options.nodes)), ("kind", options.kind is not None)):
        if given and name in frame and not by_program:
            option = f"`nodes={[node]!r}`" if name == "node" else f"`kind={options.kind!r}`"
            raise InputError(
                f"{table.source}: it has a column for the {name}; "
                f"drop {option}, or ignore that column"
            )
    if options.nodes:
        frame["node"] = node
    if options.kind is not None:
        frame["kind"] = options.kind
    for name, assumed in (("node", source.node), ("kind", source.kind)):
        if name not in frame and assumed is not None:
            frame[name] = assumed or node
            if name in source.notices:
                warnings.warn(f"{table.source}: {source.notices[name]}", stacklevel=3)
    needed = ("node", "kind") if "throughput" in frame else ("node", "kind", "seconds")
    if lacking := [name for name in needed if name not in frame]:
        advice = " ".join(_ADVICE[name].format(_likely(table, name)) for name in lacking)
        table.require(lacking[0], advice)
        raise InputError(f"{table.source}: column {lacking[0]!r} is renamed or ignored. {advice}")
    if "seconds" in frame:
        frame["seconds"] = rows.lift_zeros(frame["seconds"], always=by_program)


def _is_start(column: Column) -> bool:
    """Not a submission's time, nor a timestamp that may be anything."""
    stated = column.name.startswith(("start", "begin"))
    return column.role == "timestamp" and stated and key(column.header) != "submit"


def _add_co_runners(frame: pd.DataFrame, unused: NDArray[np.bool_], real_places: bool) -> None:
    """A fit works them out from the times, except where it would know too little.

    It does not see the tasks that failed, which were neighbours too. Nor can it tell that the node
    is assumed or the time is no start; an empty column then says that overlaps mean nothing.
    """
    if records.CO_RUNNERS in frame or "start_s" not in frame:
        return
    seconds = frame.get("seconds", pd.Series(1.0, frame.index))
    if not real_places:
        # The first rows mostly tell, which saves a long log's time.
        if any(overlaps.co_runners(part) is not None for part in (frame[:_FIRST_ROWS], frame)):
            frame[records.CO_RUNNERS] = np.nan
        return
    hidden = seconds[unused].sum() > _NEGLIGIBLE * seconds.sum()
    if hidden and (counts := overlaps.co_runners(frame)) is not None:
        frame[records.CO_RUNNERS] = counts


def _likely(table: Table, name: str) -> str:
    """What `rename` might be, for the advice on a column that is lacking."""
    header = next(iter(headers.candidates(table, table.columns, name)), "COLUMN")
    return repr({header: name})


def _check_mentions(paths: Sequence[File], columns: list[Column], options: LogOptions) -> None:
    """An option that names no column is a slip, which must not pass in silence."""
    present = {key(name) for column in columns for name in (column.header, column.name)}
    # Co-runners can be ignored where no column states them, as they may come from the times.
    plain = [p for p in options.ignore if "*" not in p and key(p) != key(records.CO_RUNNERS)]
    listed = (options.rename, options.units, options.responses, options.predictors)
    for name in (*(name for names in listed for name in names), *options.categories, *plain):
        if key(name) not in present:
            empty = pd.DataFrame(columns=[column.header for column in columns])
            Table(os.fspath(paths[0]), empty).require(name)


def _concatenate(frames: list[pd.DataFrame], paths: Sequence[File]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    counts = (frame[records.CO_RUNNERS] for frame in frames if records.CO_RUNNERS in frame)
    if any(own.dtype.kind == "f" and own.notna().any() for own in counts):
        frames = [
            f if records.CO_RUNNERS in f else f.assign(**{records.CO_RUNNERS: 0.0}) for f in frames
        ]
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
