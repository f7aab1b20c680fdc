"""The summary rows that a spreadsheet may have at its foot."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats.tables.cells import is_number
from offload.formats.tables.columns import numeric_column
from offload.formats.tables.layout import key
from offload.formats.tables.table import Table

_LABELS = {
    *("total", "totals", "grandtotal", "sum", "average", "avg", "mean", "median"),
    *("min", "minimum", "max", "maximum", "count", "stdev", "std"),
}
_STATISTICS = ("sum", "mean", "median", "min", "max", "count", "std")
_MOST_ROWS = 8
_ROUNDING, _EXACT = 0.005, 1e-6


def without_totals(table: Table) -> Table:
    """Drop last rows that hold at most a label, and otherwise only statistics of the rows above."""
    labels: list[str | None] = []
    for _, row in table.cells.tail(min(_MOST_ROWS, max(len(table) - 2, 0)))[::-1].iterrows():
        words = [cell for cell in row if isinstance(cell, str) and cell and not is_number(cell)]
        if len(words) > 1:
            break
        labels.insert(0, words[0] if words else None)
    numbers = _numbers(table) if labels else pd.DataFrame()
    for count in range(len(labels), 0, -1):
        if _is_foot(table, numbers, labels[-count:]):
            rows = ", ".join(map(str, table.cells.index[-count:]))
            warnings.warn(
                f"{table.source}, row {rows}: left out, as it sums the rows above or gives their "
                "statistics; if it is data, move it up",
                stacklevel=3,
            )
            return replace(table, cells=table.cells.iloc[:-count])
    return table


def _numbers(table: Table) -> pd.DataFrame:
    """The columns that are numbers throughout."""
    columns = {}
    for name, cells in table.cells.items():
        if any(not isinstance(cell, str) or is_number(cell) for cell in cells.tail(_MOST_ROWS)):
            try:
                columns[name] = numeric_column(table, str(name))
            except InputError:
                continue
    return pd.DataFrame(columns)


def _is_foot(table: Table, numbers: pd.DataFrame, labels: list[str | None]) -> bool:
    """Small whole numbers often add up by chance, so a match alone is not enough."""
    count = len(labels)
    body, foot = numbers.iloc[:-count], numbers.iloc[-count:]
    if (
        numbers.empty
        or foot.isna().all(axis=1).any()
        or body.isna().all()[foot.notna().any()].any()
    ):
        return False
    filled = table.cells.notna() & (table.cells != "")
    other = filled.drop(columns=numbers.columns).iloc[-count:].sum(axis=1).tolist()
    summed, evident = body.loc[:, foot.notna().any()], False
    statistics = pd.DataFrame([summed.agg(name) for name in _STATISTICS])
    for place, (label, (_, row)) in enumerate(zip(labels, foot.iterrows(), strict=True)):
        named = label is not None and key(label) in _LABELS
        used = row.dropna().index
        close = np.isclose(row[used], statistics[used], rtol=_ROUNDING if named else _EXACT, atol=0)
        if other[place] > (label is not None) or not close.all(axis=1).any():
            return False
        # A label that stands in another cell too is a task's or a kind's name.
        if label is not None and not named and (table.cells == label).sum().sum() > 1:
            return False
        is_sum = close[0].all() and (body[used] != 0).sum().min() > 1
        has_gap = (filled.iloc[:-count].all() & ~filled.iloc[place - count]).any()
        strong = label is not None and (len(body) > 2 or count > 1)
        if not (named or is_sum or has_gap or (place and evident) or close[1].all()):
            return False
        evident |= named or bool(is_sum and (has_gap or strong))
    return evident
