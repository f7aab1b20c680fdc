"""The records of a real run: rows in memory and, as tasks end, in a file."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from math import isnan, nan
from pathlib import Path
from typing import Any

import pandas as pd

from offload import records
from offload.errors import InputError
from offload.execution.courier import Ticket
from offload.execution.messages import Usage
from offload.formats.tables.files import escape
from offload.runtime.protocol import Task


class Journal:
    """A file that exists is added to, and the batch gets the number after its highest."""

    def __init__(
        self,
        tasks: Iterable[Task],
        path: str | os.PathLike[str] | None,
        overheat_c: float,
        memory_limit_percent: float,
    ) -> None:
        predictors = dict.fromkeys(name for task in tasks for name in task.predictors)
        self._columns = [*records.LEADING, *predictors, *records.NODE_STATE]
        self._limits = overheat_c, memory_limit_percent
        self.rows: list[dict[str, Any]] = []
        self.batch = 1
        self._path = None if path is None else Path(path)
        self._header: list[Any] = self._columns
        if self._path is not None and self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path)
        elif self._path is not None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._append(self._header)

    def add(self, ticket: Ticket, status: str, seconds: float, usage: Usage | None) -> None:
        """Record the attempt that has just ended. A node that went down leaves no `usage`."""
        job, site, task = ticket.job, ticket.site, ticket.job.task
        cpu, temperature, memory, *peaks = (nan,) * 5 if usage is None else usage[:5]
        flags = [
            nan if isnan(peak) else int(peak > limit)
            for peak, limit in zip(peaks, self._limits, strict=True)
        ]
        values = (
            self.batch, task.pipeline, task.id, job.attempt, site.name, task.kind,
            job.arrival_s, min(job.ready_s, site.start_s), site.start_s, site.start_s + seconds,
            status, ticket.download_s, ticket.slowdown,
            seconds, cpu, temperature, memory,
            records.throughput(seconds) if status == records.COMPLETED else nan,
            *flags, *site.dispatch_readings, *site.previous,
        )  # fmt: skip
        row = dict(zip((*records.LEADING, *records.NODE_STATE), values, strict=True))
        row.update(task.predictors)
        self.rows.append(row)
        if self._path is not None:
            self._append([row.get(name) for name in self._header])

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=self._columns)

    def _resume(self, path: Path) -> None:
        advice = "give a new file, or one that an earlier run with these predictors wrote"
        try:
            with path.open(encoding="utf-8-sig", newline="") as stream:
                rows = csv.reader(stream)
                header = next(rows, [])
                names = {escape(str(name)): name for name in self._columns}
                if missing := [name for name in names if name not in header]:
                    raise InputError(f"{path} has no column {missing[0]!r}; {advice}")
                at = header.index("batch")
                numbers = (row[at].strip().partition(".")[0] for row in rows if len(row) > at)
                self.batch = 1 + max((int(n) for n in numbers if n.isdecimal()), default=0)
        except (UnicodeDecodeError, csv.Error):
            raise InputError(f"{path} is not CSV in UTF-8; {advice}") from None
        self._header = [names.get(name) for name in header]
        with path.open("rb+") as raw:
            raw.seek(-1, os.SEEK_END)
            if raw.read(1) != b"\n":
                raw.write(b"\n")

    def _append(self, cells: Sequence[Any]) -> None:
        """One write a row, so that a run which is cut short leaves whole rows."""
        assert self._path is not None
        line = io.StringIO()
        # Quoted, because a spreadsheet set to semicolons would start a new cell inside bare text.
        writer = csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["" if pd.isna(cell) is True else _cell(cell) for cell in cells])
        with self._path.open("ab", buffering=0) as stream:
            stream.write(line.getvalue().encode(errors="backslashreplace"))


def _cell(value: Any) -> Any:
    return value if pd.api.types.is_number(value) else escape(str(value))
