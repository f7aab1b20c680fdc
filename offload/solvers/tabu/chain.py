"""A small population of plans, each the best of one tabu search from a blend of two others.

That is a memetic algorithm: crossover, with tabu search as the local search.
"""

import math
from typing import NamedTuple

import numpy as np

from offload.plans.layout import Layout
from offload.problems.arrays import Ints
from offload.solvers.heuristics import Estimates
from offload.solvers.inner import new_stream
from offload.solvers.ranks import by_ready_priority
from offload.solvers.tabu.descent import TabuSettings, TabuState, descend
from offload.solvers.tabu.state import Shop, new_memory, new_schedule

# Each search draws its settings between these, since no one setting suits every problem.
_LEAST = TabuSettings(pair_tenure=3.0, node_tenure=2.0, work_weight=0.1)
_MOST = TabuSettings(pair_tenure=9.0, node_tenure=12.0, work_weight=1.2)

# A search ends after this many steps a task without a better plan.
_PATIENCE = 15

_MOST_MEMBERS = 30

# Until this share of the run, a short population is filled up from random plans.
_RANDOM_STARTS_SHARE = 0.3

# Of two plans that differ in less than this share of their tasks, only the better stays.
_ALIKE = 0.05


class _Member(NamedTuple):
    record: tuple[float, float]  # the makespan and the total work
    layout: Layout
    links: Ints  # (tasks,): a number for the task's node and the task before it


class Population:
    batch = 256

    def __init__(self, estimates: Estimates, shop: Shop, generator: np.random.Generator) -> None:
        tasks = len(shop.seconds)
        self._structure, self._shop, self._generator = estimates.structure, shop, generator
        self.state = TabuState(
            new_schedule(shop),
            new_memory(shop),
            Layout(np.zeros(tasks, np.int64), np.zeros(tasks, np.int64)),
            np.full(2, np.inf),
            np.zeros(4, np.int64),
            np.zeros(1),
            np.zeros(tasks, np.uint32),
            np.zeros(tasks + 1, np.bool_),
            new_stream(generator),
        )
        self._members: list[_Member] = []
        self._settings = _LEAST
        self._step = self._improved_at = 0

    @property
    def best(self) -> Layout:
        return min([self._current(), *self._members], key=lambda member: member.record).layout

    @property
    def rank(self) -> tuple[int, float]:
        return 0, math.log(self.value + 1e-30)

    @property
    def value(self) -> float:
        return min([float(self.state.record[0]), *(m.record[0] for m in self._members[:1])])

    def adopt(self, layout: Layout) -> None:
        if self._step:
            self._admit(self._current(), _MOST_MEMBERS)
        self._begin(layout)

    def advance(self, moves: int, progress: float, planned: float) -> None:
        before = self.state.record[0]
        descend(self._shop, self.state, self._settings, self._step, moves)
        self._step += moves
        if self.state.record[0] < before:
            self._improved_at = self._step
        patience = _PATIENCE * len(self._shop.seconds)
        if self._step - self._improved_at >= patience:
            # A longer run affords more members, and they thin out so that it ends on the best.
            size = min(_MOST_MEMBERS, 1.2 * math.sqrt(planned / patience)) * (1 - 0.7 * progress)
            self._admit(self._current(), max(2, round(size)))
            wanted = max(2, round(size)) if progress < _RANDOM_STARTS_SHARE else 2
            self._begin(self._offspring(fresh=len(self._members) < wanted))

    def _current(self) -> _Member:
        makespan, work = self.state.record.tolist()
        order, node = (part.copy() for part in self.state.best)
        by_node = order[np.argsort(node[order], kind="stable")]
        links = node * len(node)
        links[by_node] += np.roll(by_node, 1)
        return _Member((makespan, work), Layout(order, node), links)

    def _begin(self, layout: Layout) -> None:
        plan = self.state.plan
        plan.order[:], plan.node[:] = layout
        settings = np.exp(self._generator.uniform(np.log(_LEAST), np.log(_MOST)))
        self._settings = TabuSettings(*settings.tolist())
        # Skipping ahead lifts every ban of the last search.
        self._step = self._improved_at = self._step + 1000
        descend(self._shop, self.state, self._settings, self._step, 0)

    def _admit(self, new: _Member, size: int) -> None:
        kept = [new]
        for member in self._members:
            if np.mean(member.links != new.links) >= _ALIKE:
                kept.append(member)
            elif member.record < new.record:
                return
        self._members = sorted(kept, key=lambda member: member.record)[:size]

    def _offspring(self, fresh: bool) -> Layout:
        """A blend of two members, or of one and a random plan.

        A weighted mean of the places in two topological orders gives a topological order.
        """
        generator = self._generator
        picks = generator.permutation(len(self._members))
        first = self._members[picks[0]].layout
        second = self._random() if fresh else self._members[picks[1]].layout
        share = generator.uniform(0.3, 0.7)
        places = share * np.argsort(first.order) + (1 - share) * np.argsort(second.order)
        node = np.where(generator.random(len(places)) < share, first.node, second.node)
        return Layout(np.argsort(places, kind="stable"), node)

    def _random(self) -> Layout:
        generator, seconds = self._generator, self._shop.seconds
        order = by_ready_priority(self._structure, generator.random(len(seconds)))
        return Layout(order, (seconds * generator.lognormal(0, 0.3, seconds.shape)).argmin(axis=1))
