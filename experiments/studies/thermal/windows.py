"""Logs of load and temperature, cut into minutes to forecast.

A log has `datetime`, `usage` in percent and `temp` in °C, with a row about every second.
"""

import hashlib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bsmrmr.arrays import Bools, Floats
from offload import InputError
from offload.formats.logs.times import clock_column
from offload.formats.tables import numeric_column, read_table

HORIZON_S = 60
TRAINING_STEP_S, TEST_STEP_S = 10, 30  # between the starts of windows
_LAGS_S = (0, 2, 5, 10, 20, 40, 60, 120)  # The past enters as its means between these.
_NEAREST_S = 0.75  # A second with no reading so near is a gap.
_LONGEST_S = 7 * 86_400


@dataclass(frozen=True, eq=False)
class Windows:
    """`about` has each one's `log`, its `start_s` in it, and that log's `length_s`."""

    about: pd.DataFrame
    X: Floats  # the last temperature first
    Y: Floats  # (windows, seconds)

    def between(self, first: float, last: float) -> Bools:
        """The windows that lie between these shares of their log."""
        start, length = self.about["start_s"], self.about["length_s"]
        return np.asarray((start >= first * length) & (start + HORIZON_S <= last * length))

    @property
    def training(self) -> Bools:
        return self.between(0.0, 0.5)

    @property
    def test(self) -> Bools:
        return np.asarray(self.between(0.5, 1.0) & (self.about["start_s"] % TEST_STEP_S == 0))

    @property
    def tuning(self) -> tuple[Bools, Bools]:
        """The earlier two thirds of the training part, and the rest of it."""
        return self.between(0.0, 1 / 3), self.between(1 / 3, 0.5)

    @property
    def digest(self) -> str:
        return hashlib.sha256(np.column_stack([self.X, self.Y]).tobytes()).hexdigest()


def read_log(path: Path) -> pd.DataFrame:
    """`usage` and `temp` at each whole second, NaN in a gap."""
    table = read_table(path, expect=["datetime", "usage", "temp"])
    measures = {"usage": "share", "temp": "temperature"}
    columns = {name: numeric_column(table, name, measure=kind) for name, kind in measures.items()}
    time = clock_column(table, table.require("datetime"))
    if time is None:
        raise InputError(f"{path}: 'datetime' must hold dates and times, or seconds")
    log = pd.DataFrame({"time": time, **columns}).replace([np.inf, -np.inf], np.nan).dropna()
    log = log.drop_duplicates("time").sort_values("time")
    log.index = log.pop("time").pipe(lambda time: time - time.min())
    if not _LAGS_S[-1] + HORIZON_S <= log.index.max() <= _LONGEST_S:
        raise InputError(f"{path}: its readings must span between three minutes and a week")
    seconds = np.arange(int(log.index[-1]) + 1.0)
    return log.reindex(seconds, method="nearest", tolerance=_NEAREST_S)


def _cut(log: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """The starts, X and Y of the windows without a gap."""
    past = _LAGS_S[-1]
    load, heat = (
        sliding_window_view(log[name], past + HORIZON_S)[::TRAINING_STEP_S]
        for name in ("usage", "temp")
    )
    last, spans = heat[:, past - 1], [slice(past - b, past - a) for a, b in pairwise(_LAGS_S)]
    earlier = [heat[:, span].mean(axis=1) - last for span in spans]
    earlier += [load[:, span].mean(axis=1) for span in spans]
    X, whole = np.column_stack([last, *earlier, load[:, past:]]), ~np.isnan(heat).any(axis=1)
    return (
        past + TRAINING_STEP_S * np.flatnonzero(whole).astype(float),
        X[whole],
        heat[whole, past:],
    )


def read_windows(folder: Path, most_logs: int | None = None) -> Windows:
    """X is the past, the coming load at each second, and a dummy for each log but the first."""
    paths = sorted(folder.glob("*.csv"))[:most_logs]
    if not paths:
        raise InputError(f"{folder} is not a folder with .csv files; name the one with the logs")
    about, X, Y = [], [], []
    for number, path in enumerate(paths):
        log = read_log(path)
        start, x, y = _cut(log)
        about.append(pd.DataFrame({"log": path.stem, "start_s": start, "length_s": len(log)}))
        own = Windows(about[-1], x, y)
        if min(part.sum() for part in (*own.tuning, own.test)) < 2:
            raise InputError(
                f"{path} has too few stretches of three minutes with a reading every second; "
                "record for at least 15 minutes"
            )
        X.append(np.column_stack([x, np.tile(np.eye(len(paths))[number, 1:], (len(x), 1))]))
        Y.append(y)
    return Windows(pd.concat(about, ignore_index=True), np.vstack(X), np.vstack(Y))
