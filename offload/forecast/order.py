"""The order of a log: its batches, from the oldest to the newest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from offload.forecast.arrays import Flags, Floats, Ints, group_codes
from offload.forecast.features.responses import numbers

_CLOCKS = ("batch", "start_s", "timestamp")


def episodes(records: pd.DataFrame, *columns: str) -> Ints:
    """A code for each row, equal within those of `columns` that the records have."""
    present = [records[name] for name in columns if name in records]
    return group_codes(np.zeros(len(records), dtype=int), *present)


def tasks(records: pd.DataFrame) -> Ints:
    """A code for each row, equal for the attempts of one task."""
    return episodes(records, "run", "batch", "pipeline", "task", "kind")


def has(records: pd.DataFrame, column: str) -> bool:
    return column in records and bool(records[column].notna().any())


def times(records: pd.DataFrame) -> Floats:
    """Each row's `start_s` or `timestamp` in seconds; NaN where there is none."""
    if has(records, "start_s"):
        return numbers(records, "start_s")
    if not has(records, "timestamp"):
        return np.full(len(records), np.nan)
    stamps = records["timestamp"]
    if not pd.api.types.is_numeric_dtype(stamps):
        # Other ways to write a date leave the order in doubt; `read_logs` settles those.
        moments = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
        stamps = (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return np.asarray(stamps.to_numpy(dtype=float, na_value=np.nan))


def is_cut_by_time(records: pd.DataFrame) -> bool:
    """Whether the records have times, but no batches of their own."""
    return not has(records, "batch") and bool(np.isfinite(times(records)).any())


def is_ordered(records: pd.DataFrame) -> bool:
    return has(records, "batch") or has(records, "run") or is_cut_by_time(records)


def clock(records: pd.DataFrame) -> Floats:
    """What puts the batches of one run in order: the times, or else the batches' numbers."""
    start = times(records)
    if not has(records, "batch"):
        return start
    batch = episodes(records, "run", "batch")
    first, last = _least(batch, start), -_least(batch, -start)
    # Where each batch has a clock of its own, their starts lie closer than their lengths.
    if np.isfinite(start).any() and (
        len(first) == 1 or np.nanmax(first) - np.nanmin(first) > np.nanmedian(last - first)
    ):
        return start
    labels = pd.to_numeric(records["batch"].astype(object), errors="coerce")
    return labels.to_numpy(float) if labels.notna().all() else np.full(len(records), np.nan)


def batches(records: pd.DataFrame, size: int) -> Ints:
    """Each row's batch, counted from 0. Runs, and whatever else is tied, keep the rows' order.

    Records with times and no `batch` are cut into batches of about `size` rows. Rows that started
    together stay together.
    """
    run, moment = episodes(records, "run"), np.nan_to_num(clock(records), nan=-np.inf)
    by_time = is_cut_by_time(records)
    group = group_codes(run, moment) if by_time else episodes(records, "run", "batch")
    rank = np.argsort(np.lexsort((_least(group, moment), _least(group, run))))[group]
    if not by_time:
        return rank
    counts = np.bincount(rank)
    return np.unique(((np.cumsum(counts) - counts) // size)[rank], return_inverse=True)[1]


def split(batch: Ints) -> list[Ints]:
    """The rows of each batch, in order."""
    order = np.argsort(batch, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(batch[order])) + 1)


def follows(later: pd.DataFrame, earlier: pd.DataFrame) -> bool:
    """Whether all of `later` comes after all of `earlier`, on one clock."""
    if has(later, "run") or has(earlier, "run") or later.empty:
        return False
    names = [name for name in _CLOCKS if name in later]
    moments = clock(pd.concat([earlier.reindex(columns=names), later[names]], ignore_index=True))
    return bool(moments[len(earlier) :].min() > pd.Series(moments[: len(earlier)]).max())


def seen(records: pd.DataFrame, kept: pd.DataFrame, *, thinned: bool) -> Flags:
    """Which records are among `kept` or, if that is `thinned`, older than one that is.

    Without a clock, equal rows may be different runs. Then all of `kept` must begin the records.
    """
    names = [n for n in (*_CLOCKS, "node", "kind", "seconds", "throughput") if n in records]
    both = pd.concat([kept.reindex(columns=names), records[names]], ignore_index=True)
    # A stored model holds timestamps as text.
    both = both.assign(start_s=times(both)).drop(columns="timestamp", errors="ignore")
    code = episodes(both, *both.columns)
    if not any(has(records, name) and has(kept, name) for name in _CLOCKS):
        grown = np.array_equal(code[: len(kept)], code[len(kept) : 2 * len(kept)])
        return np.arange(len(records)) < len(kept) * grown
    known, moment = np.isin(code[len(kept) :], code[: len(kept)]), clock(records)
    return np.asarray(known | (thinned & (moment < moment[known].max(initial=-np.inf))))


def walk_forward(records: pd.DataFrame, batch: Ints) -> Iterator[tuple[Ints, Ints]]:
    """For each batch: the earlier rows that have newly ended by its start, and its own rows."""
    overlap = is_cut_by_time(records) and has(records, "end_s") and not has(records, "run")
    start = times(records)
    end = numbers(records, "end_s") if overlap else np.full(len(records), np.nan)
    running = np.zeros(0, np.intp)
    for rows in split(batch):
        goes_on = end[running] > start[rows].min()
        yield running[~goes_on], rows
        running = np.concatenate([running[goes_on], rows])


def _least(groups: Ints, values: Floats | Ints) -> Floats:
    """Of each group, NaN aside."""
    least = np.full(groups.max(initial=-1) + 1, np.nan)
    np.fmin.at(least, groups, values)
    return least
