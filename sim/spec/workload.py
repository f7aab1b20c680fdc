"""Batches of tasks: generated pipelines, or the user's own graph."""

from collections.abc import Generator, Hashable, Sequence
from dataclasses import dataclass
from math import inf

import networkx as nx
import numpy as np

from offload.formats.resources import CORES
from offload.strategies import Task
from sim.spec import replay
from sim.spec.preset import Preset
from sim.spec.settings import TestbedError
from sim.spec.testbed import Workload
from sim.spec.work import MIB, Work

# The interpreter and its libraries, beside the arrays that a preset measures.
_PROCESS_BYTES = 100 * MIB
_MEMORY_NOISE = 0.03


@dataclass(frozen=True)
class Batch:
    work: Sequence[Work]  # parents before children
    replicas: dict[str, list[str]]  # data set → the nodes that hold it as the batch begins


def batches(
    workload: Workload,
    nodes: Sequence[str],
    seed: np.random.SeedSequence,
    graph: nx.DiGraph | None,
) -> Generator[Batch, None, None]:
    """Endless batches of pipelines, or of the graph's tasks again and again.

    Tasks, noise and replicas each have a stream, so that testbeds which differ in their nodes
    still get the same tasks.
    """
    choices, noise, placement = (np.random.default_rng(child) for child in seed.spawn(3))
    source = _source(workload, graph)
    copies = len(nodes) if workload.copies == "all" else min(workload.copies, len(nodes))
    while True:
        work = _pipelines(workload, source, choices) if isinstance(source, Preset) else source
        if workload.noise:
            work = _with_noise(work, workload.noise, noise)
        replicas = {
            name: [nodes[i] for i in sorted(placement.permutation(len(nodes))[:copies])]
            if copies
            else []
            for name in dict.fromkeys(name for item in work for name in item.task.data)
        }
        yield Batch(work, replicas)


def kinds(workload: Workload, graph: nx.DiGraph | None) -> tuple[str, ...]:
    """Every kind of task that can arrive."""
    source = _source(workload, graph)
    if isinstance(source, Preset):
        return tuple(kind for step in source.steps for kind in step)
    return tuple(dict.fromkeys(item.task.kind for item in source))


def _source(workload: Workload, graph: nx.DiGraph | None) -> Preset | list[Work]:
    if graph is not None:
        return replay.work(graph)
    if workload.tasks is not None:
        return replay.work(replay.read(workload.tasks))
    preset = Preset.load(workload.preset) if workload.preset else Preset.default()
    if workload.branches > 1 and len(preset.steps) < 3:
        raise TestbedError(
            f"branches: a pipeline needs three steps to fork and join, and {workload.preset} "
            f"has {len(preset.steps)}"
        )
    return preset


def _with_noise(work: Sequence[Work], spread: float, rng: np.random.Generator) -> list[Work]:
    seconds = rng.gamma(spread**-2, spread**2, len(work)).tolist()
    memory = rng.gamma(_MEMORY_NOISE**-2, _MEMORY_NOISE**2, len(work)).tolist()
    return [
        Work(
            item.task, item.work_s * longer, item.cores, item.memory_bytes * larger, item.arrival_s
        )
        for item, longer, larger in zip(work, seconds, memory, strict=True)
    ]


def _pipelines(workload: Workload, preset: Preset, rng: np.random.Generator) -> list[Work]:
    names = list(preset.sources)
    taken = dict.fromkeys(names, 0)
    work, arrival_s = [], 0.0
    for number in range(1, workload.pipelines + 1):
        name = names[rng.integers(len(names))]
        recommended = preset.sources[name].recommended
        branches = []
        for _ in range(1 if workload.branches == 1 else 1 + rng.integers(workload.branches)):
            kinds = tuple(step[rng.integers(len(step))] for step in preset.steps)
            if workload.selection == "recommended":
                kinds = recommended[taken[name] % len(recommended)]
                taken[name] += 1
            branches.append(kinds)
        work += _pipeline(f"p{number}", preset, name, branches, arrival_s)
        arrival_s += workload.arrival_gap_s * rng.standard_exponential()
    return work


def _pipeline(
    pipeline: str, preset: Preset, name: str, branches: Sequence[Sequence[str]], arrival_s: float
) -> list[Work]:
    """`branches` are the methods of each. They share the first one's first and last steps.

    Each sends the last step an equal share of its input, so that every task has the input on
    which its cost was measured.
    """
    source, steps, work = preset.sources[name], len(branches[0]), []
    sent: list[dict[Hashable, float]] = [{}]  # by each task of the step before
    data: dict[str, float] = {name: source.data_bytes}
    for step in range(1, steps + 1):
        forked = len(branches) > 1 and 1 < step < steps
        if forked and len(sent) == 1:
            sent *= len(branches)
        elif len(sent) > 1 and not forked:
            sent = [{task: size / len(sent) for each in sent for task, size in each.items()}]
        for branch, after in enumerate(sent):
            kind = branches[branch][step - 1]
            cost = source.costs[kind]
            size = {"input_bytes": sum(after.values()) + sum(data.values())}
            cores = inf if kind in preset.parallel else 1.0
            label = f"{pipeline}-s{step}-b{branch + 1}" if forked else f"{pipeline}-s{step}"
            task = Task(label, kind, after, data, size, pipeline, {CORES: cores})
            memory = cost.memory_bytes + _PROCESS_BYTES
            work.append(Work(task, cost.work_s, cores, memory, arrival_s))
            sent[branch], data = {label: cost.output_bytes}, {}
    return work
