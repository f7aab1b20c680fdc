"""Other projects' solvers, set to our problems. Neither is a dependency of fogcast."""

import logging
from collections.abc import Callable
from importlib import metadata
from itertools import combinations
from operator import mul
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from offload import Plan, Problem, evaluate, solve

CP_SAT, SAGA = "ortools", "anrg-saga"


def version(peer: str) -> str | None:
    """None if the peer is not installed."""
    try:
        return metadata.version(peer)
    except metadata.PackageNotFoundError:
        return None


def cp_sat(problem: Problem, seconds: float, threads: int, seed: int) -> Plan:
    """CP-SAT's plan for a job shop or a project in whole numbers.

    It starts from HEFT's plan, as our search does. Without that it is weaker, and on a large shop
    may find no plan at all.
    """
    from ortools.sat.python import cp_model

    first = solve(problem, "heft").plan
    shop = _ShopModel(problem, first)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = threads
    solver.parameters.catch_sigint_signal = False  # or Ctrl-C would only cut this one run short
    solver.parameters.random_seed = seed % 2**31
    if solver.solve(shop.model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return first
    sequences: dict[Any, list[Any]] = {node: [] for node in problem.nodes}
    for task in sorted(
        nx.topological_sort(problem.graph),
        key=lambda task: (solver.value(shop.starts[task]), solver.value(shop.ends[task])),
    ):
        node = next(node for node, runs in shop.runs_on[task].items() if solver.value(runs))
        sequences[node].append(task)
    return Plan(sequences)


class _ShopModel:
    """The usual interval model, with a bound on each node's load and `first` as its hint."""

    def __init__(self, problem: Problem, first: Plan) -> None:
        from ortools.sat.python import cp_model

        self.model = model = cp_model.CpModel()
        self.starts: dict[Any, Any] = {}
        self.ends: dict[Any, Any] = {}
        self.runs_on: dict[Any, dict[Any, Any]] = {}
        outcome, assignment = evaluate(problem, first), first.assignment
        horizon, allowed = int(outcome.makespan[0]), problem.allowed

        def integer(values: list[int] | None, hint: float) -> Any:
            domain = cp_model.Domain.from_values(values) if values else cp_model.Domain(0, horizon)
            model.add_hint(variable := model.new_int_var_from_domain(domain, ""), int(hint))
            return variable

        makespan = integer(None, horizon)
        runs: dict[Any, dict[int, tuple[Any, int, Any]]] = {node: {} for node in problem.nodes}
        for row, task in enumerate(problem.tasks):
            each = zip(problem.nodes, problem.durations[0, row], allowed[row], strict=True)
            options = {node: int(length) for node, length, able in each if able}
            self.starts[task] = start = integer(None, outcome.start[0, row])
            self.ends[task] = end = integer(None, outcome.finish[0, row])
            length = integer(list(options.values()), options[assignment[task]])
            model.new_interval_var(start, length, end, "")
            model.add(end <= makespan)
            self.runs_on[task] = {node: model.new_bool_var("") for node in options}
            model.add_exactly_one(self.runs_on[task].values())
            for node, chosen in self.runs_on[task].items():
                model.add_hint(chosen, node == assignment[task])
                model.add(length == options[node]).only_enforce_if(chosen)
                runs[node][row] = (start, options[node], chosen)
        for parent, child in problem.graph.edges:
            model.add(self.starts[child] >= self.ends[parent])
        for column, on_node in enumerate(runs.values()):
            new_interval = model.new_optional_fixed_size_interval_var
            intervals = [new_interval(*run, "") for run in on_node.values()]
            work = [length * chosen for _, length, chosen in on_node.values()]
            if not problem.capacities:
                model.add_no_overlap(intervals)
                model.add(sum(work) <= makespan)
            for name, capacity in problem.capacities.items():
                held = problem.demands[name][list(on_node), column].astype(int).tolist()
                model.add_cumulative(intervals, held, int(capacity[column]))
                model.add(sum(map(mul, held, work)) <= int(capacity[column]) * makespan)
        model.minimize(makespan)


def saga_heft(
    graph: nx.DiGraph, work: NDArray[np.float64], speeds: NDArray[np.float64]
) -> Callable[[], Plan]:
    """A call of SAGA's HEFT, with its inputs built. Tasks and nodes are numbers from 0."""
    from saga import Network, TaskGraph
    from saga.schedulers.heft import HeftScheduler

    names = [str(node) for node in range(len(speeds))]
    network = Network.create(
        zip(names, speeds.tolist(), strict=True), [(*pair, 1.0) for pair in combinations(names, 2)]
    )
    # SAGA logs a warning as it adds a source and a sink of its own.
    logging.disable(logging.WARNING)
    try:
        tasks = TaskGraph.create(
            [(str(task), float(work[task])) for task in graph],
            [(str(tail), str(head), size) for tail, head, size in graph.edges(data="transfer")],
        )
    finally:
        logging.disable(logging.NOTSET)

    def schedule() -> Plan:
        placed = HeftScheduler().schedule(network, tasks)
        return Plan(
            {
                int(node): [int(run.name) for run in runs if run.name.isdigit()]
                for node, runs in placed.items()
            }
        )

    return schedule
