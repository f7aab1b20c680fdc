"""Attempts that fail and are made again: how often, and at what cost in time.

A node fails at a constant rate, so it strikes long tasks most. An attempt fails for another reason,
such as memory, with a chance that depends on its kind and node. Either way the task loses the work
done so far, and then waits until its next attempt starts. That wait is resampled from the records,
so it holds whatever the scheduler did: waiting for the node, or moving the task and its inputs.
While a node is out the others must do its work, which on a small cluster may cost more.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from offload.forecast import order, settings
from offload.forecast.arrays import Flags, Floats, Ints, group_codes
from offload.forecast.features.schema import labels
from offload.formats.logs.rows import numbers_or_nan
from offload.formats.logs.status import with_status
from offload.formats.roles import is_node_failure, outcome

_COUNTS = ["attempts", "seconds", "node_failures", "retries"]
_MOST_ATTEMPTS = 10  # in a scenario; schedulers give up, too
_SHAPES = np.geomspace(0.1, 100, 16)  # of the rates' gamma prior: from one culprit to all alike


def _no_counts() -> pd.DataFrame:
    return pd.DataFrame({"kind": [], "node": [], **{name: np.zeros(0) for name in _COUNTS}})


@dataclass(frozen=True)
class Failures:
    # For each kind and node, `_COUNTS`. Older records count for less.
    counts: pd.DataFrame = field(default_factory=_no_counts)
    # (node failures, 2): the wait, and how long the node was out, or inf if it never came back.
    node_costs_s: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    # (retries, 2): the share of a run that was lost, and the wait in seconds.
    retry_costs: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    def added(self, records: pd.DataFrame, keep: tuple[str, ...] = ()) -> Failures:
        """With later records, failed ones included. `keep` is as for `usable`."""
        records = with_status(records, keep).dropna(subset=["kind", "node"])
        if "seconds" not in records or records.empty:
            return self
        seconds = np.nan_to_num(numbers_or_nan(records, "seconds")).clip(min=0)
        codes, words = pd.factorize(records.get("status", pd.Series("", records.index)))
        words = [*map(str, words), ""]  # the last is for an empty cell
        ended = np.array([outcome(word) == "completed" for word in words])[codes]
        by_node = np.array([is_node_failure(word) for word in words])[codes]
        following = np.full(len(records), -1) if ended.all() else _next_attempts(records, ended)
        retried = ~ended & (following >= 0)
        other = retried & ~by_node

        wait_s, out_s = (
            np.zeros((2, len(ended))) if ended.all() else _gaps_s(records, seconds, following)
        )
        whole_s = np.maximum(seconds[following], seconds)
        lost = np.divide(seconds, whole_s, out=np.full(len(seconds), 0.5), where=seconds > 0)
        table = pd.DataFrame(dict(zip(_COUNTS, (1.0, seconds, by_node, other), strict=True)))
        table = table.assign(kind=labels(records["kind"]), node=labels(records["node"]))
        table = table[ended | by_node | other]
        fading = np.exp(-len(table) / settings.FAILURE_MEMORY)
        earlier = self.counts.assign(**{name: self.counts[name] * fading for name in _COUNTS})
        both = pd.concat([earlier, table.astype(dict.fromkeys(_COUNTS, float))])
        latest = slice(-settings.MOST_FAILURES, None)
        return Failures(
            both.groupby(["kind", "node"], as_index=False)[_COUNTS].sum(),
            np.vstack([self.node_costs_s, np.column_stack([wait_s, out_s])[by_node]])[latest],
            np.vstack([self.retry_costs, np.column_stack([lost, wait_s])[other]])[latest],
        )

    def frame(self) -> pd.DataFrame:
        """By node: its failures for each hour of tasks, and the share of other retries."""
        sums = self.counts.groupby("node")[_COUNTS].sum()
        table = pd.DataFrame({"node": sums.index.astype(str)})
        for name, events, exposure, unit in (
            ("failures_per_hour", "node_failures", "seconds", 3600),
            ("retry_chance", "retries", "attempts", 1),
        ):
            shape, scale = _posterior(sums[events].to_numpy(), sums[exposure].to_numpy())
            table[name] = unit * (shape * scale)[:-1]
        return table

    def lengthen(
        self, durations: Floats, kinds: list[str], nodes: list[str], rng: np.random.Generator
    ) -> None:
        """Add the time that failures cost to `durations` (draws, tasks, nodes), in place."""
        counts = self.counts
        if not (counts["node_failures"].to_numpy().any() or counts["retries"].to_numpy().any()):
            return
        whole_s = durations.copy()
        if counts["node_failures"].any():
            sums = counts.groupby("node")[["node_failures", "seconds"]].sum()
            place = sums.index.get_indexer(pd.Index(nodes))
            shape, scale = _posterior(*sums.to_numpy().T)
            rates = rng.gamma(shape[place], scale[place], (len(durations), 1, len(nodes)))
            for cells, share, pick in _struck(whole_s * rates, rng):
                wait_s, out_s = self.node_costs_s[(pick * len(self.node_costs_s)).astype(int)].T
                wait_s = np.maximum(wait_s, _takeover_s(whole_s, cells[2], out_s, 1 - share))
                durations[cells] += share * whole_s[cells] + wait_s
        if counts["retries"].any():
            chances = self._retry_chances(kinds, nodes).clip(max=1 - 1 / _MOST_ATTEMPTS)
            for cells, _, pick in _struck(np.broadcast_to(-np.log1p(-chances), whole_s.shape), rng):
                lost, wait_s = self.retry_costs[(pick * len(self.retry_costs)).astype(int)].T
                durations[cells] += lost * whole_s[cells] + wait_s

    def _retry_chances(self, kinds: list[str], nodes: list[str]) -> Floats:
        """(tasks, nodes): the overall share, times factors for the kind, the node and the pair."""
        counts, events = self.counts, self.counts["retries"].to_numpy()
        asked = pd.DataFrame({"kind": np.repeat(kinds, len(nodes)), "node": nodes * len(kinds)})
        both = pd.concat([counts[["kind", "node"]], asked])
        chances, known = np.ones(len(both)), slice(len(counts))
        for names in (["kind"], ["node"], ["kind", "node"]):
            group = group_codes(*(both[name] for name in names))
            sums = (
                np.bincount(group[known], part, group.max() + 1).astype(float)
                for part in (events, counts["attempts"].to_numpy() * chances[known])
            )
            chances *= np.multiply(*_posterior(*sums))[group]
        return chances[len(counts) :].reshape(len(kinds), len(nodes))


def _posterior(events: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The gamma shape and scale of each group's rate, and last of a new group's.

    The groups are pooled as far as their counts agree, by the negative binomial likelihood.
    """
    mean = events.sum() / exposure.sum() if exposure.any() else 0.0
    expected, shapes = mean * exposure, _SHAPES[:, None]
    fits = special.gammaln(shapes + events) - special.gammaln(shapes) + shapes * np.log(shapes)
    fits -= (shapes + events) * np.log(shapes + expected)
    shape = np.exp(special.softmax(fits.sum(axis=1)) @ np.log(_SHAPES))
    return shape + np.append(events, 0), mean / (shape + np.append(expected, 0))


