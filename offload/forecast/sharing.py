"""How crowded a plan can make each node."""

from collections.abc import Mapping

import numpy as np

from offload.forecast.arrays import Floats
from offload.problems.resources import count_fitting


def most_co_runners(capacities: Mapping[str, Floats], demands: Mapping[str, Floats]) -> Floats:
    """(nodes,): the most tasks that fit beside one, from capacities (nodes,) and demands (tasks,
    nodes) of the same names."""
    return np.asarray(np.maximum(count_fitting(capacities, demands) - 1, 0), float)
