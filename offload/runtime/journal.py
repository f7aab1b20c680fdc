"""The records, kept as flat sequences while a batch runs."""

import struct
from collections.abc import Mapping
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from offload import records
from offload.runtime.state import Job, Node, Sampled, statistics

_LABELS = ("pipeline", "task", "node", "kind", "status")
_COUNTS = ("batch", "attempt", *records.HAZARDS)
_NUMBERS = [n for n in (*records.LEADING, *records.READINGS) if n not in _LABELS]
_NUMBERS.append(records.CO_RUNNERS)
_ROW = struct.Struct(f"{len(_NUMBERS)}d")


class Journal:
    """Keeps flat sequences, which become columns far sooner than a tuple for each row would."""

    def __init__(self, shared: bool) -> None:
        """`shared` is whether some node has capacities."""
        self._shared = shared
        self._numbers = bytearray()  # `_NUMBERS` of each run in turn
        self._labels: list[Any] = []  # `_LABELS` of each run in turn
        self._predictors: list[Mapping[str, float]] = []
        self._previous: list[Sampled | None] = []

    def clear(self) -> None:
        for part in (self._numbers, self._labels, self._predictors, self._previous):
            part.clear()

    def add(
        self,
        batch: int,
        job: Job[Any],
        node: Node[Any],
        status: str,
        end_s: float,
        cpu_percent: float,
        temperature_c: float,
        memory_bytes: float,
        overheated: float,
        memory_exceeded: float,
    ) -> None:
        """Record the attempt that has just ended on `node`. What was not measured is NaN."""
        task, start_s = job.task, job.start_s
        seconds = end_s - start_s if end_s > start_s else 0.0
        idle_cpu, idle_c, idle_memory = job.start_readings
        self._numbers += _ROW.pack(
            batch, job.attempt,
            job.arrival_s, job.ready_s, start_s, end_s,
            job.download_s, job.slowdown,
            seconds, cpu_percent, temperature_c, memory_bytes,
            records.throughput(seconds) if status == records.COMPLETED else nan,
            overheated, memory_exceeded,
            idle_cpu, idle_c, idle_memory, job.co_runners,
        )  # fmt: skip
        self._labels += (task.pipeline, task.id, node.name, task.kind, status)
        self._predictors.append(task.predictors)
        self._previous.append(job.previous)

    def since(self, count: int, signals: bool = True) -> list[dict[str, Any]]:
        """`signals` is whether to work out the columns of `records.PREVIOUS`."""
        return [self._row(index, signals) for index in range(len(self._previous))[count:]]

    def frame(self, predictors: bool = True) -> pd.DataFrame:
        """Without the `predictors` of tasks and nodes, it takes far less time."""
        numbers = np.frombuffer(bytes(self._numbers)).reshape(-1, len(_NUMBERS))
        columns: dict[str, Any] = dict(zip(_NUMBERS, numbers.T, strict=True))
        columns |= {n: columns[n].astype(int) for n in _COUNTS if not np.isnan(columns[n]).any()}
        for place, name in enumerate(_LABELS):
            labels = self._labels[place :: len(_LABELS)]
            columns[name] = labels or pd.Series(dtype=object)
        leading = pd.DataFrame({name: columns[name] for name in records.leading(self._shared)})
        if not predictors:
            return leading
        previous = np.full((len(records.PREVIOUS), len(numbers)), nan)
        for row, sampled in enumerate(self._previous):
            if sampled is not None:
                previous[:, row] = sampled.statistics
        parts = [
            leading,
            pd.DataFrame(self._predictors) if any(self._predictors) else None,
            pd.DataFrame({name: columns[name] for name in records.READINGS}),
            pd.DataFrame(previous.T, columns=list(records.PREVIOUS), copy=False),
        ]
        return pd.concat(parts, axis=1)

    def _row(self, index: int, signals: bool) -> dict[str, Any]:
        row: dict[str, Any] = dict(self._predictors[index])
        start = index * len(_LABELS)
        numbers = _ROW.unpack_from(self._numbers, index * _ROW.size)
        row.update(zip(_LABELS, self._labels[start : start + len(_LABELS)], strict=True))
        row.update(zip(_NUMBERS, numbers if self._shared else numbers[:-1], strict=False))
        row.update((name, int(row[name])) for name in _COUNTS if not isnan(row[name]))
        if signals:
            row.update(zip(records.PREVIOUS, statistics(self._previous[index]), strict=True))
        return row
