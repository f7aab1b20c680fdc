"""A CSV file of records that gets a row as each task ends."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bsmrmr.files import write_whole
from offload import records
from offload.errors import InputError
from offload.formats.tables.files import escape
from offload.records import CO_RUNNERS
from offload.runtime.protocol import Task


class RecordsFile:
    """A file that exists is added to, and `batch` is the number after its highest.

    Runs with and without capacities can share a file. The rows of the latter get 0 co-runners.
    A new predictor gets a column, which is empty in the earlier rows.
    """

    def __init__(
        self, path: str | os.PathLike[str], tasks: Iterable[Task], shared: bool = False
    ) -> None:
        """`shared` is whether some node has capacities."""
        predictors = dict.fromkeys(name for task in tasks for name in task.predictors)
        self._header: list[Any] = [*records.leading(shared), *predictors, *records.NODE_STATE]
        self._path, self.batch = Path(path), 1
        self._defaults = {} if CO_RUNNERS in predictors else {CO_RUNNERS: 0}
        self._addable = {CO_RUNNERS} ^ set(predictors)
        if self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path)
        else:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._append(self._header)

    def add(self, row: Mapping[str, Any]) -> None:
        self._append([row.get(name, self._defaults.get(name)) for name in self._header])

    def _resume(self, path: Path) -> None:
        advice = "give a new file, or one that an earlier run wrote"
        try:
            with path.open(encoding="utf-8-sig", newline="") as stream:
                rows = csv.reader(stream)
                header = next(rows, [])
                names = {str(escape(str(name))): name for name in self._header}
                absent = [name for name in names if name not in header]
                if missing := [name for name in absent if names[name] not in self._addable]:
                    raise InputError(f"{path} has no column {missing[0]!r}; {advice}")
                at = header.index("batch")
                numbers = (row[at].strip().partition(".")[0] for row in rows if len(row) > at)
                self.batch = 1 + max((int(n) for n in numbers if n.isdecimal()), default=0)
        except (UnicodeDecodeError, csv.Error):
            raise InputError(f"{path} is not CSV in UTF-8; {advice}") from None
        if absent:
            _add_columns(path, len(header), {name: self._defaults.get(name, "") for name in absent})
        names[CO_RUNNERS] = CO_RUNNERS
        self._header = [names.get(name) for name in header + absent]
        with path.open("rb+") as raw:
            raw.seek(-1, os.SEEK_END)
            if raw.read(1) != b"\n":
                raw.write(b"\n")

    def _append(self, cells: Sequence[Any]) -> None:
        """One write a row, so that a run which is cut short leaves whole rows."""
        line = io.StringIO()
        # Quoted, because a spreadsheet set to semicolons would start a new cell inside bare text.
        writer = csv.writer(line, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, cells))
        with self._path.open("ab", buffering=0) as stream:
            stream.write(line.getvalue().encode(errors="backslashreplace"))


def _add_columns(path: Path, width: int, cells: Mapping[str, Any]) -> None:
    """Add last columns. Every byte that the file has is kept, whichever program saved it."""
    with path.open(encoding="utf-8", newline="") as stream:
        lines = stream.readlines()
    names = ",".join('"' + name.replace('"', '""') + '"' for name in cells)
    values = ",".join(map(str, cells.values()))
    rows = csv.reader([lines[0].removeprefix("\ufeff"), *lines[1:]])
    for number, row in enumerate(rows, 1):
        if len(row) > width:
            raise InputError(
                f"{path}, row {number}: it has more cells than the header, so the column "
                f"{next(iter(cells))!r} cannot be added; mend the row, or give a new file"
            )
        if any(map(str.strip, row)):
            line = lines[rows.line_num - 1]
            text, cell = line.rstrip("\r\n"), values if number > 1 else names
            lines[rows.line_num - 1] = (
                text + "," * (width - len(row) + 1) + cell + line[len(text) :]
            )
    with write_whole(path) as draft:
        draft.write("".join(lines).encode())


def _cell(value: Any) -> Any:
    if type(value) is float:  # as most are, and pandas takes long to say so
        return value if value == value else ""
    if pd.isna(value) is True:
        return ""
    return value if pd.api.types.is_number(value) else escape(str(value))
