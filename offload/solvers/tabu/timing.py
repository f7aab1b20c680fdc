"""Moving a task, and bringing the order and the times up to date."""

from bsmrmr.compiling import inner
from offload.problems.arrays import Flags
from offload.problems.structure import transfer_s
from offload.solvers.tabu.state import Indices, Schedule, Shop


@inner
def lay_out(shop: Shop, plan: Schedule) -> None:
    """Fill in all of `plan` from its `order` and `node`."""
    tasks = len(plan.order)
    for node in range(len(plan.length)):
        plan.length[node], plan.sequence[node, 0] = 0, tasks
    for place, task in enumerate(plan.order):
        plan.place[task] = place
        _insert(shop, plan, task, plan.node[task], plan.length[plan.node[task]])
    retime(shop, plan, 0, tasks - 1)


@inner
def relocate(
    shop: Shop, plan: Schedule, task: int, node: int, index: int, marks: Flags, spare: Indices
) -> None:
    """Take the task out, and put it at `index` of what is then the node's sequence."""
    _remove(plan, task)
    _insert(shop, plan, task, node, index)
    first, last = _reorder(shop, plan, task, marks, spare)
    retime(shop, plan, first, last)


@inner
def retime(shop: Shop, plan: Schedule, first: int, last: int) -> None:
    """Only starts from place `first` on, and tails up to place `last`, can have changed."""
    for task in plan.order[first:]:
        ready = plan.opens[task]
        for edge in range(shop.first_in[task], shop.first_in[task + 1]):
            ready = max(ready, plan.finish[shop.parent[edge]] + plan.delay[edge])
        start = max(ready, plan.finish[plan.previous[task]])
        plan.ready[task], plan.start[task] = ready, start
        plan.finish[task] = start + plan.seconds[task]
    for task in plan.order[last::-1]:
        after = 0.0
        for slot in range(shop.first_out[task], shop.first_out[task + 1]):
            after = max(after, plan.rest[shop.follower[slot]] + plan.delay[shop.out[slot]])
        tail = max(after, plan.rest[plan.next[task]])
        plan.after[task], plan.tail[task] = after, tail
        plan.rest[task] = tail + plan.seconds[task]


@inner
def _remove(plan: Schedule, task: int) -> None:
    node = plan.node[task]
    for index in range(plan.rank[task], plan.length[node] - 1):
        other = plan.sequence[node, index] = plan.sequence[node, index + 1]
        plan.rank[other] = index
    plan.length[node] -= 1
    plan.sequence[node, plan.length[node]] = len(plan.order)
    plan.next[plan.previous[task]] = plan.next[task]
    plan.previous[plan.next[task]] = plan.previous[task]


@inner
def _insert(shop: Shop, plan: Schedule, task: int, node: int, index: int) -> None:
    plan.length[node] += 1
    plan.sequence[node, plan.length[node]] = len(plan.order)
    for later in range(plan.length[node] - 1, index, -1):
        other = plan.sequence[node, later] = plan.sequence[node, later - 1]
        plan.rank[other] = later
    plan.sequence[node, index], plan.rank[task], plan.node[task] = task, index, node
    plan.previous[task] = plan.sequence[node, index - 1] if index else len(plan.order)
    plan.next[task] = plan.sequence[node, index + 1]
    plan.next[plan.previous[task]] = plan.previous[plan.next[task]] = task
    plan.seconds[task], plan.opens[task] = shop.seconds[task, node], shop.opens[task, node]
    for edge in range(shop.first_in[task], shop.first_in[task + 1]):
        plan.delay[edge] = transfer_s(shop.transfers, edge, plan.node[shop.parent[edge]], node)
    for slot in range(shop.first_out[task], shop.first_out[task + 1]):
        edge, receiver = shop.out[slot], plan.node[shop.follower[slot]]
        plan.delay[edge] = transfer_s(shop.transfers, edge, node, receiver)


@inner
def _reorder(
    shop: Shop, plan: Schedule, task: int, marks: Flags, spare: Indices
) -> tuple[int, int]:
    """Mend the order between the task and its new neighbours, and give that stretch.

    Within it the task and all that waits for it go last. `marks` is false on entry and on exit.
    """
    first = last = int(plan.place[task])
    if plan.next[task] < len(plan.order):
        first = min(first, int(plan.place[plan.next[task]]))
    if plan.previous[task] < len(plan.order):
        last = max(last, int(plan.place[plan.previous[task]]))
    marks[task], spare[0] = True, task
    waiting, place = 1, first
    for other in plan.order[first : last + 1]:
        if other == task:
            continue
        waits = marks[plan.previous[other]]
        for edge in range(shop.first_in[other], shop.first_in[other + 1]):
            waits |= marks[shop.parent[edge]]
        if waits:
            marks[other], spare[waiting] = True, other
            waiting += 1
        else:
            plan.order[place], plan.place[other] = other, place
            place += 1
    for other in spare[:waiting]:
        plan.order[place], plan.place[other], marks[other] = other, place, False
        place += 1
    return first, last
