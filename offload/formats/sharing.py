"""Who may run beside whom: the nodes' capacities and the tasks' demands, from all their sources."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from offload.errors import InputError
from offload.formats import limits
from offload.formats.capacities import Capacity, parse_capacity, read_cluster
from offload.formats.cluster import parse_nodes
from offload.formats.resources import CORES, MEMORY
from offload.formats.workflows.workflow import Stated
from offload.problems.arrays import Axes, Floats
from offload.problems.resources import Amounts, Resources, by_name, read_resources

# Gives the (tasks, nodes) memory to reserve, from resources in which unstated memory is NaN.
Reserve = Callable[[Resources, Mapping[str, str]], Floats]

_ALIKE = dict.fromkeys(("memory", "mem", "ram"), f"; did you mean {MEMORY!r}?")


@dataclass(frozen=True)
class Sharing:
    """The arguments of `read_problem` that let a node run several tasks at once."""

    capacities: Mapping[str, Any] | None = None
    demands: Amounts | None = None
    cluster: str | os.PathLike[str] | None = None
    decimal: str | None = None

    @property
    def given(self) -> bool:
        arguments = by_name("capacities", self.capacities), by_name("demands", self.demands)
        return any(arguments) or self.cluster is not None

    def resources(
        self,
        tasks: Sequence[Hashable],
        stated: Stated,
        nodes: Iterable[str] | int | None,
        known: Collection[str] = (),
        *,
        count: int | None = None,
        reserve: Reserve | None = None,
    ) -> tuple[dict[str, str], Resources]:
        """The nodes as `parse_nodes` gives them, and what they and the tasks have and need.

        Without `nodes` and `known` ones, they are those that a capacity lists, or `count`.
        """
        given, capacities = by_name("demands", self.demands), self._capacities(stated)
        if nodes is None and not known:
            listed = (list(c.by_name) for c in capacities.values() if c.by_name)
            counts = (len(c.in_order) for c in capacities.values() if c.in_order)
            nodes = next(listed, None) or (next(counts, None) if count is None else count)
        named = parse_nodes(nodes, known)
        limits.check_problem(1, len(tasks), len(named), resources=len(capacities))
        amounts = {name: capacity.on(named) for name, capacity in capacities.items()}
        resources = read_resources(amounts, given, Axes(tuple(tasks), tuple(named)))
        demands = {name: _demand(resources, name, given.get(name), stated) for name in amounts}
        if MEMORY in demands:
            if reserve and np.isnan(demands[MEMORY]).any():
                demands[MEMORY] = reserve(replace(resources, demands=demands), named)
            demands[MEMORY] = _memory(resources, demands[MEMORY])
        return named, replace(resources, demands=demands)

    def point_out(self, stated: Stated) -> None:
        """Warn if tasks ask for several cores of nodes that have none."""
        with contextlib.suppress(InputError):
            if not self.given and (cores := stated(CORES)) is not None and (cores > 1).any():
                _warn(
                    "the tasks state their cores, but each node runs one task at a time; "
                    "to run as many as fit, give `capacities['cores']`"
                )

    def _capacities(self, stated: Stated) -> dict[str, Capacity]:
        def is_demanded(name: str) -> bool:
            return name in by_name("demands", self.demands) or stated(name) is not None

        read = {} if self.cluster is None else read_cluster(self.cluster, is_demanded, self.decimal)
        given = by_name("capacities", self.capacities)
        return read | {name: parse_capacity(name, value) for name, value in given.items()}


def _demand(resources: Resources, name: str, given: Any, stated: Stated) -> Floats:
    """(tasks, nodes): what the caller gives, or else the file, or else the usual. NaN is memory
    that neither states."""
    if given is not None and not isinstance(given, Mapping):
        return resources.demands[name]
    own = stated(name)
    if own is None and given is None and name not in (CORES, MEMORY):
        _warn(f"no task states a demand of {name!r}, so each takes 1{_ALIKE.get(name, '')}")
    # A task that leaves the cell for GPUs empty needs none, but each task needs a core.
    usual = {CORES: 1.0, MEMORY: np.nan}.get(name, float(own is None and given is None))
    values = np.full(len(resources.axes.tasks), usual)
    if own is not None:
        values = np.where(np.isnan(own), usual, own)
    named = np.array([task in (given or ()) for task in resources.axes.tasks])
    return np.where(named[:, np.newaxis], resources.demands[name], values[:, np.newaxis])


def _memory(resources: Resources, demand: Floats) -> Floats:
    """Where memory alone limits the nodes, a task of unknown size has a node to itself."""
    unknown, alone = np.isnan(demand).any(axis=1), len(resources.capacities) == 1
    if unknown.any():
        first = resources.axes.tasks[int(np.argmax(unknown))]
        others = f" and {unknown.sum() - 1:,} more" if unknown.sum() > 1 else ""
        _warn(
            f"the memory of task {first!r}{others} is neither stated nor forecast, "
            f"so {'it takes a whole node' if alone else 'none is reserved'}; "
            "state it in a column 'memory_bytes'"
        )
    if alone and not unknown.all():
        _warn("only memory limits how many tasks run at once; give `capacities['cores']` too")
    whole = np.nan_to_num(resources.capacities[MEMORY], posinf=0.0)
    return np.where(np.isnan(demand), whole if alone else 0.0, demand)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
