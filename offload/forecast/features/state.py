"""A node's state as a plan knows it: read once, with more work to come before a task starts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from offload.forecast.arrays import Floats, group_codes
from offload.forecast.features.responses import numbers
from offload.forecast.features.schema import Rows, Schema
from offload.forecast.features.sharing import Sharing
from offload.forecast.history import History
from offload.forecast.order import episodes
from offload.formats.logs.overlaps import starts_beside_another

# In a log without batches, a plan is taken to put about this many tasks on a node.
_TASKS_A_NODE = 20
_LOADS = ["node_cpu_percent", "node_memory_percent"]


def without_own_load(frame: pd.DataFrame, co_runners: Floats) -> pd.DataFrame:
    """The frame, with a node's CPU and memory as of when it last ran no task, or else empty.

    Read beside other tasks, they would take the credit for what those do. The frame is one of
    records, or of the nodes' state.
    """
    names, busy = [name for name in _LOADS if name in frame], co_runners > 0
    if not names or not busy.any():
        return frame
    loads = pd.DataFrame({name: numbers(frame, name) for name in names})
    if "start_s" not in frame or "node" not in frame:
        loads[busy] = np.nan
    else:
        loads[busy & starts_beside_another(frame, loads.sum(axis=1).to_numpy())] = np.nan
        when = np.lexsort((loads.isna().all(axis=1), numbers(frame, "start_s")))
        loads = loads.iloc[when].groupby(episodes(frame, "run", "node")[when]).ffill().sort_index()
    return frame.assign(**{name: loads[name].to_numpy() for name in names})


def with_earlier_state(
    history: History, rows: Rows, schema: Schema, sharing: Sharing | None, rng: np.random.Generator
) -> Rows:
    """Give each row its node's state as of a random task of its batch, itself or an earlier one.

    A plan is made once, with the state frozen, so that is the situation to learn. With each
    row's own state, the work before it would seem to add no heat.
    """
    records = history.records
    if not schema.of_node or "start_s" not in records or "seconds" not in records:
        return rows
    start = numbers(records, "start_s")
    group = group_codes(episodes(records, "run", "node"), history.batch * (not history.cut))
    order = np.lexsort((start, group))
    position = np.arange(len(rows))
    first = np.searchsorted(group[order], group[order])
    if history.cut:
        first = np.maximum(first, position - _TASKS_A_NODE)
    earlier = np.where(np.isnan(start[order]), position, rng.integers(first, position + 1))
    seconds = np.nan_to_num(numbers(records, "seconds"))[order]
    if sharing:  # a plan counts work as if it ran alone
        seconds /= sharing.rough_slowdown(rows)[order]
    done = np.cumsum(seconds) - seconds
    back = np.argsort(order)
    values = rows.values.copy()
    values[:, schema.of_node] = rows.values[order[earlier]][back][:, schema.of_node]
    work, fresh = done - done[earlier], earlier == position
    return replace(rows, values=values, work_s=work[back], fresh=fresh[back])
