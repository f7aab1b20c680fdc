"""Keeping moves relevant: an order that follows the clock, and the tasks that decide the tail."""

from bsmrmr.compiling import inner
from offload.problems.arrays import Floats, Ints
from offload.problems.structure import Structure, transfer_s
from offload.solvers.annealing.lanes import WIDTH, count_above, load, total
from offload.solvers.annealing.packing import Blocks
from offload.solvers.annealing.sharing import Sharing
from offload.solvers.annealing.state import Candidate, Times
from offload.solvers.inner import Stream, below


@inner
def sort_by_time(
    structure: Structure,
    data: Blocks,
    sharing: Sharing | None,
    plan: Candidate,
    times: Times,
    keys: Floats,
) -> None:
    """Sort the order by the middle of each run, or on shared nodes its start. No plan changes."""
    edges = structure.edges
    for place in range(len(plan.order)):
        task = plan.order[place]
        if sharing is None:
            seconds = load(data.durations, (0, task, plan.node[task]))
            key = total(load(times.finish, (0, plan.finish_row[task])) - seconds * 0.5)
        else:
            key = total(load(sharing.start, (0, plan.finish_row[task])))
        if plan.previous[task] >= 0:
            key = max(key, keys[plan.previous[task]])
        for edge in range(edges.first_in[task], edges.first_in[task + 1]):
            key = max(key, keys[edges.parent[edge]])
        keys[task] = key
        slot = place
        while slot > structure.started and keys[plan.order[slot - 1]] > key:
            other = plan.order[slot] = plan.order[slot - 1]
            plan.place[other] = slot
            slot -= 1
        plan.order[slot], plan.place[task] = task, slot


@inner
def block_to_screen_on(times: Times, side: int, blocks: int, stream: Stream) -> int:
    """One of the first `blocks`, at random, but with a case of a hazard that is above its target.

    In any other block, a move that mends one of the last few cases would seem to gain nothing.
    """
    first = below(stream, blocks)
    for step in range(blocks):
        block = (first + step) % blocks
        for hazard in range(len(times.hits)):
            hits = load(times.measures, (side, 1 + hazard, block))
            if times.excess[side, hazard] > 0 and count_above(hits, 0.0):
                return block
    return first


@inner
def find_critical(
    structure: Structure,
    sharing: Sharing | None,
    plan: Candidate,
    times: Times,
    stream: Stream,
    path: Ints,
) -> int:
    """List the critical path of the worst scenario in a random block, and give its length."""
    edges, finish = structure.edges, times.finish
    block, lane = below(stream, len(finish)), 0
    values = times.measures[plan.side[0], 0, block]
    for other in range(below(stream, WIDTH // 16) * 16, WIDTH):
        if values[other] > values[lane]:
            lane = other
    task, latest = -1, -1.0
    for last in plan.last if sharing is None else plan.order:
        if last >= 0 and finish[block, plan.finish_row[last], lane] > latest:
            task, latest = last, finish[block, plan.finish_row[last], lane]
    count = 0
    while task >= 0 and plan.place[task] >= structure.started:
        path[count] = task
        count += 1
        cause = plan.previous[task]
        latest = finish[block, plan.finish_row[cause], lane] if cause >= 0 else -1.0
        if sharing is not None:
            cause, latest = _held_up_by(sharing.start[block], finish[block], plan, task, lane)
        for edge in range(edges.first_in[task], edges.first_in[task + 1]):
            parent = edges.parent[edge]
            arrival = finish[block, plan.finish_row[parent], lane] + transfer_s(
                structure.transfers, edge, plan.node[parent], plan.node[task]
            )
            if arrival > latest:
                cause, latest = parent, arrival
        task = cause
    return count


@inner
def _held_up_by(
    start: Floats, finish: Floats, plan: Candidate, task: int, lane: int
) -> tuple[int, float]:
    """The last end or start on a shared node before the task's start: its task, and its time."""
    cause = other = plan.previous[task]
    latest = start[plan.finish_row[cause], lane] if cause >= 0 else -1.0
    while other >= 0:
        if latest < finish[plan.finish_row[other], lane] <= start[plan.finish_row[task], lane]:
            cause, latest = other, finish[plan.finish_row[other], lane]
        other = plan.previous[other]
    return cause, latest
