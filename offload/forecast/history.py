"""The records that a forecaster learns from, in their batches."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast import order, settings
from offload.forecast.arrays import Ints, group_codes
from offload.forecast.features.responses import numbers
from offload.forecast.features.schema import labels, require
from offload.formats.logs import Log, LogOptions, read_logs
from offload.formats.logs.opening import File
from offload.formats.logs.overlaps import co_runners
from offload.formats.logs.rows import is_censored, reasons_to_leave_out
from offload.formats.logs.status import with_status
from offload.records import CO_RUNNERS

FEWEST_ROWS = 2

Records: TypeAlias = pd.DataFrame | Log | File | Sequence[File]


def as_log(source: Log | File | Sequence[File], options: LogOptions) -> Log:
    return source if isinstance(source, Log) else read_logs(source, options, strict=False)


def with_failed(records: pd.DataFrame, log: Log | None) -> pd.DataFrame:
    """`records` of the `log`, and those failed attempts of their tasks that reading left out."""
    if log is None or log.failed is None or log.failed.empty:
        return records
    both = pd.concat([records, log.failed], ignore_index=True)
    task = order.tasks(both)
    return both[np.isin(task, task[: len(records)])]


def usable(records: pd.DataFrame, keep: Collection[str] = ()) -> pd.DataFrame:
    """The records without failed and cached tasks, and those that have no runtime.

    A column that tells of failure becomes the status, unless it is one to `keep`.
    """
    for name in ("node", "kind"):
        require(records, name, "records")
    if "throughput" not in records:
        require(records, "seconds", "records")
    timing = {name: numbers(records, name) for name in ("seconds", "throughput") if name in records}
    records = with_status(with_co_runners(records.assign(**timing)), keep)
    records = records[(reasons_to_leave_out(records) == "").to_numpy()]
    return records.assign(kind=labels(records["kind"]), node=labels(records["node"]))


def with_co_runners(records: pd.DataFrame, otherwise: float | None = None) -> pd.DataFrame:
    """With that column, if it is lacking and the tasks' times overlap, or `otherwise` is given."""
    if CO_RUNNERS in records:
        return records
    counts = otherwise if (found := co_runners(records)) is None else found
    return records if counts is None else records.assign(**{CO_RUNNERS: counts})


@dataclass(frozen=True)
class History:
    records: pd.DataFrame
    batch: Ints  # of each record: 0 throughout, in a log without an order
    cut: int  # the rows in a batch, if the log was cut by time; else 0

    @classmethod
    def of(cls, records: pd.DataFrame) -> History:
        """From usable records, which must be enough for a fit."""
        if (complete := int((~is_censored(records)).sum())) < FEWEST_ROWS:
            raise InputError(
                f"a fit needs the runtimes of at least {FEWEST_ROWS} tasks that ran to their end, "
                f"but the records have {complete}; add more runs"
            )
        for name, one in (("kind", "`kind='NAME'`"), ("node", "`nodes=['NAME']`")):
            if (count := records[name].nunique()) > settings.MOST_NAMES:
                raise InputError(
                    f"column {name!r} has {count:,} different values, past the limit of "
                    f"{settings.MOST_NAMES:,}; if they are ids, ignore the column and give {one}"
                )
        cut = -(-len(records) // settings.MOST_BATCHES) * order.is_cut_by_time(records)
        return cls(records.reset_index(drop=True), order.batches(records, cut), cut)

    @classmethod
    def joined(cls, parts: Sequence[History]) -> History:
        if len(parts) == 1:
            return parts[0]
        frames = [part.records for part in parts]
        if any(CO_RUNNERS in frame for frame in frames):
            frames = [with_co_runners(frame, otherwise=0.0) for frame in frames]
        records = pd.concat(frames, ignore_index=True)
        return cls(records, np.concatenate([part.batch for part in parts]), parts[0].cut)

    def __len__(self) -> int:
        return len(self.batch)

    def take(self, rows: Any) -> History:
        return History(self.records.iloc[rows].reset_index(drop=True), self.batch[rows], self.cut)

    def next(self, records: pd.DataFrame) -> History:
        """Later records. They are a new batch or more, unless neither they nor these have any."""
        last = int(self.batch.max())
        batch = order.batches(records, self.cut or len(records))
        later = last > 0 or order.is_ordered(records) or order.is_ordered(self.records)
        return History(records.reset_index(drop=True), batch + last + later, self.cut)

    def ages(self) -> Ints:
        """How many later records each one's pair of a kind and a node has.

        Without an order, later means later in a shuffle.
        """
        rows = np.random.default_rng(0).permutation(len(self))
        rows = rows[np.argsort(self.batch[rows], kind="stable")]
        pair = group_codes(self.records["kind"], self.records["node"])[rows]
        ages = pd.Series(pair).groupby(pair).cumcount(ascending=False)
        return np.asarray(ages)[np.argsort(rows)]

    def thinned(self, most: int) -> History:
        """About `most` records. Half are the latest of each pair, and the rest the latest of all.

        Without an order all go by pair, so that rare pairs are kept in full.
        """
        if len(self) <= most:
            return self
        ages = self.ages()
        by_pair, kept = np.lexsort((-self.batch, ages)), np.zeros(len(self), dtype=bool)
        kept[by_pair[: most // 2]] = True
        for name in ("kind", "node"):  # even where there are too many pairs
            kept[by_pair[~self.records[name].iloc[by_pair].duplicated().to_numpy()]] = True
        latest = np.lexsort((ages, -self.batch))
        kept[latest[~kept[latest]][: max(most - kept.sum(), 0)]] = True
        return self.take(kept)
