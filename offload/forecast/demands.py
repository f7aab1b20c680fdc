"""How much memory to reserve for a task that does not state its own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from offload.forecast.arrays import Floats
from offload.problems.arrays import check_probability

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
    if "memory_bytes" not in forecaster.responses:
        return None
    tail = check_probability("risk", risk) / max(len(tasks), 1)
    return forecaster.memory(tasks, nodes, tail, state=state)[1]
