"""How many other tasks ran beside each one, worked out from a log's times."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload.formats.logs.rows import numbers_or_nan

Floats = NDArray[np.floating[Any]]
Codes = NDArray[np.intp]

_TICKS_S = (86_400.0, 3600.0, 60.0, 1.0, 0.1, 0.01, 0.001)
_SAMPLE = 1000
_CALENDAR_S = 1e8  # a clock that reads more is the calendar's, and never starts again
_LEAST_OVERLAP = 0.05  # of a task's runtime; less is what two clocks disagree by
_FEWEST_OVERLAPS, _LEAST_SHARE = 2, 0.01  # of the rows; fewer are slips in the log
_MOST_TIED = 0.9  # of the rows; if more share their start, it is their batch's
_MOST_OVERHEAD = 0.25  # of a runtime, by which the time from start to end may differ from it
_SHORTEST_RUN = 3  # rows; those of a shuffled log are in order for two at a time


def co_runners(records: pd.DataFrame, first_s: Floats | float = np.inf) -> Floats | None:
    """The mean number of other tasks on each row's node while it ran; NaN without its times.

    Only the `first_s` seconds of each run count. None if the times show no shared node.
    """
    start, end, seconds = (
        numbers_or_nan(records, name) for name in ("start_s", "end_s", "seconds")
    )
    whole = np.where(np.isnan(seconds), end - start, seconds)
    timed = np.isfinite(start + whole) & (whole > 0)
    if timed.sum() <= _FEWEST_OVERLAPS:
        return None
    start, end, length = start[timed], end[timed], whole[timed]
    calendar = start.min() > _CALENDAR_S
    names = [name for name in ("node", "run", *["batch"] * (not calendar)) if name in records]
    group = records[timed].groupby(names, dropna=False, observed=True).ngroup().to_numpy()
    order = np.lexsort((start, group))
    if not np.any(
        (np.diff(start[order]) < length[order][:-1] - 1e-6) & (np.diff(group[order]) == 0)
    ):
        return None
    slack = _tick(start) + _tick(length)
    if not _are_starts(group, start, end, length, slack):
        return None
    runs = group if calendar else _runs(group, start, length)
    if not _overlap(runs, start, length, slack):
        return None
    counts = np.full(len(records), np.nan)
    counts[timed] = _mean_others(group, start, length, np.fmin(first_s, whole)[timed])
    return counts


def starts_beside_another(records: pd.DataFrame, rank: Floats) -> NDArray[np.bool_]:
    """Whether an earlier task still ran on the node. `rank` orders those that start together."""
    start, seconds = numbers_or_nan(records, "start_s"), numbers_or_nan(records, "seconds")
    names = [name for name in ("node", "run", "batch") if name in records]
    group = records.groupby(names, dropna=False, observed=True).ngroup().to_numpy()
    order = np.lexsort((rank, start))
    # Rounding may put the end of a task just after the start of the next.
    end = start + (1 - _LEAST_OVERLAP) * seconds
    return ~(_busy_until(group, end, order) <= start)


def _are_starts(group: Codes, start: Floats, end: Floats, length: Floats, slack: float) -> bool:
    """Whether the times are each task's own, and not those of its batch or of its submission."""
    if np.isnan(end).all():
        tied = pd.DataFrame({"group": group, "start": start}).duplicated(keep=False)
        return bool(tied.mean() <= _MOST_TIED)
    # Containers add to the time between start and end, which matters least to long tasks.
    long = (length >= np.median(length[~np.isnan(end)])) & ~np.isnan(end)
    overhead = (np.abs(end - start - length) - slack) / length
    return bool(np.median(overhead[long]) < _MOST_OVERHEAD)


def _runs(group: Codes, start: Floats, length: Floats) -> Codes:
    """The groups, split wherever the clock of a log that is otherwise in order starts again."""
    before = pd.Series(start).groupby(group).shift()
    # In the order of starts or of ends, no task lies wholly before the one above it.
    restarts = start + length <= before
    if _SHORTEST_RUN * restarts.sum() > before.count():
        return group
    return np.asarray(group + (group.max() + 1) * restarts.groupby(group).cumsum())


def _overlap(group: Codes, start: Floats, length: Floats, slack: float) -> bool:
    """Whether tasks overlap by more than rounding explains."""
    until = _busy_until(group, start + length, np.argsort(start, kind="stable"))
    shared_s = np.minimum(until - start, length)
    count = np.sum(shared_s > slack + _LEAST_OVERLAP * length)
    return bool(count >= max(_FEWEST_OVERLAPS, _LEAST_SHARE * len(start)))


def _busy_until(group: Codes, end: Floats, order: Codes) -> Floats:
    """The latest end among the group's rows that come earlier in `order`."""
    latest = pd.Series(end[order]).fillna(-np.inf).groupby(group[order]).cummax()
    earlier = latest.groupby(group[order]).shift(fill_value=-np.inf)
    return np.asarray(earlier.to_numpy()[np.argsort(order)])


def _mean_others(group: Codes, start: Floats, length: Floats, window: Floats) -> Floats:
    """A sweep through each group's starts and ends, which adds up the running tasks' seconds."""
    moments = np.concatenate([start, start + window, start + length])
    order = np.lexsort((moments, np.tile(group, 3)))
    running = np.cumsum(np.repeat([1, 0, -1], len(start))[order])
    task_seconds = np.zeros(len(order))
    task_seconds[order[1:]] = np.cumsum(running[:-1] * np.diff(moments[order]))
    during, span = (np.diff(np.split(each, 3), axis=0)[0] for each in (task_seconds, moments))
    mean = np.divide(during, span, out=np.ones(len(span)), where=span > 0)
    return np.asarray((mean - 1).clip(min=0).round(3))


def _tick(seconds: Floats) -> float:
    """The step to which most of these times are rounded."""
    seconds = seconds[:: len(seconds) // _SAMPLE + 1]
    for tick in _TICKS_S:
        if np.mean(np.abs(seconds - tick * np.round(seconds / tick)) < 1e-5) > _MOST_TIED:
            return tick
    return 0.0
