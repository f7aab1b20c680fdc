"""The row of totals that a spreadsheet may have at its foot."""

import math
import warnings
from dataclasses import replace

import numpy as np

from offload.errors import InputError
from offload.formats.tables.columns import numeric_column
from offload.formats.tables.layout import key
from offload.formats.tables.table import Table

_LABELS = {"total", "totals", "grandtotal", "sum"}
_ROUNDING = 0.005


def without_totals(table: Table) -> Table:
    """Drop a last row that holds a label such as `Total` and otherwise only its columns' sums."""
    if len(table) < 3:
        return table
    filled = {str(header): cell for header, cell in table.cells.iloc[-1].items() if cell}
    if len(filled) < 2:
        return table
    label, *others = filled
    if key(filled[label]) not in _LABELS or not all(_ends_in_sum(table, name) for name in others):
        return table
    warnings.warn(
        f"{table.source}, row {table.cells.index[-1]}: left out, as it sums the rows above; "
        f"if it is data, give it another name than {filled[label]!r}",
        stacklevel=3,
    )
    return replace(table, cells=table.cells.iloc[:-1])


def _ends_in_sum(table: Table, header: str) -> bool:
    try:
        values = numeric_column(table, header)
    except InputError:
        return False
    return math.isclose(values[-1], np.nansum(values[:-1]), rel_tol=_ROUNDING)
