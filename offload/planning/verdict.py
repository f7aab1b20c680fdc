"""What may truthfully be said of a plan, whichever method found it."""

import numpy as np

from offload.planning.certificate import certify
from offload.planning.result import Miss, Result, Status
from offload.planning.split import Split
from offload.plans.evaluation import Evaluation, evaluate_layout
from offload.plans.layout import Layout, to_plan
from offload.problems.arrays import Ints
from offload.problems.problem import Problem
from offload.solvers.bounds import Bound, unavoidable
from offload.solvers.goal import ROUNDING, Goal, quantile, tolerated


def conclude(halves: Split, goal: Goal, layout: Layout, bound: Bound) -> Result:
    outcome = evaluate_layout(halves.whole, layout)
    value, misses = goal.value_of(outcome, halves.own), _misses(goal, outcome, halves.own)
    status = _status(halves.seen, value, bound, misses)
    return Result(
        to_plan(halves.whole, layout),
        status,
        value,
        value if status == "optimal" else bound.value if misses else min(bound.value, value),
        misses,
        certify(goal, outcome, halves.unseen, halves.whole.draws.certain),
        outcome.makespan[halves.unseen],
    )


def _misses(goal: Goal, outcome: Evaluation, own: Ints) -> tuple[Miss, ...]:
    misses = []
    for limit in goal.limits:
        events = int(np.count_nonzero(limit.events(outcome)[own]))
        if events > tolerated(limit.risk, len(own)):
            late_s = None
            if limit.deadline_s is not None:
                late_s = quantile(limit.finish(outcome)[own], limit.risk) - limit.deadline_s
            misses.append(Miss(limit.name, limit.risk, events / len(own), limit.deadline_s, late_s))
    return tuple(misses)


def _status(seen: Problem, value: float, bound: Bound, misses: tuple[Miss, ...]) -> Status:
    if misses:
        hazards = (miss for miss in misses if miss.deadline_s is None)
        proved = bound.infeasible or any(unavoidable(seen, m.name, m.risk) for m in hazards)
        return "infeasible" if proved else "unknown"
    return "optimal" if value <= bound.value * (1 + ROUNDING) else "feasible"
