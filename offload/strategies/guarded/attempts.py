"""What `Guarded` reads of a record."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import inf, log, nan
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from offload.records import COMPLETED

if TYPE_CHECKING:
    import pandas as pd


_SIZE = "input_bytes"


class Attempt(NamedTuple):
    """Numbers that were not measured are NaN. They are named as in the records."""

    kind: str
    node: str
    completed: bool
    log_size: float
    seconds: float
    start_s: float
    end_s: float
    co_runners: float
    download_s: float
    download_slowdown: float
    node_temperature_c: float
    temperature_c: float
    overheated: float
    memory_bytes: float
    memory_exceeded: float


NEEDED = ("kind", "node", "seconds")
COLUMNS = (*Attempt._fields, "run", "status", _SIZE)  # all that are read


def read(row: Mapping[Any, Any]) -> Attempt:
    numbers = (_number(row.get(name)) for name in Attempt._fields[4:])
    completed = row.get("status", COMPLETED) == COMPLETED
    return Attempt(str(row["kind"]), str(row["node"]), completed, log_size(row), *numbers)


def runs(history: pd.DataFrame) -> Iterator[list[Attempt]]:
    """The attempts of each run in turn, since clocks start again in each."""
    history = history.dropna(subset=["kind", "node"])
    groups = (
        history.groupby("run", sort=False, dropna=False) if "run" in history else [(0, history)]
    )
    for _, rows in groups:
        yield [read(row) for row in rows.to_dict("records")]


def log_size(predictors: Mapping[Any, Any]) -> float:
    """Of the input in bytes; 0 if there is none."""
    size = _number(predictors.get(_SIZE))
    return log(size) if size > 1 else 0.0


def _number(value: Any) -> float:
    return float(value) if isinstance(value, float | Real) and abs(float(value)) < inf else nan
