"""What a simulation gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from offload.records import COMPLETED, HAZARDS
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
        table = pd.DataFrame(list(self._ends), columns=BatchEnd._fields).set_index("batch")
        records = self.records
        completed = records[records["status"] == COMPLETED]
        counts = pd.DataFrame(
            {
                "tasks": completed.groupby("batch").size(),
                "failures": records[records["status"] != COMPLETED].groupby("batch").size(),
                **records.groupby(["batch", "task"], sort=False)[list(HAZARDS)]
                .max()
                .groupby("batch")
                .sum(),
            },
            index=table.index,
        )
        table = table.join(counts.fillna(0).astype(int))
        pipelines = completed.groupby(["batch", "pipeline"], sort=False)
        latency = pipelines["end_s"].max() - pipelines["arrival_s"].min()
        span = table["makespan_s"].replace(0, np.nan)
        table["latency_s"] = latency.groupby("batch").mean()
        table["throughput_per_s"] = table["tasks"] / span
        held_s = records.groupby("batch")["seconds"].sum() - table.pop("unheld_s")
        table["utilisation"] = held_s / (self._nodes * span)
        first = ["makespan_s", "promised_s", *HAZARDS, "energy_j"]
        return table[first + [name for name in table if name not in first]].reset_index()
