"""HGT's first stage: responses to continuous values h, and the way back (Bradley 2022).

The shape α stays at its starting value of 1. The data cannot inform it: under a Beta(α, α) prior
a flag is 1 half the time, whatever α is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bsmrmr.arrays import Floats
from experiments.studies.baselines.fits import flag_interval, inverse_link

_SHAPE = 1.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


def transform(
    rng: np.random.Generator, Y: Floats, families: Sequence[str], jitter: Floats, count: int
) -> Floats:
    """(count, q, n): independent draws of h. `jitter` (q,) is √v, for the normal responses."""
    h = np.empty((count, *Y.T.shape))
    size = (count, len(Y))
    for r, (z, family) in enumerate(zip(Y.T, families, strict=True)):
        if family == "normal":
            h[:, r] = z + jitter[r] * rng.standard_normal(size)
        elif family == "poisson":
            h[:, r] = np.log(rng.standard_gamma(z + _SHAPE, size))
        else:
            # Beta(2, 1) is the root of a uniform, and Beta(1, 2) is its mirror image.
            root = np.sqrt(rng.uniform(1e-15, 1 - 1e-15, size))
            h[:, r] = (2 * z - 1) * np.log(root / (1 - root))
    return h


class Forecast(NamedTuple):
    """The second stage's draws for one response."""

    family: str
    mean: Floats  # (draws, rows): of h
    sd: Floats  # (draws, 1)
    smearing: Floats  # (draws, 1)


def smearing(z: Floats, fitted: Floats) -> Floats:
    """What E exp(h) is above exp(E h), from the training counts and the draws of their E h.

    A normal's factor would be too large, for a log-gamma is skewed to the left.
    """
    return np.asarray(np.mean((z + _SHAPE) * inverse_link("poisson", -fitted), 1, keepdims=True))


def response_mean(forecast: Forecast) -> Floats:
    """E z, with the prior's pull undone: E exp(h) = z + α, E expit(h) = (z + α) / (1 + 2α)."""
    family, mean, sd, factor = forecast
    if family == "normal":
        return np.asarray(mean.mean(axis=0))
    if family == "poisson":
        # Far from the training rows, a mean over the draws would be ruled by the largest.
        pulled = np.median(inverse_link(family, mean) * factor, axis=0)
        return np.asarray(np.maximum(pulled - _SHAPE, 0))
    spread = np.sqrt(mean.var(axis=0) + np.mean(sd**2))
    pulled = _WEIGHTS @ expit(mean.mean(axis=0) + _NODES[:, None] * spread) / _WEIGHTS.sum()
    return np.asarray(np.clip((1 + 2 * _SHAPE) * pulled - _SHAPE, 0, 1))


def response_interval(rng: np.random.Generator, forecast: Forecast, level: float) -> Floats:
    """(2, rows): the central predictive interval."""
    if forecast.family == "bernoulli":
        return flag_interval(response_mean(forecast), level)
    h = forecast.mean + forecast.sd * rng.standard_normal(forecast.mean.shape)
    ends: Floats = np.quantile(h, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if forecast.family == "normal":
        return ends
    return np.asarray(np.maximum(np.round(inverse_link("poisson", ends) - _SHAPE), 0))
