"""A plan from a forecast, with a promise that the track record has corrected."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from offload.forecast.problems import plan_problem, tasks_for
from offload.problems.links import Links
from offload.problems.problem import Problem
from offload.solving.goal import Deadline, read_limits
from offload.solving.result import Result
from offload.solving.solve import solve

if TYPE_CHECKING:
    from offload.forecast import Forecaster

_EFFORT, _LEAST_EFFORT = 400_000, 2_000
_USUAL_TASKS = 100


def plan(
    tasks: pd.DataFrame | str | os.PathLike[str],
    forecaster: Forecaster,
    nodes: Iterable[str] | None = None,
    risk: float = 0.05,
    seed: int = 0,
    *,
    draws: int | None = None,
    links: Links | None = None,
    **options: Any,
) -> Result:
    """Decide which node runs each task, and promise when the last one ends, as `fogcast plan` does.

    Args:
        tasks: A frame with `kind` and the predictors, and perhaps `task` and `after`; or the path
            of a tasks table or a workflow file.
        nodes: Their names, or text such as "small=3,large"; by default the log's nodes.
        draws: How many scenarios; by default up to 4,000.
        links: For a workflow's files; by default 1,000 Mbit/s.
        options: Those of `solve`. Without `effort` or `time_limit`, a seed gives one plan.
    """
    problem = plan_problem(
        forecaster, tasks_for(forecaster, tasks), nodes, risk, seed, draws, links
    )
    return promise(problem, forecaster, risk=risk, seed=seed, **options)


def promise(problem: Problem, forecaster: Forecaster | None, **options: Any) -> Result:
    """`solve`, corrected by the track record of the forecaster that drew the problem, if any."""
    if options.get("effort") is None and options.get("time_limit") is None:
        # A move costs in step with the number of tasks.
        effort = _EFFORT * _USUAL_TASKS // max(len(problem.tasks), _USUAL_TASKS)
        options["effort"] = max(effort, _LEAST_EFFORT)
    if forecaster is None:
        return solve(problem, **options)
    evidence = forecaster.evidence(options.get("risk", 0.05))
    result = _with_nearer_deadlines(problem, evidence.factor, **options)
    promised_s = result.promised_s and result.promised_s * evidence.factor
    certificate = replace(result.certificate, promised_s=promised_s, track_record=evidence)
    return replace(result, certificate=certificate)


def _with_nearer_deadlines(
    problem: Problem,
    factor: float,
    deadline_s: float | None = None,
    deadlines: Mapping[str, Deadline] | None = None,
    **options: Any,
) -> Result:
    """Solve as if tasks took `factor` times their forecast, and report the deadlines as stated."""
    if isinstance(deadlines, Mapping):  # a generator of tasks can be read only once
        deadlines = {name: _listed(deadline) for name, deadline in deadlines.items()}
    limits = read_limits(problem, 0.5, None, deadline_s, deadlines)
    stated = {limit.name: limit.deadline_s for limit in limits}
    nearer = {n: replace(d, seconds=d.seconds / factor) for n, d in (deadlines or {}).items()}
    deadline_s = deadline_s and deadline_s / factor
    result = solve(problem, deadline_s=deadline_s, deadlines=nearer, **options)
    checks = tuple(replace(c, deadline_s=stated[c.name]) for c in result.certificate.checks)
    misses = tuple(
        replace(miss, deadline_s=stated[miss.name], late_s=miss.late_s and miss.late_s * factor)
        for miss in result.misses
    )
    return replace(result, misses=misses, certificate=replace(result.certificate, checks=checks))


def _listed(deadline: Any) -> Any:
    lazy = isinstance(deadline, Deadline) and isinstance(deadline.tasks, Iterator)
    return replace(deadline, tasks=list(deadline.tasks)) if lazy else deadline
