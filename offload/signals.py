"""The statistics that the records keep of a node's signals during a task."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_QUARTILES = np.linspace(0, 1, 5)


def statistics(signals: NDArray[np.float64]) -> NDArray[np.float64]:
    """`offload.records.STATISTICS` of each row of evenly spaced samples: (signals, 11).

    The slope is the fitted change from the first sample to the last. Kurtosis is the excess.
    """
    count = signals.shape[1]
    steps, places, clock = _grid(count)
    mean = signals.sum(axis=1) / count
    centred = signals - mean[:, None]
    spread = np.sqrt((centred**2).sum(axis=1) / count)
    varies = spread > 1e-9
    scaled = centred / np.where(varies, spread, 1.0)[:, None]
    columns = (
        mean,
        spread,
        *zip(*(np.interp(places, steps, row) for row in np.sort(signals)), strict=True),
        (scaled**3).sum(axis=1) / count,
        ((scaled**4).sum(axis=1) / count - 3) * varies,
        signals[:, -1],
        centred @ clock / (clock @ clock),
    )
    return np.array(columns).T


@lru_cache(maxsize=512)
def _grid(count: int) -> tuple[NDArray[np.float64], ...]:
    """The samples' numbers, the quartiles' places among those, and a clock from −0.5 to 0.5."""
    steps = np.arange(count, dtype=float)
    return steps, _QUARTILES * (count - 1), steps / (count - 1) - 0.5
