"""The paper's idea: trust the forecast only while it deserves it."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from offload.records import COMPLETED
from offload.runtime.protocol import FELL_BACK, Decision, Task, View
from offload.strategies.planning import Chance
from offload.strategies.simple import Closest
from offload.strategies.situation import draw_scenarios

if TYPE_CHECKING:
    from offload.forecast import Forecaster

# How many of the latest tasks the forecast is judged on.
_FEWEST_JUDGED, _MOST_JUDGED = 30, 80


class Gated(Chance):
    """`Chance` while the forecast is sharp and right, and `Closest` while it is not.

    It is not sharp when, for the average task on the median node, the runtime's 95th percentile is
    more than `max_spread` times its 5th. It is not right when more than the share `max_late` of the
    latest tasks outlasted their 95th percentile. Both are checked as tasks arrive.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        *,
        max_spread: float = 3.0,
        max_late: float = 0.2,
        **options: Any,
    ) -> None:
        super().__init__(forecaster, **options)
        self.name = "gated"
        self._max_spread, self._max_late = max_spread, max_late
        self._known: set[Task] = set()
        self._latest: deque[Mapping[str, Any]] = deque(maxlen=_MOST_JUDGED)
        self._seen = 0
        self._doubt: str | None = None

    def decide(self, view: View) -> Decision:
        if self._learner.observe(view):
            self._seen = 0
            self._latest.clear()
        tasks = set(view.tasks.values())
        if arrived := not tasks <= self._known:
            self._learner.learn(view)
            self._doubt = self._too_late(view) or self._too_wide(view)
        self._known = tasks
        if self._doubt is None:
            return super().decide(view)
        decision = Closest().decide(view)
        # What an earlier plan queued goes behind these, which may be its parents.
        waiting = {
            task.id: node
            for task in view.tasks.values()
            if any(parent in view.tasks for parent in task.after)
            and (node := view.node_of(task.id))
        }
        note = f"{FELL_BACK} to closest: {self._doubt}" if arrived else None
        return replace(decision, assignments={**decision.assignments, **waiting}, note=note)

    def _too_wide(self, view: View) -> str | None:
        durations = draw_scenarios(view, self.forecaster, 200).durations
        low, high = np.log(np.quantile(np.asarray(durations), [0.05, 0.95], axis=0))
        spread = float(np.exp(np.median(high - low, axis=1).mean()))
        if spread <= self._max_spread:
            return None
        return f"runtime forecasts span a factor of {spread:.2f}, above {self._max_spread:g}"

    def _too_late(self, view: View) -> str | None:
        new = view.records_since(self._seen)
        self._seen += len(new)
        self._latest.extend(row for row in new if row["status"] == COMPLETED)
        if len(self._latest) < _FEWEST_JUDGED:
            return None
        scored = self.forecaster.score(pd.DataFrame(self._latest), level=0.9)
        late = int(((scored["response"] == "seconds") & (scored["actual"] > scored["upper"])).sum())
        if late <= self._max_late * len(self._latest):
            return None
        return f"{late} of the last {len(self._latest)} tasks outlasted their 95th percentile"
