"""A table's column as numbers, flags or text."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offload.formats.tables import cells
from offload.formats.tables.table import Table
from offload.formats.tables.units import Unit

_GROUPED = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9.,eE])")


def numeric_column(
    table: Table,
    name: str,
    *,
    unit: Unit | None = None,
    measure: str | None = None,
    binary: bool = False,
) -> NDArray[np.float64]:
    """The column as floats, NaN where a cell is empty. Anything else raises `InputError`.

    Times come in seconds and sizes in bytes. A cell may carry its own unit, which must be one of
    `measure`; `unit` is that of the cells that do not. With `binary`, a kB is 1,024 bytes.
    """
    header = table.require(name)
    if table.is_parsed(header):
        parsed = np.array(table.column(header), dtype=float)
        return parsed * unit.factor + unit.shift if unit else parsed
    codes, texts = table.distinct(header)

    def refuse(index: int, problem: str) -> Exception:
        position = int(np.argmax(codes == index))
        return table.error(position, header, f"{texts[index][:60]!r} {problem}")

    mark = table.decimal or _decimal_mark(table, texts)
    if mark is None:
        raise refuse(
            next(index for index, text in enumerate(texts) if _GROUPED.match(text)),
            "may have a decimal mark or a thousands separator; leave no doubt, as 1234 and 1.2340 "
            "do, or give `decimal='.'` or `decimal=','` where that is an option",
        )
    measure = unit.measure if unit else measure
    values = np.full(len(texts), np.nan)
    bare = np.ones(len(texts), dtype=bool)
    plain = cells.plain_numbers(texts) if mark == "." else None
    if plain is None and measure is None:
        measure = _evident_measure(texts, mark)
    for index, text in enumerate(texts if plain is None else ()):
        if mark == "." and cells.PLAIN.fullmatch(text):
            values[index] = float(text)
        elif found := cells.quantity(text, mark, measure, binary=binary):
            values[index], own = found
            if own:
                bare[index], measure = False, measure or own
                if own != measure:
                    raise refuse(index, f"is a {own}, where a {measure} belongs")
        elif text.casefold() in ("true", "false"):
            values[index] = cells.FLAGS[text.casefold()]
        elif cells.is_number(text):
            raise refuse(index, f"does not have the column's decimal mark, {mark!r}; correct it")
        elif cells.SHORT_CLOCK.fullmatch(text):
            raise refuse(index, f"may be minutes or hours; write 0:{text} or {text}:00")
        elif not cells.is_missing(text):
            raise refuse(index, "is not a number; correct it or leave the cell empty")
    values = values if plain is None else plain
    if np.isinf(values).any():
        raise refuse(int(np.argmax(np.isinf(values))), "is too large; correct it")
    if unit:
        values[bare] = values[bare] * unit.factor + unit.shift
    return values[codes]


def flag_column(table: Table, name: str) -> NDArray[np.float64]:
    """The column as 1, 0 or NaN, from cells such as `1`, `true` and `no`."""
    header = table.require(name)
    if table.is_parsed(header) and table.column(header).dropna().isin((0, 1)).all():
        return numeric_column(table, header)
    codes, texts = table.distinct(header)
    values = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        if text.casefold() in cells.FLAGS:
            values[index] = cells.FLAGS[text.casefold()]
        elif cells.PLAIN.fullmatch(plain := text.replace(",", ".")) and float(plain) in (0, 1):
            values[index] = float(plain)
        elif not cells.is_missing(text):
            position = int(np.argmax(codes == index))
            raise table.error(position, header, f"{text[:60]!r} is not a flag; write 1 or 0")
    return values[codes]


def text_column(table: Table, name: str) -> list[str]:
    """The column's text as it stands: `01` and `NA` are names like any other."""
    return list(table.text(name).tolist())


def predictor_column(table: Table, name: str, *, unit: Unit | None = None) -> Any:
    """Floats if at least half of the filled cells are numbers, so that a stray word is an error.

    Otherwise the column is a category: its text, with None where a cell is empty.
    """
    if table.is_parsed(name):
        return numeric_column(table, name, unit=unit)
    counts = table.text(name).value_counts(sort=False)
    if cells.plain_numbers(counts.index.tolist()) is not None:
        return numeric_column(table, name, unit=unit)
    filled = {text: count for text, count in counts.items() if not cells.is_missing(text)}
    numbers = sum(count for text, count in filled.items() if cells.is_number(text))
    if unit or 2 * numbers >= sum(filled.values()):
        return numeric_column(table, name, unit=unit)
    return category_column(table, name)


def category_column(table: Table, name: str) -> NDArray[np.object_]:
    """The column's text, with None where a cell is empty."""
    codes, texts = table.distinct(name)
    levels = [None if cells.is_missing(text) else text for text in texts]
    return np.array(levels, dtype=object)[codes]


def _evident_measure(texts: Sequence[str], mark: str) -> str | None:
    """What the first cell measures whose unit is the same for a time and for a size."""
    for text in texts:
        if text[-1:].isalpha() or ":" in text:
            as_time, as_size = (cells.quantity(text, mark, wanted) for wanted in ("time", "size"))
            if as_time and as_time == as_size and as_time[1]:
                return as_time[1]
    return None


def _decimal_mark(table: Table, texts: Sequence[str]) -> str | None:
    """Decide by the column's own numbers, then by the table's; None if that leaves a doubt."""
    doubtful = set()
    for text in texts:
        if "." in text or "," in text:
            marks = cells.decimal_marks(text)
            if len(marks) == 1:
                return marks
            if _GROUPED.match(text):
                doubtful.add("," if "," in text else ".")
    if not doubtful:
        return "."
    if len(table.decimal_marks) == 1:
        return next(iter(table.decimal_marks))
    # Semicolons are what spreadsheets write where the decimal mark is a comma.
    native = "," if table.delimiter == ";" else "."
    return native if doubtful == {native} else None
