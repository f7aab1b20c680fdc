"""The predictors, and how each becomes a number."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from offload.forecast.arrays import Floats
from offload.forecast.features.responses import numbers
from offload.formats.tables.cells import PLAIN, is_number
from offload.records import NODE_STATE, PREVIOUS, READINGS, SIGNALS

_SIZE = re.compile(r"bytes|size|_[kmg]i?b$|rows|records|reads|samples|length|pixels|seconds|_s$")
_MOST_LEVELS = 50
# The least change in a signal that could matter to a task, in percentage points or °C.
_LEAST_CHANGE = {"cpu": 5.0, "temperature": 1.0, "memory": 5.0}
_LEVELS = ("mean", "min", "q25", "median", "q75", "max", "last")  # statistics in those units


@dataclass(frozen=True)
class Predictor:
    """`scale` is "log", "linear" or "category". `floor` stands in for 0 on a log scale."""

    name: str
    scale: str
    floor: float = 0.0
    levels: tuple[str, ...] = ()

    @classmethod
    def learn(cls, frame: pd.DataFrame, name: str) -> Predictor | None:
        """None if there is nothing to learn from the column."""
        filled = frame[name].dropna()
        if not is_numeric(filled):
            counts = filled.astype(str).value_counts().sort_index()
            common = counts[counts > 1].sort_values(ascending=False, kind="stable")[:_MOST_LEVELS]
            if len(counts) > 1 and all(map(is_number, counts.index[:50])):
                _warn_of_text(name, filled)
            # A column whose values hardly repeat is some sort of id.
            if len(counts) < 2 or common.sum() < len(filled) / 2:
                return None
            return cls(name, "category", levels=tuple(sorted(common.index)))
        values = numbers(frame, name)
        seen = values[~np.isnan(values)]
        sized = bool(_SIZE.search(name.casefold()))
        # Even a size that never varied tells when a forecast is for another one.
        if not len(seen) or (np.ptp(seen) == 0 and not (sized and seen[0] > 0)):
            return None
        if name in NODE_STATE or seen.min() < 0:
            return cls(name, "linear")
        positive = seen[seen > 0]
        if sized or (seen.max() >= 10 * positive.min() and seen.mean() > 1.2 * np.median(seen) > 0):
            return cls(name, "log", float(positive.min() / (2 if seen.min() == 0 else 1000)))
        return cls(name, "linear")

    @property
    def is_size(self) -> bool:
        return bool(_SIZE.search(self.name.casefold()))

    @property
    def of_node(self) -> bool:
        return self.name in NODE_STATE

    @property
    def of_previous_task(self) -> bool:
        return self.name in PREVIOUS

    def encode(self, frame: pd.DataFrame) -> Floats:
        """The value, its logarithm or its level's number. An empty cell or a new level is NaN."""
        if self.scale == "category":
            column = frame[self.name]
            codes = pd.Index(self.levels).get_indexer(column.astype(str)).astype(float)
            return np.where((codes >= 0) & column.notna().to_numpy(), codes, np.nan)
        values = numbers(frame, self.name)
        return np.log(np.maximum(values, self.floor)) if self.scale == "log" else values


def steady_columns(records: pd.DataFrame, ignore: Collection[str]) -> set[str]:
    """A signal's levels that hardly moved on any node; if none did, all of its columns.

    Memory that creeps up by half a percent is only a clock. A fit would credit it with whatever
    else changed meanwhile, at a slope that the next half percent makes absurd.
    """
    steady: set[str] = set()
    for signal, reading in zip(SIGNALS, READINGS, strict=True):
        prefix = f"previous_{signal}_"
        names = [reading, *(prefix + level for level in _LEVELS)]
        levels = {n: numbers(records, n) for n in names if n in records and n not in ignore}
        by_node = pd.DataFrame(levels, records.index).groupby(records["node"])
        moved = (by_node.max() - by_node.min() >= _LEAST_CHANGE[signal]).any()
        steady |= {name for name in levels if not moved[name]}
        if levels and not moved.any():
            steady |= {reading, *(name for name in PREVIOUS if name.startswith(prefix))}
    return steady


def _warn_of_text(name: str, filled: pd.Series) -> None:
    """Categories of plain numbers are meant as such, but `500 MB` is meant as an amount."""
    if not PLAIN.fullmatch(example := str(filled.iloc[0])):
        warnings.warn(
            f"column {name!r} holds text such as {example!r}, so it is not used as an amount; "
            "convert it to numbers, or give the file to `read_logs`",
            stacklevel=2,
        )


def is_numeric(filled: pd.Series) -> bool:
    """One stray word among numbers is a mistake to report, not a reason to see categories."""
    if isinstance(filled.dtype, pd.CategoricalDtype):
        return False
    if pd.api.types.is_numeric_dtype(filled) or pd.api.types.is_timedelta64_dtype(filled):
        return True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bool(pd.to_numeric(filled.astype(object), errors="coerce").notna().mean() >= 0.5)
