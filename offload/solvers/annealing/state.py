"""What one annealing chain holds.

Every result has two rows in `Times`: the current plan's, and a spare in which a trial plan's is
worked out. A `Candidate` says which row is its own, so accepting a move copies no scenarios.
"""

from typing import NamedTuple

import numpy as np

from offload.problems.arrays import Floats, Ints
from offload.problems.structure import Structure
from offload.solvers.annealing.lanes import zeros
from offload.solvers.annealing.packing import Blocks, Rules


class Candidate(NamedTuple):
    cells: Ints  # the memory behind all the other fields, so that one loop copies them
    order: Ints  # (tasks,)
    place: Ints  # (tasks,): the inverse of `order`
    node: Ints  # (tasks,)
    previous: Ints  # (tasks,): the task before on the same node, or −1
    finish_row: Ints  # (tasks,)
    spent_row: Ints  # (tasks,)
    node_row: Ints  # (nodes,)
    last: Ints  # (nodes,): the node's last task, or −1
    side: Ints  # (1,): its row of `Times.measures` and of `Times.excess`


class Times(NamedTuple):
    finish: Floats  # (blocks, 2 × tasks, WIDTH)
    spent: Floats  # (blocks, 2 × tasks, WIDTH): durations after slopes
    work: Floats  # (blocks, 2 × nodes, WIDTH)
    hits: Floats  # (hazards, blocks, 2 × nodes, WIDTH): how many of the node's tasks it befalls
    measures: Floats  # (2, 1 + limits, blocks, WIDTH)
    excess: Floats  # (2, limits): how far each limit is above its target; negative if below


class Changes(NamedTuple):
    """What a move makes it necessary to work out again."""

    retimed: Ints  # (tasks,): a list of tasks in running order
    reworked: Ints  # (tasks,): a list of all the tasks of the nodes whose sequence changed
    delay: Floats  # (edges,): the transfers into the retimed tasks


class Prices(NamedTuple):
    """What a missed limit adds to the logarithm of the objective."""

    deadline: float  # times the logarithm of how late the tasks are
    hazard: float  # times the chance above the target
    further_hits: float  # each task that a hazard befalls after the first counts this much


class Score(NamedTuple):
    value: float  # the objective
    edge: float  # the draws above this make up the objective's tail
    penalty: float  # for the limits above their targets, at the chain's present `Prices`
    merit: float  # the logarithm of the objective, plus a penalty at prices that never change
    chance: float  # by how much the hazards' chances are above their targets, in all
    grade: int  # 0 if all limits are within their targets, 1 if within their risks, else 2


def new_candidate(tasks: int, nodes: int) -> Candidate:
    cells = np.zeros(6 * tasks + 2 * nodes + 1, np.int64)
    candidate = Candidate(cells, *np.split(cells, np.cumsum([tasks] * 6 + [nodes] * 2)))
    for rows in (candidate.finish_row, candidate.spent_row, candidate.node_row):
        rows[:] = 2 * np.arange(len(rows))
    return candidate


def new_times(data: Blocks, rules: Rules) -> Times:
    blocks, tasks, nodes, _ = data.durations.shape
    return Times(
        zeros(blocks, 2 * tasks),
        zeros(blocks if data.has_work else 0, 2 * tasks),
        zeros(blocks, 2 * nodes),
        zeros(len(data.margins), blocks, 2 * nodes),
        zeros(2, 1 + len(rules.targets), blocks),
        np.zeros((2, len(rules.targets))),
    )


def new_changes(structure: Structure) -> Changes:
    retimed, reworked = np.zeros((2, len(structure.topological)), np.int64)
    return Changes(retimed, reworked, np.zeros(len(structure.edges.parent), np.float32))
