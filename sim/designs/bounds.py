"""What the tasks alone say of any design, with no simulation."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sim.comparison.training import stream
from sim.designs.runs import Job, batches_of
from sim.spec.hardware import REFERENCE_MHZ
from sim.spec.testbed import Node
from sim.spec.work import MIB, Work

Floats = NDArray[np.float64]
Nodes = Sequence[tuple[int, Node]]  # each kind, after its number

# Beside those of the runs, batches are drawn up to this many, or this many tasks.
_MORE_BATCHES, _MORE_TASKS = 4000, 160_000


class Bounds:
    """Lower bounds on times, which hold under any strategy.

    Arrays have a value for each sample of the job's first `runs`, in order, and then for many more
    that are never simulated. Downloads, throttling, background load and failures only add time,
    and are left out.
    """

    def __init__(self, job: Job, runs: int) -> None:
        base = self._base = job.catalogue.base
        self.runs, self.tasks = runs, 0  # the most tasks in a batch
        self._faster = math.prod(max(drift.speed, 1.0) for drift in base.drifts)
        hardware = (each.hardware for item in job.catalogue.items for each in item.variants)
        spans: dict[int, list[tuple[float, float]]] = {
            node.cores: [] for node in hardware if isinstance(node, Node)
        }
        sizes = []
        for sample in self._samples(job):
            sizes.append((sum(w.work_s for w in sample), max(w.memory_bytes for w in sample)))
            for cores, rows in spans.items():
                rows.append(_spans(sample, cores))
        self.work_s, self._memory_bytes = np.transpose(sizes).copy()
        self._spans = {cores: np.transpose(rows).copy() for cores, rows in spans.items()}

    def time_s(self, nodes: Nodes) -> Floats:
        return np.maximum(self.chain_s(nodes), self.load_s(nodes))

    def chain_s(self, nodes: Nodes) -> Floats:
        """The longest chain of tasks, at the highest speed and on the most cores."""
        chain_s: Floats = self._spans[max(node.cores for _, node in nodes)][0]
        return chain_s / max(self._speed(node) for _, node in nodes)

    def load_s(self, nodes: Nodes) -> Floats:
        """All the work, spread perfectly. A node that is not shared gives a task all its time."""
        cores = sum(number * self._speed(node) * node.cores for number, node in nodes)
        load_s: Floats = self.work_s / cores
        if any(self._base.capacities(node) for _, node in nodes):
            return load_s
        alone_s: Floats = self._spans[max(node.cores for _, node in nodes)][1]
        return np.maximum(load_s, alone_s / sum(n * self._speed(node) for n, node in nodes))

    def memory_exceeded(self, nodes: Nodes) -> float:
        """The share of samples with a task that passes the limit of every node by itself."""
        most = max(node.memory_mib for _, node in nodes) * MIB
        return float(np.mean(self._memory_bytes > most * self._base.memory_limit_percent / 100))

    def _speed(self, node: Node) -> float:
        return self._faster * node.speed * node.clock_mhz / REFERENCE_MHZ

    def _samples(self, job: Job) -> Iterator[list[Work]]:
        settings = self._base.workload
        for run in [*range(1, self.runs + 1), 0]:
            if not run:
                more = min(_MORE_BATCHES, math.ceil(_MORE_TASKS / self.tasks))
                settings = settings.replace(batches=more, warm_up_batches=0)
            for batch in batches_of(settings, stream(job.seed, job.purpose, run)):
                self.tasks = max(self.tasks, len(batch))
                samples: dict[Hashable, list[Work]] = defaultdict(list)
                for work in sorted(batch, key=lambda work: work.arrival_s):
                    samples[job.by_pipeline and work.task.pipeline].append(work)
                yield from samples.values()


def _spans(sample: Sequence[Work], cores: int) -> tuple[float, float]:
    """At a speed of 1: the longest chain of tasks, and the sum of their times."""
    ends: dict[Hashable, float] = {}
    total = 0.0
    for work in sample:
        seconds = work.work_s / min(work.cores, cores)
        ends[work.task.id] = seconds + max([0.0, *(ends.get(t, 0.0) for t in work.task.after)])
        total += seconds
    return max(ends.values()), total
