"""Random changes to a plan. Each keeps the running order topological, so none can deadlock."""

from bsmrmr.compiling import inner
from offload.problems.structure import Structure
from offload.solvers.annealing.state import Candidate
from offload.solvers.inner import Stream, below, uniform

# The cumulative shares of the kinds of move.
_SHIFT, _MOVE, _SWAP, _RUN, _RUNS = 0.1, 0.35, 0.65, 0.75, 0.87

_TO_NEIGHBOUR = 0.25


@inner
def propose(structure: Structure, plan: Candidate, task: int, stream: Stream) -> None:
    """Change `plan` around `task`. It may come back unchanged."""
    kind = uniform(stream)
    home = plan.node[task]
    node = home if kind < _SHIFT else _other_node(structure, plan, task, stream)
    if kind < _MOVE or node == home:
        plan.node[task] = node
        if node == home or uniform(stream) < 0.5:
            low, high = _window(structure, plan, task)
            _shift(plan, task, low + below(stream, high - low + 1))
    elif kind < _SWAP:
        other = _near(structure, plan, task, node, stream)
        plan.node[task] = node
        if other >= 0 and structure.allowed[other, home]:
            plan.node[other] = home
            if uniform(stream) < 0.5:
                _trade_places(structure, plan, task, other)
    elif kind < _RUNS:
        other = -1 if kind < _RUN else _near(structure, plan, task, node, stream)
        _move_run(structure, plan, task, node, stream)
        if other >= 0 and structure.allowed[other, home]:
            _move_run(structure, plan, other, home, stream)
    else:
        _exchange_spans(structure, plan, task, node, stream)


@inner
def _other_node(structure: Structure, plan: Candidate, task: int, stream: Stream) -> int:
    """A node that can run the task: now and then a parent's or a child's, else any."""
    edges, nodes = structure.edges, len(plan.last)
    node = below(stream, nodes)
    parents = edges.first_in[task + 1] - edges.first_in[task]
    children = edges.first_out[task + 1] - edges.first_out[task]
    if parents + children and uniform(stream) < _TO_NEIGHBOUR:
        pick = below(stream, parents + children)
        if pick < parents:
            neighbour = edges.parent[edges.first_in[task] + pick]
        else:
            neighbour = edges.child[edges.out[edges.first_out[task] + pick - parents]]
        if plan.node[neighbour] != plan.node[task]:
            node = plan.node[neighbour]
    for _ in range(2 * nodes):
        if structure.allowed[task, node] and node != plan.node[task]:
            return node
        node = below(stream, nodes)
    return int(plan.node[task])


@inner
def _window(structure: Structure, plan: Candidate, task: int) -> tuple[int, int]:
    """The first and the last place in the order that the task may take."""
    edges = structure.edges
    low, high = structure.started, len(plan.order) - 1
    for edge in range(edges.first_in[task], edges.first_in[task + 1]):
        low = max(low, plan.place[edges.parent[edge]] + 1)
    for slot in range(edges.first_out[task], edges.first_out[task + 1]):
        high = min(high, plan.place[edges.child[edges.out[slot]]] - 1)
    return low, high


@inner
def _shift(plan: Candidate, task: int, target: int) -> None:
    place = plan.place[task]
    step = 1 if target > place else -1
    while place != target:
        other = plan.order[place] = plan.order[place + step]
        plan.place[other] = place
        place += step
    plan.order[target], plan.place[task] = task, target


@inner
def _trade_places(structure: Structure, plan: Candidate, task: int, other: int) -> None:
    """Move each as near to the other's place as its parents and children let it."""
    for mover, target in ((task, plan.place[other]), (other, plan.place[task])):
        low, high = _window(structure, plan, mover)
        _shift(plan, mover, min(max(target, low), high))


@inner
def _near(structure: Structure, plan: Candidate, task: int, node: int, stream: Stream) -> int:
    """A task on `node` that runs at about the same time as `task`, or −1."""
    step = 1 if uniform(stream) < 0.5 else -1
    found = -1
    for _ in range(2):
        place = plan.place[task] + step
        while structure.started <= place < len(plan.order):
            if plan.node[plan.order[place]] == node:
                found = plan.order[place]
                if uniform(stream) < 0.6:
                    break
            place += step
        if found >= 0:
            break
        step = -step
    return found


@inner
def _move_run(structure: Structure, plan: Candidate, task: int, node: int, stream: Stream) -> None:
    """Move the task with a line of its ancestors and descendants that share its node."""
    edges, home = structure.edges, plan.node[task]
    plan.node[task] = node
    for upward in (True, False):
        member = task
        while member >= 0 and uniform(stream) < 0.8:
            first = edges.first_in if upward else edges.first_out
            slots = range(first[member], first[member + 1])
            member = -1
            for slot in slots:
                relative = edges.parent[slot] if upward else edges.child[edges.out[slot]]
                if plan.node[relative] == home and structure.allowed[relative, node]:
                    member = relative
                    plan.node[member] = node
                    break


@inner
def _exchange_spans(
    structure: Structure, plan: Candidate, task: int, node: int, stream: Stream
) -> None:
    """Let two nodes trade all that they run in a stretch of the order that holds the task."""
    home, place, tasks = plan.node[task], plan.place[task], len(plan.order)
    reach = min(tasks, 4 * len(plan.last))
    low = 0 if uniform(stream) < 0.3 else max(0, place - below(stream, reach // 2 + 1))
    high = tasks if uniform(stream) < 0.4 else min(tasks, place + 1 + below(stream, reach))
    for index in range(low, high):
        member = plan.order[index]
        if plan.node[member] == home or plan.node[member] == node:
            target = home + node - plan.node[member]
            if structure.allowed[member, target]:
                plan.node[member] = target
