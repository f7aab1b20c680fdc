"""How crowded a plan can make each node."""

from collections.abc import Mapping

import numpy as np

from offload.forecast.arrays import Floats


def most_co_runners(capacities: Mapping[str, Floats], demands: Mapping[str, Floats]) -> Floats:
    """(nodes,): the most tasks that fit beside one, from capacities (nodes,) and demands (tasks,
    nodes) of the same names."""
    fitting = [
        (np.cumsum(np.sort(demands[name], axis=0), axis=0) <= capacity).sum(axis=0)
        for name, capacity in capacities.items()
    ]
    return np.asarray(np.maximum(np.min(fitting, axis=0) - 1, 0), float)
