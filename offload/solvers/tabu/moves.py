"""The moves of a critical task, each judged by the longest path through what it shifts.

Moves to another node follow Mastrolilli and Gambardella (2000), and those along a node Balas and
Vazacopoulos (1998). Only moves that the current times show to be free of deadlock are offered.
"""

from typing import NamedTuple

from bsmrmr.compiling import inner
from offload.problems.arrays import Floats, Ints
from offload.problems.structure import transfer_s
from offload.solvers.inner import Stream, uniform
from offload.solvers.tabu.state import PAIR_SLOTS, Memory, Schedule, Shop

# A task is moved at most this far along its node.
_REACH = 40

# A forbidden move costs this many makespans more, so it is made only if no other can be.
_FORBIDDEN = 4.0


class BestMove(NamedTuple):
    """The best move so far in one step."""

    move: Ints  # the task, its node, its index there, and how many moves were as good
    cost: Floats  # (1,)
    step: int
    record: float  # a move that promises less than this is never forbidden
    work_weight: float  # the cost of a second of added work
    stream: Stream


@inner
def offer_other_nodes(
    shop: Shop, plan: Schedule, memory: Memory, task: int, best_move: BestMove
) -> None:
    for node in shop.options[shop.first_option[task] : shop.first_option[task + 1]]:
        if node == plan.node[task]:
            continue
        ready, after = _ends_on(shop, plan, task, node)
        seconds = shop.seconds[task, node]
        extra = best_move.work_weight * (seconds - plan.seconds[task])
        if ready + seconds + after + extra > best_move.cost[0]:
            continue
        low, high = _openings(plan, task, node, ready, after)
        low, high = max(low, shop.held[node]), max(high, shop.held[node])
        start = max(ready, plan.finish[plan.sequence[node, low - 1]]) if low else ready
        least, best = 1e300, low
        for index in range(low, min(high, low + _REACH) + 1):
            other = plan.sequence[node, index]
            path = start + seconds + max(after, plan.rest[other])
            if path < least:
                least, best = path, index
            start = max(ready, plan.finish[other])
        # The path through the task says too little of the others to lift a ban.
        forbidden = memory.nodes[task, node] > best_move.step
        _offer(best_move, (task, node, best), least + extra, forbidden)


@inner
def offer_later(
    shop: Shop,
    plan: Schedule,
    memory: Memory,
    task: int,
    block: tuple[int, int],
    best_move: BestMove,
) -> None:
    """`block` is the first and last index of the critical run of tasks that holds the task."""
    node, home = plan.node[task], plan.rank[task]
    end, child_tail, child_place = min(block[1], home + _REACH), -1.0, len(plan.order)
    if home > block[0] and end < block[1]:
        return
    for child in shop.follower[shop.first_out[task] : shop.first_out[task + 1]]:
        child_tail, child_place = (
            max(child_tail, plan.tail[child]),
            min(child_place, plan.place[child]),
        )
        if plan.node[child] == node:
            end = min(end, plan.rank[child] - 1)
    free, passed, forbidden = plan.finish[plan.previous[task]], 0.0, False
    for index in range(home + 1, end + 1):
        other = plan.sequence[node, index]
        if plan.rest[other] <= child_tail and plan.place[other] > child_place:
            return
        forbidden |= memory.pairs[other % PAIR_SLOTS, task % PAIR_SLOTS] > best_move.step
        free = max(free, plan.ready[other]) + plan.seconds[other]
        passed = max(passed, free + plan.after[other])
        # A change inside a block, with both its ends in place, cannot shorten the path.
        if home == block[0] or index == block[1]:
            tail = max(plan.after[task], plan.rest[plan.next[other]])
            path = max(free, plan.ready[task]) + plan.seconds[task] + tail
            path = max(passed, path)
            _offer(best_move, (task, node, index), path, forbidden and path >= best_move.record)


@inner
def offer_earlier(
    shop: Shop,
    plan: Schedule,
    memory: Memory,
    task: int,
    block: tuple[int, int],
    best_move: BestMove,
) -> None:
    node, home = plan.node[task], plan.rank[task]
    end, parent_start, parent_place = max(block[0], home - _REACH), -1.0, -1
    if home < block[1] and end > block[0]:
        return
    for parent in shop.parent[shop.first_in[task] : shop.first_in[task + 1]]:
        parent_start = max(parent_start, plan.start[parent])
        parent_place = max(parent_place, plan.place[parent])
        if plan.node[parent] == node:
            end = max(end, plan.rank[parent] + 1)
    rest, passed, forbidden = plan.rest[plan.next[task]], 0.0, False
    for index in range(home - 1, end - 1, -1):
        other = plan.sequence[node, index]
        if plan.finish[other] <= parent_start and plan.place[other] < parent_place:
            return
        forbidden |= memory.pairs[task % PAIR_SLOTS, other % PAIR_SLOTS] > best_move.step
        rest = max(rest, plan.after[other]) + plan.seconds[other]
        passed = max(passed, rest + plan.ready[other])
        if home == block[1] or index == block[0]:
            start = max(plan.ready[task], plan.finish[plan.previous[other]])
            path = start + plan.seconds[task] + max(rest, plan.after[task])
            path = max(passed, path)
            _offer(best_move, (task, node, index), path, forbidden and path >= best_move.record)


@inner
def _ends_on(shop: Shop, plan: Schedule, task: int, node: int) -> tuple[float, float]:
    """The task's `ready` and `after`, were it on the node."""
    ready, after = shop.opens[task, node], 0.0
    for edge in range(shop.first_in[task], shop.first_in[task + 1]):
        parent = shop.parent[edge]
        delay = transfer_s(shop.transfers, edge, plan.node[parent], node)
        ready = max(ready, plan.finish[parent] + delay)
    for slot in range(shop.first_out[task], shop.first_out[task + 1]):
        child = shop.follower[slot]
        delay = transfer_s(shop.transfers, shop.out[slot], node, plan.node[child])
        after = max(after, plan.rest[child] + delay)
    return ready, after


@inner
def _openings(plan: Schedule, task: int, node: int, ready: float, after: float) -> tuple[int, int]:
    """The first and the last index on the node that are both safe and worth trying.

    No task that ends after `ready` is an ancestor, and none with more than `after` to go is a
    descendant. Where those two tests leave it open, the running order settles it.
    """
    low, size = 0, plan.length[node]
    while size:
        half = size >> 1
        early = plan.finish[plan.sequence[node, low + half]] <= ready
        low, size = (low + half + 1, size - half - 1) if early else (low, half)
    high = low
    while high < low + _REACH and plan.rest[plan.sequence[node, high]] > after:
        high += 1
    while high == low and low:
        other = plan.sequence[node, low - 1]
        if plan.rest[other] > after or plan.place[other] < plan.place[task]:
            break
        low = high = low - 1
    return low, high


@inner
def _offer(best_move: BestMove, move: tuple[int, int, int], cost: float, forbidden: bool) -> None:
    if forbidden:
        cost = best_move.record * (_FORBIDDEN + uniform(best_move.stream))
    if cost > best_move.cost[0]:
        return
    best_move.move[3] = 1 if cost < best_move.cost[0] else best_move.move[3] + 1
    if best_move.move[3] == 1 or uniform(best_move.stream) * best_move.move[3] < 1:
        best_move.cost[0] = cost
        best_move.move[0], best_move.move[1], best_move.move[2] = move
