"""Deciding what each column of one file is, and reading it as that."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from offload import records
from offload.errors import InputError
from offload.formats.logs import status, times
from offload.formats.logs.options import LogOptions
from offload.formats.logs.source import Source
from offload.formats.roles import plain_name, role
from offload.formats.tables import Table, flag_column, numeric_column
from offload.formats.tables.columns import category_column, predictor_column
from offload.formats.tables.layout import key

KNOWN = (
    *("node", "kind", "input_bytes"),
    *records.RESPONSES,
    *records.IDS,
    *records.TIMESTAMPS,
    *records.BOOKKEEPING,
    *records.NODE_STATE,
    records.CO_RUNNERS,
)
_BY_KEY = {key(name): name for name in KNOWN}
_AMOUNTS = ("seconds", "memory_bytes", "input_bytes", "throughput", records.CO_RUNNERS)
MEASURES = {
    "seconds": "time",
    "cpu_percent": "share",
    "temperature_c": "temperature",
    "memory_bytes": "size",
    "input_bytes": "size",
}


@dataclass(frozen=True)
class Column:
    """A file's column, its name in the records, and its role there or "ignored"."""

    header: str
    name: str
    role: str


def map_columns(source: Source, options: LogOptions, *, named_only: bool = False) -> list[Column]:
    """With `named_only`, a column is no predictor unless an option mentions it."""
    table, preset = source.table, source.names or {}
    chosen = {header: name for old, name in options.rename.items() if (header := table.find(old))}
    chosen = {header: standard_name(name) for header, name in chosen.items()}
    names = {
        header: name for header, name in preset.items() if name not in chosen.values()
    } | chosen
    columns: dict[str, Column] = {}
    for header in table.columns:
        name = names.get(header, standard_name(header))
        if is_ignored((header, name), options) or (header not in names and name in names.values()):
            use = "ignored"
        elif _listed((header, name), options.responses):
            use = "response"
        elif name == records.CO_RUNNERS and _holds_words(table, header):
            use = "predictor"  # it names the neighbours, and does not count them
        elif _listed((header, name), (*options.predictors, *options.categories)):
            use = role(name) if role(name) in ("node", "kind", "co-runners") else "predictor"
        elif source.names is not None and header not in names:
            use = "ignored"
        elif name in ("status", "exit"):
            use = "status"
        elif (use := role(header if name == plain_name(header) else name)) == "predictor":
            if header not in names and status.tells_status(table, header):
                use = "status"
            elif times.holds_dates(table, header):
                use = "timestamp"
            elif header not in names and (options.predictors or named_only):
                use = "ignored"
        columns[header] = Column(header, name, use)
    _check_distinct(table, columns.values())
    return list(columns.values())


def read_column(source: Source, column: Column, options: LogOptions) -> Any:
    """The values of a column that is neither ignored, nor a timestamp, nor a status."""
    header, name = column.header, column.name
    table, measure = source.table, MEASURES.get(name)
    unit = options.unit(header, name, measure=measure) or source.units.get(header)
    if column.role in ("node", "kind", "id"):
        codes, texts = table.distinct(header)
        return pd.Series(texts, dtype=str).array.take(codes)
    if name in records.HAZARDS:
        return flag_column(table, header)
    if _listed((header, name), options.categories):
        return category_column(table, header)
    if (
        column.role == "predictor"
        and (name not in KNOWN or name == records.CO_RUNNERS)
        and not (source.binary and times.holds_numbers(table, header))
    ):
        return predictor_column(table, header, unit=unit)
    if unit and measure and unit.measure != measure:
        raise InputError(
            f"{table.source}, column {header!r}: {name} is a {measure}, "
            f"but its unit measures a {unit.measure}"
        )
    if name not in KNOWN and column.role == "response" and not times.holds_numbers(table, header):
        return flag_column(table, header)
    values = numeric_column(table, header, unit=unit, measure=measure, binary=source.binary)
    if name in _AMOUNTS and (values < 0).any():
        problem = f"{name} cannot be negative; correct it or leave the cell empty"
        raise table.error(int(np.argmax(values < 0)), header, problem)
    return values


def standard_name(header: str) -> str:
    return _BY_KEY.get(key(header), plain_name(header))


def _holds_words(table: Table, header: str) -> bool:
    return bool(len(table.sample(header))) and not times.holds_numbers(table, header)


def _listed(names: Iterable[str], listed: Iterable[str]) -> bool:
    return not {key(name) for name in names}.isdisjoint(map(key, listed))


def is_ignored(names: Sequence[str], options: LogOptions) -> bool:
    return any(
        fnmatch.fnmatchcase(name.casefold(), pattern.casefold())
        if "*" in pattern
        else key(name) == key(pattern)
        for pattern in options.ignore
        for name in names
    )


def _check_distinct(table: Table, columns: Iterable[Column]) -> None:
    headers: dict[str, str] = {}
    for column in columns:
        if column.role == "ignored":
            continue
        if (other := headers.setdefault(column.name, column.header)) != column.header:
            raise InputError(
                f"{table.source}: columns {other!r} and {column.header!r} would both be "
                f"{column.name!r}; rename or ignore one"
            )
