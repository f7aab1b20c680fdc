"""A CSV file of records that gets a row as each task ends."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from offload import records
from offload.errors import InputError
from offload.formats.tables.files import escape
from offload.runtime.protocol import Task


class RecordsFile:
    """A file that exists is added to, and `batch` is the number after its highest."""

    def __init__(self, path: str | os.PathLike[str], tasks: Iterable[Task]) -> None:
        predictors = dict.fromkeys(name for task in tasks for name in task.predictors)
        self._header: list[Any] = [*records.LEADING, *predictors, *records.NODE_STATE]
        self._path, self.batch = Path(path), 1
        if self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path)
        else:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._append(self._header)

    def add(self, row: Mapping[str, Any]) -> None:
        self._append([row.get(name) for name in self._header])

    def _resume(self, path: Path) -> None:
        advice = "give a new file, or one that an earlier run with these predictors wrote"
        try:
            with path.open(encoding="utf-8-sig", newline="") as stream:
                rows = csv.reader(stream)
                header = next(rows, [])
                names = {escape(str(name)): name for name in self._header}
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
        line = io.StringIO()
        # Quoted, because a spreadsheet set to semicolons would start a new cell inside bare text.
        writer = csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["" if pd.isna(cell) is True else _cell(cell) for cell in cells])
        with self._path.open("ab", buffering=0) as stream:
            stream.write(line.getvalue().encode(errors="backslashreplace"))


def _cell(value: Any) -> Any:
    return value if pd.api.types.is_number(value) else escape(str(value))
