"""Learn on a cluster, then run new batches under each strategy and under Dask's scheduling."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import offload
from bsmrmr.files import set_aside
from experiments.pipelines.methods import score
from experiments.studies.execution import native, workload
from offload.execution.errors import ExecutionError
from offload.execution.local import names
from offload.execution.run import Execution, execute
from offload.formats.resources import CORES
from offload.formats.tables import write_table
from offload.records import HAZARDS
from offload.strategies import Random, TimeBalanced
from sim.comparison import catalogue
from sim.comparison.training import fit_forecaster, stream
from sim.runner import Progress

DASK = "dask"
# Dask, too, learns how long each kind takes. It gets this many of the training batches.
_DASK_TRAINING = 3
_COLUMNS = (
    *("strategy", "replication", "makespan_s", "promised_s", *HAZARDS, "energy_j"),
    *("planning_s", "deciding_s", "batch", "score"),
)


@dataclass(frozen=True)
class Trial:
    client: Any
    out: Path
    size: workload.Size
    seed: int
    progress: Progress
    cores: int = 1  # how many tasks each worker runs at once

    @property
    def _capacities(self) -> dict[str, int] | None:
        return {CORES: self.cores} if self.cores > 1 else None

    def prepare(self) -> None:
        """Check that each worker can run the pipelines, and only then set earlier files aside."""
        workers = names(self.client)
        if not workers:
            raise offload.InputError("the cluster has no workers; start one with `dask worker`")
        with self.progress(f"Loading the pipelines on {len(workers)} worker(s)", 1):
            futures = [
                self.client.submit(workload.warm_up, workers=[address], pure=False)
                for address in workers
            ]
            native.gather(self.client, futures, "loading fogcast on every worker")
            if self._capacities:
                self._warm_up_processes(workers.values())
        for name in ("records.csv", "comparison.csv", "differences.csv", "model.fogcast"):
            if (path := self.out / name).exists():
                warnings.warn(f"the earlier {path} is kept as {set_aside(path)}", stacklevel=2)

    def learn(self, batches: int, strategies: Sequence[str], risk: float) -> catalogue.Supplies:
        """Random placements try each kind everywhere; balanced ones load the nodes as plans do."""
        runs: list[pd.DataFrame] = []
        with self.progress(f"Running {batches} batch(es) to learn from", batches) as advance:
            for number in range(batches):
                batch = self._draw("training", number)
                strategy = TimeBalanced(pd.concat(runs)) if number % 2 else Random()
                runs.append(self._execute(batch, strategy, "training", number).records)
                if number >= batches - _DASK_TRAINING:
                    native.run(batch, self.client)
                advance(1)
        history = pd.concat(runs, ignore_index=True)
        planners = [name for name in strategies if "forecaster" in catalogue.needs(name)]
        if not planners:
            return catalogue.Supplies(history, None, risk)
        forecaster = fit_forecaster(history, self.seed, self.progress)
        forecaster.save(self.out / "model.fogcast")
        supplies = catalogue.Supplies(history, forecaster, risk)
        # The first plan loads the solver, or even compiles it, which is no cost of a batch.
        with self.progress("Rehearsing a plan", 1):
            rehearsal = self._draw("training", batches)
            self._execute(rehearsal, catalogue.make(planners[0], supplies), "training", batches)
        return supplies

    def compare(
        self, batches: int, strategies: Sequence[str], supplies: catalogue.Supplies
    ) -> pd.DataFrame:
        """A row for each batch and arm. The arms take turns to go first."""
        arms, rows = [*strategies, DASK], []
        learners: dict[str, offload.Strategy] = {}
        with self.progress(
            f"Running {batches} batch(es) under {', '.join(arms)}", batches
        ) as advance:
            for number in range(1, batches + 1):
                batch, first = self._draw("comparison", number), number % len(arms)
                ran = {
                    a: self._run(batch, a, supplies, number, learners)
                    for a in arms[first:] + arms[:first]
                }
                rows += [{"strategy": arm, "replication": number, **ran[arm]} for arm in arms]
                table = pd.DataFrame(rows, columns=_COLUMNS)
                table = table.astype(
                    dict.fromkeys(("batch", *HAZARDS), "Int64") | {"promised_s": float}
                )
                write_table(table, self.out / "comparison.csv")
                advance(1)
        return table

    def _warm_up_processes(self, nodes: Iterable[str]) -> None:
        """The imports take so long that these tasks overlap, and so each gets its own process."""
        plan = offload.Plan({node: [(node, k) for k in range(self.cores)] for node in nodes})
        graph = nx.DiGraph()
        graph.add_nodes_from(plan.assignment, function=workload.warm_up)
        execute(graph, self.client, plan, capacities=self._capacities)

    def _run(
        self,
        batch: workload.Batch,
        arm: str,
        supplies: catalogue.Supplies,
        number: int,
        learners: dict[str, offload.Strategy],
    ) -> dict[str, Any]:
        """A strategy that learns from a run is kept in `learners` for the next batch."""
        row: dict[str, Any]
        if arm == DASK:
            outputs, makespan_s = native.run(batch, self.client)
            row = {"makespan_s": makespan_s, "planning_s": 0.0}
        else:
            strategy = learners.get(arm) or catalogue.make(arm, supplies)
            if hasattr(strategy, "run_ended"):
                learners[arm] = strategy
            ran = self._execute(batch, strategy, "comparison", number)
            times = ("makespan_s", "promised_s", "planning_s", "deciding_s")
            outputs, row = ran.outputs, {name: getattr(ran, name) for name in times}
            row |= {name: ran.records[name].sum(min_count=1) for name in HAZARDS}
            row["batch"] = ran.records["batch"].iloc[0]
        return row | {"score": np.mean([score(outputs[task]) for task in batch.last_steps])}

    def _draw(self, purpose: str, number: int) -> workload.Batch:
        nodes = sorted(names(self.client).values())
        if not nodes:
            raise ExecutionError("every worker has left the cluster")
        rng = np.random.default_rng(stream(self.seed, purpose, number))
        return workload.draw(self.size, nodes, rng)

    def _execute(
        self, batch: workload.Batch, strategy: offload.Strategy, purpose: str, number: int
    ) -> Execution:
        up = set(names(self.client).values())
        return execute(
            batch.graph,
            self.client,
            strategy,
            capacities=self._capacities,
            data=batch.data,
            replicas={name: [n for n in held if n in up] for name, held in batch.replicas.items()},
            keep=batch.last_steps,
            records=self.out / "records.csv",
            seed=int(stream(self.seed, purpose, number, 0).generate_state(1)[0]),
        )
