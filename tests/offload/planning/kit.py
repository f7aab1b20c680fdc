"""Small random problems, and a planner's answers worked out the slow and obvious way."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np

from offload import Hazard, Links, Problem


def graph_of(tasks, edges=(), **attributes):
    graph = nx.DiGraph()
    graph.add_nodes_from(tasks)
    graph.add_edges_from(edges, **attributes)
    return graph


def random_arguments(
    seed, tasks, nodes, draws, *, slopes=False, hazards=True, shared=False, contention=False
):
    """The arguments of a `Problem`, in which each optional feature appears now and then."""
    rng = np.random.default_rng(seed)

    def sometimes(value):
        return value if rng.random() < 0.4 else None

    graph = graph_of(rng.permutation(tasks).tolist())
    for edge in itertools.combinations(range(tasks), 2):
        if rng.random() < min(0.35, 2.5 / tasks):
            graph.add_edge(*edge, transfer=float(rng.integers(4)))
            if rng.random() < 0.3:
                graph.edges[edge]["bytes"] = rng.uniform(0, 3e5)
    durations = rng.uniform(1, 9, (tasks, nodes)) * rng.lognormal(0, 0.4, (draws, tasks, nodes))
    if rng.random() < 0.3:
        durations = durations.round()
    durations[:, rng.random(tasks) < 0.15] = 0
    barred = rng.random((tasks, nodes)) < 0.2
    barred[np.arange(tasks), rng.integers(nodes, size=tasks)] = False
    durations[:, barred] = np.inf
    entry = next(row for row, task in enumerate(graph) if not graph.in_degree(task))
    margins = rng.normal(-1.3, 1, (draws, tasks, nodes))
    rises = rng.normal(0.03, 0.03, (draws, nodes)) if slopes else None
    arguments = {
        "graph": graph,
        "nodes": range(nodes),
        "durations": durations,
        "hazards": {"heat": Hazard(margins.astype(np.float32), rises)} if hazards else None,
        "slopes": rng.normal(0.01, 0.02, (draws, nodes)) if slopes else None,
        "busy_until": sometimes(rng.uniform(0, 5, (draws, nodes))),
        "release_s": sometimes(rng.integers(6, size=tasks)),
        "input_s": sometimes(rng.uniform(0, 4, (tasks, nodes))),
        "links": Links(rng.uniform(0.5, 2, (nodes, nodes)), rng.uniform(0, 1, (nodes, nodes))),
        "transfer_factors": sometimes(rng.uniform(0.5, 2, (draws, tasks))),
        "started": sometimes({list(graph)[entry]: int(barred[entry].argmin())}),
        "power_w": rng.uniform(2, 6, nodes),
        "idle_w": rng.uniform(0, 3, nodes),
    }
    return arguments | _sharing(rng, arguments, contention) if shared else arguments


def _sharing(rng, arguments, contention):
    """Cores in whole numbers, and memory that differs by node. Every task fits where it can run."""
    graph, (draws, tasks, nodes) = arguments["graph"], arguments["durations"].shape
    cores, memory = rng.integers(2, 5, nodes), rng.uniform(4, 10, nodes)
    demands = {
        "memory": rng.uniform(0, 4, (tasks, nodes)) * (rng.random((tasks, 1)) < 0.8),
        "cores": rng.choice([0, 1, 1, 1, 2, cores.min()], tasks),
    }
    extra = {"capacities": {"memory": memory, "cores": cores}, "demands": demands}
    for first, node in (arguments["started"] or {}).items():
        rows = {task: row for row, task in enumerate(graph) if not graph.in_degree(task)}
        able = [task for task in rows if np.isfinite(arguments["durations"][0, rows[task], node])]
        pair = dict.fromkeys([first, able[-1]], node)
        demands["cores"][[rows[task] for task in pair]] = 1
        demands["memory"][[rows[task] for task in pair]] /= 2
        extra["started"] = pair
    if contention:
        extra["contention"] = rng.uniform(0, 0.4, (draws, tasks, nodes))
        rates = rng.normal(0.2, 0.2, (draws, nodes))
        hazards = arguments["hazards"] or {}
        extra["hazards"] = {name: replace(h, contention=rates) for name, h in hazards.items()}
    return extra


def random_problem(*sizes, **features):
    return Problem(**random_arguments(*sizes, **features))


def follow(arguments, sequences):
    """Each task's finish, the energy and the hazards, by draw. None if the plan deadlocks."""
    graph, links = arguments["graph"], arguments["links"]
    draws, tasks, nodes = arguments["durations"].shape

    def given(name, *shape, absent=0.0):
        return np.full(shape, absent) if arguments[name] is None else arguments[name]

    rows = {task: row for row, task in enumerate(graph)}
    where = {task: node for node, listed in sequences.items() for task in listed}
    waits = nx.DiGraph(graph)
    for listed in sequences.values():
        nx.add_path(waits, listed)
    if not nx.is_directed_acyclic_graph(waits):
        return None
    free, work = given("busy_until", draws, nodes).copy(), np.zeros((draws, nodes))
    finish = np.zeros((draws, tasks))
    drawn = np.zeros((draws, nodes))  # seconds at the node's full power
    hazards = {name: np.zeros(draws, bool) for name in arguments["hazards"] or {}}
    capacities = arguments.get("capacities", {})
    demands = {
        name: np.broadcast_to(demand.reshape(tasks, -1), (tasks, nodes))
        for name, demand in arguments.get("demands", {}).items()
    }
    for task in nx.topological_sort(waits):
        row, node = rows[task], where[task]
        factor = given("transfer_factors", draws, tasks, absent=1.0)[:, row]
        start = np.maximum(free[:, node], given("release_s", tasks)[row])
        start = np.maximum(start, factor * given("input_s", tasks, nodes)[row, node])
        for parent, edge in graph.pred[task].items():
            pair, delay = (where[parent], node), edge["transfer"]
            if "bytes" in edge:
                delay += links.latency_s[pair] + 8e-6 * edge["bytes"] / links.bandwidth_mbit[pair]
            start = np.maximum(start, finish[:, rows[parent]] + factor * delay * (pair[0] != node))
        earlier = [rows[other] for other in sequences[node][: sequences[node].index(task)]]
        for name, capacity in capacities.items():
            held, ends = demands[name][earlier, node], finish[:, earlier]
            # Until an earlier task ends, all that end no sooner are running too.
            used = (ends[:, np.newaxis] >= ends[..., np.newaxis]) @ held
            blocked = used + demands[name][row, node] > capacity[node] + 1e-9
            start = np.maximum(start, (ends * blocked).max(axis=1, initial=0))
        for name, hazard in (arguments["hazards"] or {}).items():
            rise = 0 if hazard.slopes is None else hazard.slopes[:, node] * work[:, node]
            hazards[name] |= hazard.margins[:, row, node] + rise > 0
        stretch = np.maximum(0, 1 + given("slopes", draws, nodes)[:, node] * work[:, node])
        seconds = arguments["durations"][:, row, node] * stretch
        finish[:, row] = start + seconds
        free[:, node] = start if capacities else start + seconds
        work[:, node] += seconds
        share = demands["cores"][row, node] / capacities["cores"][node] if capacities else 1
        drawn[:, node] += share * seconds
    idle_s = finish.max(axis=1)[:, np.newaxis] - drawn
    return finish, drawn @ arguments["power_w"] + idle_s @ arguments["idle_w"], hazards


