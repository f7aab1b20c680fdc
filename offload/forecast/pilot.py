"""Rough levels for BS-MRMR to start from, by backfitting.

A sparse regression would take a rare kind's few records for noise around the others' level. So it
gets the levels as an offset, and learns the predictors' effects and the noise.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from offload.forecast import settings
from offload.forecast.arrays import Flags, Floats, Ints, group_codes, group_means, group_sums
from offload.forecast.features.schema import Rows
from offload.forecast.levels.pooling import pool

_ITERATIONS = 20


def draw_levels(
    rows: Rows, X: Floats, y: Floats, censored: Flags, unit: float, rng: np.random.Generator
) -> Floats:
    """(kinds + 1, nodes + 1): one draw from the levels' posterior.

    The mean would not do: it lies on a pair's only record, which would then show no noise.
    """
    shape = (int(rows.kind.max()) + 1, int(rows.node.max()) + 1)
    seen = ~np.isnan(y)
    rows, X, y, censored = rows.take(seen), X[seen], y[seen], censored[seen]
    pair, task = group_codes(rows.kind, rows.node), rows.task.clip(min=0)
    first, counts = np.unique(pair, return_index=True)[1], np.bincount(pair)
    X = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-9)
    ridge = linalg.cho_factor(X.T @ X + settings.PRIOR_COUNT * np.eye(X.shape[1]))

    filled, fitted, effect = y, np.zeros(len(y)), np.zeros(len(y))
    noise = np.full(len(y), (settings.NOISE_SD * unit) ** 2)
    of_tasks = noise[0] * (rows.task.min() >= 0)
    for _ in range(_ITERATIONS):
        means = np.bincount(pair, filled - fitted - effect) / counts
        pooled = pool(rows.kind[first], rows.node[first], means, noise[first] / counts, shape, unit)
        level, uncertainty = (part[rows.kind, rows.node] for part in (pooled.mean, pooled.variance))
        if X.shape[1]:
            fitted = X @ linalg.cho_solve(ridge, X.T @ (filled - level - effect))
        if of_tasks:
            variance = 1 / (np.bincount(task, 1 / noise) + 1 / of_tasks)
            effects = variance * np.bincount(task, (filled - level - fitted) / noise)
            of_tasks, effect = np.mean(effects**2 + variance), effects[task]
            uncertainty = uncertainty + variance[task]
        expected = level + fitted + effect
        filled = beyond_limits(y, censored, expected, np.sqrt(noise), rng)
        freedom = np.maximum(1 - uncertainty / noise - X.shape[1] / len(y), 0)
        noise = _noise(rows.kind, (filled - expected) ** 2, freedom, unit)[rows.kind]
    return pooled.mean + np.sqrt(pooled.variance) * rng.standard_normal(pooled.mean.shape)


def task_effects(rows: Rows, y: Floats, unit: float) -> Floats:
    """(tasks + 1,): roughly how each repeated task differs from its kind. The last is 0.

    Tasks that no predictor tells apart may differ as much as kinds do. From a start at 0, a long
    one would be blamed on the node where it ran, or on its kind's noise.
    """
    effects = np.zeros(rows.task.max() + 2)
    rows, y = rows.take(~np.isnan(y)), y[~np.isnan(y)]
    pair = group_codes(rows.task, rows.node)
    first, counts = np.unique(pair, return_index=True)[1], np.bincount(pair)
    means, variances = np.bincount(pair, y) / counts, (settings.NOISE_SD * unit) ** 2 / counts
    shape = (len(effects) - 1, int(rows.node.max()) + 1)
    level = pool(rows.task[first], rows.node[first], means, variances, shape, unit).mean[:, -1]
    effects[rows.task] = level[rows.task] - group_means(rows.kind, level[rows.task])[rows.kind]
    return effects


def beyond_limits(
    values: Floats, censored: Flags, mean: Floats, sd: Floats, rng: np.random.Generator
) -> Floats:
    """The values, with a draw from the truncated normal for each that is only a lower limit."""
    if not censored.any():
        return values
    log_chance = special.log_ndtr((mean - values) / sd) - rng.standard_exponential(values.shape)
    return np.where(censored, mean - sd * special.ndtri_exp(log_chance), values)


def _noise(kind: Ints, squares: Floats, freedom: Floats, unit: float) -> Floats:
    """Each kind's variance, pooled on the log scale so that a noisy kind swamps no steady one."""
    freedom = group_sums(kind, freedom)
    own = group_sums(kind, squares) / np.maximum(freedom, 1e-9)
    # The log of a sample variance is biased low, and most so for few records.
    half = np.maximum(freedom, 1) / 2
    own = np.log(own + (settings.LEAST_NOISE_SD * unit) ** 2) - special.digamma(half) + np.log(half)
    weight = freedom / half / special.polygamma(1, half)  # about `freedom`, when that is large
    share, prior = weight / (weight + settings.PRIOR_COUNT), 2 * np.log(settings.NOISE_SD * unit)
    usual = (weight @ own + settings.PRIOR_COUNT * prior) / (weight.sum() + settings.PRIOR_COUNT)
    return np.asarray(np.exp(usual + share * (own - usual)))
