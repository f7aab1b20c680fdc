"""All that a forecaster has learned. On the link scale, for each continuous response:

    y = level[kind, node] + curve[kind](size) + x'B + task effect + shocks + noise

BS-MRMR gives the draws of B, of the task effects and of the noise's size. `Levels` follows what is
left, batch by batch. Counts and flags are regressions on the continuous responses.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from offload.forecast import order
from offload.forecast.arrays import Flags, Floats, Ints, group_codes
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.features.design import Design, matrix
from offload.forecast.features.repeats import Repeats
from offload.forecast.features.schema import NEW, Rows, Schema, codes, labels
from offload.forecast.features.state import with_earlier_state, without_own_load
from offload.forecast.history import History
from offload.forecast.levels.state import Levels
from offload.forecast.pilot import beyond_limits
from offload.forecast.regression import Regression
from offload.formats.logs.rows import is_censored

CHUNK_ROWS = 8000  # of the design matrix at a time


class Shift(NamedTuple):
    """A step in the durations of a node, of a kind, or of a kind on a node."""

    node: str | None
    kind: str | None
    factor: float


@dataclass(frozen=True)
class Query:
    """Rows to forecast."""

    rows: Rows  # as the regressions know them
    kind: Ints  # as the levels know them, which may be more kinds and nodes
    node: Ints
    kind_group: Ints  # equal where the kind is, known or new
    node_group: Ints  # the row's place in `nodes`
    task_group: Ints  # equal for one task on several nodes
    ahead: Ints  # how many batches after the next one the row runs
    nodes: Sequence[str]

    def take(self, index: Ints | slice) -> Query:
        arrays = (self.kind, self.node, self.kind_group, self.node_group, self.task_group)
        kind, node, by_kind, by_node, by_task = (array[index] for array in arrays)
        rows, ahead = self.rows.take(index), self.ahead[index]
        return Query(rows, kind, node, by_kind, by_node, by_task, ahead, self.nodes)

    def beside(self, co_runners: Floats) -> Query:
        """The same rows, each with that many co-runners."""
        return replace(self, rows=replace(self.rows, co_runners=co_runners))


@dataclass
class Model:
    design: Design
    repeats: Repeats
    regression: Regression  # of the continuous responses
    discrete: tuple[Regression, ...]  # of counts and of flags; their last columns are the causes
    task_sd: Floats  # (continuous responses, kinds + 1): of the effect of a task not yet seen
    input_share: Floats  # of that variance, which tasks with equal predictors have in common
    slowdowns: Floats  # of downloads
    levels: tuple[Levels, ...]  # for each continuous response
    kinds: tuple[str, ...]  # the schema's, and then those that updates have added
    nodes: tuple[str, ...]
    cut: int  # the rows in a batch, if the log was cut by time; else 0
    shifts: list[Shift] = field(default_factory=list, init=False)  # by the last `observe`

    @property
    def schema(self) -> Schema:
        return self.design.schema

    @property
    def moves(self) -> bool:
        """Whether more than one batch has been seen."""
        return self.levels[0].now > 0

    @property
    def r_hat(self) -> float:
        return max(fit.r_hat for fit in (self.regression, *self.discrete))

    def benchmarks(self, table: pd.DataFrame) -> Benchmarks:
        effects = self.schema.duration_sign * self.levels[0].pooled().node_effects[:-1]
        return Benchmarks.learn(table, self.nodes, effects)

    def past(self, records: pd.DataFrame) -> Query:
        """Tasks that have run, each with its node's state as it started."""
        records = without_own_load(records, self.schema.co_runners(records))
        rows = self.repeats.mark(records, self.schema.encode(records, "records"), self.schema)
        kinds, nodes = labels(records["kind"]), labels(records["node"])
        place, names = pd.factorize(np.array(nodes, dtype=object))
        groups = (group_codes(np.array(kinds, dtype=object)), place, np.arange(len(rows)))
        known = (codes(kinds, self.kinds), codes(nodes, self.nodes))
        return Query(rows, *known, *groups, 0 * place, list(names))

    def future(self, tasks: pd.DataFrame, nodes: Sequence[str], state: Floats | None) -> Query:
        """Every task on every node, task by task. `state` is (nodes, node predictors)."""
        each = self.repeats.mark(tasks, self.schema.encode(tasks, "tasks"), self.schema)
        task, place = np.divmod(np.arange(len(each) * len(nodes)), len(nodes))
        rows, kinds = each.take(task), labels(tasks["kind"])
        rows.node[:] = codes(nodes, self.schema.nodes)[place]
        if state is not None:
            rows.values[:, self.schema.of_node] = state[place]
        rows.fresh[:] = state is not None or not self.design.work_s
        known = (codes(kinds, self.kinds)[task], codes(nodes, self.nodes)[place])
        groups = (group_codes(np.array(kinds, dtype=object))[task], place, task)
        # Where batches were cut by time, a long table of tasks spans several.
        return Query(rows, *known, *groups, task // self.cut if self.cut else 0 * task, nodes)

    def observe(
        self, history: History, rng: np.random.Generator, pilots: Sequence[Floats] | None = None
    ) -> None:
        """Let the levels learn each batch. A fit gives the `pilots`, as there are no levels yet."""
        records, design = history.records, self.design
        # All that can refuse the records comes before the first change.
        Y, censored = linked_outcomes(records, self.schema, rng)
        rows = with_earlier_state(
            history, self.past(records).rows, self.schema, design.sharing, rng
        )
        for chunk in np.array_split(np.arange(len(rows)), len(rows) // CHUNK_ROWS + 1):
            part = rows.take(chunk)
            X = matrix(design.blocks(part))[0]
            Y[chunk] -= design.offsets(part) + self.regression.average(X, part.task)
        noise_sd = self.regression.usual_sd[:, design.noise_label(rows)]
        kinds, nodes = labels(records["kind"]), labels(records["node"])
        self.kinds = tuple(dict.fromkeys((*self.kinds, *kinds)))
        self.nodes = tuple(dict.fromkeys((*self.nodes, *nodes)))
        kind, node = codes(kinds, self.kinds), codes(nodes, self.nodes)

        self.shifts = []
        for place, (levels, y, sd) in enumerate(zip(self.levels, Y.T, noise_sd, strict=True)):
            levels.include(len(self.kinds), len(self.nodes))
            if censored[:, place].any():
                expected = (pilots[place] if pilots else levels.pooled().mean)[kind, node]
                y = beyond_limits(y, censored[:, place], expected, sd, rng)
            for batch in order.split(history.batch):
                own, now = batch[~np.isnan(y[batch])], int(history.batch[batch[0]])
                steps = levels.observe(kind[own], node[own], y[own], sd[own] ** 2, now)
                self.shifts += [self._shift(*step) for step in steps if place == 0]

    def means(
        self, query: Query, places: Sequence[int], index: Ints, scores: Benchmarks | None
    ) -> Floats:
        """(responses, rows, draws), for the continuous ones in `places`, the duration first."""
        rows = query.rows
        means = self.regression.means(matrix(self.design.blocks(rows))[0], rows.task, places, index)
        offsets = self.design.offsets(rows)
        if scores:
            offsets[:, 0] += self.schema.duration_sign * scored(query, scores, scores.shifts, 0.0)
        for own, place in zip(means, places, strict=True):
            level = self.levels[place].pooled().mean[query.kind, query.node]
            own += (level + offsets[:, place]).astype(np.float32)[:, None]
        return means

    def gains(self, query: Query, places: Sequence[int], index: Ints) -> Floats:
        """(responses, rows, draws): what one more co-runner adds to `means`."""
        one, none = (query.beside(np.full(len(query.rows), count)).rows for count in (1.0, 0.0))
        change = matrix(self.design.blocks(one))[0] - matrix(self.design.blocks(none))[0]
        moved = np.flatnonzero(np.count_nonzero(change, axis=0)[self.regression.columns])
        coef = self.regression.coef[..., moved][places][:, index].swapaxes(1, 2)
        return np.asarray(change[:, self.regression.columns[moved]].astype(np.float32) @ coef)

    def discrete_links(self, fit: Regression, rows: Rows, causes: Floats, index: Ints) -> Floats:
        """(responses, rows, draws) without the noise, given (causes, rows, draws)."""
        X = matrix(self.design.discrete_blocks(rows))[0]
        width, X = X.shape[1], np.hstack([X, np.zeros((len(X), len(causes)))])
        links = fit.means(X, rows.task, range(len(fit.coef)), index)
        for place in np.flatnonzero(fit.columns >= width):
            for own, coef in zip(links, fit.coef[:, index, place], strict=True):
                own += coef * causes[fit.columns[place] - width]
        return links

    def _shift(self, kind: int, node: int, size: float) -> Shift:
        factor = float(np.exp(self.schema.duration_sign * size))
        return Shift((*self.nodes, None)[node], (*self.kinds, None)[kind], factor)


def scored(query: Query, scores: Benchmarks, values: Floats, otherwise: Floats | float) -> Floats:
    """For rows on a new node that has benchmark scores, its one of `values`."""
    place = codes(query.nodes, scores.nodes)[query.node_group]
    return np.where((query.node == NEW) & (place != NEW), values[place], otherwise)


def linked_outcomes(
    records: pd.DataFrame, schema: Schema, rng: np.random.Generator
) -> tuple[Floats, Flags]:
    """The continuous responses on the link scale, and which are only lower limits."""
    responses = [schema.responses[r] for r in schema.continuous]
    outcomes = schema.outcomes(records)[:, schema.continuous]
    Y = np.column_stack([r.link(y, rng) for r, y in zip(responses, outcomes.T, strict=True)])
    limits = np.isin([response.name for response in responses], ("seconds", "memory_bytes"))
    return Y, is_censored(records).to_numpy()[:, None] & limits & ~np.isnan(Y)
