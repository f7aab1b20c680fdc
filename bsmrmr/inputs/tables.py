"""Arrays, lists and data frames as named columns."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bsmrmr.arrays import Bools, Floats
from bsmrmr.errors import InputError, warn

_LARGEST = 1e100  # Squares and products of anything larger may overflow.


class NotNumericError(InputError, TypeError):
    """A cell is neither a number nor text. scikit-learn expects a TypeError for that."""


class Table(NamedTuple):
    """Columns as pandas series or one-dimensional arrays, and their names if they have any."""

    columns: list[Any]
    names: list[str] | None
    rows: int


def unmasked(data: Any) -> Any:
    """A masked array with NaN for what is masked; anything else as it is."""
    if not np.ma.is_masked(data):
        return data
    return data.astype(float if data.dtype.kind in "biuf" else object).filled(np.nan)


def check_row_labels(**given: Any) -> None:
    """Rows are matched by position, as in scikit-learn. Warn where pandas labels say otherwise."""
    labelled = [(n, v.index) for n, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for (first, theirs), (name, index) in itertools.pairwise(labelled):
        if len(index) == len(theirs) and not index.equals(theirs) and index.isin(theirs).all():
            warn(
                f"{name} has the row labels of {first} in another order, but rows are matched by "
                f"position; to go by labels, give {name}.loc[{first}.index]",
                UserWarning,
            )


def as_table(data: Any, what: str, *, allow_vector: bool) -> Table:
    if sparse.issparse(data):
        data = data.toarray()
    data = unmasked(data)
    if isinstance(data, pd.Series) and allow_vector:
        data = data.to_frame()
    if not isinstance(data, pd.DataFrame) and hasattr(data, "columns") and hasattr(data, "shape"):
        # Another library's frame.
        names = getattr(data, "column_names", data.columns)
        data = pd.DataFrame({name: np.asarray(data[name]) for name in names})
    if isinstance(data, pd.DataFrame):
        names = [str(name) for name in data.columns]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"{what} has more than one column named {repeated[0]!r}")
        named = list(data.columns) != list(range(len(names)))
        return Table([column for _, column in data.items()], names if named else None, len(data))
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"the rows of {what} are not all the same length") from error
    if array.ndim == 1 and allow_vector:
        array = array[:, None]
    if array.ndim != 2:
        raise InputError(
            f"{what} must be a table of rows and columns, but has shape {array.shape}. Reshape "
            "your data with reshape(-1, 1) for one column or reshape(1, -1) for one row"
        )
    return Table(list(array.T), None, len(array))


def select(table: Table, names: Sequence[str], what: str) -> list[Any]:
    """The named columns in this order."""
    found = dict(zip(table.names or (), table.columns, strict=True))
    if absent := [name for name in names if name not in found]:
        raise InputError(f"{what} lacks the column {listed(absent)}, which the model was fitted on")
    return [found[name] for name in names]


def listed(names: Sequence[object]) -> str:
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more


def as_numbers(column: Any, place: str) -> Floats:
    """A column as floats, with NaN for whatever is missing."""
    kind = column.dtype.kind
    if kind == "c":
        raise InputError(f"Complex data not supported: {place}")
    if kind in "mM":
        raise InputError(f"{place} holds dates or durations; convert them to seconds")
    if kind in "biuf" and isinstance(column.dtype, np.dtype):
        return np.asarray(column, dtype=np.float64)
    cells = np.asarray(column, dtype=object)
    numbers = np.full(len(cells), np.nan)
    for row in np.flatnonzero(~pd.isna(cells)):
        try:
            numbers[row] = float(cells[row])
        except (ValueError, OverflowError):
            raise InputError(f"{place} holds {cells[row]!r} in row {row}, not a number") from None
        except TypeError as error:
            raise NotNumericError(f"{place}, row {row}: {error}") from None
    return numbers


def refuse(bad: Bools, values: Floats, place: str, rule: str) -> None:
    """Raise for the first bad cell of a column. Rows count from 0."""
    if bad.any():
        row = int(np.argmax(bad))
        value = "NaN" if np.isnan(values[row]) else f"{values[row]:.15g}"
        raise InputError(f"{place} holds {value} in row {row}; {rule}")


def refuse_huge(values: Floats, place: str) -> None:
    refuse(np.abs(values) > _LARGEST, values, place, f"values must be within ±{_LARGEST:g}")
