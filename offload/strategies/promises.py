"""A promise for each batch and pipeline as it arrives, and what later plans owe to it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

from offload.plans.evaluation import Evaluation, evaluate_layout
from offload.plans.layout import as_plan
from offload.problems.arrays import Floats
from offload.problems.problem import Problem
from offload.runtime.protocol import Task, View
from offload.solvers.goal import Deadline, quantile, tolerated
from offload.solvers.heuristics import complete, estimate
from offload.strategies.learning import Learner

# The search aims below a deadline's risk, at about this share of it, to allow for overfitting.
_TARGET_SHARE = 0.4


class Promises:
    """The pipelines under way, and when each is due."""

    def __init__(self, learner: Learner, risk: float) -> None:
        self.stream = False  # whether tasks have arrived while others were under way
        self._learner, self._risk = learner, risk
        self._batch: tuple[object, int] | None = None  # with its run's random numbers
        self._known: set[Task] = set()  # of this batch; one that lost its output comes back
        self._arrived: set[Hashable] = set()  # the pipelines that wait for a promise
        self._due_s: dict[Hashable, float] = {}
        self._batch_due_s: float | None = None

    def observe(self, view: View) -> None:
        """Call it at every decision."""
        tasks = set(view.tasks.values())
        # A batch may repeat the last one's tasks, and a stream may run empty and begin again.
        if self._batch != (view.rng, view.batch) or tasks.isdisjoint(self._known):
            self._batch, self._known = (view.rng, view.batch), set()
        if new := tasks - self._known:
            self.stream, self._batch_due_s = bool(self._known), None
            self._known |= new
        self._arrived = {task.pipeline for task in new}
        waiting = {task.pipeline for task in tasks} - self._arrived
        self._due_s = {name: due_s for name, due_s in self._due_s.items() if name in waiting}

    def deadlines(
        self, view: View, problem: Problem, queues: Mapping[str, Sequence[Hashable]]
    ) -> dict[str, Deadline]:
        """The promises that a plan can still affect: a batch's, or a stream's for each pipeline.

        Each may be delayed only while it stays safer than the risk. One that bad luck has
        already put in danger may get no later than it is under the present `queues`. Holding it to
        the risk again would slow all the others to save the misses that the promise allowed for.
        """
        if self.stream:
            members = _members(view).items()
            owed = {f"pipeline {n!r}": (t, self._due_s[n]) for n, t in members if n in self._due_s}
        else:
            owed = {"batch": (list(view.tasks), self._batch_due_s)} if self._batch_due_s else {}
        if not owed:
            return {}
        present = evaluate_layout(problem, complete(problem, estimate(problem), as_plan(queues)))
        deadlines = {}
        for name, (tasks, due_s) in owed.items():
            if any(task not in problem.started for task in tasks):
                likely_s = quantile(_ends_s(problem, present, tasks), self._risk * _TARGET_SHARE)
                left_s = max((due_s - view.now_s) / self._learner.factor, likely_s)
                deadlines[name] = Deadline(tasks, left_s)
        return deadlines

    def make(
        self,
        view: View,
        problem: Problem,
        expected: Evaluation,
        certified_s: float | None,
        delay_s: float,
    ) -> tuple[float | None, dict[Hashable, float]]:
        """Seconds from now: for all tasks, and for each pipeline that has just arrived.

        The track record gets a batch's promise, or in a stream each pipeline's. It cannot correct
        those of a batch's pipelines, so they allow for `delay_s` that the plan does not foresee.
        """
        learner, members = self._learner, _members(view)
        whole_s = certified_s and certified_s * learner.factor
        if certified_s and self._arrived and not self.stream:
            whole_s = learner.promise(view, view.tasks, certified_s)
            self._batch_due_s = view.now_s + whole_s
        if not tolerated(self._risk, len(expected.makespan)):  # too few draws for a quantile
            return whole_s, {}
        promises_s = {}
        for name, tasks in members.items():
            if name not in self._arrived:
                continue
            forecast_s = quantile(_ends_s(problem, expected, tasks), self._risk)
            if self.stream:
                promises_s[name] = learner.promise(view, tasks, forecast_s)
            elif whole_s and len(members) == 1:
                promises_s[name] = whole_s
            else:
                promises_s[name] = forecast_s * learner.factor + delay_s
            self._due_s[name] = view.now_s + promises_s[name]
        return whole_s, promises_s


def _members(view: View) -> dict[Hashable, list[Hashable]]:
    members: dict[Hashable, list[Hashable]] = {}
    for task in view.tasks.values():
        members.setdefault(task.pipeline, []).append(task.id)
    return members


def _ends_s(problem: Problem, outcome: Evaluation, tasks: Sequence[Hashable]) -> Floats:
    """(draws,): when the last of `tasks` ends."""
    ends_s: Floats = outcome.finish[:, [problem.task_index[task] for task in tasks]].max(axis=1)
    return ends_s
