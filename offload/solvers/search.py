"""The local search: where it starts, and which kind suits the problem.

Annealing judges a move on every scenario and serves every goal. Evolution sees one scenario and
only the makespan, but is far better at ordering tasks that have few nodes to choose from. It breeds
tabu searches, or on nodes with capacities lists of tasks.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from offload.plans.evaluation import evaluate_layout
from offload.plans.layout import Layout
from offload.problems.problem import Problem
from offload.solvers.annealing.chain import Annealer
from offload.solvers.annealing.lanes import WIDTH
from offload.solvers.annealing.packing import pack_blocks, pack_rules
from offload.solvers.annealing.sharing import new_sharing
from offload.solvers.budget import Budget
from offload.solvers.chains import Chain, run_chains
from offload.solvers.genetic.chain import Breeder
from offload.solvers.genetic.schedules import new_project
from offload.solvers.goal import ROUNDING, Goal
from offload.solvers.heuristics import Estimates, estimate, heft
from offload.solvers.starts import starting_plans
from offload.solvers.tabu.chain import Population
from offload.solvers.tabu.state import new_shop

# With so few tasks there are too few plans to overfit, so the objective is taken as it is.
_FEW_TASKS = 8

# A problem is like a job shop if a task may use at most this share of the nodes, on average.
_SHOP_FLEXIBILITY = 0.6

# Below this effort one long chain beats two short ones.
_EFFORT_FOR_TWO = 400_000

# A move costs several times more on nodes with capacities, and effort should stand for time.
_EFFORT_A_SHARED_MOVE = 4

# The first of a search's rounds must be long enough for the second's gain to mean something.
_FIRST_ROUND_A_TASK, _SHORTEST_ROUND = 300, 20_000

_SYNC_POINTS = (0.5, 0.75)
_STARTS_SHARE = 0.4


class _Kinds(NamedTuple):
    evolution: bool
    annealing: bool


def prepare(problem: Problem, goal: Goal) -> None:
    """Compile or load the kernels that `search` will use on this problem, and no others."""
    kinds = _choose(problem, goal)
    if kinds.evolution:
        _load_evolution(problem.structure.shared)
    if kinds.annealing:
        _load_annealing(problem.structure.shared)


def search(
    problem: Problem,
    goal: Goal,
    estimates: Estimates,
    budget: Budget,
    floor: float,
    warm: Layout | None,
) -> Layout:
    """The best plan found from the heuristics' plans and `warm`. It stops on reaching `floor`."""
    if not _movable(problem):
        return heft(estimates)
    starts = starting_plans(problem, goal, estimates, budget.share(_STARTS_SHARE))
    if warm is not None:
        starts.insert(0, warm)
    plans = [_improve(problem, goal, estimates, budget, floor, starts)] if budget.left_s() else []
    # The search's stand-in for a quantile may rank two close plans the other way round.
    plans += starts[: 1 if warm is None else 2]
    if len(plans) == 1:
        return plans[0]
    ranks = [goal.rank(evaluate_layout(problem, plan)) for plan in plans]
    # Among plans that miss a limit, the search's compromise stands. So does one for latency.
    if (ranks[0][0] or goal.by_latency) and min(ranks)[0] == ranks[0][0]:
        return plans[0]
    return plans[ranks.index(min(ranks))]


def _improve(
    problem: Problem,
    goal: Goal,
    estimates: Estimates,
    budget: Budget,
    floor: float,
    starts: list[Layout],
) -> Layout:
    enough = _enough_moves(problem)
    if enough < (math.inf if budget.effort is None else budget.effort):
        budget = replace(budget, effort=int(enough))

    kinds = _choose(problem, goal)
    if not kinds.evolution:
        return _anneal_in_rounds(problem, goal, estimates, budget, floor, starts).best
    if not kinds.annealing:
        return _evolve(estimates, budget, floor, starts).best
    if not _only_makespan(problem, goal):
        padded = replace(estimates, mean=estimates.mean + 0.5 * estimates.deviation)
        starts.append(_evolve(padded, budget.share(0.4), 0.0, starts).best)
        return _anneal(problem, goal, estimates, budget.rest(0.6), floor, starts).best

    # Neither kind is the better on all graphs, so each has a trial and the winner goes on.
    leader = evolved = _evolve(estimates, budget.share(0.2), floor, starts)
    if evolved.value > floor * (1 + ROUNDING) and budget.left_s():
        annealed = _anneal(problem, goal, estimates, budget.share(0.25), floor, starts)
        if annealed.value < evolved.value * (1 - 1e-6):
            leader = _anneal(problem, goal, estimates, budget.rest(0.55), floor, [annealed.best])
        else:
            leader = _evolve(estimates, budget.rest(0.55), floor, [annealed.best, evolved.best])
    return leader.best


def _movable(problem: Problem) -> int:
    return len(problem.tasks) - problem.structure.started


def _choose(problem: Problem, goal: Goal) -> _Kinds:
    if _movable(problem) <= _FEW_TASKS:
        return _Kinds(evolution=False, annealing=True)
    structure = problem.structure
    options = structure.allowed[structure.topological[structure.started :]]
    shop_like = bool(options[:, options.any(axis=0)].mean() <= _SHOP_FLEXIBILITY)
    shop_like |= structure.shared and bool(options.sum(axis=1).max() == 1)  # a project, say
    if _only_makespan(problem, goal):
        return _Kinds(evolution=True, annealing=not shop_like)
    return _Kinds(evolution=shop_like and goal.of_makespan, annealing=True)


