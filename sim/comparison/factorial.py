"""The factors, and a simulation for each combination of their levels."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.strategies import Random, Strategy, TimeBalanced
from sim.engine.outcome import Outcome
from sim.engine.simulation import simulate
from sim.spec.testbed import Testbed

Levels = Mapping[str, Sequence[Any]]

FACTORS: Levels = {
    "selection": ("random", "recommended"),
    "pipelines": (5, 10),
    "copies": ("all", 3),
    "offloading": ("random", "time-balanced"),
}
REPLICATES = 2
# 32 runs of four batches make 3,840 samples, near the paper's 3,407.
BATCHES = 4
_OFFLOADING: dict[str, Callable[[], Strategy]] = {"random": Random, "time-balanced": TimeBalanced}


@dataclass(frozen=True)
class Factorial:
    runs: pd.DataFrame  # a row for each run: its levels and the means over its batches
    records: pd.DataFrame  # every task, with its `run`


def run_factorial(
    testbed: Testbed, seed: np.random.SeedSequence, replicates: int = REPLICATES
) -> Factorial:
    """Each run has random numbers of its own, so that the replicates measure pure error."""
    runs, rows, records = list_runs(FACTORS, replicates), [], []
    for run, stream in zip(runs, seed.spawn(len(runs)), strict=True):
        strategy = _OFFLOADING[run["offloading"]]()
        outcome = simulate(vary(testbed, run, BATCHES), strategy, stream)
        rows.append(run | measure(outcome))
        records.append(outcome.records)
    return Factorial(pd.DataFrame(rows), join_records(dict(enumerate(records, 1))))


def list_runs(levels: Levels, replicates: int) -> list[dict[str, Any]]:
    """Replicate by replicate, so that more replicates only add runs at the end."""
    product = itertools.product(range(1, replicates + 1), *levels.values())
    names = ("run", "replicate", *levels)
    return [dict(zip(names, (run, *rest), strict=True)) for run, rest in enumerate(product, 1)]


def vary(testbed: Testbed, run: Mapping[str, Any], batches: int) -> Testbed:
    if testbed.workload.tasks is not None:
        raise InputError("the factorial varies pipelines; for replayed tasks, use fogcast compare")
    workload = {name: run[name] for name in FACTORS if name != "offloading"}
    return testbed.replace(drifts=()).with_workload(**workload, batches=batches, warm_up_batches=0)


def measure(outcome: Outcome) -> dict[str, Any]:
    means = outcome.batches.drop(columns=["batch", "promised_s", "tasks"]).mean()
    return {"samples": len(outcome.records), **means}


def join_records(by_run: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(by_run, names=["run", None]).reset_index("run").reset_index(drop=True)
