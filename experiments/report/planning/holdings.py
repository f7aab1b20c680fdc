"""What a plan's tasks hold of their nodes' capacities."""

from collections.abc import Hashable
from typing import Any

import numpy as np

import offload
from offload.problems.arrays import Floats, Ints


def held_by_tasks(problem: offload.Problem, plan: offload.Plan) -> dict[str, dict[Hashable, float]]:
    """By resource and task, the demand on the task's own node."""
    own = np.arange(len(problem.tasks)), _places(problem, plan)
    return {
        name: dict(zip(problem.tasks, demand[own].tolist(), strict=True))
        for name, demand in problem.demands.items()
    }


def utilisation(problem: offload.Problem, plan: offload.Plan) -> dict[str, Floats]:
    """By resource, (nodes,): the share of the capacity that is held, over time and scenarios."""
    outcome, places = offload.evaluate(problem, plan), _places(problem, plan)
    seconds = (outcome.finish - outcome.start).mean(axis=0)
    shares = {}
    for name, held in held_by_tasks(problem, plan).items():
        used = np.bincount(places, seconds * list(held.values()), len(problem.nodes))
        offered = problem.capacities[name] * (outcome.makespan.mean() or 1.0)
        shares[name] = np.divide(used, offered, out=np.zeros(len(used)), where=used > 0)
    return shares


def to_dict(problem: offload.Problem, plan: offload.Plan) -> dict[str, Any]:
    """`capacities` by node and `demands` by task; nothing if a node runs one task at a time."""
    capacities = {
        name: dict(zip(problem.nodes, amounts.tolist(), strict=True))
        for name, amounts in problem.capacities.items()
    }
    return {"capacities": capacities, "demands": held_by_tasks(problem, plan)} if capacities else {}


def _places(problem: offload.Problem, plan: offload.Plan) -> Ints:
    assignment = plan.assignment
    return np.array([problem.node_index[assignment[task]] for task in problem.tasks])
