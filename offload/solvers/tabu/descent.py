"""A batch of tabu steps. Each makes the most promising move on one critical path."""

from typing import NamedTuple

from bsmrmr.compiling import inner, kernel
from offload.plans.layout import Layout
from offload.problems.arrays import Flags, Floats, Ints
from offload.solvers.inner import Stream, below, uniform
from offload.solvers.tabu.moves import BestMove, offer_earlier, offer_later, offer_other_nodes
from offload.solvers.tabu.state import PAIR_SLOTS, Indices, Memory, Schedule, Shop
from offload.solvers.tabu.timing import lay_out, relocate

# Of a longer critical path, about this many tasks are tried in a step.
_MOST_TRIED = 100


class TabuState(NamedTuple):
    plan: Schedule
    memory: Memory
    best: Layout
    record: Floats  # the makespan and the total work of `best`
    move: Ints  # (4,)
    cost: Floats  # (1,)
    path: Indices  # (tasks,)
    marks: Flags  # (tasks + 1,)
    stream: Stream


class TabuSettings(NamedTuple):
    pair_tenure: float  # the least number of steps for which a move along a node is not undone
    node_tenure: float  # the same for a move to another node
    work_weight: float  # the cost of a second of added work


@kernel(_nrt=False)
def descend(shop: Shop, state: TabuState, settings: TabuSettings, first: int, steps: int) -> None:
    """Make steps numbered from `first`. With none, begin anew from the plan's order and nodes."""
    plan, record = state.plan, state.record
    if not steps:
        lay_out(shop, plan)
        record[0] = record[1] = 1e300
    work = 0.0
    for seconds in plan.seconds:
        work += seconds
    for step in range(first, first + steps + 1):
        last = _last_to_end(plan, state.stream)
        if (plan.finish[last], work) < (record[0], record[1] * (1 - 1e-12)):
            record[0], record[1] = plan.finish[last], work
            for task in range(len(plan.order)):
                state.best.order[task] = plan.order[task]
                state.best.node[task] = plan.node[task]
        if step == first + steps:
            break
        best_move = BestMove(
            state.move, state.cost, step, record[0], settings.work_weight, state.stream
        )
        length = _trace_path(shop, plan, last, state.path, state.stream)
        _collect(shop, state, length, best_move)
        if best_move.move[3]:
            task, node, index = best_move.move[0], best_move.move[1], best_move.move[2]
            _forbid_undoing(state, settings, step)
            work += shop.seconds[task, node] - plan.seconds[task]
            relocate(shop, plan, task, node, index, state.marks, state.path)


@inner
def _last_to_end(plan: Schedule, stream: Stream) -> int:
    last, latest, ties = 0, -1.0, 0
    for node, length in enumerate(plan.length):
        if length and plan.finish[plan.sequence[node, length - 1]] >= latest:
            task = plan.sequence[node, length - 1]
            ties = ties + 1 if plan.finish[task] == latest else 1
            if ties == 1 or not below(stream, ties):
                last, latest = task, plan.finish[task]
    return last


@inner
def _trace_path(shop: Shop, plan: Schedule, task: int, path: Indices, stream: Stream) -> int:
    """List a critical path backwards from the task, short of any started task. Give its length."""
    none, length = len(plan.order), 0
    while task != none and plan.rank[task] >= shop.held[plan.node[task]]:
        path[length] = task
        length += 1
        start, cause, ties = plan.start[task], none, 0
        if plan.finish[plan.previous[task]] == start:
            cause, ties = plan.previous[task], 1
        if plan.ready[task] == start:
            for edge in range(shop.first_in[task], shop.first_in[task + 1]):
                if plan.finish[shop.parent[edge]] + plan.delay[edge] == start:
                    ties += 1
                    if ties == 1 or not below(stream, ties):
                        cause = shop.parent[edge]
        task = cause
    return length


@inner
def _collect(shop: Shop, state: TabuState, length: int, best_move: BestMove) -> None:
    plan, path, memory = state.plan, state.path, state.memory
    best_move.move[3], best_move.cost[0] = 0, 1e300
    high = 0
    while high < length:
        low = high
        while low + 1 < length and path[low + 1] == plan.previous[path[low]]:
            low += 1
        block = (plan.rank[path[low]], plan.rank[path[high]])
        for task in path[high : low + 1]:
            if length > _MOST_TRIED and uniform(best_move.stream) * length > _MOST_TRIED:
                continue
            if low > high:
                offer_later(shop, plan, memory, task, block, best_move)
                offer_earlier(shop, plan, memory, task, block, best_move)
            offer_other_nodes(shop, plan, memory, task, best_move)
        high = low + 1


@inner
def _forbid_undoing(state: TabuState, settings: TabuSettings, step: int) -> None:
    plan, memory = state.plan, state.memory
    task, node, index = state.move[0], state.move[1], state.move[2]
    stretch = 1 + uniform(state.stream)
    if node != plan.node[task]:
        memory.nodes[task, plan.node[task]] = step + 1 + int(settings.node_tenure * stretch)
        return
    home, until = plan.rank[task], step + 1 + int(settings.pair_tenure * stretch)
    for other in plan.sequence[node, home + 1 : index + 1]:
        memory.pairs[task % PAIR_SLOTS, other % PAIR_SLOTS] = until
    for other in plan.sequence[node, index:home]:
        memory.pairs[other % PAIR_SLOTS, task % PAIR_SLOTS] = until
