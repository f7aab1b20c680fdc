"""Amounts of cores, memory and other resources, in a table's column or as text."""

from __future__ import annotations

import math
import re

import numpy as np

from offload.errors import InputError
from offload.formats.logs.options import LogOptions
from offload.formats.resources import CORES, MEMORY
from offload.formats.tables import Table, numeric_column
from offload.formats.tables.cells import quantity
from offload.formats.tables.layout import key
from offload.formats.tables.units import Unit, find_unit, split_unit
from offload.problems.arrays import Floats

_USUAL = {
    CORES: re.compile(r"(n|num|req|request)?(cpu)?(cores|cpus|threads)|(core|cpu)count"),
    MEMORY: re.compile(r"(req|request|max|peak)?(mem|memory|ram)"),
}
# A smaller number without a unit was hardly meant as bytes.
_LEAST_BARE_BYTES = 1e6


def means_cores(name: str) -> bool:
    return bool(_USUAL[CORES].fullmatch(key(name)))


def resource_headers(table: Table, name: str, options: LogOptions | None = None) -> list[str]:
    """The header that is `name`, or was in the log; or else all that are usual words for it."""
    olds = [old for old, new in (options or LogOptions()).rename.items() if key(new) == key(name)]
    if header := next(filter(None, map(table.find, [name, *olds])), None):
        return [header]
    usual, stems = _USUAL.get(name), {header: _split(header)[0] for header in table.columns}
    return [header for header, stem in stems.items() if usual and usual.fullmatch(key(stem))]


def resource_column(table: Table, name: str, options: LogOptions | None = None) -> Floats | None:
    """NaN where a cell is empty, and None if the table has no column for the resource."""
    header, *others = resource_headers(table, name, options) or [""]
    if not header:
        return None
    if others:
        raise InputError(
            f"{table.source}: {header!r} and {others[0]!r} may both be the {name}; "
            f"call the one that counts {name!r}"
        )
    if not name.endswith("_bytes"):
        values = numeric_column(table, header, measure="count" if name == CORES else None)
    else:
        logged = options and key(header) != key(name) and options.unit(header, name, measure="size")
        unit = logged or _split(header)[1]
        values = numeric_column(table, header, unit=unit, measure="size")
        if not unit and (small := (values > 0) & (values < _LEAST_BARE_BYTES)).any():
            for row in np.flatnonzero(small):
                if not (cell := table.text(header).iloc[row])[-1].isalpha():
                    advice = f"write {cell} MB, or call the column '{header} (MB)'"
                    raise table.error(int(row), header, f"{cell} has no unit; {advice}")
    if (values < 0).any():
        raise table.error(int(np.argmax(values < 0)), header, "write an amount of 0 or more")
    return values


def parse_amount(text: str, name: str, what: str) -> float:
    """A number, or for a resource in bytes a size such as `8GB`. `inf` is no limit."""
    text, measure = text.strip(), "size" if name.endswith("_bytes") else None
    if text.casefold() == "inf":
        return math.inf
    value, found = quantity(text, ".", measure) or (-1, None)
    if value < 0 or found not in (None, measure):
        example = "a size, such as 8GB" if measure else "a number, such as 4"
        raise InputError(f"{what}: {text[:40]!r} stands where {example}, belongs")
    if measure and not found and 0 < value < _LEAST_BARE_BYTES:
        raise InputError(f"{what}: {text} has no unit; write {text}MB or {text}GB")
    return value


def _split(header: str) -> tuple[str, Unit | None]:
    """The header without the unit of size that it states, and that unit."""
    stem, word = (header, "bytes") if key(header) == key(MEMORY) else split_unit(header)
    unit = find_unit(word, "size") if word else None
    return (stem, unit) if unit and unit.measure == "size" else (header, None)
