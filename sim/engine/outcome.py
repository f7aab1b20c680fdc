"""What a simulation gives back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from math import fsum, nan
from statistics import fmean
from typing import NamedTuple

import pandas as pd

from offload.records import COMPLETED
from offload.runtime.pipelines import PipelineLog


class BatchEnd(NamedTuple):
    """What the records cannot tell of a batch."""

    batch: int
    makespan_s: float
    promised_s: float
    energy_j: float
    network_bytes: float
    abandoned: int
    unheld_s: float  # to take from the records' seconds, where tasks held only part of a node


@dataclass(frozen=True)
class Outcome:
    """The tables of one simulation."""

    records: pd.DataFrame  # a row for each attempt at a task
    notes: pd.DataFrame  # the strategy's and the orchestrator's: batch, time_s, note
    deciding_s: float  # wall time in the strategy; the one value that a seed does not fix
    _ends: tuple[BatchEnd, ...]
    _nodes: int
    _pipelines: PipelineLog

    @cached_property
    def pipelines(self) -> pd.DataFrame:
        """A row for each pipeline: batch, pipeline, latency_s, and promised_s as it arrived."""
        return self._pipelines.table(self.records)

    @cached_property
    def batches(self) -> pd.DataFrame:
        """A row for each batch. docs/simulator.md defines the columns."""
        return pd.DataFrame(self.rows(), columns=_Row._fields)

    def rows(self) -> list[_Row]:
        """Those of `batches`, without the cost of a data frame."""
        attempts: dict[int, list[_Attempt]] = {end.batch: [] for end in self._ends}
        columns = (self.records[name].tolist() for name in ("batch", *_Attempt._fields))
        for batch, *values in zip(*columns, strict=True):
            attempts.get(batch, []).append(_Attempt(*values))
        return [_row(end, attempts[end.batch], self._nodes) for end in self._ends]


class _Attempt(NamedTuple):
    task: Hashable
    pipeline: Hashable
    status: str
    arrival_s: float
    end_s: float
    seconds: float
    overheated: int
    memory_exceeded: int


class _Row(NamedTuple):
    batch: int
    makespan_s: float
    promised_s: float
    overheated: int
    memory_exceeded: int
    energy_j: float
    network_bytes: float
    abandoned: int
    tasks: int
    failures: int
    latency_s: float
    throughput_per_s: float
    utilisation: float


def _row(end: BatchEnd, attempts: list[_Attempt], nodes: int) -> _Row:
    completed = [a for a in attempts if a.status == COMPLETED]
    pipelines = defaultdict(list)
    for attempt in completed:
        pipelines[attempt.pipeline].append(attempt)
    latencies_s = [
        max(a.end_s for a in own) - min(a.arrival_s for a in own)
        for name, own in pipelines.items()
        if pd.notna(name)
    ]
    span_s = end.makespan_s or nan
    return _Row(
        end.batch,
        end.makespan_s,
        end.promised_s,
        overheated=len({a.task for a in attempts if a.overheated}),
        memory_exceeded=len({a.task for a in attempts if a.memory_exceeded}),
        energy_j=end.energy_j,
        network_bytes=end.network_bytes,
        abandoned=end.abandoned,
        tasks=len(completed),
        failures=len(attempts) - len(completed),
        latency_s=fmean(latencies_s or [nan]),
        throughput_per_s=len(completed) / span_s,
        utilisation=(fsum(a.seconds for a in attempts) - end.unheld_s) / (nodes * span_s),
    )