def all_plans(problem):
    """Every plan that can be followed, once."""
    options = [np.flatnonzero(row).tolist() for row in problem.allowed]
    orders = list(nx.all_topological_sorts(problem.graph))
    running = {
        node: [task for task in problem.tasks if problem.started.get(task) == node]
        for node in problem.nodes
    }
    for choice in itertools.product(*options):
        where = dict(zip(problem.tasks, choice, strict=True))
        distinct = {
            tuple(tuple(task for task in order if where[task] == node) for node in problem.nodes)
            for order in orders
        }
        for lists in sorted(distinct):
            if all(list(lists[node][: len(first)]) == first for node, first in running.items()):
                yield dict(enumerate(lists))


def latency_of(problem, finish):
    total = 0
    for tasks in nx.weakly_connected_components(problem.graph):
        rows = [problem.tasks.index(task) for task in tasks]
        total += finish[:, rows].max(axis=1) - problem.release_s[rows].min()
    return total.mean()


def value_of(objective, risk, makespan, energy):
    if objective in ("mean", "energy"):
        return (energy if objective == "energy" else makespan).mean()
    worst_first = np.sort(makespan)[::-1]
    if objective == "quantile":
        return worst_first[math.floor(risk * len(makespan) + 1e-9)]
    weights = np.clip(risk * len(makespan) - np.arange(len(makespan)), 0, 1)
    return weights @ worst_first / weights.sum()


def brute_force(arguments, *, objective, risk, hazard_risks=None, deadline_s=None, deadlines=None):
    """The least value of any plan that meets the constraints; inf if none does."""
    problem, best = Problem(**arguments), math.inf
    for plan in all_plans(problem):
        finish, energy, hazards = follow(arguments, plan)
        makespan = finish.max(axis=1)
        chances = [(hazards[name], limit) for name, limit in (hazard_risks or {}).items()]
        if deadline_s is not None:
            chances.append((makespan > deadline_s, risk))
        for deadline in (deadlines or {}).values():
            ends = finish[:, [problem.tasks.index(task) for task in deadline.tasks]]
            chances.append((ends.max(axis=1) > deadline.seconds, deadline.risk))
        if all(events.mean() <= limit + 1e-9 for events, limit in chances):
            if objective == "latency":
                best = min(best, latency_of(problem, finish))
            else:
                best = min(best, value_of(objective, risk, makespan, energy))
    return best
