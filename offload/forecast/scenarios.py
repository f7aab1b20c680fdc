"""Scenarios: joint draws of every task's duration and hazards on every node.

Draws are the last axis while they are made, so that rows which share an error add whole vectors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bsmrmr.threads import one_blas_thread
from offload.forecast import kernels, settings
from offload.forecast.arrays import Floats, Ints, paired
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.errors import Error, level_errors, task_errors
from offload.forecast.model import CHUNK_ROWS, Model, Query
from offload.problems.scenarios import Hazard, Scenarios
from offload.records import HAZARDS, THROUGHPUT_WINDOW_S

_LONGEST_LOG_S = 40.0
_TRANSPOSED_ROWS = 64  # at a time, so that they stay in the cache


@one_blas_thread()
def draw_scenarios(
    model: Model, query: Query, scores: Benchmarks | None, draws: int, rng: np.random.Generator
) -> Scenarios:
    """`query` holds every task on every node, task by task, with the most co-runners it may get.

    The log knows a task best beside its usual co-runners. So it is drawn there, and taken back
    along that draw's contention to where it is alone. Cutting a contention off at 0 then leaves
    the forecast for the usual co-runners as it was.
    """
    schema, design = model.schema, model.design
    count, nodes = len(query.rows), len(query.nodes)
    shape = (count // nodes, nodes, draws)
    # Most of a plan's tasks start well after the state was read.
    query = replace(query, rows=replace(query.rows, fresh=query.rows.fresh & (not design.work_s)))
    sharing, crowded = design.sharing, query
    usual = sharing.usual[query.rows.kind, query.rows.node] if sharing else np.zeros(count)
    query = query.beside(usual)
    flags = [schema.responses[r].name for r in schema.of_family("bernoulli")]
    causes = schema.causes("bernoulli") if set(flags) & set(HAZARDS) else []
    places = sorted({0, *causes})
    # All of a scenario's tasks share one posterior draw.
    index = np.resize(rng.permutation(model.regression.draws), draws)
    probed = _with_probes(query, design.work_s) if design.work_s and count else query
    chunks = [slice(at, at + CHUNK_ROWS) for at in range(0, max(len(probed.rows), 1), CHUNK_ROWS)]

    def rise(values: Floats) -> Floats:
        """(draws, nodes): the change from the first probes to the second, for each second."""
        span_s = max(design.work_s, _work_per_node_s(durations))
        return (values[count + nodes :] - values[count : count + nodes]).T / span_s

    def by_draw(values: Floats) -> Floats:
        """(draws, tasks, nodes), without the probes."""
        out = np.empty((draws, count), np.float32)
        for start in range(0, count, _TRANSPOSED_ROWS):
            rows = slice(start, min(start + _TRANSPOSED_ROWS, count))
            out[:, rows] = values[rows].T
        return out.reshape(draws, *shape[:2])

    linked = _joined([model.means(probed.take(chunk), places, index, scores) for chunk in chunks])
    root = np.linalg.cholesky(model.regression.correlation[np.ix_(places, places)])
    cell = paired(paired(query.kind_group, query.node_group), query.ahead)
    _, first, cell = np.unique(cell, return_index=True, return_inverse=True)
    cells = query.take(first)
    shared = np.zeros((len(places), len(cells.rows), draws), np.float32)
    _add(shared, [level_errors(model, cells, place, scores) for place in places], root, rng)
    for own, of_cells in zip(linked, shared, strict=True):
        kernels.add_normal(own[:count], np.ones((count, 1), np.float32), of_cells, cell)
    # The noise is that of the most crowded case, since a plan's sums are made of those.
    noisy = crowded if sharing else query
    _add(linked[:, :count], [task_errors(model, noisy, p, index) for p in places], root, rng)

    logs, contention = schema.duration_sign * linked[0, :count], None
    beside = usual.astype(np.float32)[:, None]
    if sharing:
        gains = _gains(model, crowded, usual, places, index, root, rng)
        rate = np.maximum(schema.duration_sign * gains[0], 0)
        logs -= rate * beside
        contention = by_draw(np.exp(rate, out=rate) - 1)
    durations = by_draw(np.exp(np.minimum(logs, _LONGEST_LOG_S, out=logs), out=logs))
    if schema.duration_sign < 0:
        durations *= THROUGHPUT_WINDOW_S
    slopes = None if probed is query else schema.duration_sign * rise(linked[0])
    if not causes:
        return Scenarios(durations, slopes=slopes, contention=contention)

    # The causes are the last of the places.
    fit, linked = model.discrete[-1], linked[-len(causes) :]
    of_odds: Sequence[Floats | None] = [None] * len(flags)
    if sharing and count:
        gains = gains[-len(causes) :]
        of_causes = gains.reshape(len(causes), *shape).mean(axis=1)
        of_odds = list(_gain_in_odds(model, query, of_causes, index).swapaxes(1, 2))
        linked[:, :count] -= np.multiply(gains, beside, out=gains)
    alone = probed.beside(np.zeros(len(probed.rows))).rows
    odds = _joined([model.discrete_links(fit, alone.take(c), linked[:, c], index) for c in chunks])
    luck = (len(odds), shape[0], draws)
    noise = fit.noise_sd[:, None, index, 0] * rng.standard_normal(luck, np.float32)
    # The log odds of an even draw have the logistic distribution.
    noise += special.logit(rng.random(luck, np.float32).clip(min=1e-7))
    for own, of_tasks in zip(odds, noise, strict=True):
        own[:count].reshape(shape)[...] += of_tasks[:, None]
    hazards = {
        name: Hazard(by_draw(own), None if probed is query else rise(own), gain)
        for name, own, gain in zip(flags, odds, of_odds, strict=True)
        if name in HAZARDS
    }
    return Scenarios(durations, hazards, slopes, contention=contention)


def _gains(
    model: Model,
    query: Query,
    usual: Floats,
    places: Sequence[int],
    index: Ints,
    root: Floats,
    rng: np.random.Generator,
) -> Floats:
    """(responses, rows, draws): what one more co-runner adds on the link scale.

    Past the log's range the line is in doubt, so it turns about the `usual` co-runners by as much
    as gives the right spread at the query's. The slowdown also varies from one occasion to the
    next, for all the tasks on a node, since it is together that they swap or throttle.
    """
    rows = query.rows
    parts = (query.take(slice(at, at + CHUNK_ROWS)) for at in range(0, len(rows) or 1, CHUNK_ROWS))
    gains = _joined([model.gains(part, places, index) for part in parts])
    lever = np.maximum(np.abs(rows.co_runners - usual), settings.LEAST_CO_RUNNER_RANGE)
    sds = (model.design.co_runner_sd(rows, place) / lever for place in places)
    _add(gains, [[Error(query.kind_group, sd)] for sd in sds], root, rng)
    if sharing := model.design.sharing:
        occasion = Error(query.node_group, sharing.contention_sd(rows))
        _add(gains[:1], [[occasion]], root[:1, :1], rng)
    return gains


def _gain_in_odds(model: Model, query: Query, of_causes: Floats, index: Ints) -> Floats:
    """(flags, nodes, draws), from the causes' gains (causes, nodes, draws).

    The odds jump with the first co-runner, and a plan counts any as at least one. This line is
    right for a task alone and for one with the usual co-runners, or with one if they are fewer.
    """
    fit, first = model.discrete[-1], query.take(np.arange(len(query.nodes)))
    counts = query.rows.co_runners.reshape(-1, len(query.nodes)).mean(axis=0)
    counts = counts.clip(min=1.0)
    alone, beside = (
        model.discrete_links(fit, first.beside(k).rows, k[:, None] * of_causes, index)
        for k in (0 * counts, counts)
    )
    return np.asarray((beside - alone) / counts[:, None])


def _add(
    linked: Floats, errors: Sequence[Sequence[Error]], root: Floats, rng: np.random.Generator
) -> None:
    """Add a draw of each response's `errors` to `linked`, which is (responses, rows, draws)."""

    def draw(count: int) -> Floats:
        white = rng.standard_normal((len(linked), count * linked.shape[2]), np.float32)
        return (root.astype(np.float32) @ white).reshape(len(linked), count, -1)

    for alike in zip(*errors, strict=True):
        used = np.any([error.sds.any(axis=1) for error in alike], axis=0)
        if not used.any():
            continue
        # Rows that have none of this error need no normals of their own.
        groups = np.zeros(len(used), np.intp)
        groups[used] = np.unique(alike[0].groups[used], return_inverse=True)[1]
        within = 0 * groups if alike[0].within is None else alike[0].within
        within = np.unique(within, return_inverse=True)[1]
        size = groups.max() + 1
        for own, error, normals in zip(linked, alike, draw(size + within.max() + 1), strict=True):
            if error.table is not None:
                normals[:size] *= (1 - error.correlation) ** 0.5
                normals[size:] *= error.correlation**0.5
                parts, lines = (groups, size + within), error.line + 0 * groups
                kernels.add_resampled(own, error.sds, normals, parts, error.table, lines)
            elif error.sd.ndim == 1:
                kernels.add_normal(own, error.sds, normals, groups)
            else:
                own += error.values(normals[groups])


def _joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _with_probes(query: Query, work_s: float) -> Query:
    """Add one task on each node twice: with no work before it, and with `work_s`."""
    first = np.arange(len(query.nodes))
    probed = query.take(np.concatenate([np.arange(len(query.rows)), first, first]))
    probed.rows.work_s[-len(first) :] += work_s
    return probed


def _work_per_node_s(durations: Floats) -> float:
    """Heat levels off. In a plan longer than any in the records, it rises more slowly."""
    return float(durations[:32].mean(axis=(0, 2)).sum() / durations.shape[2])