def _only_makespan(problem: Problem, goal: Goal) -> bool:
    """Whether the best plan is simply the shortest in the one scenario."""
    draws = problem.draws
    return (
        len(draws) == 1
        and draws.slopes is None
        and draws.transfer_factors is None
        and not draws.has_contention()
        and goal.of_makespan
        and not goal.by_latency
        and all(limit.deadline_s is not None and limit.tasks is None for limit in goal.limits)
    )


def _anneal_in_rounds(
    problem: Problem,
    goal: Goal,
    estimates: Estimates,
    budget: Budget,
    floor: float,
    starts: list[Layout],
) -> Chain:
    """Anneal afresh with twice the moves each time, until that gains no more than the tolerance.

    A round that went on from the last one's plan would often stay in its local optimum.
    """
    if budget.tolerance is None:
        return _anneal(problem, goal, estimates, budget, floor, starts)
    rounds = _rounds(problem, budget)
    best = _anneal(problem, goal, estimates, next(rounds), floor, starts)
    for own in rounds:
        if not budget.left_s():
            break
        latest = _anneal(problem, goal, estimates, own, floor, starts)
        # A rank is a grade, which is 0 within every limit, and the logarithm of the objective.
        converged = best.rank <= (0, latest.rank[1] + budget.tolerance)
        best = min(best, latest, key=lambda chain: chain.rank)
        if converged:
            break
    return best


def _rounds(problem: Problem, budget: Budget) -> Iterator[Budget]:
    """The last takes all the effort that is left."""
    moves = max(_FIRST_ROUND_A_TASK * _movable(problem), _SHORTEST_ROUND)
    left, seed = math.inf if budget.effort is None else budget.effort, budget.seed
    while 3 * moves <= left:
        yield replace(budget, effort=moves, seed=seed)
        left, moves, seed = left - moves, 2 * moves, seed + 1
    yield replace(budget, effort=int(left), seed=seed)


def _anneal(
    problem: Problem,
    goal: Goal,
    estimates: Estimates,
    budget: Budget,
    floor: float,
    starts: list[Layout],
) -> Chain:
    few_draws = len(problem.draws) <= WIDTH and not goal.held_out
    exact = few_draws or _movable(problem) <= _FEW_TASKS
    data, rules = pack_blocks(problem, goal), pack_rules(problem, goal, exact)
    chains = [
        Annealer(problem.structure, data, rules, each, new_sharing(problem, data, estimates.mean))
        for each in _generators(budget)
    ]
    if problem.capacities and budget.effort and _movable(problem) > _FEW_TASKS:
        budget = replace(budget, effort=-(-budget.effort // _EFFORT_A_SHARED_MOVE))
    attainable = (exact or goal.objective != "quantile") and not goal.by_latency
    target = floor * (1 + 1e-7) if attainable else 0.0
    return run_chains(chains, starts, budget, target, _SYNC_POINTS)


def _evolve(estimates: Estimates, budget: Budget, floor: float, starts: list[Layout]) -> Chain:
    chains: list[Chain]
    if estimates.structure.shared:
        project = new_project(estimates)
        chains = [Breeder(project, generator) for generator in _generators(budget)]
    else:
        shop = new_shop(estimates)
        chains = [Population(estimates, shop, generator) for generator in _generators(budget)]
    return run_chains(chains, starts, budget, floor * (1 + ROUNDING), _SYNC_POINTS)


def _generators(budget: Budget) -> list[np.random.Generator]:
    """One for each chain. Without a clock their number must not depend on the machine."""
    count = budget.threads
    if budget.effort is not None:
        count = 1 if budget.effort < _EFFORT_FOR_TWO else 2
        count = min(count, budget.threads) if math.isfinite(budget.ends_at) else count
    return np.random.default_rng(budget.seed).spawn(count)


def _enough_moves(problem: Problem) -> float:
    """For a tiny problem, many times more moves than it has plans; else inf."""
    movable = _movable(problem)
    if movable > _FEW_TASKS:
        return math.inf
    plans = math.prod(problem.structure.allowed.sum(axis=1).tolist()) * math.factorial(movable)
    return min(1000 + 100 * plans, 1000 * movable**2 * len(problem.nodes))


def toy(shared: bool) -> tuple[Problem, Goal, Estimates]:
    """A problem whose arrays have the types of any other's, on which kernels are compiled."""
    capacities = {"cores": 2} if shared else None
    problem = Problem(nx.DiGraph([(0, 1)]), [0, 1], np.ones((2, 2)), capacities=capacities)
    return problem, Goal("mean", 0.5, 0.5, ()), estimate(problem)


@cache
def _load_annealing(shared: bool) -> None:
    problem, goal, estimates = toy(shared)
    _anneal(problem, goal, estimates, Budget.start(None, 1, 1, 0), 0.0, [heft(estimates)])


@cache
def _load_evolution(shared: bool) -> None:
    _, _, estimates = toy(shared)
    _evolve(estimates, Budget.start(None, 1, 1, 0), 0.0, [heft(estimates)])
