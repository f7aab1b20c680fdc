"""The responses: their families, and the way between their own scale and the link scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from offload.errors import InputError
from offload.forecast.arrays import Floats
from offload.records import HAZARDS

_PAST_LIMIT = 0.1  # as a share of a response's unit


@dataclass(frozen=True)
class Response:
    """`unit` is a large but ordinary difference on the link scale. It sizes prior guesses."""

    name: str
    family: str
    unit: float
    lowest: float
    highest: float

    @classmethod
    def learn(cls, name: str, values: Floats, *, gives_durations: bool) -> Response:
        seen = values[~np.isnan(values)]
        family = _family(name, seen)
        if family != "normal":
            return cls(name, "lognormal" if gives_durations else family, 1.0, 0.0, np.inf)
        # Many values at one extreme show a limit, as a CPU's 100% does.
        low, high = seen.min(), seen.max()
        piled = [
            low < high and (seen == end).sum() >= max(5, len(seen) / 50) for end in (low, high)
        ]
        lowest = low if piled[0] else 0.0 if name == "cpu_percent" else -np.inf
        unit = max(seen.std(), abs(seen.mean()) / 4) or 1.0
        return cls(name, family, float(unit), float(lowest), float(high if piled[1] else np.inf))

    def observed(self, values: Floats) -> Floats:
        """The values to learn from. A time or a size of 0 was not measured."""
        if self.family != "lognormal":
            return values
        # A throughput of 0 is a task that was too slow to be counted.
        zero = np.where(values == 0, 0.5, np.nan) if self.name == "throughput" else np.nan
        return np.where(values > 0, values, zero)

    def link(self, values: Floats, rng: np.random.Generator) -> Floats:
        """A continuous response's observed values on the link scale.

        Values at a limit move past it, so that forecasts, which are clipped, land on it.
        """
        if self.family == "lognormal":
            return np.log(values)
        outward = (values >= self.highest).astype(float) - (values <= self.lowest)
        past = _PAST_LIMIT * self.unit * outward * abs(rng.standard_normal(len(values)))
        return np.asarray(values + past)

    def expected(self, linked: Floats) -> Floats:
        """From the link scale to a value, a rate or a probability."""
        if self.family == "normal":
            return np.clip(linked, self.lowest, self.highest)
        if self.family == "bernoulli":
            return np.asarray(special.expit(linked))
        return np.exp(np.minimum(linked, 40.0))


def numbers(frame: pd.DataFrame, name: str) -> Floats:
    """A frame's column as floats, or an error that names the first value that is not one."""
    column = frame[name]
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds()
    numeric = column
    if not pd.api.types.is_numeric_dtype(column):
        numeric = pd.to_numeric(column.astype(object), errors="coerce")
    values: Floats = numeric.to_numpy(dtype=float, na_value=np.nan)
    bad = np.isinf(values)
    if numeric is not column:
        bad |= np.isnan(values) & column.notna().to_numpy()
    if bad.any():
        row = int(np.argmax(bad))
        raise InputError(
            f"column {name!r}, row {frame.index[row]}: '{column.iloc[row]}' is not a finite number"
        )
    return values


def _family(name: str, seen: Floats) -> str:
    binary = np.isin(seen, (0, 1)).all()
    counts = (seen >= 0).all() and (seen == np.round(seen)).all()
    if name in HAZARDS and not binary:
        raise InputError(f"column {name!r} is a flag, so it may hold only 0 and 1")
    if name in ("seconds", "memory_bytes", "throughput") and (seen < 0).any():
        raise InputError(f"column {name!r} cannot be negative, but holds {seen.min():g}")
    if name in ("seconds", "memory_bytes"):
        return "lognormal"
    if name in ("cpu_percent", "temperature_c"):
        return "normal"
    if name == "throughput":
        return "poisson" if counts else "lognormal"
    if binary:
        return "bernoulli"
    if counts and np.median(seen) < 30:
        return "poisson"
    return "lognormal" if (seen > 0).all() and seen.max() > 10 * seen.min() else "normal"
