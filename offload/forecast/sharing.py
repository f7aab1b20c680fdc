"""How crowded a plan can make each node."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from offload.errors import InputError
from offload.forecast.arrays import Floats
from offload.problems.resources import count_fitting


def most_co_runners(capacities: Mapping[str, Floats], demands: Mapping[str, Floats]) -> Floats:
    """(nodes,): the most tasks that fit beside one, from capacities (nodes,) and demands (tasks,
    nodes) of the same names."""
    return np.asarray(np.maximum(count_fitting(capacities, demands) - 1, 0), float)


def read_co_runners(co_runners: Any, tasks: int, nodes: int) -> Floats:
    """For every task on every node, task by task."""
    with suppress(TypeError, ValueError):
        counts = np.broadcast_to(np.asarray(co_runners, float), (tasks, nodes)).ravel()
        if (np.isfinite(counts) & (counts >= 0)).all():
            return counts
    raise InputError(
        "co_runners must be a number of 0 or more, or one for each node, or for each task and "
        f"node, not {co_runners!r:.60}"
    )
