"""Real nodes' logs as series of 30 s windows.

A recording is two files. `usage_data_NODE_*.csv` has `time` in seconds, `cpu`, `temp` and
`memory`; `QOS_data_NODE_*.csv` has `time` and `QOS`, the seconds that an iteration takes.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bsmrmr.arrays import Floats
from experiments.studies.case.series import FEWEST_ROWS, Series
from offload import InputError
from offload.formats.tables import numeric_column, read_table
from offload.signals import statistics

WINDOW_S = 30.0
TRAINING_SHARE = 0.6  # near the paper's 200 of 340
FLAG_QUANTILE = 0.8
_SIGNALS = ["cpu", "temp", "memory"]
_MEASURES = {
    "time": "time",
    "cpu": "share",
    "temp": "temperature",
    "memory": "share",
    "QOS": "time",
}
_NAME = re.compile(r"usage_(?:data_)?([^_]+).*\.csv")
_LEAST_FILL = 2 / 3  # of a window's readings


def read_series(folder: Path) -> list[Series]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name the one that holds usage_*.csv")
    recordings: dict[str, list[pd.DataFrame]] = {}
    for path in sorted(folder.iterdir()):
        if named := _NAME.fullmatch(path.name):
            recordings.setdefault(named[1], []).append(read_recording(path))
    if not recordings:
        raise InputError(f"{folder} has no file named usage_data_NODE_*.csv")
    return [_series(folder, node, own) for node, own in recordings.items()]


def read_recording(usage_file: Path) -> pd.DataFrame:
    """The readings that have a measured iteration within one sampling period of them."""
    speed_file = usage_file.with_name(usage_file.name.replace("usage_", "QOS_", 1))
    if not speed_file.is_file():
        raise InputError(f"{usage_file} has no {speed_file.name} beside it; add that, or move it")
    usage, speed = _read(usage_file, _SIGNALS), _read(speed_file, ["QOS"])
    period_s = float(usage["time"].diff().median())
    if not period_s <= WINDOW_S / 3:
        raise InputError(f"{usage_file}: 'time' must be in seconds, with a row every 10 or fewer")
    joined = pd.merge_asof(usage, speed, on="time", direction="nearest", tolerance=period_s)
    # A QOS of 0 means that no iteration has ended yet.
    measured = joined[joined["QOS"] > 0]
    if measured.empty:
        raise InputError(f"{speed_file} has no QOS above 0 at any time in {usage_file.name}")
    return measured.assign(period_s=period_s)


def _read(path: Path, names: list[str]) -> pd.DataFrame:
    """In time order, without the rows that have an empty cell."""
    table, columns = read_table(path, expect=["time", *names]), {}
    for name in ("time", *names):
        values = columns[name] = numeric_column(table, name, measure=_MEASURES[name])
        wrong = np.isinf(values) | ((values < 0) & (name != "temp"))
        if wrong.any():
            raise table.error(int(wrong.argmax()), table.require(name), "is negative or infinite")
    frame = pd.DataFrame(columns).dropna().drop_duplicates("time").sort_values("time")
    if len(frame) < 2:
        raise InputError(f"{path} has fewer than two rows with all of time, {', '.join(names)}")
    return frame


def _pairs(recording: pd.DataFrame) -> Iterator[Floats]:
    """For each window that follows another: that one's 33 statistics and 4 measures, then its 4."""
    fewest = max(3, round(_LEAST_FILL * WINDOW_S / recording["period_s"].iloc[0]))
    number = (recording["time"] - recording["time"].iloc[0]) // WINDOW_S
    before: dict[float, Floats] = {}
    for place, window in recording.groupby(number):
        if len(window) < fewest:
            continue
        signals = window[_SIGNALS].to_numpy().T
        # Rounded, so that equal readings have equal means however many there are.
        cpu, temperature, memory = signals.mean(axis=1).round(9)
        measures = [cpu, temperature, round(WINDOW_S * (1 / window["QOS"]).mean()), memory]
        if place - 1 in before:
            yield np.append(before[place - 1], measures)
        before[place] = np.append(statistics(signals), measures)


def _series(folder: Path, node: str, recordings: list[pd.DataFrame]) -> Series:
    """The flags' thresholds come from the training windows alone."""
    recordings = sorted(recordings, key=lambda recording: float(recording["time"].iloc[0]))
    pairs = [list(_pairs(recording)) for recording in recordings]
    rows = np.array([pair for own in pairs for pair in own])
    training = round(TRAINING_SHARE * len(rows))
    if len(rows) - training < FEWEST_ROWS:
        raise InputError(
            f"{folder}: {node} has only {len(rows)} windows of {WINDOW_S:.0f} s that follow "
            "another; record for at least 15 minutes"
        )
    X, previous, current = np.split(rows, [-8, -4], axis=1)
    limits = np.quantile(current[:training, [1, 3]], FLAG_QUANTILE, axis=0)
    previous, Y = (np.column_stack([m[:, :3], m[:, [1, 3]] > limits]) for m in (previous, current))
    number = np.repeat(np.arange(len(pairs)), [len(own) for own in pairs])
    return Series(node, X, np.zeros(X.shape[1], dtype=np.int64), previous, Y, training, number)
