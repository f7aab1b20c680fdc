"""Running every strategy on every testbed, with the same random numbers in each replication."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from offload.runtime.pipelines import COLUMNS
from offload.runtime.protocol import FELL_BACK
from sim.comparison import catalogue
from sim.comparison.catalogue import Recipe, Supplies
from sim.comparison.statistics import all_differences, summarise
from sim.comparison.training import stream
from sim.engine.simulation import simulated
from sim.runner import Finished, Runner
from sim.spec.testbed import Testbed

_GANTT_COLUMNS = ["node", "pipeline", "start_s", "end_s", "arrival_s", "overheated", "status"]
_PIPELINE_COLUMNS = ["strategy", "replication", *COLUMNS, "testbed"]


@dataclass(frozen=True)
class Comparison:
    """The tables of `compare`."""

    batches: pd.DataFrame  # a row for each testbed, strategy, replication and batch
    timings: pd.DataFrame  # wall seconds spent deciding, for each simulation
    examples: dict[tuple[str, str], pd.DataFrame]  # by testbed and strategy: the first batch
    failures: list[str]  # a line for each strategy that failed on a testbed
    # A row for each testbed, strategy, replication, batch and pipeline.
    pipelines: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_PIPELINE_COLUMNS))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each testbed and strategy."""
        return summarise(self.batches, self.pipelines)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Paired differences, with 95% intervals."""
        return all_differences(self.batches)


@dataclass(frozen=True)
class _Job:
    testbeds: Mapping[str, Testbed]
    strategies: Mapping[str, Recipe]
    supplies: Mapping[str, Supplies]
    seed: int

    def __call__(self, cell: Sequence[Any]) -> dict[str, Any]:
        testbed, strategy, replication, _ = cell
        made = catalogue.make(self.strategies[strategy], self.supplies[testbed])
        seed = stream(self.seed, "comparison", replication)
        with simulated(self.testbeds[testbed], made, seed) as simulation:
            outcome = simulation.outcome(predictors=False)
        fell_back = {b for b, _, note in simulation.cluster.notes if note.startswith(FELL_BACK)}
        batches = [
            row._asdict() | {"fell_back": int(row.batch in fell_back)} for row in outcome.rows()
        ]
        result: dict[str, Any] = {"batches": batches, "deciding_s": outcome.deciding_s}
        result["pipelines"] = simulation.cluster.pipelines.rows(outcome.records)
        if replication == 1:
            first = outcome.records[outcome.records["batch"] == 1]
            result["example"] = first[_GANTT_COLUMNS].to_dict("list")
        return result


def replicate(
    testbeds: Mapping[str, Testbed],
    strategies: Mapping[str, Recipe],
    supplies: Mapping[str, Supplies],
    replications: int,
    seed: int,
    runner: Runner,
) -> Comparison:
    """`supplies` are by testbed. A simulation that fails is reported, and the rest go on."""
    # With this in its key, a saved cell is not taken for that of a strategy edited since.
    versions = {name: catalogue.fingerprint(recipe) for name, recipe in strategies.items()}
    cells = [
        (testbed, strategy, replication, versions[strategy])
        for replication in range(1, replications + 1)
        for testbed in testbeds
        for strategy in strategies
    ]
    label = f"Simulating {replications} replications of {', '.join(strategies)}"
    finished = runner.run(label, _Job(testbeds, strategies, supplies, seed), cells)
    order = {arm: place for place, arm in enumerate(dict.fromkeys(cell[:2] for cell in cells))}
    rows, pipelines, timings, examples = [], [], [], {}
    for cell, result in sorted(finished.results, key=lambda pair: order[pair[0][:2]]):
        testbed, strategy, replication, _ = cell
        key = {"strategy": strategy, "replication": replication}
        for batch in result["batches"]:
            number = batch.pop("batch")
            rows.append(key | batch | {"testbed": testbed, "batch": number})
        # Cells that earlier releases saved have no pipelines.
        pipelines += [(strategy, replication, *row, testbed) for row in result.get("pipelines", ())]
        seconds = result["deciding_s"]
        timings.append({"step": "deciding", "testbed": testbed, **key, "seconds": seconds})
        if "example" in result:
            examples[testbed, strategy] = pd.DataFrame(result["example"])
    table = pd.DataFrame(pipelines, columns=_PIPELINE_COLUMNS)
    return Comparison(
        pd.DataFrame(rows), pd.DataFrame(timings), examples, _grouped(finished), table
    )


def _grouped(finished: Finished) -> list[str]:
    """A line for each strategy that failed on a testbed, with its first error."""
    arms: dict[tuple[str, str], list[tuple[int, str]]] = {}
    for (testbed, strategy, replication, _), error in finished.failures:
        arms.setdefault((testbed, strategy), []).append((replication, error))
    return [
        f"{strategy} on {testbed} failed in {len(errors)} replication(s), "
        f"first in replication {errors[0][0]}: {errors[0][1]}"
        for (testbed, strategy), errors in arms.items()
    ]
