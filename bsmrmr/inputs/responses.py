"""The columns of Y, their families, and the arrays that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsmrmr.arrays import Bools, Floats
from bsmrmr.errors import InferredFamiliesWarning, InputError, warn
from bsmrmr.inputs.tables import Table, as_numbers, as_table, listed, refuse, refuse_huge

FAMILIES = ("normal", "lognormal", "poisson", "bernoulli")
LARGEST_COUNT = 1e15  # Below 2⁵³, where floats stop holding every whole number.
_FLAG_WORDS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}


def of_family(families: Sequence[str], *wanted: str) -> Bools:
    return np.array([family in wanted for family in families])


def _numbers(column: Any, place: str) -> Floats:
    if column.dtype.kind in "OU":
        cells = pd.Series(np.asarray(column, dtype=object), dtype=object)
        flags = cells.map(lambda cell: _FLAG_WORDS.get(str(cell).strip().lower(), np.nan))
        if (flags.isna() == cells.isna()).all():
            return np.asarray(flags, dtype=np.float64)
    values = as_numbers(column, place)
    refuse(np.isinf(values), values, place, "use NaN for a value that is missing")
    refuse_huge(values, place)
    return values


def as_matrix(table: Table, names: Sequence[str], what: str) -> Floats:
    pairs = zip(table.columns, names, strict=True)
    return np.column_stack([_numbers(cells, f"column {name!r} of {what}") for cells, name in pairs])


def _infer(values: Floats) -> str:
    seen = values[~np.isnan(values)]
    if np.isin(seen, (0.0, 1.0)).all():
        return "bernoulli"
    whole = (seen >= 0).all() and (seen == np.floor(seen)).all() and seen.max() <= LARGEST_COUNT
    return "poisson" if whole else "normal"


def choose_families(families: Any, names: Sequence[str], Y: Floats) -> dict[str, str]:
    """Each ordinary response's family, inferring and reporting those that are not given."""
    if isinstance(families, Mapping):
        given = {str(name): family for name, family in families.items()}
        if unknown := [name for name in given if name not in names]:
            raise InputError(
                f"families names {listed(unknown)}, which is no ordinary response in Y"
            )
        families = [given.get(name) for name in names]
    elif families is None or isinstance(families, str):
        if not names and families not in (None, "normal"):
            raise InputError(f"families is {families!r}, but a curve's points can only be normal")
        families = [families] * len(names)
    if not hasattr(families, "__len__") or len(families) != len(names):
        raise InputError(
            f"families must name a family for each of the {len(names)} columns of Y "
            "(not counting those of curves)"
        )
    chosen, inferred = {}, []
    for name, family, values in zip(names, families, Y.T, strict=True):
        if np.isnan(values).all():
            raise InputError(f"column {name!r} of Y has no value in any row; drop it")
        if family is None:
            family = _infer(values)
            inferred.append(f"{name}: {family}")
        elif not isinstance(family, str) or family not in FAMILIES:
            raise InputError(f"the family of {name!r} is {family!r}; use one of {listed(FAMILIES)}")
        chosen[name] = str(family)
    if inferred:
        message = f"inferred the families ({', '.join(inferred)}); set families= to choose them"
        warn(message, InferredFamiliesWarning)
    return chosen


def check_support(Y: Floats, names: Sequence[str], families: Sequence[str], what: str) -> None:
    for name, family, values in zip(names, families, Y.T, strict=True):
        place, seen = f"column {name!r} of {what}", ~np.isnan(values)
        if family == "lognormal":
            refuse(values <= 0, values, place, "a lognormal response must be above 0")
        elif family == "bernoulli":
            refuse(seen & (values != 0) & (values != 1), values, place, "a flag must be 0 or 1")
        elif family == "poisson":
            whole = (values >= 0) & (values == np.floor(values))
            refuse(seen & ~whole, values, place, "a count must be a whole number, 0 or more")
            refuse(values > LARGEST_COUNT, values, place, "use 'lognormal' for counts so large")


def per_response(data: Any, names: Sequence[str], rows: int, what: str, fill: float) -> Floats:
    """(rows, responses) from an array, or from a frame or mapping that names some responses."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame({name: np.broadcast_to(data[name], rows) for name in data})
        except ValueError:
            raise InputError(f"each entry of {what} needs one value, or {rows}") from None
        if data.columns.empty:
            return np.full((rows, len(names)), fill)
    table = as_table(data, what, allow_vector=True)
    if table.rows != rows:
        raise InputError(f"{what} has {table.rows} rows, but X has {rows}")
    # One series, or a frame beside a Y without names, is taken by position.
    if table.names is not None and (
        set(table.names) & set(names) or len(table.names) != len(names)
    ):
        if unknown := [name for name in table.names if name not in names]:
            raise InputError(f"{what} names {listed(unknown)}; the responses are {listed(names)}")
        matrix = np.full((rows, len(names)), fill)
        matrix[:, [names.index(name) for name in table.names]] = as_matrix(table, table.names, what)
        return matrix
    if len(table.columns) != len(names):
        raise InputError(f"{what} needs a column for each of the {len(names)} responses")
    return as_matrix(table, names, what)


def read_offset(offset: Any, names: Sequence[str], families: Sequence[str], rows: int) -> Floats:
    """(rows, responses) on the link scale. One vector is for every count."""
    if offset is None:
        return np.zeros((rows, len(names)))
    if not isinstance(offset, Mapping) and np.ndim(offset) <= 1 and len(names) > 1:
        counts = [name for name, family in zip(names, families, strict=True) if family == "poisson"]
        if not counts:
            raise InputError(
                "no response is a count, so offset needs a column for each response, "
                "or a mapping from the names of responses or curves"
            )
        offset = dict.fromkeys(counts, offset)
    elif not isinstance(offset, Mapping) and np.ndim(offset) == 0:
        offset = {names[0]: offset}
    matrix = per_response(offset, names, rows, "offset", 0.0)
    for name, family, values in zip(names, families, matrix.T, strict=True):
        place = f"column {name!r} of offset"
        refuse(np.isnan(values), values, place, "use 0 for no offset")
        if family != "normal":
            refuse(np.abs(values) > 100, values, place, "give the logarithm of the exposure")
    return matrix


def read_censored(censored: Any, Y: Floats, names: Sequence[str], families: Sequence[str]) -> Bools:
    """(rows, responses): where Y is only a lower bound."""
    if censored is None:
        return np.zeros(Y.shape, dtype=bool)
    matrix = per_response(censored, names, len(Y), "censored", 0.0)
    for name, family, values in zip(names, families, matrix.T, strict=True):
        place = f"column {name!r} of censored"
        refuse((values != 0) & (values != 1), values, place, "it must be True or False")
        if kind := {"bernoulli": "a flag", "curve": "a curve's point"}.get(family):
            refuse(values == 1, values, place, f"{kind} cannot be censored, but it can be NaN")
    marked: Bools = (matrix == 1) & ~np.isnan(Y)
    for name, bounds, values in zip(names, marked.T, Y.T, strict=True):
        if bounds.any() and np.isnan(values[~bounds]).all():
            raise InputError(f"every value in column {name!r} of Y is censored; one must be exact")
    return marked
