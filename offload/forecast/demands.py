"""How much memory to reserve for a task that does not state its own."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast.arrays import Floats
from offload.forecast.notices import ForecastWarning
from offload.formats.resources import MEMORY, size_text
from offload.problems.arrays import check_probability
from offload.problems.resources import Resources

if TYPE_CHECKING:
    from offload.forecast import Forecaster


def reserved_memory(
    forecaster: Forecaster,
    tasks: pd.DataFrame,
    nodes: Sequence[Hashable],
    risk: float = 0.05,
    *,
    state: pd.DataFrame | None = None,
) -> Floats | None:
    """(tasks, nodes) bytes, or None if the forecaster has not learned `memory_bytes`.

    Each of n tasks exceeds its reservation with a chance of `risk` / n. By the union bound no task
    does in 1 - `risk` of batches, however they are packed and whatever errors they share, and
    then no node overflows. A reservation may be more than its node has.
    """
    if MEMORY not in forecaster.responses:
        return None
    tail = check_probability("risk", risk) / max(len(tasks), 1)
    return forecaster.memory(tasks, nodes, tail, state=state)[1]


def fill_memory(
    forecaster: Forecaster,
    tasks: pd.DataFrame,
    risk: float,
    resources: Resources,
    nodes: Mapping[str, str],
) -> Floats:
    """The demands of memory, with reservations in place of NaN. `nodes` names the log's nodes.

    A task whose reservation fits nowhere takes the whole of the largest node, which is the safest
    place that there is, unless it is more likely than not to overflow that too.
    """
    stated, capacity = resources.demands[MEMORY], resources.capacities[MEMORY]
    open_rows = np.flatnonzero(np.isnan(stated).any(axis=1))
    originals, places = np.unique(np.array(list(nodes.values()), str), return_inverse=True)
    reserved = reserved_memory(forecaster, tasks.iloc[open_rows], originals.tolist(), risk)
    if reserved is None:
        return stated
    demand = np.array(stated)
    demand[open_rows] = np.ceil(reserved[:, places])
    eligible = np.ones(demand.shape, bool)
    for name in resources.capacities.keys() - {MEMORY}:
        eligible &= resources.demands[name] <= resources.capacities[name]
    stranded = eligible.any(axis=1) & ~(eligible & (demand <= capacity)).any(axis=1)
    if not len(rows := np.intersect1d(open_rows, np.flatnonzero(stranded))):
        return demand

    medians = forecaster.memory(tasks.iloc[rows], originals.tolist())[0][:, places]
    most = np.where(eligible[rows], capacity, 0.0).max(axis=1, keepdims=True)
    largest = eligible[rows] & (capacity == most)
    whole, names = largest & (medians <= most), [resources.axes.tasks[row] for row in rows]
    advice = "If you know better, state its memory in a column 'memory_bytes'"
    for at in np.flatnonzero(~whole.any(axis=1)):
        raise InputError(
            f"task {names[at]!r} fits on no node: its median forecast is "
            f"{size_text(medians[at, largest[at]].min())} of memory, and the most that a node has "
            f"for it is {size_text(most[at, 0])}. {advice}"
        )
    others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
    warnings.warn(
        f"task {names[0]!r}{others} may need {size_text(demand[rows[0], largest[0]].min())} of "
        f"memory, so it takes all {size_text(most[0, 0])} of a node, and may still run out. "
        f"{advice}",
        ForecastWarning,
        stacklevel=2,
    )
    demand[rows] = np.where(whole, most, demand[rows])
    return demand
