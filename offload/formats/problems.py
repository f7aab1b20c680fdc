"""Problems from files that state their own runtimes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats import limits
from offload.formats.jobshop import read_jobshop
from offload.formats.psplib import read_psplib
from offload.formats.sharing import Sharing
from offload.formats.tasks import read_timed_tasks
from offload.formats.workflows import Workflow, detect_format, read_workflow
from offload.problems.arrays import Floats
from offload.problems.links import Links
from offload.problems.problem import Problem

# The formats that state a whole problem, each with its reader and its name.
COMPLETE = {"jobshop": (read_jobshop, "a job shop"), "psplib": (read_psplib, "a PSPLIB project")}


def recorded_problem(
    files: Sequence[str | os.PathLike[str]],
    nodes: Iterable[str] | int | None,
    speeds: Sequence[float] | None,
    links: Links,
    sharing: Sharing,
) -> Problem:
    """A complete problem, or runs of one workflow. Each run is a scenario, at speed 1."""
    formats = [detect_format(path) for path in files]
    for path, form in zip(files, formats, strict=True):
        if form in COMPLETE:
            read, what = COMPLETE[form]
            problem = read(path)
            if len(files) > 1 or nodes or speeds is not None or sharing.given:
                raise InputError(
                    f"{path}: {what} names its own machines; give it alone, "
                    "without `nodes`, `speeds` or capacities"
                )
            return problem
    runs = [
        read_timed_tasks(path, sharing.decimal) if form == "table" else read_workflow(path)
        for path, form in zip(files, formats, strict=True)
    ]
    seconds, graph = [run.runtimes(runs[0]) for run in runs], runs[0].graph
    count = None if speeds is None else len(speeds)
    names, resources = sharing.resources(list(graph), partial(_largest, runs), nodes, count=count)
    sharing.point_out(runs[0].stated)
    speed = np.ones(len(names)) if speeds is None else np.asarray(speeds, dtype=float)
    if len(speed) != len(names) or not (np.isfinite(speed) & (speed > 0)).all():
        raise InputError(f"the speeds must be {len(names)} numbers above 0, one for each node")
    limits.check_problem(len(runs), len(graph), len(names))
    durations = np.asarray(seconds)[..., None] / speed
    return Problem(
        graph,
        list(names),
        durations if len(runs) > 1 else durations[0],
        links=links,
        capacities=resources.capacities,
        demands=resources.demands,
    )


def _largest(runs: Sequence[Workflow], name: str) -> Floats | None:
    """Each task's largest demand in any run, in the order of the first."""
    stated = [
        pd.Series(values, run.tasks["task"]).loc[runs[0].tasks["task"]]
        for run in runs
        if (values := run.stated(name)) is not None
    ]
    return np.fmax.reduce(stated) if stated else None
