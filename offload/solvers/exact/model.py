"""The sample-average model: one choice of nodes and orders, and a timetable for each scenario."""

from itertools import combinations

import numpy as np

from offload.plans.layout import Layout
from offload.problems.arrays import Floats
from offload.problems.problem import Problem
from offload.solvers.exact.numbers import Numbers
from offload.solvers.exact.program import Program
from offload.solvers.exact.size import ancestry
from offload.solvers.goal import ROUNDING, Goal, Limit, tolerated
from offload.solvers.ranks import by_ready_priority

Sum = list[tuple[int, float]]


class Model:
    """Writes a problem's plans into `program`, and reads them back from its solutions."""

    def __init__(self, program: Program, problem: Problem, numbers: Numbers) -> None:
        self._program, self._problem, self._numbers = program, problem, numbers
        # For each task, {node: whether it runs there}.
        self._runs_on = [
            {node: program.binary() for node in np.flatnonzero(row).tolist()}
            for row in problem.structure.allowed
        ]
        for choices in self._runs_on:
            program.exactly([(choice, 1) for choice in choices.values()], 1)
        # {(a, b): whether a runs before b on one node}, for pairs that the graph leaves unordered.
        self._precedes: dict[tuple[int, int], int] = {}
        self._order_pairs()
        self._delays = [self._delay(edge) for edge in range(len(numbers.transfers))]
        self._start: list[list[int]] = []
        self._finish: list[list[int]] = []
        self._makespan: list[int] = []
        for draw in range(len(numbers.horizon)):
            self._add_times(draw)
            self._follow_graph(draw)
            self._keep_apart(draw)
            self._bound_by_loads(draw)

    def hold(self, limit: Limit, events: int) -> None:
        """Let the limit's event happen in at most `events` scenarios."""
        program, counted = self._program, []
        for draw, horizon in enumerate(self._numbers.horizon):
            if limit.deadline_s is None:
                flags = self._problem.hazards[limit.name].margins[draw] > 0
                counted.append(happens := program.real(0, 1))
                for task in np.flatnonzero(flags.any(axis=1)).tolist():
                    program.at_most([*self._chosen(task, flags[task]), (happens, -1)], 0)
                continue
            due = limit.deadline_s * (1 + ROUNDING) / self._numbers.unit_s
            if horizon > due:
                counted.append(happens := program.binary())
                ends = [self._makespan[draw]]
                if limit.tasks is not None:
                    ends = [self._finish[draw][task] for task in limit.tasks]
                for end in ends:
                    program.at_most([(end, 1), (happens, due - horizon)], due)
        program.at_most([(happens, 1) for happens in counted], events)

    def objective(self, goal: Goal) -> tuple[Sum, float]:
        """The terms to minimise, and the seconds or joules in a unit of their sum."""
        program, numbers, draws = self._program, self._numbers, len(self._makespan)
        if goal.objective == "energy":
            return self._energy()
        if goal.objective == "latency":
            return self._latency(), numbers.unit_s
        if goal.objective == "mean" or draws == 1:
            return [(makespan, 1 / draws) for makespan in self._makespan], numbers.unit_s
        spared = tolerated(goal.risk, draws)
        least = np.sort(numbers.floor)[-1 - spared]
        edge = program.real(least)
        terms: Sum = [(edge, 1)]
        if goal.objective == "cvar":
            for makespan in self._makespan:
                terms.append((excess := program.real(), 1 / (goal.risk * draws)))
                program.at_most([(makespan, 1), (edge, -1), (excess, -1)], 0)
            return terms, numbers.unit_s
        above = [program.binary() for _ in range(draws)]
        for makespan, flag, horizon in zip(self._makespan, above, numbers.horizon, strict=True):
            program.at_most([(makespan, 1), (edge, -1), (flag, min(0, least - horizon))], 0)
        program.at_most([(flag, 1) for flag in above], spared)
        return terms, numbers.unit_s

    def encode(self, layout: Layout) -> dict[int, float]:
        node, place = layout.node, np.argsort(layout.order)
        values = {
            choice: float(node[task] == candidate)
            for task, choices in enumerate(self._runs_on)
            for candidate, choice in choices.items()
        }
        for (first, second), choice in self._precedes.items():
            values[choice] = float(node[first] == node[second] and place[first] < place[second])
        return values

    def decode(self, values: Floats) -> Layout:
        node = [max(choices, key=lambda node: values[choices[node]]) for choices in self._runs_on]
        order = by_ready_priority(self._problem.structure, -self._places(values))
        return Layout(order, np.array(node, np.int64))

    def _places(self, values: Floats) -> Floats:
        """Tasks are ordered by the middles of their runs, which also settles those of no length."""
        return np.asarray((values[np.array(self._start)] + values[np.array(self._finish)]).sum(0))

    def _chosen(self, task: int, by_node: Floats) -> Sum:
        """The entry of `by_node` for the node that runs the task."""
        return [(choice, by_node[node]) for node, choice in self._runs_on[task].items()]

    def _order_pairs(self) -> None:
        program, structure = self._program, self._problem.structure
        before = ancestry(self._problem)
        started = set(structure.topological[: structure.started].tolist())
        for one, other in combinations(range(len(before)), 2):
            shared = sorted(self._runs_on[one].keys() & self._runs_on[other].keys())
            if not shared or before[one, other] or before[other, one]:
                continue
            either: Sum = []
            for first, second in ((one, other), (other, one)):
                if second not in started or (first in started and first < second):
                    self._precedes[first, second] = program.binary()
                    either.append((self._precedes[first, second], 1))
            program.at_most(either, 1)
            for node in shared:
                both = [(self._runs_on[task][node], -1) for task in (one, other)]
                program.at_least([*either, *both], -1)

    def _delay(self, edge: int) -> int | None:
        """A variable for the edge's transfer, or None if it is free between all nodes."""
        costs, edges = self._numbers.transfers[edge], self._problem.structure.edges
        if not costs.any():
            return None
        delay = self._program.real(0, costs.max())
        for sender, sends in self._runs_on[edges.parent[edge]].items():
            most = costs[sender].max()
            received = self._chosen(edges.child[edge], most - costs[sender])
            self._program.at_least([(delay, 1), (sends, -most), *received], 0)
        return delay

    def _add_times(self, draw: int) -> None:
        program, numbers = self._program, self._numbers
        starts, finishes = [], []
        for task, head in enumerate(numbers.heads[draw]):
            starts.append(start := program.real(head))
            finishes.append(end := program.real(0, self._latest(draw, task)))
            duration = self._chosen(task, numbers.durations[draw, task])
            program.exactly([(start, 1), *duration, (end, -1)], 0)
            if numbers.opens[draw, task].max() > head:
                program.at_most([*self._chosen(task, numbers.opens[draw, task]), (start, -1)], 0)
        self._start.append(starts)
        self._finish.append(finishes)
        self._makespan.append(program.real(0, numbers.horizon[draw]))

    def _latest(self, draw: int, task: int) -> float:
        return max(0.0, float(self._numbers.horizon[draw] - self._numbers.tails[draw, task]))

    def _follow_graph(self, draw: int) -> None:
        edges = self._problem.structure.edges
        start, finish = self._start[draw], self._finish[draw]
        for parent, child, delay in zip(edges.parent, edges.child, self._delays, strict=True):
            wait = [] if delay is None else [(delay, self._numbers.factors[draw, child])]
            self._program.at_most([(finish[parent], 1), *wait, (start[child], -1)], 0)
        for task in np.flatnonzero(np.diff(edges.first_out) == 0):
            self._program.at_most([(finish[task], 1), (self._makespan[draw], -1)], 0)

    def _keep_apart(self, draw: int) -> None:
        start, finish = self._start[draw], self._finish[draw]
        for (first, second), precedes in self._precedes.items():
            slack = self._latest(draw, first) - self._numbers.heads[draw, second]
            if slack > 0:
                terms = [(finish[first], 1), (start[second], -1), (precedes, slack)]
                self._program.at_most(terms, slack)

    def _bound_by_loads(self, draw: int) -> None:
        """Implied by the rest, but not once the orders may be fractions, as the bound needs."""
        numbers, structure = self._numbers, self._problem.structure
        for node, column in enumerate(structure.allowed.T):
            if len(tasks := np.flatnonzero(column)):
                idle = numbers.opens[draw, tasks, node].min() + numbers.tails[draw, tasks].min()
                # A node that is left empty must not hold the makespan up.
                idle = min(idle, (numbers.heads[draw] + numbers.shortest[draw]).max())
                for shares in structure.shares[:, node].T if structure.shared else [1.0]:
                    work = numbers.durations[draw, :, node] * shares
                    load = [(self._runs_on[task][node], work[task]) for task in tasks]
                    self._program.at_most([*load, (self._makespan[draw], -1)], -idle)

    def _latency(self) -> Sum:
        program, pipelines, terms = self._program, self._problem.pipelines, []
        groups = np.split(pipelines.exits, pipelines.first_exit[1:-1])
        for finish in self._finish:
            for exits, arrival_s in zip(groups, pipelines.arrival_s, strict=True):
                terms.append((latency := program.real(), 1 / len(self._finish)))
                arrival = arrival_s / self._numbers.unit_s
                for task in exits:
                    program.at_most([(finish[task], 1), (latency, -1)], arrival)
        return terms

    def _energy(self) -> tuple[Sum, float]:
        power_w, idle_w = self._problem.power_w, self._problem.idle_w
        assert power_w is not None
        unit_w = float(max(power_w.max(), idle_w.max())) or 1.0
        watts = (power_w - idle_w) * self._problem.power_shares
        joules = self._numbers.durations.mean(axis=0) * watts / unit_w
        terms = [term for task, row in enumerate(joules) for term in self._chosen(task, row)]
        idling = float(idle_w.sum()) / unit_w / len(self._makespan)
        terms += [(makespan, idling) for makespan in self._makespan]
        return terms, unit_w * self._numbers.unit_s
