"""The first sheet of an Excel workbook, as rows of text."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from offload.errors import InputError
from offload.formats import limits

ZIP = b"PK\x03\x04"


def sheet_rows(data: bytes, source: str) -> list[list[str]]:
    """A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check(source, size, limits.TABLE_BYTES, "bytes when unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            first, *others = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            first.reset_dimensions()  # Some programs state a wrong size.
            rows, count = [], 0
            for row in first.iter_rows():
                count += len(row) + 1
                limits.check(source, count, limits.CELLS, "cells")
                rows.append([_text(cell) for cell in row])
            unread = [sheet.title for sheet in others if any(map(any, sheet.values))]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{source}: this is not an Excel workbook, or it is damaged; "
            "save the sheet as CSV or .xlsx, or unpack it"
        ) from error
    if unread:
        warnings.warn(
            f"{source}: only the sheet {first.title!r} is read, and not "
            f"{', '.join(map(repr, unread))}",
            stacklevel=2,
        )
    width = max(map(len, rows), default=0)
    limits.check(source, width * len(rows), limits.CELLS, "cells")
    return [row + [""] * (width - len(row)) for row in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if type(value) in (int, float) and "%" in (cell.number_format or ""):
        return f"{100 * value:.15g}%"
    return "" if value is None else str(value)
