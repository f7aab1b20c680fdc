"""Reading and writing tables: CSV, TSV and Parquet."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from bsmrmr.files import write_whole
from offload.errors import InputError
from offload.formats import limits
from offload.formats.tables.layout import find_layout, key, split
from offload.formats.tables.table import Table
from offload.formats.tables.totals import without_totals
from offload.formats.text import decode, read_bytes

# A spreadsheet runs a cell that starts with one of these signs. An apostrophe in front stops it,
# and text that already has apostrophes there gets one more, so that reading can undo it.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r])")
_BLOCK_ROWS = 20_000


def read_table(
    path: str | os.PathLike[str], *, expect: Collection[str] = (), decimal: str | None = None
) -> Table:
    """Read a table as text, whatever its encoding and delimiter.

    Rows above the header, empty rows, totals and repeats of the header or of a column are dropped.
    `expect` names likely columns, which helps to find the header; `decimal` is "." or ",".
    """
    source = os.fspath(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    data = read_bytes(path)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        header, body = _parquet(data, source)
        return Table(source, _name_columns(header, body, source), decimal=decimal or ".")
    text = decode(data, source)
    del data
    with _long_fields():
        delimiter, above = find_layout(text, expect)
        header, body = _delimited(text, delimiter, above, source)
    return without_totals(Table(source, _name_columns(header, body, source), delimiter, decimal))


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV in UTF-8, whole or not at all. No text in it can run as a formula."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            values = [escape(value) for value in frame.iloc[:, position]]
            safe.isetitem(position, pd.Series(values, index=frame.index, dtype=object))
    safe.columns = [escape(str(name)) for name in frame.columns]
    # A spreadsheet set to semicolons would start a new cell, perhaps a formula, inside bare text.
    texts = [safe.columns, *(column for _, column in safe.items() if column.dtype == object)]
    risky = any(re.search(r"[;\t\r|]", str(value)) for column in texts for value in set(column))
    quoting = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    with write_whole(path) as stream:
        stream.write(safe.to_csv(index=False, lineterminator="\n", quoting=quoting).encode())


def escape(value: object) -> object:
    """A cell that no spreadsheet takes for a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _clean(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


@contextmanager
def _long_fields() -> Iterator[None]:
    """The `after` cell of a task with many parents outgrows the csv module's own limit."""
    before = csv.field_size_limit(1 << 26)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _delimited(
    text: str, delimiter: str, above: int, source: str
) -> tuple[list[str], pd.DataFrame]:
    rows = _rows(text, delimiter, source)
    _, header = next(((number, row) for number, row in rows if number > above), (0, []))
    if not header:
        raise InputError(f"{source}: the file is empty; it needs a header and rows")
    width = len(header)
    limits.check(source, width, limits.COLUMNS, "columns")
    blocks = [_block(itertools.islice(rows, _BLOCK_ROWS), header, delimiter, source)]
    for first in rows:
        block = itertools.chain([first], itertools.islice(rows, _BLOCK_ROWS))
        blocks.append(_block(block, header, delimiter, source))
    return header, pd.concat(blocks)


def _block(
    rows: Iterator[tuple[int, list[str]]], header: list[str], delimiter: str, source: str
) -> pd.DataFrame:
    """The cells go into one flat list, as a list kept for each row slows garbage collection."""
    width, numbers, cells = len(header), [], []
    for number, row in rows:
        if len(row) != width:
            if any(row[width:]):
                raise InputError(
                    f"{source}, row {number}: {len(row)} cells under a header of {width}; "
                    f"put quotes around a value that contains {delimiter!r}"
                )
            row = row[:width] + [""] * (width - len(row))
        # Logs joined end to end repeat their header.
        if row != header:
            numbers.append(number)
            cells += row
    columns = {position: cells[position::width] for position in range(width)}
    return pd.DataFrame(columns, np.array(numbers, dtype=np.int64), dtype=str)


def _rows(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their numbers."""
    # Strict reading catches a quote left open, which would swallow the rest of the file. It also
    # objects to spaces after a closing quote, which do no harm.
    strict = not re.search(r'" +(?:[,;\t|\r\n]|$)', text)
    clean = _clean if any(sign in text for sign in "'\ufeff\u200b") else str.strip
    number = 0
    try:
        for number, row in enumerate(split(text, delimiter, strict=strict), 1):
            if any(cells := list(map(clean, row))):
                yield number, cells
    except csv.Error:
        raise InputError(
            f"{source}, row {number + 1}: a quote is not closed, or text follows it; "
            'write a quote inside a cell as ""'
        ) from None


def _parquet(data: bytes, source: str) -> tuple[list[str], pd.DataFrame]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{source}: reading Parquet needs pyarrow; install fogcast's `parquet` extra"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata.num_rows, file.metadata.num_columns
        limits.check(source, shape[1], limits.COLUMNS, "columns")
        limits.check(source, shape[0] * shape[1], limits.TABLE_BYTES // 2, "cells")
        frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source}: this Parquet file is damaged ({error})") from None
    body = pd.DataFrame({i: _as_text(frame.iloc[:, i]) for i in range(frame.shape[1])})
    body.index = np.arange(1, len(body) + 1)
    header = ["" if name.startswith("__index_level_") else name.strip() for name in frame.columns]
    return header, body


def _as_text(column: pd.Series) -> pd.Series:
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds().map("{!r} s".format, na_action="ignore")
    return column.astype(object).where(column.notna(), "").map(str).astype(str).str.strip()


def _name_columns(header: list[str], body: pd.DataFrame, source: str) -> pd.DataFrame:
    """Keep each named column once. One without a name is an index or a note, and is dropped."""
    first: dict[str, int] = {}
    for position, name in enumerate(header):
        earlier = first.setdefault(key(name), position) if name else position
        if earlier == position or not (body[position] != "").any():
            continue
        if len(differs := body.index[body[earlier] != body[position]]):
            raise InputError(
                f"{source}, row {differs[0]}, column {name!r}: columns {earlier + 1} and "
                f"{position + 1} have one name but different values; rename or remove one"
            )
    positions = list(first.values())
    return body[positions].set_axis([header[position] for position in positions], axis=1)
