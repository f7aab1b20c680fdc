"""Local-level Kalman filters for many series at once, robust to outliers and quick at steps.

Each series runs one filter for each speed of drift in `settings.DRIFT_RATIOS`, and they are
averaged by how well each has forecast lately (Raftery, Kárný and Ettler, 2010, "Online prediction
under model uncertainty via dynamic model averaging"). Student t errors keep an outlier from moving
the level. Steps are found by the CUSUM of Page (1954), "Continuous inspection schemes".

Variances are multiples of the series' noise variance, which is learned elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, median

_RATIOS = np.array(settings.DRIFT_RATIOS)


@dataclass(frozen=True)
class Filters:
    """Every array has a row for each series. `observe` changes them in place."""

    levels: Floats  # (series, speeds)
    variances: Floats  # (series, speeds), as of `seen_at`
    log_likelihoods: Floats  # (series, speeds), discounted
    seen_at: Floats  # the batch of the last observation
    recent: Floats  # (series, 3): the last observations
    cusums: Floats  # (series, 2): upward and downward
    outlier: Floats  # the last error, if it was an outlier that may yet prove a step; else 0
    repeats: Floats  # (series, 2): how many outliers the next observation repeated, and did not

    @classmethod
    def start(cls, level: Floats, variance: Floats, now: int) -> Filters:
        each, count = np.ones(len(_RATIOS)), len(level)
        return cls(
            levels=np.outer(level, each),
            variances=np.outer(variance, each),
            log_likelihoods=np.zeros((count, len(_RATIOS))),
            seen_at=np.full(count, float(now)),
            recent=np.outer(level, np.ones(3)),
            cusums=np.zeros((count, 2)),
            outlier=np.zeros(count),
            repeats=np.zeros((count, 2)),
        )

    def joined(self, other: Filters) -> Filters:
        names = [field.name for field in fields(self)]
        return Filters(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def forecast(self, now: int) -> tuple[Floats, Floats, Floats]:
        """Each series' level in batch `now`, its variance, and the variance that a batch adds."""
        likelihoods = np.exp(self.log_likelihoods - self.log_likelihoods.max(axis=1)[:, None])
        weights = likelihoods / likelihoods.sum(axis=1, keepdims=True)
        # Empirical Bayes: the speeds that suit the other series are the prior of each.
        for _ in range(2):
            weights = likelihoods * (weights.sum(axis=0) + 0.02 * len(weights))
            weights /= weights.sum(axis=1, keepdims=True)
        drift = weights @ _RATIOS
        variance = (weights * self.variances).sum(axis=1) + (now - self.seen_at) * drift
        return (weights * self.levels).sum(axis=1), variance, drift

    @property
    def repeat_chance(self) -> float:
        """That an outlier is repeated in the next batch. Before any evidence, one in three."""
        repeated, not_repeated = self.repeats.sum(axis=0)
        return float((repeated + 1) / (repeated + not_repeated + 3))

    def average(self, series: Ints, value: Floats, noise: Floats) -> None:
        """Learn more values of the same batch: plain weighted means, with no drift or outliers."""
        gain = self.variances[series] / (self.variances[series] + noise[:, None])
        self.levels[series] += gain * (value[:, None] - self.levels[series])
        self.variances[series] *= 1 - gain

    def observe(self, series: Ints, now: int, value: Floats, noise: Floats, unit: Floats) -> Floats:
        """Learn a value of each of `series`, whose noise has the variance `noise` × `unit`.

        Returns the size of each series' step, or 0.
        """
        expected, variance, _ = (part[series] for part in self.forecast(now))
        prior = self.variances[series] + (now - self.seen_at[series, None]) * _RATIOS
        errors, total = value[:, None] - self.levels[series], prior + noise[:, None]
        squares, freedom = errors**2 / total / unit[:, None], settings.DEGREES_OF_FREEDOM
        gain = prior / (prior + noise[:, None] * np.maximum((freedom + squares) / (freedom + 1), 1))
        self.levels[series] += gain * errors
        self.variances[series], self.seen_at[series] = (1 - gain) * prior, now
        self.log_likelihoods[series] *= 1 - 1 / settings.DRIFT_MEMORY
        self.log_likelihoods[series] -= (
            np.log(total) + (freedom + 1) * np.log1p(squares / freedom)
        ) / 2

        error, last = value - expected, self.outlier[series]
        score = error / np.sqrt((variance + noise) * unit)
        self.repeats[series[last != 0], (error * last < last**2 / 2)[last != 0].astype(int)] += 1
        self.recent[series] = np.column_stack([self.recent[series, 1:], value])
        rises = np.minimum(np.outer(score, [1, -1]), settings.OUTLIER) - settings.CUSUM_SLACK
        self.cusums[series] = np.maximum(self.cusums[series] + rises, 0)
        steps = self.cusums[series].max(axis=1) >= settings.CUSUM_LIMIT
        level, stepped = median(self.recent[series]), series[steps]
        self.levels[stepped], self.variances[stepped] = level[steps, None], noise[steps, None] / 2
        self.cusums[stepped] = 0
        is_outlier = (np.abs(score) > settings.OUTLIER) & ~steps
        left = value - self.forecast(now)[0][series] if is_outlier.any() else 0.0
        self.outlier[series] = left * is_outlier
        return np.asarray((level - expected) * steps)
