"""One run of consecutive batches on one design, and what is measured of it.

A sample is a batch. In a stream it is a pipeline, since that is what gets a promise.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from offload.records import COMPLETED, HAZARDS
from offload.strategies import TimeBalanced
from sim.comparison import catalogue as strategies
from sim.comparison.training import stream
from sim.designs.catalogue import Catalogue, Design, Pick
from sim.engine.outcome import Outcome
from sim.engine.simulation import simulate, simulated, split_seed
from sim.spec import workload
from sim.spec.testbed import Testbed, Workload
from sim.spec.work import Work

# The purposes of random numbers. The fresh ones are those of `compare`, which can repeat them.
SEARCH, FRESH = "scoring", "comparison"

# A run's batches, unless the catalogue gives them. In a stream, ten pipelines count as one.
_BATCHES, _WARM_UP_BATCHES, _PIPELINES_A_BATCH = 10, 20, 10


def batches_of(settings: Workload, seed: np.random.SeedSequence) -> Iterator[Sequence[Work]]:
    """The tasks that a simulation with this seed reports on. They are the same on any nodes."""
    batches = workload.batches(settings, [], split_seed(seed)[0], None)
    first = settings.warm_up_batches
    return (batch.work for batch in islice(batches, first, first + settings.batches))


def streamed(settings: Workload) -> int:
    """The pipelines in a batch if they arrive at different times, and otherwise 0."""
    work = next(batches_of(settings.replace(warm_up_batches=0), np.random.SeedSequence(0)))
    arrivals = {item.task.pipeline: item.arrival_s for item in reversed(work)}
    return len(arrivals) if len(set(arrivals.values())) > 1 else 0


def sustained(testbed: Testbed) -> Testbed:
    """With runs long enough to warm the nodes through, unless their length is given."""
    settings = testbed.workload
    scale = min(1.0, _PIPELINES_A_BATCH / (streamed(settings) or 1))
    lengths = {"batches": _BATCHES, "warm_up_batches": _WARM_UP_BATCHES}
    unset = lengths.keys() - settings.model_fields_set
    return testbed.with_workload(**{key: math.ceil(scale * lengths[key]) for key in unset})


@dataclass(frozen=True, eq=False)
class Job:
    """Simulates the cell (design, run, label). The label only tells saved cells apart."""

    catalogue: Catalogue
    strategy: strategies.Recipe
    seed: int
    purpose: str
    risk: float
    by_pipeline: bool
    # Whether `supplies` are made as for `compare`. If not, each design gets a short history.
    trained: bool = False
    supplies: strategies.Supplies | None = None

    def __call__(self, cell: Sequence[Any]) -> dict[str, Any]:
        design = tuple(Pick(*pick) for pick in cell[0])
        testbed, supplies = _prepare(self, design)
        # Of the built-in strategies, only those with a forecaster read the signals.
        signals = not strategies.is_built_in(self.strategy) or supplies.forecaster is not None
        made = strategies.make(self.strategy, supplies)
        seed = stream(self.seed, self.purpose, cell[1])
        with simulated(testbed, made, seed, signals=signals) as simulation:
            outcome = simulation.outcome(predictors=False)
        return _measure(outcome, self.by_pipeline)


@functools.lru_cache(maxsize=64)
def _prepare(job: Job, design: Design) -> tuple[Testbed, strategies.Supplies]:
    testbed = job.catalogue.testbed(design)
    if job.supplies or "history" not in strategies.needs(job.strategy):
        return testbed, job.supplies or strategies.Supplies(risk=job.risk)
    batches = min(testbed.workload.batches, _BATCHES) if job.by_pipeline else _BATCHES
    before = testbed.replace(drifts=()).with_workload(batches=batches)
    history = simulate(before, TimeBalanced(), stream(job.seed, "training", 0)).records
    return testbed, strategies.Supplies(history, risk=job.risk)


def _measure(outcome: Outcome, by_pipeline: bool) -> dict[str, Any]:
    """A sample that lost a task never ended, so its time is infinite."""
    batches, records = outcome.batches, outcome.records
    if by_pipeline:
        times = outcome.pipelines["latency_s"].fillna(np.inf)
        hazards = records.groupby(["batch", "pipeline"])[list(HAZARDS)].max()
    else:
        times = np.where(batches["abandoned"] > 0, np.inf, batches["makespan_s"])
        hazards = batches
    return {
        "time_s": times,
        "energy_j": batches["energy_j"].sum(),
        **{name: (hazards[name] > 0).sum() for name in HAZARDS},
        "spent_s": _spent(records),
    }


def _spent(records: pd.DataFrame) -> dict[str, float]:
    """Where the tasks' time went, from when each could have started."""
    # A later attempt waits from the end of the one before.
    since = records.groupby(["batch", "task"])["end_s"].shift().to_numpy()
    start, ready, download, seconds = (
        records[name].to_numpy() for name in ("start_s", "ready_s", "download_s", "seconds")
    )
    waits = start - np.fmax(ready, since)
    downloads, completed = np.fmin(waits, download), records["status"].to_numpy() == COMPLETED
    return {
        "running": seconds[completed].sum(),
        "queues": (waits - downloads).sum(),
        "downloads": downloads.sum(),
        "failures": seconds[~completed].sum(),
    }
