"""Tasks that the records hold several runs of. Such runs share the effect of their input."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from offload.forecast import settings
from offload.forecast.arrays import Ints, group_codes
from offload.forecast.features.schema import Rows, Schema, codes, labels
from offload.forecast.order import episodes

_STRAY_IDS = 1.2  # tasks for each id


@dataclass(frozen=True)
class Repeats:
    """Equal kind and predictors mark one task, and so must its id if ids repeat across nodes."""

    keys: tuple[str, ...] = ()
    by_id: bool = False

    @classmethod
    def learn(cls, records: pd.DataFrame, rows: Rows, schema: Schema) -> Repeats:
        for by_id in (True, False) if "task" in records else (False,):
            keys = _keys(records, rows, schema, by_id)
            task = group_codes(np.array(keys, dtype=object))
            # An id that comes with other kinds or predictors means nothing outside its batch.
            local = by_id and task.max() + 1 > _STRAY_IDS * records["task"].nunique()
            run = group_codes(task, episodes(records, "run", "batch")) if local else task
            repeated = (np.bincount(run)[run] > 1).mean() >= 0.5
            # With one task of each kind, a task's effect is just its kind's level.
            if repeated and len(schema.kinds) < task.max() + 1 <= settings.MOST_TASKS:
                return cls(tuple(sorted(set(keys))), by_id)
        return cls()

    def mark(self, frame: pd.DataFrame, rows: Rows, schema: Schema) -> Rows:
        if not self.keys:
            return rows
        return replace(rows, task=codes(_keys(frame, rows, schema, self.by_id), self.keys))


def inputs(rows: Rows, schema: Schema) -> Ints:
    """A code for each row, equal where the task's predictors are; its own if there are none."""
    values = rows.values[:, schema.of_task]
    return group_codes(*values.T) if values.shape[1] else np.arange(len(rows))


def _keys(frame: pd.DataFrame, rows: Rows, schema: Schema, by_id: bool) -> list[str]:
    ids = labels(frame["task"]) if by_id and "task" in frame else [""] * len(rows)
    values = rows.values[:, schema.of_task]
    task = group_codes(rows.kind, np.array(ids, dtype=object), *values.T)
    distinct = [
        " ".join([str(rows.kind[row]), *(f"{value:.10g}" for value in values[row]), ids[row]])
        for row in np.unique(task, return_index=True)[1]
    ]
    return [distinct[code] for code in task]
