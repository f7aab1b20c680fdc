"""From a graph of tasks to a problem, with runtimes that are forecast."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast.arrays import Floats
from offload.forecast.demands import fill_memory
from offload.forecast.features.schema import require
from offload.forecast.sharing import most_co_runners
from offload.formats import limits
from offload.formats.amounts import means_cores
from offload.formats.logs.opening import File
from offload.formats.logs.reading import as_paths
from offload.formats.problems import COMPLETE, recorded_problem
from offload.formats.sharing import Sharing
from offload.formats.tables import numeric_column, read_table
from offload.formats.tasks import Tasks, frame_tasks, read_tasks
from offload.formats.workflows import detect_format, read_workflow
from offload.problems.arrays import check_count, check_probability
from offload.problems.links import Links
from offload.problems.problem import Problem
from offload.problems.resources import Amounts, Resources
from offload.problems.scenarios import Hazard
from offload.records import CO_RUNNERS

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
    source: pd.DataFrame | File,
    decimal: str | None = None,
) -> Tasks:
    """The tasks of a frame or a file, with the predictors that the forecaster needs."""
    if not isinstance(source, str | os.PathLike):
        require(source, "kind", "tasks")
        return frame_tasks(source, forecaster.predictors)
    needed = {name: str if s == "category" else float for name, s in forecaster.predictors.items()}
    if (form := detect_format(source)) == "table":
        # The log's decimal mark says nothing about another file's.
        return read_tasks(source, needed, replace(forecaster.log_options, decimal=decimal))
    if form in COMPLETE:
        read, what = COMPLETE[form]
        read(source)  # Dropping the model would not help a file that is refused anyway.
        raise InputError(f"{source}: {what} states its own runtimes, so it needs no model")
    workflow = read_workflow(source)
    if lacking := [name for name in needed if name != "input_bytes"]:
        raise InputError(
            f"{source}: the model needs {lacking[0]!r}, which a workflow file does not give; "
            f"fit it again with `ignore=[{lacking[0]!r}]`"
        )
    return Tasks(workflow.tasks[["task", "kind", *needed]], workflow.graph, workflow.stated)


def tasks_to_predict(
    forecaster: Forecaster, path: File, decimal: str | None, with_co_runners: bool
) -> pd.DataFrame:
    """A file's tasks. A plan decides their co-runners, but for a forecast a table may give them."""
    tasks = tasks_for(forecaster, path, decimal).frame
    if with_co_runners and detect_format(path) == "table":
        table = read_table(path, expect=(*tasks.columns, "after"), decimal=decimal)
        if header := table.find(CO_RUNNERS):
            tasks[CO_RUNNERS] = numeric_column(table, header)
    return tasks


def read_problem(
    tasks: pd.DataFrame | File | Sequence[File],
    forecaster: Forecaster | None = None,
    nodes: Iterable[str] | int | None = None,
    risk: float = 0.05,
    seed: int = 0,
    *,
    draws: int | None = None,
    speeds: Sequence[float] | None = None,
    links: Links | None = None,
    decimal: str | None = None,
    capacities: Mapping[str, Any] | None = None,
    demands: Amounts | None = None,
    cluster: File | None = None,
) -> Problem:
    """The problem that `plan` solves.

    Args:
        tasks: A frame with `kind` and the predictors, and perhaps `task` and `after`; or the path
            of a tasks table, a workflow, a job shop or a PSPLIB project; or the paths of several
            runs of a workflow.
        forecaster: Without one, the files must state their runtimes, and each is a scenario.
        nodes: Their number, their names, or text such as "small=3,large"; by default the log's.
        risk: Enough scenarios are drawn to certify it.
        draws: How many scenarios to forecast; by default up to 4,000.
        speeds: Without a forecaster, what each node divides the runtimes by.
        links: For a workflow's files; by default 1,000 Mbit/s.
        decimal: The decimal mark of a table, where it is in doubt.
        capacities: As for `Problem`, or as text: {"cores": "small=4,large=16", "memory_bytes":
            "8GB"}. With these or a `cluster`, a node runs as many tasks at once as fit.
        demands: As for `Problem`. They replace those that the tasks state. Where neither gives
            one, a task takes one core, and an upper quantile of its forecast memory.
        cluster: A table of the nodes' capacities, or a WfFormat run that lists its machines.
    """
    links, sharing = links or Links(_USUAL_MBIT), Sharing(capacities, demands, cluster, decimal)
    if forecaster is None:
        if draws is not None or isinstance(tasks, pd.DataFrame):
            what = "a frame of tasks" if draws is None else "`draws`"
            raise InputError(f"{what} is of use only with `forecaster`; add that, or drop it")
        return recorded_problem(as_paths(tasks), nodes, speeds, links, sharing)
    source, *others = [tasks] if isinstance(tasks, pd.DataFrame) else as_paths(tasks)
    if others:
        raise InputError(
            f"`forecaster` plans one file, not {len(others) + 1}; give the runs to `fogcast fit`"
        )
    if speeds is not None:
        raise InputError("the model knows the nodes' speeds; drop `speeds`, or use a node table")
    read = tasks_for(forecaster, source, decimal)
    reserve = partial(fill_memory, forecaster, read.frame, risk)
    named, resources = sharing.resources(
        list(read.graph), read.stated, nodes, forecaster.nodes, reserve=reserve
    )
    if not any(map(means_cores, forecaster.predictors)):
        sharing.point_out(read.stated)
    draws = default_draws(len(read.frame) * len(named), risk) if draws is None else draws
    return forecast_problem(
        forecaster, read.graph, read.frame, named, draws, seed, links, resources
    )


def forecast_problem(
    forecaster: Forecaster,
    graph: nx.DiGraph,
    tasks: pd.DataFrame,
    nodes: Mapping[str, str],
    draws: int,
    seed: int,
    links: Links | None = None,
    resources: Resources | None = None,
) -> Problem:
    """`tasks` is in the graph's order. `nodes` gives, for each, the log's node that it is like."""
    limits.check_problem(check_count("draws", draws, 1), len(tasks), len(nodes))
    originals = list(dict.fromkeys(nodes.values()))
    places = [originals.index(original) for original in nodes.values()]
    most = np.zeros(len(originals))
    if resources and resources.capacities:
        np.maximum.at(most, places, most_co_runners(resources.capacities, resources.demands))
    drawn = forecaster.scenarios(tasks, originals, draws=draws, seed=seed, co_runners=most)

    if drawn.contention is not None:
        limits.check_problem(draws, len(tasks), len(nodes), arrays=2)

    def copied(array: object) -> Floats:
        return np.asarray(array)[..., places]

    hazards = {n: h.map(copied) for n, h in (drawn.hazards or {}).items() if isinstance(h, Hazard)}
    return Problem(
        graph,
        nodes,
        copied(drawn.durations),
        hazards=hazards,
        slopes=None if drawn.slopes is None else copied(drawn.slopes),
        links=links,
        capacities=resources.capacities if resources else None,
        demands=resources.demands if resources else None,
        contention=None if drawn.contention is None else copied(drawn.contention),
    )
