"""One response's levels, batch by batch.

    residual = node's change + kind's change + pair's level + node's shock + kind's shock + noise

The first three follow local-level filters. A shock lasts one batch. Each batch's errors are taken
apart in turn: first what a node's tasks have in common, then what a kind's have, then the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, group_means, median, padded
from offload.forecast.features.schema import NEW
from offload.forecast.levels.filters import Filters
from offload.forecast.levels.noise import Correlation, Scale, Tails
from offload.forecast.levels.pooling import Pooled, pool


class Outlook(NamedTuple):
    """What a track expects of some rows in the next batch."""

    level: Floats
    variance: Floats  # of the level
    noise: Floats  # the variance of the shock or, for pairs, of a usual row's noise
    drift: Floats  # the variance that each further batch adds
    outlier: Floats


@dataclass
class Track:
    """The series of all nodes, of all kinds or of all pairs."""

    filters: Filters = field(default_factory=lambda: Filters.start(np.zeros(0), np.zeros(0), 0))
    base: Floats = field(default_factory=lambda: np.zeros(0))  # noise variances as first guessed
    scales: Sequence[Scale] = ()  # factors on those: for all series, and by each grouping
    tails: Tails = field(default_factory=Tails)
    correlation: Correlation = field(default_factory=Correlation)

    def add(self, level: Floats, variance: Floats, base: Floats, now: int) -> None:
        self.filters = self.filters.joined(Filters.start(level, variance, now))
        self.base = np.concatenate([self.base, base])

    def factor(self, *groups: Ints) -> Floats:
        each = zip(self.scales, (0 * groups[0], *groups), strict=True)
        return reduce(np.multiply, (scale.of(codes) for scale, codes in each))

    def outlook(self, now: int, series: Ints, *groups: Ints) -> Outlook:
        """A series that is `NEW` has a level of 0, and the usual noise."""
        parts = np.zeros((5, len(self.base) + 1))
        parts[:, :-1] = self.base, *self.filters.forecast(now), self.filters.outlier
        base, level, variance, drift, outlier = parts.take(series, axis=1)
        usual = median(self.base[self.base > 0]) if self.base.any() else 0.0
        noise = np.where(base > 0, base, usual) * self.factor(series, *groups)
        return Outlook(level, variance * noise, noise, drift * noise, outlier)

    def learn_noise(self, squares: Floats, noise: Floats, other: Floats, *groups: Ints) -> None:
        # The widest grouping goes first, and a series' own factor last.
        each = list(zip(self.scales, (0 * groups[0], *groups), strict=True))
        for scale, codes in (each[0], *each[:0:-1]):
            noise = scale.learn(codes, squares, noise, other)


def _track(groupings: int) -> Track:
    return Track(scales=tuple(Scale() for _ in range(1 + groupings)))


@dataclass
class Levels:
    unit: float
    now: int = 0  # the last batch
    pair_codes: Ints = field(default_factory=lambda: np.zeros((0, 2), np.intp))  # kind and node
    nodes: Track = field(default_factory=lambda: _track(1))
    kinds: Track = field(default_factory=lambda: _track(1))
    pairs: Track = field(default_factory=lambda: _track(3))
    _pooled: Pooled | None = field(default=None, init=False)

    def pair(self, kind: Ints, node: Ints) -> Ints:
        """Each row's series, or `NEW`."""
        places = np.full((len(self.kinds.base) + 1, len(self.nodes.base) + 1), NEW)
        places[tuple(self.pair_codes.T)] = np.arange(len(self.pair_codes))
        return np.asarray(places[kind, node])

    def outlooks(self, kind: Ints, node: Ints, now: int) -> tuple[Outlook, Outlook, Outlook]:
        """Of each row's node, kind and pair."""
        of_pair = self.pairs.outlook(now, self.pair(kind, node), kind, node)
        return self.nodes.outlook(now, node), self.kinds.outlook(now, kind), of_pair

    def pooled(self) -> Pooled:
        """The levels in the next batch."""
        if self._pooled is None:
            self._pooled = self._pool()
        return self._pooled

    def _pool(self) -> Pooled:
        kind, node = self.pair_codes.T
        outlooks = self.outlooks(kind, node, self.now + (self.now > 0))
        level = np.sum([outlook.level for outlook in outlooks], axis=0)
        shape = (len(self.kinds.base), len(self.nodes.base))
        return pool(kind, node, level, outlooks[2].variance, shape, self.unit)

    def include(self, kinds: int, nodes: int) -> None:
        """Make room for that many kinds and nodes."""
        for track, count in ((self.kinds, kinds), (self.nodes, nodes)):
            nothing = np.zeros(count - len(track.base))
            track.add(nothing, nothing, nothing, self.now)
        self._pooled = None

    def observe(
        self, kind: Ints, node: Ints, value: Floats, variance: Floats, now: int
    ) -> list[tuple[int, int, float]]:
        """Learn batch `now`, or more of it. `variance` is the noise's, as the regression has it.

        Returns the steps that were found: the kind or `NEW`, the node or `NEW`, and the size.
        """
        later, self.now, self._pooled = now > self.now, max(now, self.now), None
        for track, codes in ((self.kinds, kind), (self.nodes, node)):
            guess = settings.SHOCK_SHARE * np.exp(group_means(codes, np.log(variance), 0, -np.inf))
            track.base = np.where(track.base > 0, track.base, padded(guess, len(track.base)))
        known, steps = self.pair(kind, node) != NEW, []
        if later and known.any():
            steps = self._filter(kind[known], node[known], value[known], variance[known])
            kind, node, value, variance = (part[~known] for part in (kind, node, value, variance))
        if len(value):
            self._average(kind, node, value, variance)
        return steps

    def _average(self, kind: Ints, node: Ints, value: Floats, variance: Floats) -> None:
        of_node, of_kind, _ = self.outlooks(kind, node, self.now)
        codes, row = np.unique(np.column_stack([kind, node]), axis=0, return_inverse=True)
        row, pair = row.ravel(), self.pair(*codes.T)
        noise = 1 / np.bincount(row, 1 / variance)
        mean = noise * np.bincount(row, (value - of_node.level - of_kind.level) / variance)
        old, count = pair != NEW, np.bincount(row)
        self.pairs.filters.average(pair[old], mean[old], noise[old] / self.pairs.base[pair[old]])
        self.pairs.add(mean[~old], 1 / count[~old], (noise * count)[~old], self.now)
        self.pair_codes = np.vstack([self.pair_codes, codes[~old]])

    def _filter(
        self, kind: Ints, node: Ints, value: Floats, variance: Floats
    ) -> list[tuple[int, int, float]]:
        of_node, of_kind, of_pair = self.outlooks(kind, node, self.now)
        pair, least = self.pair(kind, node), (settings.LEAST_NOISE_SD * self.unit) ** 2
        noise = np.maximum(variance * of_pair.noise / self.pairs.base[pair], least)
        expected = of_node.level + of_kind.level + of_pair.level
        own = noise + of_pair.variance
        # Rows of one pair share its level's error, so together they say less.
        alike = noise + of_pair.variance * np.bincount(pair)[pair]
        with_kind = alike + (of_kind.variance + of_kind.noise) * np.bincount(pair)[pair]
        # A node's shock hits its long and its short tasks alike, so it has no level.
        by_node = self._common(self.nodes, node, of_node, value - expected, with_kind, 0 * expected)
        by_kind = self._common(self.kinds, kind, of_kind, by_node.left, alike, expected)

        kept = (1 - by_node.leverage) * (1 - by_kind.leverage)
        errors = by_kind.left / np.sqrt(kept)
        self.pairs.tails.add(self.now, node, errors, np.sqrt(own), expected / self.unit)
        self.pairs.correlation.learn(node, errors / np.sqrt(own))
        self.pairs.learn_noise(errors**2, noise, of_pair.variance, pair, kind, node)
        series, first, row = np.unique(pair, return_index=True, return_inverse=True)
        mean, weight = _robust_means(row, by_kind.left, noise)
        unit = np.maximum(of_pair.noise[first], least)
        sizes = self.pairs.filters.observe(
            series, self.now, of_pair.level[first] + mean, 1 / np.bincount(row, weight) / unit, unit
        )
        return [
            *((NEW, code, size) for code, size in by_node.steps.items()),
            *((code, NEW, size) for code, size in by_kind.steps.items()),
            *zip(*self.pair_codes[series[sizes != 0]].T, sizes[sizes != 0], strict=True),
        ]

    def _common(
        self,
        track: Track,
        codes: Ints,
        outlook: Outlook,
        errors: Floats,
        variance: Floats,
        expected: Floats,
    ) -> _Common:
        """Learn what the rows of each of a track's series have in common."""
        series, first, row = np.unique(codes, return_index=True, return_inverse=True)
        level, of_level, shock = (part[first] for part in outlook[:3])
        mean, weight = _robust_means(row, errors, variance)
        of_mean = 1 / np.bincount(row, weight)
        total = of_level + shock + of_mean
        share, sd = 1 - of_mean / total, np.sqrt(total)
        # An outlier counts for the series as far as several rows agree on it. One row alone is
        # put down to its own noise.
        body = np.clip(mean, -settings.OUTLIER * sd, settings.OUTLIER * sd)
        rest = (mean - body) * (1 - np.bincount(row, weight**2) * of_mean**2)
        track.tails.add(self.now, series, body + rest, sd, group_means(row, expected) / self.unit)
        track.correlation.learn(0 * series, body / sd * np.sqrt(share))
        track.learn_noise(mean**2, shock, of_level + of_mean, series)
        sizes = track.filters.observe(
            series, self.now, level + body + rest, 1 + of_mean / shock, shock
        )
        return _Common(
            errors - (share * body + rest)[row],
            (share * of_mean)[row] * weight,
            dict(zip(series[sizes != 0], sizes[sizes != 0], strict=True)),
        )


class _Common(NamedTuple):
    left: Floats  # the errors without the common part
    leverage: Floats  # each row's weight in its own common part
    steps: dict[int, float]


def _robust_means(groups: Ints, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Each group's Student t mean, and each row's weight in it.

    It starts from the median, or from the middle value nearer to 0, so that of two rows that
    disagree the one that was expected is believed.
    """
    ordered, counts = values[np.lexsort((values, groups))], np.bincount(groups)
    starts = np.cumsum(counts) - counts
    mean = np.clip(0, ordered[starts + (counts - 1) // 2], ordered[starts + counts // 2])
    freedom = settings.DEGREES_OF_FREEDOM
    for _ in range(3):
        squares = (values - mean[groups]) ** 2 / variance
        weight = np.minimum((freedom + 1) / (freedom + squares), 1) / variance
        mean = np.bincount(groups, weight * values) / np.bincount(groups, weight)
    return mean, weight
