"""Tasks that share a node: how many neighbours the log's tasks had, as columns of the design."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, group_means, group_sums
from offload.forecast.features.profile import Profile
from offload.forecast.features.schema import Rows, Schema
from offload.formats.logs.overlaps import co_runners

_ITERATIONS = 10


@dataclass(frozen=True)
class Sharing:
    """Arrays by kind or by node end with a place for all records, which the code `NEW` picks.

    The regression sees a row's `excess`, so it compares tasks of one kind on one node. Long kinds
    and slow nodes gather more neighbours, and would otherwise seem to be slowed by them.
    """

    usual: Floats  # (kinds + 1, nodes + 1): the mean number of co-runners
    fewest: Floats  # (nodes + 1,)
    most: Floats
    kinds: Ints  # those whose co-runners varied enough for a slope
    nodes: Ints
    rough_slope: float  # of the log duration on `excess`, for the stages before the regression
    records: int  # that had a co-runner
    slope_sd: float = 0.0  # by how much the slope on `excess` differs from one occasion to the next

    @classmethod
    def learn(
        cls, records: pd.DataFrame, rows: Rows, schema: Schema
    ) -> tuple[Sharing | None, Rows]:
        """None if no task had a co-runner; and the rows to fit a slope to."""
        if not (rows.co_runners > 0).any():
            return None, rows
        profile, counts = Profile.learn(schema, rows), pd.Series(rows.co_runners)
        ends = counts.groupby(rows.node).agg(["min", "max"]).reindex(range(len(schema.nodes) + 1))
        fewest, most = ends.fillna({"min": counts.min(), "max": counts.max()}).to_numpy().T
        full = _full(most)
        usual = (full * _pair_means(rows, rows.co_runners / full[rows.node])).clip(fewest, most)
        own = usual[rows.kind, rows.node]

        X = (profile.filled(schema, rows) - profile.by_kind[rows.kind])[:, schema.of_task]
        log_s = schema.duration_sign * np.log(schema.outcomes(records)[:, 0])
        level = _pair_means(rows, log_s)[rows.kind, rows.node]
        expected_s = np.exp(level + X @ _least_squares(X, log_s - level))
        apart = _instrumented(records, rows, rows.co_runners - own, expected_s)
        kinds, nodes = (_varied(codes, apart) for codes in (rows.kind, rows.node))
        excess = np.nan_to_num(apart) / full[rows.node] * bool(len(nodes))
        slope = max(float(_least_squares(np.column_stack([excess, X]), log_s - level)[0]), 0.0)
        sharing = cls(usual, fewest, most, kinds, nodes, slope, int((counts > 0).sum()))
        return sharing, replace(rows, co_runners=own + apart)

    @property
    def varies(self) -> bool:
        return bool(len(self.nodes))

    def excess(self, rows: Rows) -> Floats:
        """A row's co-runners above the usual, as a share of the most that its node had.

        On that scale a Pi's three neighbours can be pooled with a server's sixty.
        """
        apart = rows.co_runners - self.usual[rows.kind, rows.node]
        return np.asarray(np.nan_to_num(apart) / _full(self.most)[rows.node] * self.varies)

    def with_slope_sd(self, rows: Rows, residuals: Floats) -> Sharing:
        """A random slope makes the log durations' variance grow with the square of `excess`.

        Its variance is the slope of the squared `residuals` on that square, within kinds. The
        `rows` are those from `learn`, or a task's own luck would show in both.
        """
        squares = np.where(np.isnan(residuals), np.nan, self.excess(rows) ** 2)
        centred = squares - group_means(rows.kind, squares)[rows.kind]
        variance = _least_squares(centred[:, None], residuals**2)[0]
        return replace(self, slope_sd=float(np.sqrt(max(variance, 0.0))))

    def contention_sd(self, rows: Rows) -> Floats:
        """`slope_sd`, for each co-runner."""
        return np.asarray(self.slope_sd / _full(self.most)[rows.node])

    def rough_slowdown(self, rows: Rows) -> Floats:
        """About how many times as long each row took as it would have alone."""
        alone = replace(rows, co_runners=np.zeros(len(rows)))
        return np.exp(self.rough_slope * (self.excess(rows) - self.excess(alone)))

    def beyond(self, rows: Rows) -> Floats:
        """How far each row's co-runners lie outside the range that its node had."""
        return _distance(rows.co_runners, self.fewest[rows.node], self.most[rows.node])

    def extrapolation(self, rows: Rows) -> Floats:
        """As `beyond`, but a kind or a node without a slope of its own has no range."""
        known = np.isin(rows.kind, self.kinds) & np.isin(rows.node, self.nodes)
        usual = self.usual[rows.kind, rows.node]
        return np.where(known, self.beyond(rows), _distance(rows.co_runners, usual, usual))


def _distance(counts: Floats, fewest: Floats, most: Floats) -> Floats:
    """The log of the factor by which the tasks on a node differ from the most, range aside."""
    outside = np.nan_to_num(counts - counts.clip(fewest, most))
    return np.asarray(np.abs(np.log1p(outside / (1 + most))))


def _instrumented(records: pd.DataFrame, rows: Rows, apart: Floats, expected_s: Floats) -> Floats:
    """The part of the co-runners, `apart` from the usual, that a task's own luck did not decide.

    A task that happens to run long outlasts its neighbours, which would make them seem to speed it
    up. Those of its first moments are an instrument, as in two-stage least squares.
    """
    whole, early = (co_runners(records, s) for s in (np.inf, settings.EARLY_SHARE * expected_s))
    if whole is None or early is None:
        return apart
    instrument = apart + np.nan_to_num(early - whole)
    instrument -= _pair_means(rows, instrument)[rows.kind, rows.node]
    products, squares = (group_sums(rows.kind, instrument * each) for each in (apart, instrument))
    return np.asarray((products / (squares + 1e-12)).clip(min=0)[rows.kind] * instrument)


def _varied(codes: Ints, values: Floats) -> Ints:
    groups = pd.Series(values).groupby(codes)
    spans = groups.max() - groups.min()
    return np.asarray(spans.index[spans >= settings.LEAST_CO_RUNNER_RANGE], np.intp)


def _least_squares(X: Floats, y: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(X[~np.isnan(y)], y[~np.isnan(y)], rcond=None)[0])


def _full(most: Floats) -> Floats:
    """The most co-runners of each node. One that hardly had any is taken to be like the others."""
    shared = most >= 1
    return np.where(shared, most, np.median(most[shared]) if shared.any() else 1.0)


def _pair_means(rows: Rows, values: Floats) -> Floats:
    """A kind's part plus a node's, by backfitting, and a pair's own as far as its rows tell it."""
    shape = (int(rows.kind.max()) + 2, int(rows.node.max()) + 2)
    mean = np.nanmean(values)
    of_kind: Floats = np.zeros(shape[0])
    for _ in range(_ITERATIONS):
        of_node = group_means(rows.node, values - mean - of_kind[rows.kind], shape[1])
        of_kind = group_means(rows.kind, values - mean - of_node[rows.node], shape[0])
    means = mean + of_kind[:, None] + of_node
    pair, left = (
        np.ravel_multi_index((rows.kind, rows.node), shape),
        values - means[rows.kind, rows.node],
    )
    counts = np.bincount(pair, ~np.isnan(values), means.size)
    own = group_means(pair, left, means.size) * counts / (counts + settings.PRIOR_COUNT)
    return np.asarray(means + own.reshape(shape))
