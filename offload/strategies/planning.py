"""Strategies that plan all known tasks from a forecast, and plan again when the batch drifts."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from offload.planning.result import Result
from offload.planning.solve import solve
from offload.plans.evaluation import Evaluation, evaluate
from offload.problems.problem import Problem
from offload.runtime.protocol import Decision, Task, View
from offload.strategies.drawn import DrawCounts, Drawn
from offload.strategies.heat.control import HeatControl
from offload.strategies.heat.queues import Queues
from offload.strategies.learning import Learner
from offload.strategies.promises import Promises
from offload.strategies.situation import draw_seed, pose, reservations

if TYPE_CHECKING:
    from offload.forecast import Forecaster

_Order = dict[str, list[Hashable]]  # by node, its tasks

# The search's moves for each task that can move, unless an `effort` is given; and at most.
_MOVES_A_TASK, _MOST_MOVES = 300, 60_000

_WARM_EFFORT = 0.25  # a plan that starts from a good one needs this share of that

# A certificate's margin is for the luck of its draws, which evens out over many promises. A replan
# asks for so much that no draws are kept back for one.
_CONFIDENCE, _REPLAN_CONFIDENCE = 0.8, 0.999

_CARELESS = 0.5  # at such a risk of overheating, no task is held back
_TOO_HOT = "Waiting for nodes to cool would not keep them from overheating, so no task waits."


class Planned:
    """Follows plans made by any `method` of `offload.solve`.

    It plans whenever a task is in no plan. A batch is promised what its plan's certificate does,
    and each pipeline gets a promise as it arrives. Once tasks arrive while others are under way,
    plans minimise latency, with the earlier promises as deadlines.

    It plans again, up to `replans` times, when a task ends further from its expected time than the
    share `drift` of the expected makespan. A copy of the forecaster learns from the records and
    from the promises' outcomes: by default between batches, with `learn_every` once that many
    records are new, and with 0 never.

    Nodes with capacities get as many tasks at once as the plan finds worth their slowdown. With the
    method "search", a task is held back while it would overheat its node.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        method: Any = "search",
        *,
        risk: float = 0.05,
        hazard_risks: Mapping[str, float] | None = None,
        draws: int | None = None,
        effort: int | None = None,
        replans: int = 3,
        drift: float = 0.05,
        learn_every: int | None = None,
    ) -> None:
        self.name = method if isinstance(method, str) else getattr(method, "__name__", "planned")
        self._learner = Learner(forecaster, learn_every, risk)
        self._goal: dict[str, Any] = {"method": method, "risk": risk, "hazard_risks": hazard_risks}
        self._effort, self._replans, self._drift = effort, replans, drift
        risks = dict(hazard_risks) if isinstance(hazard_risks, Mapping) else {}
        self._draws = DrawCounts.of(draws, risk, risks.values())
        self._expected_s: dict[Hashable, float] = {}  # when each planned task should end
        self._promises = Promises(self._learner, risk)
        self._drawn = Drawn()
        self._run: object = None
        self._queues = Queues()
        self._heat: HeatControl | None = None
        self._heat_risk, self._learns = risks.get("overheated", risk), learn_every != 0
        self._alone = False  # whether this batch's tasks each hold a whole node
        self._slack_s = 0.0
        self._replans_left = 0

    @property
    def forecaster(self) -> Forecaster:
        """The one that was given, or its copy once that has learned something."""
        return self._learner.forecaster

    @forecaster.setter
    def forecaster(self, forecaster: Forecaster) -> None:
        self._learner.use(forecaster)

    def run_ended(self, view: View) -> None:
        """Keep what a run on real workers has taught, for the next one."""
        self._learner.finish(view)

    def decide(self, view: View) -> Decision:
        self._learner.observe(view)
        self._promises.observe(view)
        if view.rng is not self._run:
            self._run, self._queues, self._heat = view.rng, Queues(), self._heat_control()
        if self._heat is None:
            return self._follow(view)
        self._heat.observe(view, self._learner.hazard_shift("overheated"))
        return self._queues.release(view, self._heat, self._follow(view), self._slack_s)

    def _heat_control(self) -> HeatControl | None:
        """Only the search minds hazards. A stand-in for a forecaster need not have records."""
        if self._goal["method"] != "search" or self._heat_risk >= _CARELESS:
            return None
        history = getattr(self.forecaster, "records", None)
        return None if history is None else HeatControl(history, self._heat_risk, self._learns)

    def _follow(self, view: View) -> Decision:
        """A new plan, if one is due."""
        queued = self._queues.planned(view)
        waiting = {task.id for queue in queued.values() for task in queue}
        if any(task not in waiting and view.node_of(task) is None for task in view.tasks):
            self._learner.learn(view)
            self._replans_left, self._drawn = self._replans, Drawn()
            return self._plan(view, _in_order(view, queued))
        if waiting and (self._queues.overrun or (self._replans_left > 0 and self._drifted(view))):
            self._replans_left -= 1
            queues = _in_order(view, queued)
            problem, result, _ = self._solve(view, queues, self._draws.replan, replan=True)
            return _placing(view, problem, result)
        return Decision()

    def _drifted(self, view: View) -> bool:
        """Whether a task has just ended early or late, or is overdue."""
        drifted = False
        for task, expected_s in list(self._expected_s.items()):
            late_s = view.now_s - expected_s
            if task not in view.tasks:
                del self._expected_s[task]
                late_s = abs(late_s)
            drifted = drifted or late_s > self._slack_s
        return drifted

    def _plan(self, view: View, queues: _Order) -> Decision:
        """A plan for tasks that have just arrived, with their promises."""
        heat, idle = self._heat, not any(queues.values())
        draws = self._draws.arrival if self._promises.stream else self._draws.batch
        problem, result, expected = self._solve(view, queues, draws, replan=False)
        self._slack_s = self._drift * float(expected.makespan.mean())
        if idle:
            besides = {"overheated": heat.target_risk} if heat and heat.on else {}
            self._learner.planned(view, result, besides)
        # A node may cool for this much longer than planned before that brings a replan.
        delay_s = self._slack_s if heat and heat.on else 0.0
        promised_s, by_pipeline = self._promises.make(
            view, problem, expected, result.promised_s, delay_s
        )
        return replace(
            _placing(view, problem, result),
            promised_s=promised_s,
            note=result.shortfall or (_TOO_HOT if heat and heat.gave_up else None),
            pipeline_promises_s=by_pipeline,
        )

    def _solve(
        self, view: View, queues: _Order, draws: int, replan: bool
    ) -> tuple[Problem, Result, Evaluation]:
        """Plan all tasks that have not started, and note when each should end."""
        risk, warm = self._goal["risk"], replan or self._promises.stream
        problem = pose(view, self.forecaster, draws, risk, self._drawn, self._heat)
        effort = self._effort
        if effort is None:
            effort = min(_MOVES_A_TASK * (len(problem.tasks) - len(problem.started)), _MOST_MOVES)
        solver = partial(
            solve,
            **self._goal_for(problem),
            objective="latency" if self._promises.stream else "mean" if replan else "quantile",
            tie_break="latency",
            confidence=_REPLAN_CONFIDENCE if replan else _CONFIDENCE,
            deadlines=self._promises.deadlines(view, problem, queues),
            effort=max(1, round(effort * _WARM_EFFORT)) if warm else effort,
            seed=draw_seed(view),
            warm_start=queues if any(queues.values()) else None,
            threads=1,
        )
        problem, result = self._shared_or_not(problem, solver, warm)
        expected = evaluate(problem, result.plan)
        ends = view.now_s + expected.finish.mean(axis=0)
        self._expected_s = dict(zip(problem.tasks, ends.tolist(), strict=True))
        return problem, result, expected

    def _goal_for(self, problem: Problem) -> dict[str, Any]:
        """Where tasks wait for their nodes to cool, the problem has no overheating to limit."""
        risks = self._goal["hazard_risks"]
        if isinstance(risks, Mapping) and self._heat and self._heat.on:
            risks = {n: r for n, r in risks.items() if n != "overheated" or n in problem.hazards}
        return self._goal | {"hazard_risks": risks}

    def _shared_or_not(
        self, problem: Problem, solver: Callable[[Problem], Result], warm: bool
    ) -> tuple[Problem, Result]:
        """A plan starts every task that fits, so it can keep tasks apart only by their order.

        Where co-runners do harm, the search therefore also tries one task at a time. A batch's
        replans keep to the better of the two.
        """
        crowded = len(set(problem.started.values())) < len(problem.started)
        harmful = problem.draws.has_contention() and self._goal["method"] == "search"
        if crowded or not harmful or self._promises.stream:
            self._alone = False
        elif not warm:
            tried = [(each, solver(each)) for each in (problem, problem.one_at_a_time())]
            problem, result = min(tried, key=lambda pair: _rank(pair[1]))
            self._alone = not problem.capacities
            return problem, result
        problem = problem.one_at_a_time() if self._alone else problem
        return problem, solver(problem)


def _in_order(view: View, queued: Mapping[str, list[Task]]) -> _Order:
    """Each node's tasks under the present plan, the running ones first."""
    return {
        node: [task.id for task in (*view.nodes[node].running_tasks, *queue)]
        for node, queue in queued.items()
    }


def _placing(view: View, problem: Problem, result: Result) -> Decision:
    """The decision that puts the plan's waiting tasks in their nodes' queues."""
    assignments = {
        task: str(node)
        for node, tasks in result.plan.sequences.items()
        for task in tasks
        if task not in problem.started
    }
    return Decision(assignments, demands=reservations(view, problem, assignments))


def _rank(result: Result) -> tuple[bool, float]:
    """On the solver's own draws. As in the search, a point of excess risk counts as 1% of time."""
    excess = sum(miss.rate - miss.risk for miss in result.misses)
    return bool(result.misses), result.value * math.exp(excess)


class Chance(Planned):
    """The earliest deadline that holds at `risk`, with overheating and memory held to it too."""

    def __init__(self, forecaster: Forecaster, **options: Any) -> None:
        super().__init__(forecaster, "search", **options)
        self.name = "chance"
