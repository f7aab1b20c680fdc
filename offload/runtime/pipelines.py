"""What was promised for each pipeline, and what it took."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import inf, nan

import pandas as pd

from offload.records import COMPLETED

COLUMNS = ["batch", "pipeline", "latency_s", "promised_s"]

Key = tuple[int, Hashable]  # a batch, and a pipeline of it


@dataclass
class PipelineLog:
    """What the records cannot tell of pipelines."""

    promises: dict[Key, tuple[float, float]] = field(default_factory=dict)  # when made, when due
    abandoned: dict[Key, float] = field(default_factory=dict)  # with when each arrived

    def table(self, records: pd.DataFrame) -> pd.DataFrame:
        types = {"batch": int, "latency_s": float, "promised_s": float}
        return pd.DataFrame(self.rows(records), columns=COLUMNS).astype(types)

    def rows(self, records: pd.DataFrame) -> list[tuple[int, Hashable, float, float]]:
        """A row for each pipeline, in order of arrival. Both times count from its first task's.

        One that lost a task has no latency. A promise does not cover tasks that arrive after it.
        """
        first, last, end = dict(self.abandoned), dict(self.abandoned), dict[Key, float]()
        names = ("batch", "pipeline", "status", "arrival_s", "end_s")
        columns = (records[name].tolist() for name in names)
        for batch, pipeline, status, arrival_s, end_s in zip(*columns, strict=True):
            if status != COMPLETED:
                continue
            key = batch, pipeline
            first[key] = min(first.get(key, inf), arrival_s)
            last[key] = max(last.get(key, -inf), arrival_s)
            end[key] = max(end.get(key, -inf), end_s)
        rows = []
        for key in sorted(first, key=lambda key: (key[0], first[key])):
            made_s, due_s = self.promises.get(key, (nan, nan))
            latency_s = nan if key in self.abandoned else end[key] - first[key]
            rows.append((*key, latency_s, due_s - first[key] if made_s >= last[key] else nan))
        return rows
