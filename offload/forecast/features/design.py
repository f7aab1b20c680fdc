"""The design matrix. Each block of columns is a group that the model may switch off."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, group_means
from offload.forecast.features.curves import Curves
from offload.forecast.features.profile import Profile
from offload.forecast.features.responses import Response
from offload.forecast.features.schema import NEW, Rows, Schema
from offload.forecast.features.sharing import Sharing
from offload.records import READINGS, SIGNALS

Block = tuple[str, Floats]

_FEWEST_VALUES = 3  # of a predictor, for a kind's slope on it


@dataclass(frozen=True)
class Design:
    schema: Schema
    profile: Profile
    size: int | None  # the predictor on a log scale that tells most about the runtime
    sloped: Ints  # (slopes, 2): a predictor, and a kind that has its own slope on it
    curves: dict[str, Curves]  # by response
    pairs: Ints  # (pairs, 2): a kind, and a node on which its curve may bend otherwise
    small: Floats  # (kinds + 1,): sizes below this have a noise of their own
    work_s: float  # about the most work seen since a node's state was read; 0 if rows tell none
    sharing: Sharing | None  # None if no task had a co-runner

    @classmethod
    def learn(cls, schema: Schema, rows: Rows, linked: Floats, sharing: Sharing | None) -> Design:
        """`linked` is (rows, continuous responses), on the link scale."""
        profile = Profile.learn(schema, rows)
        ranked = _ranked_predictors(schema, profile, rows, linked[:, 0])
        size = _size(schema, profile, rows, linked[:, 0], ranked)
        load = [j for j in schema.of_node if schema.predictors[j].name == READINGS[0]]
        sloped = [
            (j, kind)
            for j in ranked + load
            for kind in np.flatnonzero(profile.distinct[:-1, j] >= _FEWEST_VALUES)
            if len(schema.kinds) > 1
        ]
        curves = {} if size is None else _curves(schema, rows, linked, rows.values[:, size])
        slopes = np.array(sloped[: settings.MOST_SLOPES], dtype=np.intp).reshape(-1, 2)
        work_s = float(np.quantile(rows.work_s[~rows.fresh], 0.95)) if rows.work_s.any() else 0.0
        small = np.full(len(schema.kinds) + 1, -np.inf)
        if size is not None:
            small[:-1] = pd.Series(rows.values[:, size]).groupby(rows.kind).median()
        pairs = _pairs(profile.counts)
        return cls(schema, profile, size, slopes, curves, pairs, small, work_s, sharing)

    def blocks(self, rows: Rows) -> Iterator[Block]:
        """The columns for the continuous responses. Their levels come from elsewhere."""
        values = self.profile.filled(self.schema, rows)
        # Centred within its kind, a slope does not compete with the kind's level.
        centred = values - self.profile.by_kind[rows.kind]
        yield from self._shared(rows, values)
        for j in dict.fromkeys(self.sloped[:, 0].tolist()):
            yield f"{self.schema.predictors[j].name} × kind", self._sloped(rows, j, centred[:, j])
        if self.size is not None:
            curves = self.curves[self.schema.responses[0].name]
            size, usual = values[:, self.size], self.profile.by_kind[rows.kind, self.size]
            yield "curve", curves.mean(rows.kind, size)[:, None]
            # A node may be quick at a kind's overhead and slow at its work. This column rises
            # from the one to the other, and then levels off.
            work = curves.power(rows.kind, size) - curves.power(rows.kind, usual)
            yield "curvature × kind", self._sloped(rows, self.size, work)
            (kinds, nodes), (kind, node) = self.profile.counts.shape, self.pairs.T
            on_node = _dummies(rows.node, nodes) * work[:, None]
            if nodes > 1:
                yield "curvature × node", on_node
            yield "curvature × kind × node", _dummies(rows.kind, kinds, kind) * on_node[:, node]
        for signal in SIGNALS:
            members = self._named(f"previous_{signal}_")
            yield f"previous {signal}", (values - self.profile.by_node[rows.node])[:, members]
        if self.sharing:
            excess, (kinds, nodes) = self.sharing.excess(rows)[:, None], self.profile.counts.shape
            if len(self.sharing.kinds) > 1:
                yield "co-runners × kind", _dummies(rows.kind, kinds, self.sharing.kinds) * excess
            if len(self.sharing.nodes) > 1:
                yield "co-runners × node", _dummies(rows.node, nodes, self.sharing.nodes) * excess
            if self.size is not None:  # a small input stays in the cache
                yield "co-runners × size", centred[:, [self.size]] * excess

    def discrete_blocks(self, rows: Rows) -> Iterator[Block]:
        """The columns for counts and flags, besides the responses that cause them.

        Flags are rare, so they get few columns. What makes a task hot or large is learned from
        the temperature and the memory, which every record has.
        """
        kinds, nodes = self.profile.counts.shape
        yield "kind", _dummies(rows.kind, kinds)
        yield "node", _dummies(rows.node, nodes)
        yield from self._shared(rows, self.profile.filled(self.schema, rows))
        if self.sharing:  # a moment beside another task is enough to pass a limit
            yield "any co-runner", (rows.co_runners != 0)[:, None].astype(float)

    def offsets(self, rows: Rows) -> Floats:
        """(rows, continuous responses): the curves that the regression starts from."""
        out = np.zeros((len(rows), len(self.schema.continuous)))
        for place, r in enumerate(self.schema.continuous):
            if curves := self.curves.get(self.schema.responses[r].name):
                out[:, place] = np.nan_to_num(curves.mean(rows.kind, rows.values[:, self.size]))
        return out

    def extrapolation_sd(self, rows: Rows, response: Response) -> Floats:
        """It grows with the distance from the range that the kind was seen in."""
        profile, variance = self.profile, np.zeros(len(rows))
        beyond = profile.beyond(rows)
        for j in self.schema.of_task:
            if j == self.size and (curves := self.curves.get(response.name)):
                variance += curves.sd(rows.kind, rows.values[:, j]) ** 2
            elif (scale := self.schema.predictors[j].scale) != "category":
                # A plain number has no natural step, so half of its range counts as one.
                step = 1 if scale == "log" else (profile.highest[-1, j] - profile.lowest[-1, j]) / 2
                fitted = profile.distinct[rows.kind, j] >= _FEWEST_VALUES
                slope_sd = np.where(fitted, settings.SLOPE_SD, settings.UNSEEN_SLOPE_SD)
                variance += (response.unit * slope_sd * beyond[:, j] / (step or 1)) ** 2
        return np.sqrt(variance)

    def co_runner_sd(self, rows: Rows, place: int) -> Floats:
        """Likewise for more or fewer neighbours than were seen, of one continuous response."""
        response = self.schema.responses[self.schema.continuous[place]]
        if response.name == "memory_bytes":  # a task's own
            return np.zeros(len(rows))
        alone = np.log1p(np.nan_to_num(rows.co_runners))
        distance = self.sharing.extrapolation(rows) if self.sharing else alone
        return settings.CO_RUNNER_SD * response.unit * distance

    def noise_label(self, rows: Rows) -> Ints:
        """Each kind has two noises: by the age of the node's state, by size, or by co-runners."""
        if self.sharing and self.sharing.varies and not self.work_s and self.size is None:
            return 2 * rows.kind + (self.sharing.excess(rows) > 0)
        if self.work_s or self.size is None:
            return 2 * rows.kind + ~rows.fresh
        return 2 * rows.kind + (rows.values[:, self.size] < self.small[rows.kind])

    def _shared(self, rows: Rows, values: Floats) -> Iterator[Block]:
        for j in self.schema.of_task:
            predictor = self.schema.predictors[j]
            if predictor.scale == "category":
                level = np.nan_to_num(rows.values[:, j], nan=NEW).astype(np.intp)
                yield predictor.name, _dummies(level, len(predictor.levels))
            else:
                yield predictor.name, values[:, [j]] - self.profile.by_kind[rows.kind, j][:, None]
        readings = (values - self.profile.by_node[rows.node])[:, self._named(*READINGS)]
        yield "readings", readings
        if self.sharing:
            yield "co-runners", self.sharing.excess(rows)[:, None]
        if self.work_s:
            state = np.column_stack([np.ones(len(rows)), readings])
            # A state that was read just now says more than one read some tasks ago.
            yield "fresh state", state * rows.fresh[:, None]
            node = _dummies(rows.node, len(self.schema.nodes))
            yield "work before", np.column_stack([state, node]) * rows.work_s[:, None]

    def _sloped(self, rows: Rows, j: int, column: Floats) -> Floats:
        kinds = self.sloped[self.sloped[:, 0] == j, 1]
        return _dummies(rows.kind, len(self.schema.kinds), kinds) * column[:, None]

    def _named(self, *starts: str) -> list[int]:
        return [j for j in self.schema.of_node if self.schema.predictors[j].name.startswith(starts)]


