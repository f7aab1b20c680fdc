"""Names for the kinds of array, and sums by group."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def group_sums(groups: Ints, values: Floats | Flags, size: int = 0) -> Floats:
    """The sum of each group's values, NaN aside."""
    known = values if np.isfinite(values).all() else np.nan_to_num(values.astype(float))
    return np.bincount(groups, known, size).astype(float)


def group_means(groups: Ints, values: Floats, size: int = 0, empty: float = 0.0) -> Floats:
    """The mean of each group's values, NaN aside; `empty` for a group that has none."""
    counts = group_sums(groups, ~np.isnan(values), size)
    return np.where(counts > 0, group_sums(groups, values, size) / np.maximum(counts, 1), empty)


def median(values: Floats) -> Floats:
    """Along the last axis, of values without NaN. For a few, `np.median` takes far longer."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)


def group_codes(*columns: Any) -> Ints:
    """A code for each row, equal where the rows agree in every column."""
    codes: Ints = pd.factorize(columns[0], use_na_sentinel=False)[0]
    for column in columns[1:]:
        own, levels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    return codes


def paired(first: Ints, second: Ints) -> Ints:
    """As `group_codes` for two columns of codes, but quicker, and with gaps between the codes."""
    return np.asarray(first * (second.max(initial=0) + 2) + second + 1)


def padded(values: Floats, size: int) -> Floats:
    """With zeros added, to have at least `size` values."""
    return np.concatenate([values, np.zeros(max(size - len(values), 0))])


def pooled_sd(squares: Any, count: Any, prior_sd: Any, prior_count: float) -> Any:
    """A standard deviation from `count` squares, drawn towards `prior_sd`."""
    return np.sqrt((squares + prior_count * np.square(prior_sd)) / (count + prior_count))
