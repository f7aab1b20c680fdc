"""Problems from files that state their own runtimes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

import numpy as np

from offload.errors import InputError
from offload.formats import limits
from offload.formats.cluster import parse_nodes
from offload.formats.jobshop import read_jobshop
from offload.formats.tasks import read_timed_tasks
from offload.formats.workflows import detect_format, read_workflow
from offload.problems.links import Links
from offload.problems.problem import Problem


def recorded_problem(
    files: Sequence[str | os.PathLike[str]],
    nodes: Iterable[str] | int | None,
    speeds: Sequence[float] | None,
    links: Links,
    decimal: str | None,
) -> Problem:
    """A job shop, or runs of one workflow. Each run is a scenario, with its seconds at speed 1."""
    formats = [detect_format(path) for path in files]
    if "jobshop" in formats:
        shop = files[formats.index("jobshop")]
        if len(files) > 1 or nodes or speeds is not None:
            raise InputError(
                f"{shop}: a job shop names its own machines; give it alone, "
                "without `nodes` and `speeds`"
            )
        return read_jobshop(shop)
    runs = [
        read_timed_tasks(path, decimal) if form == "table" else read_workflow(path)
        for path, form in zip(files, formats, strict=True)
    ]
    seconds, graph = [run.runtimes(runs[0]) for run in runs], runs[0].graph
    names = list(parse_nodes(len(speeds) if nodes is None and speeds is not None else nodes))
    speed = np.ones(len(names)) if speeds is None else np.asarray(speeds, dtype=float)
    if len(speed) != len(names) or not (np.isfinite(speed) & (speed > 0)).all():
        raise InputError(f"the speeds must be {len(names)} numbers above 0, one for each node")
    limits.check_problem(len(runs), len(graph), len(names))
    durations = np.asarray(seconds)[..., None] / speed
    return Problem(graph, names, durations if len(runs) > 1 else durations[0], links=links)
