"""A plan from a forecast, with a promise that the track record has corrected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from offload.errors import InputError
from offload.forecast.problems import read_problem
from offload.formats.logs.opening import File
from offload.planning.result import Result
from offload.planning.solve import solve
from offload.problems.problem import Problem
from offload.solvers.goal import Deadline, read_limits

if TYPE_CHECKING:
    from offload.forecast import Forecaster

_EFFORT, _LEAST_EFFORT = 400_000, 2_000
_USUAL_TASKS = 100
_TOLERANCE = 0.005  # a smaller gain is lost in the luck of the draws
_READING = ("draws", "speeds", "links", "decimal", "capacities", "demands", "cluster")


def plan(
    tasks: pd.DataFrame | File | Sequence[File] | Problem,
    forecaster: Forecaster | None = None,
    nodes: Iterable[str] | int | None = None,
    risk: float = 0.05,
    seed: int = 0,
    **options: Any,
) -> Result:
    """Decide which node runs each task, and promise when the last one ends, as `fogcast plan` does.

    It takes the arguments of `read_problem`, or a problem that this gave, and the options of
    `solve`. The forecaster's track record corrects the promise. Without `effort` or `time_limit`,
    a seed gives one plan, and the search on a forecast stops once it has converged.
    """
    reading = {name: options.pop(name) for name in _READING if name in options}
    if not isinstance(tasks, Problem):
        tasks = read_problem(tasks, forecaster, nodes, risk, seed, **reading)
    elif given := ["nodes"] * (nodes is not None) + list(reading):
        raise InputError(f"a Problem is complete, so `{given[0]}` has no effect; drop it")
    problem, options = tasks, options | {"risk": risk, "seed": seed}
    if options.get("effort") is None and options.get("time_limit") is None:
        # A move costs in step with the number of tasks.
        effort = _EFFORT * _USUAL_TASKS // max(len(problem.tasks), _USUAL_TASKS)
        options["effort"] = max(effort, _LEAST_EFFORT)
        if forecaster is not None:
            options.setdefault("tolerance", _TOLERANCE)
    if forecaster is None:
        return solve(problem, **options)
    evidence = forecaster.evidence(risk)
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
