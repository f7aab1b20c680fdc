"""The quick way through a long file that has no quotes, stray spaces or ragged rows."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from offload.formats.tables.cells import plain_numbers
from offload.formats.tables.table import Table

# Before 3.1, pandas' usual parser is exact only for up to 15 digits.
_ROUNDS_LONG_NUMBERS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_DIGITS = 15
_ODD_SIGNS = "\"'\t\x0b\x0c\x1c\x1d\x1e\x1f\x85\xa0\u200b\u2009\u202f\u3000\ufeff"


def read_clean(text: str, sample: Table) -> Table | None:
    """The table of which `sample` is the start, if pandas reads it just as the careful way would.

    Columns of bare numbers are parsed at once. Any other column stays text, to be read by cell.
    """
    delimiter, names = sample.delimiter, sample.columns
    header = text[: text.find("\n")].rstrip("\r")
    if header.split(delimiter) != names or sample.faults or not _is_plain(text, header, delimiter):
        return None
    points = sample.decimal == "." or (
        sample.decimal is None and delimiter != ";" and "," not in sample.decimal_marks
    )
    numeric = [n for n in names if points and plain_numbers(sample.cells[n].tolist()) is not None]
    types = {name: _type(sample.cells[name]) for name in names if name not in numeric}
    long = any(sample.cells[name].str.len().max() > _EXACT_DIGITS for name in numeric)
    exact = {"float_precision": "round_trip"} if long and _ROUNDS_LONG_NUMBERS else {}
    data = text.encode()

    def read(**options: object) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # Such columns are read again.
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=delimiter,
                keep_default_na=False,
                skip_blank_lines=False,
                **options,
            )
        return frame.set_axis(pd.RangeIndex(2, len(frame) + 2))

    empty = {name: [""] for name in numeric}
    try:
        cells = read(dtype=types, na_values=empty, **exact)
    except (pd.errors.ParserError, TypeError):  # The latter, if only some categories are numbers.
        return None
    if text.count(delimiter) != (len(names) - 1) * (len(cells) + 1):
        return None

    def as_text(name: str) -> pd.Series:
        return read(usecols=[name], dtype=str)[name]

    for name in empty:
        if cells[name].dtype.kind not in "if" or np.isinf(cells[name]).any():
            cells[name] = as_text(name)
    for name in (name for name, own in types.items() if own == "category"):
        if cells[name].cat.categories.inferred_type != "string":
            cells[name] = as_text(name)
    # An empty row, or the header again, shows in the first column.
    first = cells[names[0]]
    suspect = first.isna() if first.dtype.kind in "if" else first.isin(("", names[0]))
    if suspect.any() and (f"\n{header}" in text or "\n" + delimiter * (len(names) - 1) in text):
        return None
    return replace(sample, cells=cells, as_text=as_text)


def _type(sample: pd.Series) -> object:
    words = sample.str.match(r"[^\W\d]").all()
    return "category" if words and 2 * sample.nunique() < len(sample) else str


def _is_plain(text: str, header: str, delimiter: str) -> bool:
    odd = [sign for sign in _ODD_SIGNS if sign != delimiter]
    if " " in text:
        odd += [f" {delimiter}", f"{delimiter} ", " \n", " \r", "\n "]
    return delimiter in header and not text.endswith(" ") and not any(s in text for s in odd)
