"""From a graph of tasks to a problem, with runtimes that are forecast or were recorded."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast.arrays import Flags, Floats
from offload.forecast.features.schema import require
from offload.formats import limits
from offload.formats.cluster import parse_nodes
from offload.formats.tasks import Tasks, frame_tasks, read_tasks
from offload.formats.workflows import detect_format, read_workflow
from offload.problems.arrays import check_probability
from offload.problems.links import Links
from offload.problems.problem import Problem
from offload.problems.scenarios import Hazard

if TYPE_CHECKING:
    from offload.forecast import Forecaster

_USUAL_MBIT = 1000.0
_USUAL_DRAWS, _USUAL_CELLS = 4000, 1 << 23
# About twice the draws that one promise and two hazards need for a certificate, times the risk.
_DRAWS_BY_RISK = 10


def default_draws(pairs: int, risk: float, durations: int = _USUAL_CELLS) -> int:
    """Enough to certify `risk`, and more up to `durations` for all `pairs` of a task and a node."""
    needed = math.ceil(_DRAWS_BY_RISK / check_probability("risk", risk))
    return max(needed, min(_USUAL_DRAWS, durations // max(pairs, 1)))


def tasks_for(
    forecaster: Forecaster,
    source: pd.DataFrame | str | os.PathLike[str],
    decimal: str | None = None,
) -> Tasks:
    """The tasks of a frame or a file, with the predictors that the forecaster needs."""
    if not isinstance(source, str | os.PathLike):
        require(source, "kind", "tasks")
        return frame_tasks(source)
    needed = {name: str if s == "category" else float for name, s in forecaster.predictors.items()}
    match detect_format(source):
        case "table":
            # The log's decimal mark says nothing about another file's.
            return read_tasks(source, needed, replace(forecaster.log_options, decimal=decimal))
        case "jobshop":
            raise InputError(f"{source}: a job shop states its own runtimes, so it needs no model")
    workflow = read_workflow(source)
    if lacking := [name for name in needed if name != "input_bytes"]:
        raise InputError(
            f"{source}: the model needs {lacking[0]!r}, which a workflow file does not give; "
            f"fit it again with --ignore {lacking[0]}"
        )
    return Tasks(workflow.tasks[["task", "kind", *needed]], workflow.graph)


def plan_problem(
    forecaster: Forecaster,
    tasks: Tasks,
    nodes: Iterable[str] | None,
    risk: float,
    seed: int,
    draws: int | None = None,
    links: Links | None = None,
) -> Problem:
    """The problem that `plan` solves."""
    if nodes is None or isinstance(nodes, str):
        named = parse_nodes(nodes, forecaster.nodes)
    else:
        names = list(nodes)
        if len(named := {name: name for name in names}) < len(names):
            raise InputError(f"nodes must be a list of different names, not {names!r}")
    draws = default_draws(len(tasks.frame) * len(named), risk) if draws is None else draws
    links = links or Links(_USUAL_MBIT)
    return forecast_problem(forecaster, tasks.graph, tasks.frame, named, draws, seed, links)


def forecast_problem(
    forecaster: Forecaster,
    graph: nx.DiGraph,
    tasks: pd.DataFrame,
    nodes: Mapping[str, str],
    draws: int,
    seed: int,
    links: Links | None = None,
    *,
    allowed: Flags | None = None,
    state: pd.DataFrame | None = None,
) -> Problem:
    """`tasks` is in the graph's order. `nodes` gives, for each, the log's node that it is like."""
    _check_size(draws, len(tasks), len(nodes))
    originals = list(dict.fromkeys(nodes.values()))
    places = [originals.index(original) for original in nodes.values()]
    drawn = forecaster.scenarios(tasks, originals, draws=draws, seed=seed, state=state)

    def copied(array: object) -> Floats:
        return np.asarray(array)[..., places]

    hazards = {
        name: Hazard(copied(h.margins), None if h.slopes is None else copied(h.slopes))
        for name, h in (drawn.hazards or {}).items()
        if isinstance(h, Hazard)
    }
    return Problem(
        graph,
        nodes,
        copied(drawn.durations),
        hazards=hazards,
        slopes=None if drawn.slopes is None else copied(drawn.slopes),
        input_s=None if allowed is None else np.where(allowed, 0.0, np.inf),
        links=links,
    )


def recorded_problem(
    graph: nx.DiGraph,
    runs: Sequence[Floats],
    nodes: Sequence[str],
    speeds: Sequence[float] | None = None,
    links: Links | None = None,
) -> Problem:
    """Each of the `runs` holds every task's seconds at speed 1, and is one scenario."""
    speed = np.ones(len(nodes)) if speeds is None else np.asarray(speeds, dtype=float)
    if len(speed) != len(nodes) or not (np.isfinite(speed) & (speed > 0)).all():
        raise InputError(f"the speeds must be {len(nodes)} numbers above 0, one for each node")
    _check_size(len(runs), len(graph), len(nodes))
    durations = np.asarray(runs)[..., None] / speed
    return Problem(graph, nodes, durations if len(runs) > 1 else durations[0], links=links)


def _check_size(draws: int, tasks: int, nodes: int) -> None:
    what = f"{draws:,} scenarios × {tasks:,} tasks × {nodes:,} nodes"
    limits.check(what, tasks * nodes, limits.PAIRS, "pairs of a task and a node")
    limits.check(what, draws * tasks * nodes, limits.DURATIONS, "durations")
