"""What comes on top of a forecast's mean, and which rows share it.

Shared errors do not cancel along a plan. Each error is a function of one standard normal for each
group of rows, so that the responses can be correlated as their noise is (a Gaussian copula).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, paired
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.features.repeats import inputs
from offload.forecast.features.schema import NEW
from offload.forecast.levels.noise import SCORES
from offload.forecast.levels.state import Track
from offload.forecast.model import Model, Query, scored


class Error(NamedTuple):
    groups: Ints  # (rows,)
    sd: Floats  # (rows,) or (rows, draws)
    table: Floats | None = None  # from `Tails.table`; None for a normal error
    line: Ints | int = 0  # each row's line of the table
    correlation: float = 0.0  # between the groups, in rows that are equal in `within`
    within: Ints | None = None

    def values(self, normal: Floats) -> Floats:
        """(rows, draws), from standard normals of that shape or of (draws,)."""
        if self.table is None:
            return normal * self.sds
        steps = (normal.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
        at = (steps + 0.5).astype(np.intp) + np.reshape(self.line, (-1, 1)) * len(SCORES)
        return np.asarray(self.table[0].take(at) * self.sds + self.table[1].take(at))

    @property
    def sds(self) -> Floats:
        """(rows, 1) or (rows, draws)."""
        return (self.sd if self.sd.ndim > 1 else self.sd[:, None]).astype(np.float32, copy=False)


def level_errors(model: Model, query: Query, place: int, scores: Benchmarks | None) -> list[Error]:
    """Those that depend on the kind, the node and the batch alone."""
    levels, kind, node = model.levels[place], query.kind, query.node
    pooled, pair_group = levels.pooled(), paired(query.kind_group, query.node_group)
    node_sd = np.sqrt(pooled.node_variance[kind, node])
    if scores and place == 0:
        node_sd = scored(query, scores, scores.sds, node_sd)
    if not model.moves:
        return [
            Error(query.node_group, node_sd),
            Error(query.kind_group, np.sqrt(pooled.kind_variance[kind, node])),
            Error(pair_group, np.sqrt(pooled.pair_variance[kind, node])),
        ]

    now = levels.now + 1
    of_node, of_kind, of_pair = levels.outlooks(kind, node, now)
    # A level drifts no further than the log's levels lie apart over time.
    limit = model.regression.usual_sd[place, model.design.noise_label(query.rows)] ** 2
    drift = (of_node.drift + of_kind.drift + of_pair.drift) * query.ahead
    level = pooled.mean[kind, node] / levels.unit
    return [
        Error(query.node_group, np.sqrt(node_sd**2 + np.minimum(drift, limit))),
        Error(query.kind_group, np.sqrt(pooled.kind_variance[kind, node])),
        Error(pair_group, np.sqrt(pooled.pair_variance[kind, node])),
        Error(
            paired(query.node_group, query.ahead),
            np.sqrt(of_node.variance + of_node.noise),
            *levels.nodes.tails.table(now, node, 0 * level),
            levels.nodes.correlation.value,
            query.ahead,
        ),
        Error(
            paired(query.kind_group, query.ahead),
            np.sqrt(of_kind.variance + of_kind.noise),
            *levels.kinds.tails.table(now, np.full_like(kind, NEW), level),
            levels.kinds.correlation.value,
            query.ahead,
        ),
        Error(query.node_group, of_node.outlier, _repetition(levels.nodes)),
        Error(query.kind_group, of_kind.outlier, _repetition(levels.kinds)),
        Error(pair_group, of_pair.outlier, _repetition(levels.pairs)),
    ]


def task_errors(model: Model, query: Query, place: int, index: Ints) -> list[Error]:
    """Those that depend on the task. A task's noise is one draw for all nodes.

    It runs on only one, so no plan's distribution changes, and the solver compares nodes under
    the same luck.
    """
    rows, design, levels, fit = query.rows, model.design, model.levels[place], model.regression
    response, label = (
        model.schema.responses[model.schema.continuous[place]],
        design.noise_label(rows),
    )
    if model.moves:
        pair = levels.pair(query.kind, query.node)
        sd = fit.usual_sd[place, label] * np.sqrt(levels.pairs.factor(pair, query.kind, query.node))
        level = levels.pooled().mean[query.kind, query.node] / levels.unit
        table, line = levels.pairs.tails.table(levels.now + 1, query.node, level)
        least = settings.LEAST_NOISE_SD * response.unit
        together = (levels.pairs.correlation.value, paired(query.node_group, query.ahead))
        noise = Error(query.task_group, np.maximum(sd, least), table, line, *together)
    else:
        noise = Error(query.task_group, fit.noise_sd[place, index].T[label])
    new_task, same_input = rows.task == NEW, inputs(rows, model.schema)
    effect, share = new_task * model.task_sd[place, rows.kind], model.input_share[place]
    return [
        noise,
        Error(query.kind_group, new_task * design.extrapolation_sd(rows, response)),
        Error(same_input, effect * np.sqrt(share)),
        Error(paired(query.kind_group, same_input), effect * np.sqrt(1 - share)),
    ]


def _repetition(track: Track) -> Floats:
    """The table of an error that is 1 if the last batch's outlier comes again, and else 0."""
    again = special.ndtr(-SCORES) < track.filters.repeat_chance
    return np.array([[again], [0 * again]], np.float32)