def _struck(
    expected: Floats, rng: np.random.Generator
) -> list[tuple[tuple[Ints, ...], Floats, Floats]]:
    """For each attempt in turn: the cells where it fails, how far it got, and a uniform draw.

    `expected` (draws, tasks, nodes) is the failures in a whole run. A task has the same luck on
    every node, so that a solver cannot dodge the failures of its own draws.
    """
    luck = (*expected.shape[:2], 1)
    clock = rng.standard_exponential(luck)
    cells = np.nonzero(clock < expected)
    attempts: list[tuple[tuple[Ints, ...], Floats, Floats]] = []
    while len(cells[0]) and len(attempts) < _MOST_ATTEMPTS:
        draw, task, _ = cells
        pick = rng.random(luck)[draw, task, 0]
        attempts.append((cells, clock[draw, task, 0] / expected[cells], pick))
        clock = rng.standard_exponential(luck)
        again = clock[draw, task, 0] < expected[cells]
        cells = tuple(index[again] for index in cells)
    return attempts


def _takeover_s(durations: Floats, node: Ints, out_s: Floats, left: Floats) -> Floats:
    """How much later the plan ends if the other nodes do the work of one that is out.

    Work is taken to be divisible. `left` is the share of the plan that lies ahead.
    """
    if durations.shape[2] == 1:
        return np.zeros(len(node))
    speeds = 1 / durations[:32].mean(axis=0, dtype=float)
    together = speeds.sum(axis=1, keepdims=True)
    share = (speeds / together).mean(axis=0)[node]
    missing_s = np.minimum(out_s, left * np.sum(1 / together))
    return np.asarray(np.minimum(out_s, missing_s * share / (1 - share)))


def _next_attempts(records: pd.DataFrame, ended: Flags) -> Ints:
    """For each row, the row of its task's next attempt, or -1."""
    task = order.tasks(records)
    rows = pd.DataFrame({"task": task, "attempt": numbers_or_nan(records, "attempt")}).reset_index()
    # Where ids do not tell tasks apart, the failed attempts are paired first, and each once.
    rows = rows.iloc[np.argsort(ended, kind="stable")].dropna()
    rows["turn"] = rows.groupby(["task", "attempt"]).cumcount()
    pairs = rows.merge(rows.assign(attempt=rows["attempt"] - 1), on=["task", "attempt", "turn"])
    following = np.full(len(records), -1)
    following[pairs["index_x"]] = pairs["index_y"]
    return following


def _gaps_s(records: pd.DataFrame, seconds: Floats, following: Ints) -> tuple[Floats, Floats]:
    """From each row's end: the wait for the `following` one, and the time to its node's next start.

    The wait leaves out time in a queue: the node did other work then, which a plan counts already.
    """
    start_s, node = numbers_or_nan(records, "start_s"), order.episodes(records, "run", "node")
    ends = pd.Series(start_s + seconds).iloc[np.argsort(start_s, kind="stable")]
    by_node = node[ends.index]
    free_s = ends.groupby(by_node).cummax().groupby(by_node).shift().sort_index().to_numpy()
    waits_s = start_s[following] - np.fmax(start_s + seconds, free_s[following])
    next_s = pd.Series(start_s)[ends.index].groupby(by_node).shift(-1).sort_index().fillna(np.inf)
    out_s = next_s.to_numpy() - start_s - seconds
    # On a shared node the next start may be that of a neighbour which failed too.
    out_s = pd.Series(np.where(out_s < 0, np.nan, out_s))[ends.index].groupby(by_node).bfill()
    return np.where(following >= 0, np.fmax(waits_s, 0), 0), np.fmax(
        out_s.sort_index().to_numpy(), 0
    )
