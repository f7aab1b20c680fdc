"""Reading and writing tables: delimited or aligned text, workbooks and Parquet."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from bsmrmr.files import write_whole
from offload.errors import InputError
from offload.formats import limits
from offload.formats.tables import aligned
from offload.formats.tables.cells import is_number
from offload.formats.tables.clean import read_clean
from offload.formats.tables.layout import find_header, find_layout, key, split
from offload.formats.tables.table import Table
from offload.formats.tables.totals import without_totals
from offload.formats.tables.workbook import ZIP, sheet_rows
from offload.formats.text import decode, read_bytes

# A spreadsheet runs a cell that starts with one of these signs. An apostrophe in front stops it,
# and text that already has apostrophes there gets one more, so that reading can undo it.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r])")
_BLOCK_ROWS = 20_000
_SAMPLE_CHARACTERS = 1 << 16


def read_table(
    path: str | os.PathLike[str],
    *,
    expect: Collection[str] = (),
    decimal: str | None = None,
    strict: bool = False,
) -> Table:
    """Read a table as text, whatever its encoding and delimiter.

    Rows above the header, empty rows, totals and repeats of the header or of a column are dropped.
    `expect` names likely columns, which helps to find the header; `decimal` is "." or ",".
    With `strict`, a row whose cells may have been cut or joined is an error.
    """
    return parse_table(read_bytes(path), os.fspath(path), expect, decimal, strict)


def parse_table(
    data: bytes, source: str, expect: Collection[str], decimal: str | None, strict: bool = False
) -> Table:
    """Like `read_table`, for bytes that came from the file named `source`."""
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _named(*_parquet(data, source), source, ",", decimal or ".")
    if data.startswith(ZIP):
        return from_rows(sheet_rows(data, source), source, expect, decimal or ".")
    text = decode(data, source)
    if rows := aligned.under_a_rule(text):
        return from_rows(rows, source, expect, decimal)
    with _long_fields():
        delimiter, above, width = find_layout(text, expect)
        if width == 1 and (rows := aligned.between_gaps(text)):
            return from_rows(rows, source, expect, decimal)

        def careful(part: str) -> Table:
            rows = _rows(part, delimiter, source, strict)
            header, body = _body(rows, above, delimiter, source, strict)
            return _named(header, body, source, delimiter, decimal)

        end = text.find("\n", _SAMPLE_CHARACTERS)
        clean = read_clean(text, careful(text[:end])) if end > 0 and '"' not in text else None
        return without_totals(careful(text) if clean is None else clean)


def from_rows(
    rows: Sequence[Sequence[str]], source: str, expect: Collection[str], decimal: str | None
) -> Table:
    """A table from cells that are apart already."""
    cleaned = ((number, list(map(_clean, row))) for number, row in enumerate(rows))
    filled = {number: row for number, row in cleaned if any(row)}
    above = find_header(filled, expect) if filled else 0
    header, body = _body(((n + 1, row) for n, row in filled.items()), above, " ", source)
    return without_totals(_named(header, body, source, ",", decimal))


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


def unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def _clean(cell: str) -> str:
    return unescape(cell.strip().strip("\ufeff\u200b"))


@contextmanager
def _long_fields() -> Iterator[None]:
    """The `after` cell of a task with many parents outgrows the csv module's own limit."""
    before = csv.field_size_limit(1 << 26)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _body(
    rows: Iterator[tuple[int, list[str]]],
    above: int,
    delimiter: str,
    source: str,
    strict: bool = False,
) -> tuple[list[str], pd.DataFrame]:
    _, header = next(((number, row) for number, row in rows if number > above), (0, []))
    if not header:
        raise InputError(f"{source}: the file is empty; it needs a header and rows")
    width = len(header)
    limits.check(source, width, limits.COLUMNS, "columns")
    blocks = [_block(itertools.islice(rows, _BLOCK_ROWS), header, delimiter, source, strict)]
    for first in rows:
        block = itertools.chain([first], itertools.islice(rows, _BLOCK_ROWS))
        blocks.append(_block(block, header, delimiter, source, strict))
    return header, pd.concat(blocks)


def _block(
    rows: Iterator[tuple[int, list[str]]],
    header: list[str],
    delimiter: str,
    source: str,
    strict: bool,
) -> pd.DataFrame:
    """The cells go into one flat list, as a list kept for each row slows garbage collection."""
    width, numbers, cells, long = len(header), [], [], {}
    for number, row in rows:
        if len(row) != width:
            if len(row) > width:
                long[number] = row
            if any(row[width:]) or (strict and len(row) > width):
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
    block = pd.DataFrame(columns, np.array(numbers, dtype=np.int64), dtype=str)
    if 0 < len(long) < len(block):
        _check_slips(long, block.drop(index=list(long), errors="ignore"), delimiter, source)
    return block


def _check_slips(
    long: dict[int, list[str]], others: pd.DataFrame, delimiter: str, source: str
) -> None:
    """A row with an empty cell too many may have a value that was split in two, and pushed on."""
    often_empty = (others == "").any().tolist()
    for number, row in long.items():
        if not often_empty[max(place for place, cell in enumerate(row) if cell)]:
            continue
        problem = (
            f"{source}, row {number}: {len(row)} cells under a header of {len(often_empty)}; "
            f"put quotes around a value that contains {delimiter!r}"
        )
        if any(a and b and is_number(f"{a}{delimiter} {b}") for a, b in itertools.pairwise(row)):
            raise InputError(problem)
        warnings.warn(f"{problem}, or remove the last one", stacklevel=2)
        return


def _rows(text: str, delimiter: str, source: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their numbers."""
    # Strict reading catches a quote left open, which would swallow the rest of the file. It also
    # objects to spaces after a closing quote, which do no harm.
    strict = strict or not re.search(r'" +(?:[,;\t|\r\n]|$)', text)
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


def _named(
    header: list[str], body: pd.DataFrame, source: str, delimiter: str, decimal: str | None
) -> Table:
    """Keep each named column once. One without a name is an index or a note, and is set apart."""
    first: dict[str, int] = {}
    faults = {}
    for position, name in enumerate(header):
        earlier = first.setdefault(key(name), position) if name else position
        if earlier == position or not (body[position] != "").any():
            continue
        if len(differs := body.index[body[earlier] != body[position]]):
            faults[header[earlier]] = (
                f"{source}, row {differs[0]}, column {name!r}: columns {earlier + 1} and "
                f"{position + 1} have one name but different values; rename or remove one"
            )
    positions = list(first.values())
    cells = body[positions].set_axis([header[position] for position in positions], axis=1)
    unnamed = {position + 1: body[position] for position, name in enumerate(header) if not name}
    return Table(source, cells, delimiter, decimal, faults, unnamed)
