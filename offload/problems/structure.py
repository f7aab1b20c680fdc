"""The certain part of a problem, as the arrays that kernels read. Tasks and nodes are indices."""

import warnings
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from bsmrmr.compiling import kernel
from offload.errors import InputError
from offload.problems.arrays import Flags, Floats, Ints, check_amount
from offload.problems.resources import FULL


class Edges(NamedTuple):
    """The edges into task t are `first_in[t]` to `first_in[t + 1]`; `out` lists those out of it."""

    first_in: Ints
    parent: Ints
    child: Ints
    first_out: Ints
    out: Ints


class Transfers(NamedTuple):
    seconds: Floats  # (edges,)
    size_bytes: Floats  # (edges,), negative where the edge does not use the links
    latency_s: Floats  # (nodes, nodes)
    seconds_per_byte: Floats  # (nodes, nodes)

    def table(self, edges: Ints, senders: Ints) -> Floats:
        """(edges, nodes): `transfer_s` from each edge's sender to every node."""
        sizes = self.size_bytes[edges, np.newaxis]
        linked = self.latency_s[senders] + sizes * self.seconds_per_byte[senders]
        seconds = self.seconds[edges, np.newaxis] + np.where(sizes >= 0, linked, 0.0)
        seconds[np.arange(len(edges)), senders] = 0.0
        return seconds


class Structure(NamedTuple):
    edges: Edges
    transfers: Transfers
    topological: Ints  # (tasks,), the started tasks first
    started: int  # how many tasks are running already
    allowed: Flags  # (tasks, nodes)
    release_s: Floats  # (tasks,)
    input_s: Floats  # (tasks, nodes)
    shares: Floats  # (tasks, nodes, resources): demand over capacity; 0 where it may not run

    @property
    def shared(self) -> bool:
        """Whether nodes have capacities. If not, each runs one task at a time."""
        return bool(self.shares.shape[2])


@kernel(_nrt=False, forceinline=True)
def transfer_s(transfers: Transfers, edge: int, sender: int, receiver: int) -> float:
    """The seconds between a parent's end on `sender` and its data's arrival on `receiver`."""
    if sender == receiver:
        return 0.0
    seconds: float = transfers.seconds[edge]
    size = transfers.size_bytes[edge]
    if size >= 0:
        seconds += transfers.latency_s[sender, receiver]
        seconds += size * transfers.seconds_per_byte[sender, receiver]
    return seconds


def most_at_once(structure: Structure) -> Ints:
    """(nodes,): no more tasks than this can ever run together."""
    if not structure.shared:
        return np.ones(structure.allowed.shape[1], np.int64)
    shares = np.where(structure.allowed[..., np.newaxis], structure.shares, np.inf)
    fitting = np.cumsum(np.sort(shares, axis=0), axis=0) <= FULL
    return np.asarray(np.maximum(fitting.sum(axis=0).min(axis=1), 1))


def read_edges(
    graph: nx.DiGraph, index: Mapping[Hashable, int], has_links: bool
) -> tuple[Edges, Floats, Floats]:
    """The graph's edges, with their seconds and bytes as `Transfers` holds them."""
    parents, children, seconds, sizes = [], [], [], []
    for child, incoming in graph.pred.items():
        for parent, attributes in incoming.items():
            parents.append(index[parent])
            children.append(index[child])
            seconds.append(_amount(attributes, "transfer", 0.0, (parent, child)))
            sizes.append(_amount(attributes, "bytes", -1.0, (parent, child)))
    if not has_links and max(sizes, default=0) > 0 and not any(seconds):
        warnings.warn('edges have "bytes", which cost nothing without links=', stacklevel=3)
    by_child = np.argsort(np.array(children, np.int64), kind="stable")
    tails, heads = (np.array(ends, np.int64)[by_child] for ends in (parents, children))
    out = np.argsort(tails, kind="stable")
    tasks = np.arange(len(index) + 1)
    edges = Edges(heads.searchsorted(tasks), tails, heads, tails[out].searchsorted(tasks), out)
    return edges, np.array(seconds, float)[by_child], np.array(sizes, float)[by_child]


def _amount(
    attributes: Mapping[str, object], key: str, absent: float, edge: tuple[Hashable, Hashable]
) -> float:
    if key not in attributes:
        return absent
    value = attributes[key]
    if isinstance(value, float | int) and 0 <= value < np.inf:
        return value
    return check_amount(f'"{key}" of the edge {edge[0]!r} -> {edge[1]!r}', value)


def sort_topologically(count: int, tails: Ints, heads: Ints, first: list[int]) -> list[int]:
    """An order that follows every arc and begins with `first`; it is short if there is a cycle."""
    waiting = np.bincount(heads, minlength=count).tolist()
    followers: list[list[int]] = [[] for _ in range(count)]
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        followers[tail].append(head)
    leading = set(first)
    order = first + [task for task in range(count) if not waiting[task] and task not in leading]
    for task in order:
        for follower in followers[task]:
            waiting[follower] -= 1
            if not waiting[follower]:
                order.append(follower)
    return order


def describe_cycle(tasks: tuple[Hashable, ...], tails: Ints, heads: Ints, order: list[int]) -> str:
    """A cycle among the tasks that `sort_topologically` left out of `order`."""
    done = set(order)
    arcs = zip(tails.tolist(), heads.tolist(), strict=True)
    blocker = {head: tail for tail, head in arcs if tail not in done}
    path: dict[int, int] = {}
    task = next(iter(blocker))
    while task not in path:
        path[task] = len(path)
        task = blocker[task]
    names = [repr(tasks[member]) for member in (task, *reversed(list(path)[path[task] :]))]
    if len(names) > 40:
        names[20:-5] = [f"({len(names) - 25} more)"]
    return " -> ".join(names)


def order_graph(tasks: tuple[Hashable, ...], edges: Edges, started: list[int]) -> Ints:
    for task in started:
        if edges.first_in[task] < edges.first_in[task + 1]:
            parent = tasks[edges.parent[edges.first_in[task]]]
            raise InputError(
                f"task {tasks[task]!r} has started, but its parent {parent!r} is still to run; "
                "leave finished tasks out of the graph"
            )
    order = sort_topologically(len(tasks), edges.parent, edges.child, started)
    if len(order) < len(tasks):
        cycle = describe_cycle(tasks, edges.parent, edges.child, order)
        raise InputError(f"the graph has a cycle: {cycle}")
    return np.array(order, np.int64)