def matrix(blocks: Iterable[Block]) -> tuple[Floats, list[str]]:
    """The blocks side by side, and each column's block."""
    names, parts = zip(*blocks, strict=True)
    groups = [name for name, part in zip(names, parts, strict=True) for _ in range(part.shape[1])]
    return np.hstack(parts), groups


def _dummies(codes: Ints, levels: int, chosen: Ints | None = None) -> Floats:
    """A column for each level, or each `chosen` one. A new level is an even blend of them all."""
    matches = codes[:, None] == (np.arange(levels) if chosen is None else chosen)
    return np.where(codes[:, None] == NEW, 1 / levels, matches)


def _ranked_predictors(schema: Schema, profile: Profile, rows: Rows, y: Floats) -> list[int]:
    """The task's numeric predictors, by how much of `y` a line for each kind explains."""
    centred = np.nan_to_num(rows.values - profile.by_kind[rows.kind])
    y = np.nan_to_num(y - group_means(rows.kind, y)[rows.kind])

    def explained(j: int) -> float:
        xy = np.bincount(rows.kind, centred[:, j] * y)
        return float((xy**2 / (np.bincount(rows.kind, centred[:, j] ** 2) + 1e-12)).sum())

    numeric = [j for j in schema.of_task if schema.predictors[j].scale != "category"]
    return sorted(numeric, key=explained, reverse=True)


