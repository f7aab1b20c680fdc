"""The records, kept as plain rows while a simulation runs."""

import struct
from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from offload import records
from sim.engine.state import Job, Site
from sim.physics import signals
from sim.spec.testbed import Testbed

_LABELS = ("pipeline", "task", "node", "kind", "status")
_COUNTS = ("batch", "attempt", *records.HAZARDS)
_NUMBERS = [name for name in (*records.LEADING, *records.READINGS) if name not in _LABELS]
_ROW = struct.Struct(f"{len(_NUMBERS)}d")


class Journal:
    """Keeps flat sequences, which become columns far sooner than a tuple for each row would."""

    def __init__(self, testbed: Testbed) -> None:
        self._overheat_c = testbed.overheat_c
        self._memory_share = testbed.memory_limit_percent / 100
        self._numbers = bytearray()  # `_NUMBERS` of each run in turn
        self._labels: list[Any] = []  # `_LABELS` of each run in turn
        self._predictors: list[Mapping[str, float]] = []
        self._previous: list[signals.Signals | None] = []

    def clear(self) -> None:
        for part in (self._numbers, self._labels, self._predictors, self._previous):
            part.clear()

    def add(self, batch: int, job: Job, site: Site) -> None:
        """Record the attempt that has just ended on `site`."""
        task, start_s = job.task, site.start_s
        status, end_s, cpu_percent, temperature_c, peak_c, peak_memory_bytes = site.run
        seconds = end_s - start_s if end_s > start_s else 0.0
        idle_cpu, idle_c, idle_memory = site.readings
        self._numbers += _ROW.pack(
            batch, job.attempt,
            job.arrival_s, job.ready_s, start_s, end_s,
            job.download_s, job.slowdown,
            seconds, cpu_percent, temperature_c, job.work.memory_bytes,
            records.throughput(seconds) if status == records.COMPLETED else nan,
            1.0 if peak_c > self._overheat_c else 0.0,
            1.0 if peak_memory_bytes > self._memory_share * site.machine.memory_bytes else 0.0,
            idle_cpu, idle_c, idle_memory,
        )  # fmt: skip
        self._labels += (task.pipeline, task.id, site.name, task.kind, status)
        self._predictors.append(task.predictors)
        self._previous.append(site.previous)

    def since(self, count: int) -> list[dict[str, Any]]:
        return [self._row(index) for index in range(len(self._previous))[count:]]

    def frame(self) -> pd.DataFrame:
        numbers = np.frombuffer(bytes(self._numbers)).reshape(-1, len(_NUMBERS))
        columns: dict[str, Any] = dict(zip(_NUMBERS, numbers.T, strict=True))
        columns |= {name: columns[name].astype(int) for name in _COUNTS}
        for place, name in enumerate(_LABELS):
            labels = self._labels[place :: len(_LABELS)]
            columns[name] = labels or pd.Series(dtype=object)
        previous = np.full((len(records.PREVIOUS), len(numbers)), nan)
        for row, sampled in enumerate(self._previous):
            if sampled is not None:
                previous[:, row] = sampled.statistics
        parts = [
            pd.DataFrame({name: columns[name] for name in records.LEADING}),
            pd.DataFrame(self._predictors) if any(self._predictors) else None,
            pd.DataFrame({name: columns[name] for name in records.READINGS}),
            pd.DataFrame(previous.T, columns=list(records.PREVIOUS), copy=False),
        ]
        return pd.concat(parts, axis=1)

    def _row(self, index: int) -> dict[str, Any]:
        row: dict[str, Any] = dict(self._predictors[index])
        start = index * len(_LABELS)
        row.update(zip(_LABELS, self._labels[start : start + len(_LABELS)], strict=True))
        row.update(zip(_NUMBERS, _ROW.unpack_from(self._numbers, index * _ROW.size), strict=True))
        row.update((name, int(row[name])) for name in _COUNTS)
        row.update(zip(records.PREVIOUS, signals.read(self._previous[index]), strict=True))
        return row
