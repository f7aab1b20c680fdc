"""From a history to a model."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, group_sums, pooled_sd
from offload.forecast.features.curves import held_out_sd
from offload.forecast.features.design import Design, matrix
from offload.forecast.features.repeats import Repeats, inputs
from offload.forecast.features.responses import numbers
from offload.forecast.features.schema import Rows, Schema
from offload.forecast.features.sharing import Sharing
from offload.forecast.features.state import with_earlier_state, without_own_load
from offload.forecast.history import History
from offload.forecast.levels.state import Levels
from offload.forecast.model import Model, linked_outcomes
from offload.forecast.pilot import beyond_limits, draw_levels, task_effects
from offload.forecast.regression import Progress, Regression

_MOST_SLOWDOWNS = 2000


def learn(
    history: History,
    sample: History,
    added: Collection[str],
    ignore: Collection[str],
    kept: Collection[str],
    draws: int,
    seed: int,
    check_convergence: bool,
    progress: Progress | None = None,
) -> Model:
    """The regressions learn from `sample`, and the levels from all of `history`."""
    records, rng = sample.records, np.random.default_rng(seed)
    schema = Schema.learn(records, added, ignore, kept)
    if (idle := without_own_load(records, schema.co_runners(records))) is not records:
        records, schema = idle, Schema.learn(idle, added, ignore, kept)
    rows = schema.encode(records, "records")
    repeats = Repeats.learn(records, rows, schema)
    sharing, instrumented = Sharing.learn(records, rows, schema)
    rows = with_earlier_state(sample, repeats.mark(records, rows, schema), schema, sharing, rng)
    Y, censored = linked_outcomes(records, schema, rng)
    # Lower limits alone fix no level, so a response that has nothing else takes them as they are.
    censored &= (~np.isnan(Y) & ~censored).any(axis=0)
    # The curves must not bend to large inputs' having had more neighbours.
    crowding = np.zeros(Y.shape)
    if sharing:
        crowding[:, 0] = schema.duration_sign * sharing.rough_slope * sharing.excess(rows)
    design = Design.learn(schema, rows, np.where(censored, np.nan, Y - crowding), sharing)
    actual, rows = rows, replace(rows, co_runners=instrumented.co_runners)
    X, offsets = matrix(design.blocks(rows))[0], design.offsets(rows)
    units = [schema.responses[r].unit for r in schema.continuous]
    effects = np.zeros((len(units), len(repeats.keys) + 1))
    if repeats.keys and not schema.of_task:
        effects[:] = [task_effects(rows, y, unit) for y, unit in zip(Y.T, units, strict=True)]
    of_tasks = effects.T[rows.task]
    each = zip((Y - offsets - of_tasks).T, censored.T, units, strict=True)
    pilots = [draw_levels(rows, X, y, limits, unit, rng) for y, limits, unit in each]
    offsets += np.column_stack([levels[rows.kind, rows.node] for levels in pilots])

    families = [family for family in ("poisson", "bernoulli") if schema.of_family(family)]
    regression = Regression.fit(
        "normal",
        design.blocks(rows),
        Y + settings.LEAST_NOISE_SD * np.multiply(units, rng.standard_normal(Y.shape)),
        draws,
        rng,
        part_of(progress, 0, 4, 4 + len(families)),
        check_convergence,
        labels=2 * len(schema.kinds) + 2,
        offset=offsets + of_tasks,
        noise_labels=design.noise_label(rows),
        intercept_labels=rows.task if repeats.keys else None,
        censored=censored if censored.any() else None,
    )
    regression.task_effects[...] += effects[:, None]
    expected = offsets + regression.average(X, rows.task)
    noise_sd = regression.usual_sd.T[design.noise_label(rows)]
    if sharing:
        fitted = offsets + regression.average(matrix(design.blocks(actual))[0], rows.task)
        residuals = np.where(censored, np.nan, Y - fitted)[:, 0]
        design = replace(design, sharing=sharing.with_slope_sd(rows, residuals))
    Y = beyond_limits(Y, censored, expected, noise_sd, rng)
    known, outcomes = np.where(np.isnan(Y), expected, Y), schema.outcomes(records)
    discrete = [
        Regression.fit(
            family,
            [*design.discrete_blocks(actual), ("causes", known[:, schema.causes(family)])],
            outcomes[:, schema.of_family(family)],
            draws,
            rng,
            part_of(progress, 4 + place, 5 + place, 4 + len(families)),
            check_convergence,
        )
        for place, family in enumerate(families)
    ]
    model = Model(
        design,
        repeats,
        regression,
        tuple(discrete),
        *_task_spreads(rows, Y - crowding, design, regression),
        _slowdowns(records),
        tuple(Levels(unit) for unit in units),
        schema.kinds,
        schema.nodes,
        history.cut,
    )
    # Of the oldest batches, only the last word on each pair still matters.
    first = history.batch.max() + 1 - settings.MOST_BATCHES
    if first > 0:
        history = history.take((history.batch >= first) | (history.ages() == 0))
        history = replace(history, batch=history.batch.clip(min=first))
    model.observe(history, rng, pilots)
    return model


def part_of(progress: Progress | None, start: float, stop: float, whole: float) -> Progress | None:
    """The progress of the stage that takes the work from `start` to `stop` of `whole`."""
    if progress is None:
        return None
    return lambda done, total: progress(
        round(1000 * (start + (stop - start) * done / total) / whole), 1000
    )


def _task_spreads(rows: Rows, Y: Floats, design: Design, fit: Regression) -> tuple[Floats, Floats]:
    """`Model`'s `task_sd` and `input_share`."""
    schema = design.schema
    tasks, kinds = rows.take(np.unique(rows.task, return_index=True)[1]), len(schema.kinds) + 1
    squares = np.square(fit.task_effects).mean(axis=1)[:, tasks.task]
    sums = np.array([group_sums(tasks.kind, own, kinds) for own in squares])
    counts, usual = np.bincount(tasks.kind, minlength=kinds), np.sqrt(squares.mean(axis=1))
    sd = pooled_sd(sums, counts, usual[:, None], settings.PRIOR_COUNT)
    scores = fit.task_effects.mean(axis=1)[:, tasks.task] / np.maximum(sd[:, tasks.kind], 1e-12)
    # A curve bends to the inputs that it was fitted to, so their effects understate a new one's.
    for place, name in enumerate(schema.responses[r].name for r in schema.continuous):
        if name in design.curves and len(tasks) > 1:
            y = Y[:, place] * (schema.duration_sign if place == 0 else 1)
            size, ceiling = rows.values[:, design.size], settings.CEILING_CHANCE[name]
            sd[place] = np.maximum(sd[place], held_out_sd(y, rows.kind, rows.node, size, ceiling))
    return sd, np.array([_intraclass_correlation(own, inputs(tasks, schema)) for own in scores])


def _intraclass_correlation(scores: Floats, groups: Ints) -> float:
    sizes = np.bincount(groups)
    products = (group_sums(groups, scores) ** 2 - group_sums(groups, scores**2)) / sizes
    return float(np.clip(products.sum() / max((sizes - 1).sum() * np.mean(scores**2), 1e-12), 0, 1))


def _slowdowns(records: pd.DataFrame) -> Floats:
    """Evenly spaced quantiles of how much longer downloads took than on an idle network."""
    seen = numbers(records, "download_slowdown") if "download_slowdown" in records else np.ones(0)
    seen = seen[seen > 0]
    count = min(len(seen), _MOST_SLOWDOWNS)
    return np.quantile(seen, (np.arange(count) + 0.5) / count) if count else np.ones(1)
