"""Which rows of a log tell something about a runtime."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload.formats.roles import outcome, plain_name
from offload.records import COMPLETED, HAZARDS


def reasons_to_leave_out(records: pd.DataFrame) -> pd.Series:
    """For each row, why it is of no use, or "" if it is of use."""
    reasons, chosen = {"": 0}, np.zeros(len(records), np.intp)

    def give(rows: Any, reason: str) -> None:
        chosen[np.asarray(rows, dtype=bool)] = reasons.setdefault(reason, len(reasons))

    timing = [name for name in ("seconds", "throughput") if name in records]
    # A task that a hazard struck is what teaches the hazard, however it ended.
    spared = ~(records[[name for name in HAZARDS if name in records]] == 1).any(axis=1)
    give(records[timing].isna().all(axis=1) & spared, "no runtime")
    if "seconds" in records:
        give((records["seconds"] == 0).fillna(False) & spared, "zero runtime")
    if "status" in records:
        codes, words = pd.factorize(records["status"])
        for code, word in enumerate(map(str, words)):
            if outcome(word) == "unusable":
                give((codes == code) & spared, f"status {plain_name(word)}")
    for name in ("kind", "node"):
        give(records[name].isna() | (records[name] == ""), f"no {name}")
    return pd.Series(pd.Categorical.from_codes(chosen, list(reasons)), records.index)


def with_cached_runs(status: pd.Series, keys: pd.Series) -> pd.Series:
    """Count a cached row as completed, unless another row with its key tells of the same run."""
    cached = (status.str.upper() == "CACHED") & keys.notna()
    first = ~keys.where(cached).duplicated() & ~keys.isin(keys[status == COMPLETED])
    return status.mask(cached & first, COMPLETED)


def is_censored(records: pd.DataFrame) -> pd.Series:
    """Among rows of use, those that were stopped before their end."""
    if "status" not in records:
        return pd.Series(False, index=records.index)
    codes, words = pd.factorize(records["status"])
    stopped = [outcome(str(word)) != "completed" for word in words.tolist()]
    return pd.Series(np.array([*stopped, False])[codes], records.index)  # an empty cell is last


def numbers_or_nan(records: pd.DataFrame, name: str) -> NDArray[np.float64]:
    """NaN for whatever is no finite number, in a column that is not worth refusing a log for."""
    if (column := records.get(name)) is None:
        return np.full(len(records), np.nan)
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds()
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(object), errors="coerce")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def lift_zeros(seconds: pd.Series, *, always: bool = False) -> pd.Series:
    """Give half a tick to each runtime of 0, if the clock is too coarse for the shortest tasks.

    Where it is not, 0 stands for no measurement, and stays.
    """
    if not ((seconds == 0).any() and (seconds > 0).any()):
        return seconds
    positive = np.unique(seconds[seconds > 0])
    tick = np.diff(positive, prepend=0).min()
    steps = positive[:1000] / tick
    coarse = positive[0] <= 10 * tick and np.allclose(steps, np.round(steps), rtol=0, atol=1e-3)
    return seconds.mask(seconds == 0, positive[0] / 2) if coarse or always else seconds
