"""What nodes have and what tasks hold while they run: cores, memory, or any other resource."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from offload.errors import InputError, suggest
from offload.problems.arrays import Axes, Flags, Floats

Amounts = Mapping[str, ArrayLike | Mapping[Any, float]]

# Shares of a capacity fit together if they add up to at most this: 1, but for rounding.
FULL = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Resources:
    """By name. Both mappings are empty if a node runs one task at a time."""

    axes: Axes
    capacities: Mapping[str, Floats]  # (nodes,)
    demands: Mapping[str, Floats]  # (tasks, nodes)

    def shares(self) -> Floats:
        """(tasks, nodes, resources): each demand over its capacity."""
        shares = np.zeros((len(self.axes.tasks), len(self.axes.nodes), len(self.capacities)))
        for place, (name, capacity) in enumerate(self.capacities.items()):
            demand = self.demands[name]
            with np.errstate(divide="ignore", invalid="ignore"):
                np.divide(demand, capacity, out=shares[..., place], where=demand > 0)
        return np.where(np.isnan(shares), np.inf, shares)

    def fitting(self, runnable: Flags) -> Flags:
        """(tasks, nodes): where a task can run and fits. One that then has no node is refused."""
        exceeds = self.shares() > FULL
        fits = runnable & ~exceeds.any(axis=2)
        for task in np.flatnonzero(runnable.any(axis=1) & ~fits.any(axis=1)):
            raise self._too_large(int(task), runnable[task], exceeds[task])
        return np.asarray(fits)

    def check_together(self, tasks: list[int], node: int) -> None:
        """Refuse `tasks` as the ones that are running on `node`, unless they can be."""
        names = [repr(self.axes.tasks[task]) for task in tasks]
        place = f"node {self.axes.nodes[node]!r}"
        if not self.capacities and len(tasks) > 1:
            raise InputError(f"tasks {names[0]} and {names[1]} both run on {place}")
        for name, capacity in self.capacities.items():
            if (held := self.demands[name][tasks, node].sum()) > capacity[node] * FULL:
                raise InputError(
                    f"tasks {', '.join(names)} have started on {place}, but need {held:,.12g} of "
                    f"{name!r} together, and it has {capacity[node]:,.12g}"
                )

    def _too_large(self, task: int, runnable: Flags, exceeds: Flags) -> InputError:
        """Name what no node has enough of; if there is no such thing, all that some node lacks."""
        everywhere = exceeds[runnable].all(axis=0)
        lacking = everywhere if everywhere.any() else exceeds[runnable].any(axis=0)
        needs, most = [], []
        for name in np.array(list(self.capacities), object)[lacking]:
            demand, capacity = self.demands[name][task, runnable], self.capacities[name][runnable]
            needs.append(f"{demand[capacity.argmax()]:,.12g} of {name!r}")
            most.append(f"{capacity.max():,.12g}")
        has = f"the largest has {' and '.join(most)}" if everywhere.any() else "none has them all"
        which = "node" if runnable.all() else "node that can run it"
        return InputError(
            f"task {self.axes.tasks[task]!r} fits on no {which}: "
            f"it needs {' and '.join(needs)}, and {has}"
        )


def count_fitting(capacities: Mapping[str, ArrayLike], demands: Mapping[str, ArrayLike]) -> Any:
    """The most tasks that can fit together. Each demand has the tasks along its first axis."""
    counts = [
        (np.cumsum(np.sort(demands[name], axis=0), axis=0) <= np.asarray(capacity)).sum(axis=0)
        for name, capacity in capacities.items()
    ]
    return np.min(counts, axis=0)


def read_resources(capacities: Amounts | None, demands: Amounts | None, axes: Axes) -> Resources:
    capacities, demands = by_name("capacities", capacities), by_name("demands", demands)
    for name in demands:
        if name not in capacities:
            advice = suggest(name, list(capacities)) if capacities else "give capacities= too"
            raise InputError(f"demands names {name!r}, which has no capacity; {advice}")
    return Resources(
        axes,
        {name: _capacity(f"capacity {name!r}", capacities[name], axes) for name in capacities},
        {name: _demand(f"demand {name!r}", demands.get(name, 1), axes) for name in capacities},
    )


def by_name(what: str, given: Amounts | None) -> Amounts:
    """A data frame counts as the mapping of its columns."""
    names = () if given is None else getattr(given, "columns", given)
    listed = given is None or isinstance(given, Mapping) or names is not given
    if not listed or not all(isinstance(name, str) for name in names):
        raise InputError(f'{what} must map names to amounts, as in {{"cores": [4, 2]}}')
    return {} if given is None else {name: given[name] for name in names}


def _capacity(name: str, values: ArrayLike | Mapping[Any, float], axes: Axes) -> Floats:
    each = axes.spread(name, values, "nodes")
    return _doubles(axes.read(name, each, ("nodes",), infinite=True))


def _demand(name: str, values: ArrayLike | Mapping[Any, float], axes: Axes) -> Floats:
    each = axes.spread(name, values, "tasks")
    by_node = getattr(each, "ndim", None) or axes.floats(name, each, ("tasks", "nodes")).ndim
    layout = ("tasks", "nodes") if by_node > 1 else ("tasks",)
    array = _doubles(axes.read(name, each, layout, infinite=True))
    columns = array if array.ndim == 2 else array[:, np.newaxis]
    return np.broadcast_to(columns, (len(axes.tasks), len(axes.nodes)))


def _doubles(array: Floats) -> Floats:
    doubles = array.astype(np.float64)
    doubles.flags.writeable = False
    return doubles
