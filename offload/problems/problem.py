"""A graph of tasks, the nodes that may run them, and what is known of the durations."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from offload.errors import InputError
from offload.problems.arrays import Axes, Flags, Floats, check_count
from offload.problems.links import Links, read_links
from offload.problems.pipelines import Pipelines, find_pipelines
from offload.problems.resources import Amounts, read_resources
from offload.problems.scenarios import Draws, Hazard, Scenarios, read_scenarios
from offload.problems.structure import Structure, Transfers, order_graph, read_edges

Sampler = Callable[[int, np.random.Generator], ArrayLike | Scenarios]


class Problem:
    """What is to be planned. All times are seconds from the moment of planning.

    Arrays follow the graph's order of tasks and the order of `nodes`. One without its axis of
    draws is the same in every scenario. One that is read-only or above 64 MB is not copied.

    Solvers read `structure` and `draws`, which hold the checked arrays. In those a task or a node
    is its place in `task_index` or `node_index`.

    Args:
        graph: An edge's "transfer" (seconds) and "bytes" (over `links`) are paid when its ends
            run on different nodes. Task ids are any hashable values. A task's "pipeline" names
            the group whose latency it counts towards; by default its connected part.
        nodes: The nodes' names, any hashable values.
        durations: (draws, tasks, nodes), or (tasks, nodes) if certain, or a function
            `(draws, generator)` that returns such draws or `Scenarios`. A task cannot run where
            any draw is inf.
        hazards: By name, flags (draws, tasks, nodes) or a `Hazard`.
        slopes: (draws, nodes). A duration is multiplied by `max(0, 1 + slope × work_before)`,
            where `work_before` is the seconds of work planned earlier on the node.
        busy_until: (draws, nodes), or a mapping by node: when each node becomes free.
        release_s: (tasks,), or a mapping by task: the earliest start.
        input_s: (tasks, nodes): when the task's outside data can be on the node; inf for never.
        links: The bandwidth and latency between nodes.
        transfer_factors: (draws, tasks). Multiplies every transfer into the task, and `input_s`.
        started: {task: node} for tasks that are running, and so come first on their nodes.
            Their durations are what remains.
        power_w: (nodes,), or a mapping by node: the power drawn while running a task.
        idle_w: Likewise, the power drawn for the rest of the makespan.
        capacities: By any name, such as "cores": (nodes,), or a mapping by node. With these a
            node runs as many tasks at once as fit. Without them it runs one at a time.
        demands: By the same names: (tasks,), (tasks, nodes), or a mapping by task. It is what a
            task holds while it runs. Of a capacity that is not named here, each task holds 1.
        contention: (draws, tasks, nodes). While k other tasks run on its node, a task takes
            `(1 + contention)**k` times as long.
    """

    def __init__(
        self,
        graph: nx.DiGraph,
        nodes: Iterable[Hashable],
        durations: ArrayLike | Sampler,
        *,
        hazards: Mapping[str, Hazard | ArrayLike] | None = None,
        slopes: ArrayLike | None = None,
        busy_until: ArrayLike | Mapping[Any, float] | None = None,
        release_s: ArrayLike | Mapping[Any, float] | None = None,
        input_s: ArrayLike | None = None,
        links: Links | None = None,
        transfer_factors: ArrayLike | None = None,
        started: Mapping[Any, Hashable] | None = None,
        power_w: ArrayLike | Mapping[Any, float] | None = None,
        idle_w: ArrayLike | Mapping[Any, float] | None = None,
        capacities: Amounts | None = None,
        demands: Amounts | None = None,
        contention: ArrayLike | None = None,
    ) -> None:
        if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
            raise InputError(f"graph must be a networkx.DiGraph, not {type(graph).__name__}")
        if not isinstance(started, Mapping | None):
            raise InputError(f"started must map each running task to its node, not be {started!r}")
        self.graph = graph
        self.tasks: tuple[Hashable, ...] = tuple(graph)
        self.nodes = _read_nodes(nodes)
        self.links = links
        self.started: Mapping[Any, Hashable] = dict(started or {})
        self.task_index = {task: index for index, task in enumerate(self.tasks)}
        self.node_index = {node: index for index, node in enumerate(self.nodes)}
        self._axes = axes = Axes(self.tasks, self.nodes)

        if power_w is None and idle_w is not None:
            raise InputError("idle_w needs power_w, the power drawn while running a task")
        self.power_w = None if power_w is None else self._read_each("power_w", power_w, "nodes")
        self.idle_w = self._read_each("idle_w", idle_w, "nodes")

        self._resources = resources = read_resources(capacities, demands, axes)
        self.capacities, self.demands = resources.capacities, resources.demands

        self._sampler = durations if callable(durations) else None
        given = () if callable(durations) else durations
        scenarios = Scenarios(given, hazards, slopes, busy_until, transfer_factors, contention)
        if self._sampler is None:
            self.draws = read_scenarios(scenarios, axes, bool(self.capacities))
        else:
            self._given = scenarios
            self.draws = self.draw(2, np.random.default_rng(0))

        arrivals = np.zeros((len(self.tasks), len(self.nodes))) if input_s is None else input_s
        arrivals = axes.read("input_s", arrivals, ("tasks", "nodes"), infinite=True)
        allowed = self._pinned(resources.fitting(self.draws.runnable() & np.isfinite(arrivals)))
        edges, seconds, sizes = read_edges(graph, self.task_index, links is not None)
        running = sorted(self.task_index[task] for task in self.started)
        self.structure = Structure(
            edges,
            Transfers(seconds, sizes, *read_links(links, axes)),
            order_graph(self.tasks, edges, running),
            len(running),
            allowed,
            self._read_each("release_s", release_s, "tasks"),
            np.where(allowed, arrivals, 0.0).astype(np.float64),
            np.where(allowed[..., np.newaxis], resources.shares(), 0.0),
        )

    @property
    def durations(self) -> Floats:
        """(draws, tasks, nodes), with one draw if the durations are certain."""
        return np.asarray(self.scenarios.durations)

    @property
    def scenarios(self) -> Scenarios:
        """All that is uncertain, as read-only arrays that each have an axis of draws."""
        if self._sampler is not None:
            raise InputError("this problem draws from a function; call its sample(draws) first")
        return self.draws.scenarios()

    @property
    def hazards(self) -> Mapping[str, Hazard]:
        """Each hazard by name. Flags have become margins of 0 and 1."""
        return self.draws.hazards

    @property
    def allowed(self) -> Flags:
        """(tasks, nodes): where each task may run."""
        return self.structure.allowed.copy()

    @property
    def release_s(self) -> Floats:
        """(tasks,)."""
        return self.structure.release_s.copy()

    @property
    def input_s(self) -> Floats:
        """(tasks, nodes), inf where the task may not run."""
        return np.where(self.structure.allowed, self.structure.input_s, np.inf)

    @property
    def power_shares(self) -> Floats:
        """(tasks, nodes): how much of a node's power above idling the task draws.

        That is its share of the capacity "cores", or else of the first capacity.
        """
        if not (names := list(self.capacities)):
            return np.ones(self.structure.allowed.shape)
        return self.structure.shares[..., names.index("cores") if "cores" in names else 0].copy()

    @cached_property
    def pipelines(self) -> Pipelines:
        """The groups of tasks whose latency counts."""
        return find_pipelines(self.graph, self.structure)

    @property
    def has_sampler(self) -> bool:
        """Whether the scenarios come from a function. `draws` then holds two, for their shapes."""
        return self._sampler is not None

    def sample(self, draws: int = 1000, seed: int | np.random.Generator = 0) -> "Problem":
        """This problem with `draws` scenarios from its function; itself if it holds arrays."""
        if not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(check_count("seed", seed, 0))
        if self._sampler is None:
            return self
        drawn = self.draw(check_count("draws", draws, 1), seed)
        allowed = self._pinned(self.structure.allowed & drawn.runnable())
        return self.with_draws(drawn, self.structure._replace(allowed=allowed))

    def __repr__(self) -> str:
        draws = "certain durations" if self.draws.certain else f"{len(self.draws)} draws"
        source = draws if self._sampler is None else "draws from a function"
        return f"<Problem: {len(self.tasks)} tasks, {len(self.nodes)} nodes, {source}>"

    def with_draws(self, draws: Draws, structure: Structure | None = None) -> "Problem":
        """A copy with other scenarios, such as those that a solver may see."""
        problem = copy.copy(self)
        vars(problem).update(_sampler=None, draws=draws, structure=structure or self.structure)
        return problem

    def one_at_a_time(self) -> "Problem":
        """A copy in which each task has its node to itself. The scenarios must be arrays."""
        hazards = {name: replace(each, contention=None) for name, each in self.hazards.items()}
        draws = replace(self.draws, hazards=hazards, contention=None)
        shares = np.zeros((*self.structure.allowed.shape, 0))
        problem = self.with_draws(draws, self.structure._replace(shares=shares))
        problem.capacities = problem.demands = {}
        return problem

    def _read_each(
        self, name: str, values: ArrayLike | Mapping[Any, float] | None, axis: str
    ) -> Floats:
        each = self._axes.spread(name, 0.0 if values is None else values, axis)
        return self._axes.read(name, each, (axis,)).astype(np.float64)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        """Checked scenarios from the problem's function."""
        if self._sampler is None:
            raise InputError("this problem holds arrays, and has no function to draw from")
        drawn: Any = self._sampler(count, generator)
        if not hasattr(drawn, "durations"):
            drawn = Scenarios(drawn)
        parts = {}
        for name in (field.name for field in fields(Scenarios)):
            part = getattr(drawn, name, None)
            parts[name] = getattr(self._given, name) if part is None else part
        draws = read_scenarios(Scenarios(**parts), self._axes, bool(self.capacities))
        if len(draws) != count:
            raise InputError(f"the function was asked for {count} draws, but gave {len(draws)}")
        return draws

    def _pinned(self, allowed: Flags) -> Flags:
        """`allowed`, with each started task held to its node. Every task must have some node."""
        running: dict[int, list[int]] = {}
        for task, node in self.started.items():
            if task not in self.task_index:
                raise InputError(f"started names task {task!r}, which is not in the graph")
            if node not in self.node_index:
                raise InputError(f"task {task!r} has started on {node!r}, which is not a node")
            row, column = self.task_index[task], self.node_index[node]
            if not allowed[row, column]:
                raise InputError(f"task {task!r} has started on node {node!r}, where it cannot run")
            allowed[row] = False
            allowed[row, column] = True
            running.setdefault(column, []).append(row)
        for column, rows in running.items():
            self._resources.check_together(rows, column)
        stranded = np.flatnonzero(~allowed.any(axis=1))
        if len(stranded):
            task = self.tasks[stranded[0]]
            raise InputError(f"no node can run task {task!r}: its duration or input is inf on all")
        return np.ascontiguousarray(allowed)


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be an offload.Problem, not {type(problem).__name__}")


def _read_nodes(nodes: Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(nodes, str | set | frozenset) or not isinstance(nodes, Iterable):
        raise InputError(f"nodes must be a list of names in the arrays' order, not {nodes!r}")
    names = tuple(nodes.tolist() if isinstance(nodes, np.ndarray) else nodes)
    if not names:
        raise InputError("nodes is empty; a problem needs at least one node")
    try:
        name, count = Counter(names).most_common(1)[0]
    except TypeError as error:
        raise InputError(f"the names of nodes must be hashable: {error}") from error
    if count > 1:
        raise InputError(f"node {name!r} is listed {count} times")
    return names
