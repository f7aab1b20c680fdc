"""A table as it stands in a file: text, with the place of every cell."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload.errors import InputError
from offload.formats.tables.cells import decimal_marks, is_missing, is_number
from offload.formats.tables.layout import key

_SAMPLE_ROWS = 500


def texts(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame's cells as text, with nothing for what is missing."""
    return frame.astype(object).map(str).where(frame.notna(), "")


@dataclass(frozen=True)
class Table:
    """`cells` holds trimmed text, indexed by the row numbers that a spreadsheet would show.

    In a long, clean file a column of bare numbers is parsed already; `text` still gives its text.
    """

    source: str
    cells: pd.DataFrame
    delimiter: str = ","
    decimal: str | None = None  # the decimal mark, where the user or the format states it
    faults: Mapping[str, str] = field(default_factory=dict)  # by header, an error if it is used
    unnamed: Mapping[int, pd.Series] = field(default_factory=dict)  # by number, from 1
    as_text: Callable[[str], pd.Series] | None = None  # reads a parsed column again

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, name: str) -> str | None:
        """The header that is `name`, but for letter case, spaces and punctuation."""
        return name if name in self.cells.columns else self._headers.get(key(name))

    def require(self, name: str, advice: str = "") -> str:
        """Like `find`, but a column that is absent is an error, which ends with `advice`."""
        if (header := self.find(name)) is not None:
            return header
        close = difflib.get_close_matches(key(name), self._headers, n=1, cutoff=0.75)
        shown = ", ".join(self.columns[:30]) + (", ..." if len(self.columns) > 30 else "")
        hint = f"is it {self._headers[close[0]]!r}?" if close else f"it has {shown}."
        raise InputError(f"{self.source}: no column {name!r}; {hint} {advice}".rstrip())

    def column(self, name: str) -> pd.Series:
        header = self.require(name)
        if header in self.faults:
            raise InputError(self.faults[header])
        return self.cells[header]

    def is_parsed(self, name: str) -> bool:
        return self.cells[self.require(name)].dtype.kind in "if"

    def text(self, name: str) -> pd.Series:
        if self.as_text is None or not self.is_parsed(name):
            return self.column(name)
        return self.as_text(self.require(name)).loc[self.cells.index]

    def all_text(self) -> pd.DataFrame:
        return pd.DataFrame({header: self.text(header).astype(str) for header in self.columns})

    def distinct(self, name: str) -> tuple[NDArray[np.intp], list[str]]:
        """Each row's place in the list of the column's different texts, and that list."""
        codes, texts = pd.factorize(self.text(name))
        return np.asarray(codes, dtype=np.intp), texts.tolist()

    def sample(self, name: str) -> list[str]:
        """The column's first cells that are not empty."""
        cells = self.cells[self.require(name)].head(_SAMPLE_ROWS).tolist()
        return [text for text in map(str, cells) if not is_missing(text)]

    def error(self, position: int, header: str, problem: str) -> InputError:
        """An error about the cell in the column `header` of the `position`-th data row."""
        row = self.cells.index[position]
        return InputError(f"{self.source}, row {row}, column {header!r}: {problem}")

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that numbers in the first rows prove."""
        sample = set(self.cells.head(_SAMPLE_ROWS).to_numpy().ravel())
        marks = {
            decimal_marks(cell) for cell in sample if isinstance(cell, str) and is_number(cell)
        }
        return marks & {".", ","}

    @cached_property
    def _headers(self) -> dict[str, str]:
        return {key(header): header for header in self.cells.columns}
