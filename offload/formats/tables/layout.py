"""Finding the delimiter and the header of a delimited text."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Collection, Iterator
from typing import Any

from offload.formats.tables.cells import is_number

_SAMPLE_ROWS = 60
_SAMPLE_CHARACTERS = 1 << 20


def key(name: str) -> str:
    """A header as it is compared: `Input Bytes`, `input-bytes` and `InputBytes` are one name."""
    name = name.casefold()
    return re.sub(r"[^\w%]|_", "", name) or name


def split(text: str, delimiter: str, *, strict: bool = True) -> Any:
    """A `csv` reader of the text's rows."""
    return csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_layout(text: str, expect: Collection[str]) -> tuple[str, int, int]:
    """The delimiter, how many rows lie above the header, and its width. `expect` names columns."""
    expected = {key(name) for name in expect}
    best: tuple[tuple[int, int, int], str, int] | None = None
    for delimiter in ",;\t|":
        reader = split(text[:_SAMPLE_CHARACTERS], delimiter, strict=False)
        stripped = ([cell.strip() for cell in row] for row in reader)
        filled = ((number, row) for number, row in enumerate(stripped) if any(row))
        rows = dict(itertools.islice(filled, _SAMPLE_ROWS))
        if not rows:
            return delimiter, 0, 0
        above = find_header(rows, expect)
        width = len(rows[above])
        alike = sum(len(row) == width > 1 for number, row in rows.items() if number >= above)
        score = (_known(rows[above], expected), alike, width)
        if best is None or score > best[0]:
            best = (score, delimiter, above)
    assert best is not None
    return best[1], best[2], best[0][2]


def find_header(rows: dict[int, list[str]], expect: Collection[str]) -> int:
    """The first row that names expected columns, or else that is all words and as full as most."""
    expected, rows = set(map(key, expect)), dict(itertools.islice(rows.items(), _SAMPLE_ROWS))
    named = max(rows, key=lambda number: _known(rows[number], expected))
    if _known(rows[named], expected) >= 2:
        return named
    filled = {number: sum(map(bool, row)) for number, row in rows.items()}
    usual = statistics.median_high(filled.values())
    words = [number for number, row in rows.items() if not any(map(is_number, row))]
    # A data frame's index is saved under an empty name.
    full = [number for number in words if filled[number] + (not rows[number][0]) >= usual]
    return full[0] if full else max(words or rows, key=filled.__getitem__)


def _known(row: list[str], expected: set[str]) -> int:
    return len(expected.intersection(map(key, row)))


def _lines(text: str) -> Iterator[str]:
    # StringIO holds four bytes a character, so it gets the text a block at a time.
    start = 0
    while start < len(text):
        end = text.find("\n", start + _SAMPLE_CHARACTERS) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="")
        start = end
