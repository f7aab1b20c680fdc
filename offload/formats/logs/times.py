"""Timestamps, which serve to put a log in order and to join two logs."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from offload.formats.tables import Table, numeric_column
from offload.formats.tables.cells import is_missing, is_number
from offload.formats.tables.units import Unit

_DATE = re.compile(r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|([0-9]{1,2}[-/.]){2}[0-9]{4}")
# With dots and no time, such a date cannot be told from a version number unless it is padded.
_SHORT_YEAR = re.compile(r"([0-9]{1,2}[-/][0-9]{1,2}[-/]|[0-9]{2}\.[0-9]{2}\.)([0-9]{2})(?![0-9.])")
# No log was written after the year 5000, so a larger number counts thousandths.
_LATEST_S = 1e11


def holds_dates(table: Table, header: str) -> bool:
    sample = table.sample(header)
    return 2 * sum(bool(_DATE.match(c) or _SHORT_YEAR.match(c)) for c in sample) > len(sample)


def holds_numbers(table: Table, header: str) -> bool:
    sample = table.sample(header)
    return 2 * sum(map(is_number, sample)) > len(sample)


def clock_column(table: Table, header: str, unit: Unit | None = None) -> NDArray[np.float64] | None:
    """Seconds on the log's own clock; None if the column cannot be put in order for certain."""
    if holds_numbers(table, header):
        seconds = numeric_column(table, header, unit=unit, measure="time")
        while not unit and np.nanmedian(seconds) > _LATEST_S:
            seconds /= 1000
        return seconds
    codes, texts = table.distinct(header)
    if any(map(_SHORT_YEAR.match, table.sample(header))):
        texts = [_SHORT_YEAR.sub(r"\g<1>20\2", text, count=1) for text in texts]
    readings, filled = [], np.ones(len(codes), dtype=bool)
    example = next((text for text in texts if not is_missing(text)), None)
    for pattern in _patterns(example) if example else []:
        moments = pd.to_datetime(pd.Series(texts), format=pattern, utc=True, errors="coerce")
        if all(is_missing(texts[place]) for place in np.flatnonzero(moments.isna())):
            since = moments - pd.Timestamp(0, tz="UTC")
            readings.append(since.dt.total_seconds().to_numpy(dtype=float)[codes])
            filled = ~np.isnan(readings[-1])
    if len(readings) == 1:
        return np.asarray(readings[0])
    # 01/02 and 02/01: the doubt does no harm if both readings give one order.
    orders = {np.argsort(reading, kind="stable").tobytes() for reading in readings}
    if len(orders) > 1:
        readings = [reading for reading in readings if (np.diff(reading[filled]) >= 0).all()]
    return min(readings, key=lambda reading: np.ptp(reading[filled]), default=None)


def _patterns(example: str) -> list[str]:
    if re.match(r"[0-9]{4}[-/]", example):
        return ["ISO8601"]
    with warnings.catch_warnings():
        # pandas warns when a date fits only the order that it was not asked for.
        warnings.simplefilter("ignore")
        guesses = {guess_datetime_format(example, dayfirst=first) for first in (True, False)}
    return sorted(guess for guess in guesses if guess)


def nearest(times: NDArray[np.float64], samples: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each time, the nearest sample's index; -1 if none is within two sampling steps."""
    order = np.argsort(samples)[: np.count_nonzero(~np.isnan(samples))]
    if len(order) < 2:
        return np.full(len(times), -1)
    ordered = samples[order]
    after = np.clip(np.searchsorted(ordered, times), 1, len(order) - 1)
    best = after - (times - ordered[after - 1] <= ordered[after] - times)
    step = np.median(np.diff(np.unique(ordered))) if ordered[0] < ordered[-1] else 0.0
    return np.where(np.abs(ordered[best] - times) <= 2 * step, order[best], -1)
