"""The factorial as a study of its own, with any levels and any strategies."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

import sim
from experiments.studies.factorial import page
from experiments.studies.factorial.analysis import anova, effects, varied
from experiments.studies.factorial.effects import RESPONSES
from experiments.studies.findings import Findings, failures
from offload import InputError
from sim.comparison import catalogue, factorial, testbeds
from sim.comparison.factorial import FACTORS, Levels
from sim.comparison.training import Training, stream
from sim.runner import Runner


def read_levels(given: Mapping[str, Sequence[str] | None]) -> Levels:
    """From options such as `--copies all,3`. A factor that is not given has the paper's levels."""
    levels = dict(FACTORS)
    for name, texts in given.items():
        if texts:
            words = [word.strip() for text in texts for word in text.split(",")]
            counts = name != "offloading"
            levels[name] = [int(word) if counts and word.isdecimal() else word for word in words]
            if len(set(levels[name])) < len(words):
                raise InputError(f"--{name} repeats a level: {', '.join(words)}")
    if not varied(levels):
        raise InputError("every factor has one level; give one of them two, or use fogcast compare")
    return levels


@dataclass(frozen=True)
class Experiment:
    testbed: sim.Testbed
    levels: Levels
    replicates: int
    batches: int
    training: Training

    def __post_init__(self) -> None:
        for run in factorial.list_runs(self.levels, 1):
            factorial.vary(self.testbed, run, self.batches)  # A bad level is refused at once.

    @property
    def strategies(self) -> Sequence[str]:
        return self.levels["offloading"]

    def settings(self) -> dict[str, Any]:
        return {
            **self.training.describe(),
            **self.levels,
            "batches": self.batches,
            "strategies": {name: self._fingerprint(name) for name in self.strategies},
            "testbed": testbeds.describe(self.testbed),
        }

    @staticmethod
    def _fingerprint(name: str) -> str:
        catalogue.needs(name)  # An unknown name gets its own message.
        return catalogue.fingerprint(name)


@dataclass(frozen=True)
class _Job:
    experiment: Experiment
    supplies: catalogue.Supplies

    def __call__(self, run: Mapping[str, Any]) -> dict[str, Any]:
        """The runs are those of `fogcast run`, unless a strategy has learned from those."""
        experiment, began = self.experiment, time.perf_counter()
        learned = self.supplies.history is not None or self.supplies.forecaster is not None
        outcome = sim.simulate(
            factorial.vary(experiment.testbed, run, experiment.batches),
            catalogue.make(run["offloading"], self.supplies),
            stream(experiment.training.seed, "scoring" if learned else "training", run["run"] - 1),
        )
        return {
            "means": factorial.measure(outcome),
            "records": outcome.records.to_dict("list"),
            "seconds": {"run_s": time.perf_counter() - began, "deciding_s": outcome.deciding_s},
        }


def run(experiment: Experiment, runner: Runner) -> Findings:
    levels, planned = (
        experiment.levels,
        factorial.list_runs(experiment.levels, experiment.replicates),
    )
    # The paper's two strategies begin knowing nothing. Beside any other, all get the same history.
    supplies = catalogue.Supplies()
    if not set(experiment.strategies) <= set(FACTORS["offloading"]):
        supplies = experiment.training.supply(
            experiment.testbed, experiment.strategies, runner.progress
        )
    finished = runner.run(f"Simulating {len(planned)} runs", _Job(experiment, supplies), planned)
    failed = failures(finished)
    runs = pd.DataFrame(cell | result["means"] for cell, result in finished.results)
    # The analysis needs as many runs of every treatment, so it takes only whole replicates.
    whole = runs[~runs["replicate"].isin([cell["replicate"] for cell, _ in finished.failures])]
    tables = _analyse(whole, levels) if len(whole) else {}
    tables["runs"] = runs
    tables["records"] = factorial.join_records(
        {cell["run"]: pd.DataFrame(result["records"]) for cell, result in finished.results}
    )
    tables["timings"] = pd.DataFrame({"run": c["run"], **r["seconds"]} for c, r in finished.results)
    return Findings(
        "The factorial experiment, simulated",
        page.answer(tables.get("anova"), whole, levels),
        page.overview(runs, levels),
        tables,
        page.sections(tables["anova"], whole, levels) if len(whole) else [],
        failed,
    )


def _analyse(runs: pd.DataFrame, levels: Levels) -> dict[str, pd.DataFrame]:
    parts = {"anova": {name: anova(runs, name, levels) for name in RESPONSES}}
    if max(map(len, levels.values())) == 2:
        parts["effects"] = {name: effects(runs, name, levels=levels) for name in RESPONSES}
    return {
        name: pd.concat(tables, names=["response", None]).reset_index("response")
        for name, tables in parts.items()
    }
