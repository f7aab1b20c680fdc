"""Which columns of Y are the points of a curve."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bsmrmr.arrays import Floats
from bsmrmr.errors import InputError
from bsmrmr.inputs.settings import as_whole
from bsmrmr.inputs.tables import listed, unmasked


@dataclass(frozen=True, eq=False)
class Curve:
    """A functional response: several columns of Y that sample one function, with NaN for gaps.

    Args:
        name: what results call it.
        columns: the names of its columns in the grid's order, their positions if Y has no names,
            or a slice of positions. By default all of Y.
        grid: each column's place, increasing. By default the columns' names if those are
            numbers, and else 0, 1, 2, ...
        basis: a number of cubic splines, or a matrix (points, functions) of any other basis. By
            default the data choose the number of splines.
    """

    name: str = "curve"
    columns: Any = None
    grid: Any = None
    basis: Any = None


def _positions(curve: Curve, names: Sequence[str], named: bool) -> list[int]:
    places = range(len(names))
    if curve.columns is None or isinstance(curve.columns, slice):
        try:
            return list(places[curve.columns or slice(None)])
        except TypeError:
            raise InputError("a slice of columns must hold positions, not names") from None
    if not pd.api.types.is_list_like(curve.columns, allow_sets=False):
        raise InputError(f"columns must be a list or a slice, not {curve.columns!r}")
    known = {name: place for place, name in enumerate(names if named else map(str, places))}
    if unknown := [column for column in map(str, curve.columns) if column not in known]:
        raise InputError(f"Y has no column {listed(unknown)}; it has {listed(list(known))}")
    return [known[str(column)] for column in curve.columns]


def _finite(values: Any, what: str, points: int, dimensions: int) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"the {what} must hold finite numbers; convert any dates to seconds")
    if array.ndim != dimensions or len(array) != points or not array.size:
        raise InputError(f"the {what} has shape {array.shape}, but there are {points} columns")
    return array.astype(np.float64)


def _check(curve: Curve, names: Sequence[str], named: bool) -> Curve:
    columns, grid, basis = _positions(curve, names, named), curve.grid, curve.basis
    if len(columns) < 2:
        raise InputError(f"it needs at least 2 columns, but has {len(columns)}")
    if grid is None:
        labels = pd.to_numeric(pd.Series([names[place] for place in columns]), errors="coerce")
        grid = labels if labels.notna().all() else range(len(columns))
    grid = _finite(grid, "grid", len(columns), 1)
    if len(back := np.flatnonzero(np.diff(grid) <= 0)):
        raise InputError(
            f"the grid must increase, but {grid[back[0] + 1]:g} follows {grid[back[0]]:g}; "
            "put the columns in order"
        )
    if np.ndim(basis):
        basis = _finite(basis, "basis", len(columns), 2)
        if np.linalg.matrix_rank(basis) < basis.shape[1]:
            raise InputError("a column of the basis is a combination of the others; drop it")
    elif basis is not None and as_whole("basis", basis, 2) > len(columns):
        raise InputError(f"{basis} splines are more than its {len(columns)} points can tell apart")
    return Curve(curve.name, columns, grid, basis)


def read_curves(curves: Any, names: Sequence[str], named: bool, Y: Floats) -> list[Curve]:
    """The curves, each with its columns as positions and with its grid."""
    curves = [] if curves is None else curves if isinstance(curves, list | tuple) else [curves]
    checked = []
    for curve in curves:
        if not isinstance(curve, Curve) or not isinstance(curve.name, str):
            raise InputError(f"curves must be Curve(name, columns) or a list of them: {curve!r}")
        try:
            checked.append(_check(curve, names, named))
        except ValueError as error:
            raise InputError(f"curve {curve.name!r}: {error}") from None
        if np.count_nonzero(~np.isnan(Y[:, checked[-1].columns]).all(axis=1)) < 2:
            raise InputError(f"curve {curve.name!r} needs values in at least 2 rows of Y")
    uses = Counter(names[place] for curve in checked for place in curve.columns)
    if shared := [name for name, count in uses.items() if count > 1]:
        raise InputError(f"the curves use the column {listed(shared)} more than once")
    titles = Counter([*names, *(curve.name for curve in checked)])
    if taken := [name for name, count in titles.items() if count > 1]:
        raise InputError(f"a curve's name {listed(taken)} is that of a column or another curve")
    return checked


def by_column(data: Any, curves: Sequence[Any], names: Sequence[str], rows: int, what: str) -> Any:
    """A mapping in which an entry for a whole curve has become one for each of its columns."""
    if not isinstance(data, Mapping):
        return data
    entries = dict(data)
    for curve in curves:
        if curve.name in entries:
            shape = rows, len(curve.columns)
            try:
                values = np.asarray(unmasked(entries.pop(curve.name)))
                values = np.where(pd.isna(values), np.nan, values).astype(float)
                values = np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape)
            except (TypeError, ValueError):
                raise InputError(
                    f"{what}[{curve.name!r}] needs a number for each row, or the shape {shape}"
                ) from None
            entries |= {names[place]: values[:, k] for k, place in enumerate(curve.columns)}
    return entries
