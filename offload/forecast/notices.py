"""Warnings about forecasts that reach past the records, or rest on a poor fit."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bsmrmr.errors import ConvergenceWarning
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.features.schema import NEW, labels
from offload.forecast.model import Model, Query
from offload.formats.tables.layout import key

# A value this little outside the range is not worth a word: a tenth of it, or 10% on a log scale.
_SLACK = 0.1
_CO_RUNNER_SLACK = 0.3  # a mean over a task's run seldom reaches the most that fit
_MOST_NAMED = 5
_WIDER = "the forecast is wider"


class ForecastWarning(UserWarning):
    """A forecast is for a new kind or node, or lies outside the range of the records."""


class NotConvergedWarning(ForecastWarning, ConvergenceWarning):
    """The sampler's chains give forecasts that differ enough to matter."""


def point_out_convergence(model: Model) -> None:
    if r_hat := model.r_hat:
        warnings.warn(
            f"the fit has not converged: with {model.regression.draws:,} draws, some forecasts "
            f"still depend on the seed (R-hat {r_hat:.2f}); fit again with more draws",
            NotConvergedWarning,
            stacklevel=3,
        )


def point_out(
    model: Model, query: Query, scores: Benchmarks | None, frame: pd.DataFrame, per_row: int
) -> None:
    """`query` has `per_row` rows in a row for each one of `frame`."""
    schema, profile = model.schema, model.design.profile
    rows, kinds = query.rows.take(slice(None, None, per_row)), np.array(labels(frame["kind"]))
    if unknown := kinds[query.kind[::per_row] == NEW].tolist():
        hint = _hint(unknown, model.kinds)
        _warn(f"the log has no task of kind {_listed(unknown)}, so {_WIDER}{hint}")
    scored = scores.nodes if scores else ()
    new = [node for node in query.nodes if node not in model.nodes]
    if blind := [node for node in new if node not in scored]:
        advice = _hint(blind, model.nodes) or "; a node table with its scores would narrow it"
        _warn(f"the log has no task on node {_listed(blind)}, so {_WIDER}{advice}")
    if informed := [node for node in new if node in scored]:
        _warn(f"the log has no task on node {_listed(informed)}: its speed comes from its scores")

    lowest, highest = profile.followed(schema)
    for j in schema.of_node:
        predictor, read = schema.predictors[j], query.rows.values[:, j]
        if not predictor.of_previous_task and ((read < lowest[j]) | (read > highest[j])).any():
            _warn(
                f"{predictor.name} is far outside the log's {profile.lowest[-1, j]:.3g} to "
                f"{profile.highest[-1, j]:.3g}, and the forecast follows it only part of the way; "
                "fit again with newer records"
            )

    beyond = profile.beyond(rows)
    for j in schema.of_task:
        predictor, distance = schema.predictors[j], beyond[:, j]
        if predictor.scale == "category":
            strange = np.isnan(rows.values[:, j]) & frame[predictor.name].notna().to_numpy()
            if strange.any():
                levels = _listed(labels(frame[predictor.name][strange]))
                _warn(
                    f"{predictor.name} {levels} is new or rare in the log, so it counts as average"
                )
            continue
        if empty := int(np.isnan(rows.values[:, j]).sum()):
            _warn(f"{_tasks(empty)} no {predictor.name}, so the kind's usual value stands in")
        logs = predictor.scale == "log"
        outside = distance > _SLACK * (
            1 if logs else profile.highest[-1, j] - profile.lowest[-1, j]
        )
        if outside.any():
            far = f"a factor of {np.exp(distance.max()):.3g}" if logs else f"{distance.max():.3g}"
            _warn(
                f"extrapolating: {_tasks(int(outside.sum()))} {predictor.name} outside the log's "
                f"range for the kind, by up to {far} ({kinds[distance.argmax()]}), so {_WIDER}"
            )


def point_out_co_runners(model: Model, query: Query) -> None:
    """Of rows with more or fewer neighbours than their node had in the log."""
    sharing, rows = model.design.sharing, query.rows
    if sharing is None:
        if (rows.co_runners > 0).any():
            _warn(
                "the log shows no task beside another, so no slowdown by neighbours is allowed "
                "for; update the model with records of a run that shares nodes",
            )
    elif (distance := sharing.beyond(rows)).max(initial=0) > _CO_RUNNER_SLACK:
        row = distance.argmax()
        fewest, most = sharing.fewest[rows.node[row]], sharing.most[rows.node[row]]
        _warn(
            f"extrapolating: a task may have {rows.co_runners[row]:.3g} co-runners on node "
            f"{query.nodes[query.node_group[row]]!r}, where the log has {fewest:.3g} to "
            f"{most:.3g}, so {_WIDER}"
        )


def _hint(unknown: Iterable[str], known: Iterable[str]) -> str:
    """Name a known one that differs only in letter case or punctuation."""
    spellings = {key(name): name for name in known}
    alike = [spellings[key(name)] for name in unknown if key(name) in spellings]
    return f"; did you mean {_listed(alike)}?" if alike else ""


def _tasks(count: int) -> str:
    return "1 task has" if count == 1 else f"{count:,} tasks have"


def _listed(names: Iterable[str]) -> str:
    distinct: Sequence[str] = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_NAMED
    return ", ".join(map(repr, distinct[:_MOST_NAMED])) + (f" and {more} more" if more > 0 else "")


def _warn(message: str) -> None:
    warnings.warn(message, ForecastWarning, stacklevel=5)
