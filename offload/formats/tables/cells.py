"""What the text of one cell means: nothing, a flag, or a number, perhaps with a unit."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from offload.formats.tables.units import find_unit

_MISSING = frozenset(
    (
        "",
        *[
            "-",
            "--",
            "–",
            "—",
            "?",
            "na",
            "n/a",
            "n.a.",
            "#n/a",
            "<na>",
            "nan",
            "null",
            "none",
            "\\n",
        ],
    )
)
FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "falsch", "faux"), 0.0),
}
PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

_SPACES = " \u00a0\u202f\u2009'’"
_NUMERAL = re.compile(
    rf"[+\-−]?(?:[0-9]|[.,][0-9])(?:[0-9.,]|[{_SPACES}](?=[0-9]{{3}}))*(?:[eE][+-]?[0-9]+)?"
)
_TERM = re.compile(rf"({_NUMERAL.pattern})\s*(%|°?[^\W\d_]*)\s*")
_CLOCK = re.compile(
    r"(?:([0-9]+)(?:-| days?,? ))?([0-9]+):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)"
)
# Without a fraction, 05:30 may as well be hours and minutes.
_MINUTES = re.compile(r"()()([0-9]+):([0-5][0-9][.,][0-9]+)")
SHORT_CLOCK = re.compile(r"[0-9]+:[0-5][0-9]")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def decimal_marks(cell: str) -> str:
    """The decimal marks under which the cell's first numeral is well formed: ".", "," or both."""
    term = _TERM.match(cell)
    if not term or (term.end() < len(cell) and not term[2]):
        return ""
    numeral = term[1].replace("−", "-")
    return "".join(mark for mark in ".," if _WRITTEN_WITH[mark].fullmatch(numeral))


def quantity(
    cell: str, mark: str, measure: str | None = None, *, binary: bool = False
) -> tuple[float, str | None] | None:
    """The cell's value in base units and what it measures (None for a bare number), if any.

    `mark` is the decimal mark. `1m 20s` and `0:01:20` both give (80.0, "time"). `measure` is what
    is wanted, and settles whether `100M` is a time or a size.
    """
    if clock := _CLOCK.fullmatch(cell) or _MINUTES.fullmatch(cell):
        parts = (float((part or "0").replace(",", ".")) for part in clock.groups())
        days, hours, minutes, seconds = parts
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds, "time"
    total, measures, position = 0.0, [], 0
    while position < len(cell):
        term = _TERM.match(cell, position)
        if not term or (value := _numeral(term[1], mark)) is None:
            return None
        several = position or term.end() < len(cell)  # as in 1M 20S
        unit = find_unit(term[2], "time" if several else measure, binary=binary)
        if term[2] and not unit:
            return None
        total += value * unit.factor + unit.shift if unit else value
        measures.append(unit.measure if unit else None)
        position = term.end()
    if not math.isfinite(total) or (len(measures) != 1 and set(measures) != {"time"}):
        return None
    return total, measures[0]


def plain_numbers(texts: list[str]) -> NDArray[np.float64] | None:
    """All cells at once, if each is empty or a bare number with a decimal point."""
    if re.search(r"[^0-9.eE+\-]", "".join(texts)):
        return None
    try:
        return np.array([float(text or "nan") for text in texts], dtype=float)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return bool(PLAIN.fullmatch(cell)) or any(quantity(cell, mark) for mark in ".,")


def _numeral(text: str, mark: str) -> float | None:
    text = text.replace("−", "-")
    if not _WRITTEN_WITH[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
