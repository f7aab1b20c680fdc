"""Choosing the strategy for a run."""

import warnings

from offload.forecast import Forecaster, ForecastWarning
from offload.forecast.problems import default_draws
from offload.runtime.protocol import Decision, Strategy, View
from offload.strategies.exploring import Exploring
from offload.strategies.planning import Chance, Planned

_CELLS = 1 << 19  # of the scenarios, beyond which a plan draws no more than its risk needs
# A search costs some milliseconds for each task, which shorter ones than this cannot pay back.
_SHORT_S = 0.1


class Automatic:
    """It chooses at its first decision, and remembers what that promised."""

    name = "automatic"

    def __init__(self, forecaster: Forecaster | None, risk: float) -> None:
        self._forecaster, self._risk = forecaster, risk
        self._chosen: Strategy | None = None
        self.promised_s: float | None = None

    def decide(self, view: View) -> Decision:
        if self._chosen is not None:
            with warnings.catch_warnings(action="ignore", category=ForecastWarning):  # said before
                return self._chosen.decide(view)
        self._chosen = self._choose(view)
        decision = self._chosen.decide(view)
        self.promised_s = decision.promised_s
        return decision

    def _choose(self, view: View) -> Strategy:
        if (forecaster := self._forecaster) is None:
            return Exploring()
        draws = default_draws(len(view.tasks) * len(view.nodes), self._risk, _CELLS)
        means_s = forecaster.records.groupby("kind")["seconds"].mean().to_dict()
        work_s = sum(means_s.get(task.kind, float("inf")) for task in view.tasks.values())
        if work_s < _SHORT_S * len(view.tasks):
            return Planned(forecaster, "sheft", risk=self._risk, draws=draws, replans=0)
        return Chance(forecaster, risk=self._risk, draws=draws)
