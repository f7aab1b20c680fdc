"""Labels and categories as codes. A level is known by its text, so that it can be saved."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsmrmr.arrays import Ints
from bsmrmr.errors import InputError, UnseenLevelWarning, warn
from bsmrmr.inputs.tables import listed, unmasked


def label_text(label: object) -> str:
    """The same text for 3, 3.0 and NumPy's 3, since one missing cell makes a column float."""
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def factorise(labels: Any, rows: int, what: str) -> tuple[Ints, list[str]]:
    """Each row's code, −1 if its label is missing, and the levels in order of appearance."""
    if isinstance(labels, str) or not hasattr(labels, "__len__") or getattr(labels, "ndim", 1) != 1:
        raise InputError(f"{what} must be a sequence of {rows} labels")
    if len(labels) != rows:
        raise InputError(f"{what} has {len(labels)} labels where {rows} are needed")
    labels = unmasked(labels)
    if not isinstance(labels, pd.Series | np.ndarray):
        labels = pd.Series(list(labels), dtype=object)
    try:
        codes, distinct = pd.factorize(labels)
    except TypeError as error:
        raise InputError(f"{what} holds something that cannot be a label: {error}") from None
    levels: dict[str, int] = {}
    merged = [levels.setdefault(label_text(label), len(levels)) for label in distinct]
    return np.array([*merged, -1], dtype=np.int64)[codes], list(levels)


def learn_levels(labels: Any, rows: int, what: str) -> tuple[Ints, tuple[str, ...]]:
    """Codes and sorted levels for training rows, every one of which needs a label."""
    if labels is None:
        return np.zeros(rows, dtype=np.int64), ()
    codes, levels = factorise(labels, rows, what)
    if (codes < 0).any():
        raise InputError(f"{what} has no value (NaN) in row {np.argmax(codes < 0)}")
    order = sorted(range(len(levels)), key=levels.__getitem__)
    return np.argsort(order)[codes], tuple(levels[place] for place in order)


def match_levels(labels: Any, levels: Sequence[str], rows: int, what: str) -> Ints:
    """Codes for new rows. Those from `len(levels)` up are new levels.

    Rows with the same unseen label share a new level, and a row with no label has its own.
    """
    codes, found = (np.full(rows, -1), []) if labels is None else factorise(labels, rows, what)
    places = {level: place for place, level in enumerate(levels)}
    if unseen := [level for level in found if level not in places]:
        message = f"{what} has {listed(unseen)}, not seen in training; the forecast is wider there"
        warn(message, UnseenLevelWarning)
    known = [places.setdefault(level, len(places)) for level in found]
    matched: Ints = np.array([*known, -1], dtype=np.int64)[codes]
    matched[codes < 0] = len(places) + np.arange(np.count_nonzero(codes < 0))
    return matched
