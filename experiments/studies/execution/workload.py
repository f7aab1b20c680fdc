"""Batches of the real pipelines, as graphs of callables with their data."""

import os
import time
import warnings
from dataclasses import dataclass
from functools import partial

import networkx as nx
import numpy as np

from experiments.pipelines import process
from experiments.pipelines.methods import FEATURES_PER_CHANNEL, SELECTED, STEPS
from offload.execution.messages import SLOWDOWN

# Fewer parts than this would leave some method too few to learn from.
_FEWEST_PARTS = 2 * SELECTED


@dataclass(frozen=True)
class Size:
    """Of a batch. The simulated testbed's data has a `scale` of 1, and four `channels`."""

    pipelines: int
    scale: float  # of the number of parts that each machine yields
    channels: int  # how many of each part's signals are used

    def data(self, source: str, rng: np.random.Generator) -> process.Parts:
        count = max(_FEWEST_PARTS, round(self.scale * process.PARTS[source]))
        parts = process.generate(count, rng)
        return parts.with_values(parts.values[:, : self.channels])


@dataclass(frozen=True)
class Batch:
    graph: nx.DiGraph
    data: dict[str, process.Parts]
    replicas: dict[str, list[str]]

    @property
    def last_steps(self) -> list[str]:
        return [task for task, children in self.graph.out_degree if not children]


def run_step(step: int, kind: str, parts: process.Parts) -> process.Parts:
    """Run a method. A worker with a slowdown of k then waits until k times its CPU time is up."""
    began, used = time.perf_counter(), time.thread_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "n_quantiles")
        output = STEPS[step][kind].run(parts)
    due = began + float(os.environ.get(SLOWDOWN, 1)) * (time.thread_time() - used)
    time.sleep(max(0.0, due - time.perf_counter()))
    return output


def warm_up() -> None:
    """Run each method once, so that no task that is timed pays for an import."""
    parts = Size(1, 0, 1).data(min(process.PARTS), np.random.default_rng(0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for step in STEPS:
            parts = [method.run(parts) for method in step.values()][-1]


def draw(size: Size, nodes: list[str], rng: np.random.Generator) -> Batch:
    """Random pipelines on new data from random machines. Each data set is on one random node."""
    batch = Batch(nx.DiGraph(), {}, {})
    widths = (*[size.channels * FEATURES_PER_CHANNEL] * 2, SELECTED, 1)  # of each step's output
    for number in range(1, size.pipelines + 1):
        source = str(rng.choice(list(process.PARTS)))
        if source not in batch.data:
            batch.data[source] = size.data(source, rng)
            batch.replicas[source] = [nodes[rng.integers(len(nodes))]]
        parts = batch.data[source]
        given, tasks = parts.nbytes, [f"p{number}-s{step + 1}" for step in range(len(STEPS))]
        for step, (task, width) in enumerate(zip(tasks, widths, strict=True)):
            kind = str(rng.choice(list(STEPS[step])))
            output = parts.quality.nbytes + len(parts.quality) * width * parts.values.itemsize
            batch.graph.add_node(
                task,
                function=partial(run_step, step, kind),
                kind=kind,
                pipeline=f"p{number}",
                predictors={"input_bytes": given},
                output_bytes=output,
            )
            given = output
        batch.graph.nodes[tasks[0]]["data"] = source
        nx.add_path(batch.graph, tasks)
    return batch
