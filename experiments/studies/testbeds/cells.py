"""One cell: a strategy's run of consecutive batches on one testbed."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import sim
from experiments.studies.testbeds.generator import SETTLING_BATCHES, draw_testbed
from offload import Forecaster
from offload.records import HAZARDS
from offload.strategies import Chance, Guarded
from sim.comparison import training
from sim.comparison.training import stream

RISK = 0.05
SUBJECT, RIVAL = STRATEGIES = ("chance", "guarded")


@dataclass(frozen=True)
class Job:
    seed: int
    promises: int

    def testbed(self, number: int) -> sim.Testbed:
        return draw_testbed(number, self.seed, self.promises)

    def seed_of(self, number: int) -> int:
        """Of a testbed's history and run. With one seed for all, they would share their luck."""
        return int(stream(self.seed, "testbeds", number, 0).generate_state(1)[0])

    def __call__(self, cell: Mapping[str, Any]) -> dict[str, Any]:
        """The first replication that `sim.compare` makes of this testbed with its seed."""
        number, name, began = cell["testbed"], cell["strategy"], time.perf_counter()
        testbed, seed = self.testbed(number), self.seed_of(number)
        history = training.training_history(testbed, seed)
        # The strategies leave out the log's replay, which would be a third of the fit.
        strategy = (
            Chance(Forecaster(seed).fit(history, replay=False), risk=RISK)
            if name == SUBJECT
            else Guarded(history)
        )
        training_s = time.perf_counter() - began
        outcome = sim.simulate(testbed, strategy, stream(seed, "comparison", 1))
        return {
            "batches": measure(testbed, outcome).to_dict("list"),
            "seconds": {
                "training_s": training_s,
                "deciding_s": outcome.deciding_s,
                "cell_s": time.perf_counter() - began,
            },
        }


def measure(testbed: sim.Testbed, outcome: sim.Outcome) -> pd.DataFrame:
    """A row for each batch. `time_s` is its makespan, or in a stream its pipelines' mean latency.

    A promise is missed too if a task of its batch or pipeline was given up.
    """
    batches = outcome.batches
    if testbed.workload.arrival_gap_s:
        rows = outcome.pipelines.rename(columns={"latency_s": "time_s"})
        kept = rows["time_s"] <= rows["promised_s"]
    else:
        rows = batches.rename(columns={"makespan_s": "time_s"})
        kept = (rows["time_s"] <= rows["promised_s"]) & (rows["abandoned"] == 0)
    table = (
        rows.assign(missed=rows["promised_s"].notna() & ~kept)
        .replace(np.inf, np.nan)
        .groupby("batch")
        .agg(
            time_s=("time_s", "mean"),
            promised_s=("promised_s", "mean"),
            promises=("promised_s", "count"),
            missed=("missed", "sum"),
        )
    )
    table = batches[["batch", *HAZARDS, "abandoned"]].join(table, on="batch")
    table["counted"] = True
    for drift in testbed.drifts:
        table["counted"] &= ~(table["batch"] - drift.batch).between(0, SETTLING_BATCHES - 1)
    return table
