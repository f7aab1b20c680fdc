"""The CPU time that `chance` spends on deciding, beside `guarded`, which needs no model."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import sim
from offload import Decision, Strategy, View
from sim.comparison import catalogue
from sim.comparison.training import Training, stream

STRATEGIES = ("chance", "guarded")


class _Timed:
    """`Outcome.deciding_s` is wall time, which other work on the machine inflates."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy, self.cpu_s = strategy, 0.0

    def decide(self, view: View) -> Decision:
        began = time.process_time()
        decision = self._strategy.decide(view)
        self.cpu_s += time.process_time() - began
        return decision


def cases() -> dict[str, sim.Testbed]:
    default = sim.Testbed.default()
    return {
        "batches": default.with_workload(batches=10),
        "stream": default.with_workload(batches=1, pipelines=30, arrival_gap_s=2.0),
    }


def measure(
    repeats: int, seed: int, advance: Callable[[int], None] = lambda steps: None
) -> list[dict[str, Any]]:
    """The strategies take turns on the same batches. Each figure is the median over the turns."""
    supplies, rows = Training(seed).supply(sim.Testbed.default(), STRATEGIES), []
    for case, testbed in cases().items():
        costs_s = np.empty((1 + repeats, len(STRATEGIES)))
        for turn, column in np.ndindex(costs_s.shape):
            timed = _Timed(catalogue.make(STRATEGIES[column], supplies))
            outcome = sim.simulate(testbed, timed, stream(seed, "comparison", turn))
            costs_s[turn, column] = timed.cpu_s / len(outcome.pipelines)
            advance(1)
        ours, peer = costs_s[1:].T  # the first turn loads the compiled code
        rows.append(
            {
                "case": case,
                "chance_s": np.median(ours),
                "guarded_s": np.median(peer),
                "cost_against_guarded": np.median(ours / peer),
            }
        )
    return rows