def _curves(schema: Schema, rows: Rows, linked: Floats, size: Floats) -> dict[str, Curves]:
    """Curves for the response that gives durations, and for the memory."""
    curves = {}
    for r, y in zip(schema.continuous, linked.T, strict=True):
        name, sign = schema.responses[r].name, schema.duration_sign if r == 0 else 1
        if r == 0 or name == "memory_bytes":
            own = Curves.learn(sign * y, rows.kind, rows.node, size, settings.CEILING_CHANCE[name])
            curves[name] = own if sign > 0 else own.mirrored()
    return curves


def _size(schema: Schema, profile: Profile, rows: Rows, y: Floats, ranked: list[int]) -> int | None:
    """The first predictor on a log scale that is named like a size, or that lengthens a task."""
    sign = schema.duration_sign
    for j in ranked:
        predictor, centred = schema.predictors[j], rows.values[:, j] - profile.by_kind[rows.kind, j]
        if predictor.scale == "log" and (predictor.is_size or sign * np.nansum(centred * y) > 0):
            return j
    return None


def _pairs(counts: Ints) -> Ints:
    """The commonest pairs whose effect can be told from their kind's and their node's."""
    seen = counts > 0
    telling = (counts > 1) & (seen.sum(axis=1, keepdims=True) > 1) & (seen.sum(axis=0) > 1)
    commonest = np.argsort(-counts[telling], kind="stable")[: settings.MOST_CURVED_PAIRS]
    return np.argwhere(telling)[np.sort(commonest)]
