"""How large the exact model of a problem would be, worked out without writing it."""

import numpy as np

from offload.errors import InputError
from offload.problems.arrays import Flags
from offload.problems.problem import Problem

MOST_TASKS = 150
MOST_ROWS = 50_000


def ancestry(problem: Problem) -> Flags:
    """(tasks, tasks): whether a path of edges leads from the first to the second."""
    structure, edges = problem.structure, problem.structure.edges
    before = np.zeros((len(problem.tasks),) * 2, np.bool_)
    for task in structure.topological:
        parents = edges.parent[edges.first_in[task] : edges.first_in[task + 1]]
        before[:, task] = before[:, parents].any(axis=1)
        before[parents, task] = True
    return before


def count_rows(problem: Problem, draws: int) -> int:
    """About how many constraints the model has on `draws` scenarios."""
    allowed, before = problem.structure.allowed.astype(np.int64), ancestry(problem)
    shared = np.where(before | before.T, 0, allowed @ allowed.T)
    np.fill_diagonal(shared, 0)
    tasks, nodes = allowed.shape
    edges = len(problem.structure.edges.parent)
    each_draw = np.count_nonzero(shared) + (4 + len(problem.hazards)) * tasks + edges + nodes
    rows = int(draws * each_draw + shared.sum() // 2 + edges * nodes)
    if resources := len(problem.capacities):
        rows += int(draws * ((1 + resources) * shared.sum() // nodes + resources * tasks))
        rows += int(np.count_nonzero(shared)) + edges
    return rows


def check_fits(problem: Problem, draws: int) -> None:
    advice = 'use method="search"'
    if problem.draws.has_slopes():
        raise InputError(f"the exact model cannot follow slopes; {advice}")
    if problem.draws.has_contention():
        raise InputError(f"the exact model cannot follow contention; {advice}")
    if len(problem.tasks) > MOST_TASKS:
        raise InputError(
            f"the problem is too big for the exact model: it has {len(problem.tasks):,} tasks, "
            f"and the limit is {MOST_TASKS}; {advice}"
        )
    if (rows := count_rows(problem, draws)) > MOST_ROWS:
        raise InputError(
            f"the problem is too big for the exact model: {len(problem.tasks)} tasks on "
            f"{len(problem.nodes)} nodes with {draws:,} of the draws make {rows:,} constraints, "
            f"and the limit is {MOST_ROWS:,}; {advice}{', or fewer draws' if draws > 1 else ''}"
        )
