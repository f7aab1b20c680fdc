"""The history, and the forecaster, that strategies get before they are compared."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import offload
from offload.problems.arrays import check_probability
from offload.progress import PERCENT, in_percent
from offload.strategies import Random, TimeBalanced
from sim.comparison import catalogue, testbeds
from sim.comparison.factorial import run_factorial
from sim.engine.simulation import simulate
from sim.runner import Progress, no_progress
from sim.spec.testbed import Testbed

_REPLAY_SAMPLES = 3840
_REPLAY_RUNS = (2, 128)  # the fewest and the most


def stream(seed: int, purpose: str, *index: int) -> np.random.SeedSequence:
    """Random numbers for one purpose, so that no batch that is scored was also learned from."""
    key = ("training", "scoring", "comparison", "testbeds").index(purpose)
    return np.random.SeedSequence(seed, spawn_key=(key, *index))


def training_history(testbed: Testbed, seed: int = 0) -> pd.DataFrame:
    """The records that `compare` lets strategies learn from. It scores them on other batches.

    They are the factorial's; for replayed tasks, those of random and time-balanced runs. Both are
    from before the testbed's drifts.
    """
    if testbed.workload.tasks is None:
        return run_factorial(testbed, stream(seed, "training")).records
    testbed = testbed.replace(drifts=())
    runs: list[pd.DataFrame] = []
    fewest, most = _REPLAY_RUNS
    while len(runs) < fewest or (len(runs) < most and sum(map(len, runs)) < _REPLAY_SAMPLES):
        strategy = TimeBalanced() if len(runs) % 2 else Random()
        outcome = simulate(testbed, strategy, stream(seed, "training", len(runs)))
        runs.append(outcome.records.assign(run=len(runs) + 1))
    return pd.concat(runs, ignore_index=True)


def fit_forecaster(
    history: pd.DataFrame, seed: int, progress: Progress, *, replay: bool = True
) -> offload.Forecaster:
    with progress(f"Fitting the forecaster to {len(history):,} records", PERCENT) as advance:
        return offload.Forecaster(seed=seed).fit(history, in_percent(advance), replay=replay)


@dataclass(frozen=True)
class Training:
    """How strategies are prepared. A `model` stands in for the fit."""

    seed: int = 0
    risk: float = 0.05
    learn_every: int | None = None
    model: offload.Forecaster | Path | None = None

    def __post_init__(self) -> None:
        check_probability("risk", self.risk)

    def describe(self) -> dict[str, Any]:
        """All of it that a result depends on."""
        given = self.model
        model = testbeds.digest(given) if isinstance(given, Path | None) else joblib.hash(given)
        return vars(self) | {"model": model, "fogcast": metadata.version("fogcast")}

    def supply(
        self,
        testbed: Testbed,
        strategies: Iterable[catalogue.Recipe],
        progress: Progress = no_progress,
    ) -> catalogue.Supplies:
        """Only what some strategy asks for is made."""
        recipes = list(strategies)
        needs = {need for recipe in recipes for need in catalogue.needs(recipe)}
        forecaster = (
            offload.Forecaster.load(self.model) if isinstance(self.model, Path) else self.model
        )
        fitting = "forecaster" in needs and forecaster is None
        history = None
        if fitting or "history" in needs:
            with progress("Simulating a history to learn from", 1):
                history = training_history(testbed, self.seed)
            if fitting:
                # The built-in strategies leave the log's replay out of their track record.
                own = (recipe for recipe in recipes if not catalogue.is_built_in(recipe))
                replay = any("forecaster" in catalogue.needs(recipe) for recipe in own)
                forecaster = fit_forecaster(history, self.seed, progress, replay=replay)
        return catalogue.Supplies(history, forecaster, self.risk, self.learn_every)
