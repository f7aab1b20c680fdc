"""The exact model's coefficients, in a unit of time that suits the solver's tolerances."""

import math
from dataclasses import dataclass

import numpy as np

from offload.problems.arrays import Floats
from offload.problems.problem import Problem
from offload.solvers.goal import Goal, tolerated

# The shortest conceivable makespan is about this many units.
_TYPICAL = 10.0


@dataclass(frozen=True, eq=False)
class Numbers:
    """Times are in `unit_s`, and 0 where a task cannot run."""

    unit_s: float
    durations: Floats  # (draws, tasks, nodes)
    opens: Floats  # (draws, tasks, nodes): the earliest start, were the node idle
    transfers: Floats  # (edges, sender, receiver)
    factors: Floats  # (draws, tasks)
    shortest: Floats  # (draws, tasks): the duration on the fastest node
    heads: Floats  # (draws, tasks): no plan starts the task sooner
    tails: Floats  # (draws, tasks): no plan ends sooner after the task's end
    horizon: Floats  # (draws,): no plan worth having ends later

    @property
    def floor(self) -> Floats:
        """(draws,): no plan ends sooner."""
        return np.asarray((self.heads + self.shortest + self.tails).max(axis=1))


def read_numbers(problem: Problem, goal: Goal, known: float) -> Numbers:
    """`known` is the value of a plan that meets the limits, or inf. Worse plans may be cut off."""
    structure, draws = problem.structure, problem.draws
    allowed, edges = structure.allowed, structure.edges
    factors = draws.transfer_factors
    factors = np.ones(draws.durations.shape[:2]) if factors is None else factors.astype(float)
    opens = np.maximum(factors[..., None] * structure.input_s, draws.busy_until[:, None])
    opens = np.maximum(opens, structure.release_s[:, None])

    # A time beyond every makespan and deadline that matters is as bad as any longer one.
    longest = _longest_makespan(goal, len(draws), known)
    cap = 2 * max([longest, *(limit.deadline_s or 0.0 for limit in goal.limits)]) or math.inf
    durations = np.minimum(draws.durations.astype(float), cap)
    shortest = np.where(allowed, durations, np.inf).min(axis=2)
    durations, opens = np.where(allowed, durations, 0.0), np.minimum(opens, cap)
    heads, tails = np.where(allowed, opens, np.inf).min(axis=2), np.zeros_like(shortest)
    into = [range(edges.first_in[task], edges.first_in[task + 1]) for task in structure.topological]
    arcs = [(edges.parent[edge], edges.child[edge]) for group in into for edge in group]
    for parent, child in arcs:
        heads[:, child] = np.maximum(heads[:, child], heads[:, parent] + shortest[:, parent])
    for parent, child in reversed(arcs):
        tails[:, parent] = np.maximum(tails[:, parent], tails[:, child] + shortest[:, child])
    opens = np.where(allowed, np.maximum(opens, heads[..., None]), 0.0)

    transfers = np.minimum(_transfers(problem), cap / factors[factors > 0].min(initial=1.0))
    waits = np.zeros(len(problem.tasks))
    np.maximum.at(waits, edges.child, transfers.max(axis=(1, 2), initial=0.0))
    horizon = opens.max(axis=(1, 2)) + durations.max(axis=2).sum(axis=1) + factors @ waits
    if goal.objective != "quantile" or not tolerated(goal.risk, len(draws)):
        horizon = np.minimum(horizon, longest * (1 + 1e-6))
    unit = float((heads + shortest).max(axis=1).mean() or horizon.mean() or 1.0) / _TYPICAL
    return Numbers(
        unit,
        durations / unit,
        opens / unit,
        transfers / unit,
        factors,
        *(times / unit for times in (shortest, heads, tails, horizon)),
    )


def _longest_makespan(goal: Goal, draws: int, known: float) -> float:
    """The longest makespan that can count towards a value of at most `known`."""
    shares = {"quantile": 1.0, "mean": draws, "cvar": max(1.0, goal.risk * draws)}
    return known * shares[goal.objective] if goal.objective in shares else math.inf


def _transfers(problem: Problem) -> Floats:
    structure, edges = problem.structure, problem.structure.edges
    paid = structure.allowed[edges.parent, :, None] & structure.allowed[edges.child, None]
    each, senders = np.indices(paid.shape[:2]).reshape(2, -1)
    return np.where(paid, structure.transfers.table(each, senders).reshape(paid.shape), 0.0)
