"""A batch of annealing moves."""

import math
from typing import NamedTuple

from bsmrmr.compiling import inner, kernel
from offload.plans.layout import Layout
from offload.problems.arrays import Floats, Ints
from offload.problems.structure import Structure
from offload.solvers.annealing.focus import block_to_screen_on, find_critical, sort_by_time
from offload.solvers.annealing.moves import propose
from offload.solvers.annealing.packing import Blocks, Rules
from offload.solvers.annealing.scoring import least_rise, score
from offload.solvers.annealing.sharing import (
    Sharing,
    find_slowdowns,
    mark_retimed_nodes,
    retime_shared,
    shared_objective,
)
from offload.solvers.annealing.state import Candidate, Changes, Prices, Score, Times
from offload.solvers.annealing.timing import (
    find_retimed,
    find_reworked,
    measure,
    objective,
    retime,
    rework,
)
from offload.solvers.inner import Stream, below, copy_into, uniform

_REFOCUS_EVERY = 32
_ON_CRITICAL_PATH = 0.4


class ChainState(NamedTuple):
    now: Candidate
    trial: Candidate
    times: Times
    changes: Changes
    best: Layout
    keys: Floats  # (tasks,): scratch for sorting
    path: Ints  # (tasks,): a critical path
    stream: Stream


class Acceptance(NamedTuple):
    temperature: float
    prices: Prices


@inner
def cost(result: Score) -> float:
    return math.log(result.value + 1e-30) + result.penalty


@kernel(_nrt=False)
def walk(
    structure: Structure,
    data: Blocks,
    rules: Rules,
    sharing: Sharing | None,
    state: ChainState,
    acceptance: Acceptance,
    scores: tuple[Score, Score],
    moves: int,
) -> tuple[Score, Score]:
    """Try `moves` moves; `scores` are the current plan's and the best's, before and after.

    With no moves, the plan in `state.trial` becomes the current one whatever its score. numba
    compiles this once with `sharing` and once without, each time leaving out the other's code.
    """
    now, trial, stream = state.now, state.trial, state.stream
    current, best = scores
    if moves:  # the prices may have changed
        current = score(rules, state.times, now.side[0], acceptance.prices)
    movable = len(now.order) - structure.started
    critical = first_block = 0
    for move in range(max(moves, 1)):
        allowance = math.inf
        if moves:
            if move % _REFOCUS_EVERY == 0:
                sort_by_time(structure, data, sharing, now, state.times, state.keys)
                critical = find_critical(structure, sharing, now, state.times, stream, state.path)
            if move % (8 * _REFOCUS_EVERY) == 0:
                full = max(1, rules.draws // data.real.shape[1])
                first_block = block_to_screen_on(state.times, now.side[0], full, stream)
            copy_into(trial.cells, now.cells)
            if critical and uniform(stream) < _ON_CRITICAL_PATH:
                task = state.path[below(stream, critical)]
            else:
                task = now.order[structure.started + below(stream, movable)]
            propose(structure, trial, task, stream)
            allowance = -acceptance.temperature * math.log(1.0 - uniform(stream))
        trial.side[0] ^= 1
        if not _work_out(
            structure, data, rules, sharing, state, current, acceptance, allowance, first_block
        ):
            continue
        result = score(rules, state.times, trial.side[0], acceptance.prices)
        if (result.grade, result.merit) < (best.grade, best.merit):
            best = result
            copy_into(state.best.order, trial.order)
            copy_into(state.best.node, trial.node)
        if not moves or cost(result) - cost(current) <= allowance:
            current = result
            copy_into(now.cells, trial.cells)
    return current, best


@inner
def _work_out(
    structure: Structure,
    data: Blocks,
    rules: Rules,
    sharing: Sharing | None,
    state: ChainState,
    current: Score,
    acceptance: Acceptance,
    allowance: float,
    first: int,
) -> bool:
    """Measure the trial plan in every block, unless it is unchanged or soon proves too bad."""
    trial, times, changes = state.trial, state.times, state.changes
    if sharing is None:
        retimed = find_retimed(structure, state.now, trial, changes, None)
    else:
        if len(sharing.mean.contention):
            find_slowdowns(structure, sharing, trial)
        retimed = find_retimed(structure, state.now, trial, changes, sharing.marked)
        if len(sharing.mean.contention):
            mark_retimed_nodes(state.now, trial)
    if not retimed:
        return False
    reworked = changes.reworked[: find_reworked(state.now, trial, changes) if data.has_work else 0]
    blocks = len(data.real)
    for done in range(1, blocks + 1):
        block = first + done - 1 - (blocks if first + done > blocks else 0)
        rework(data, trial, times, reworked, block, None)
        if sharing is None:
            retime(structure, data, trial, times, changes, retimed, block)
            value = objective(rules, trial, times, block)
        else:
            retime_shared(structure, data, sharing, state.now, trial, times, changes, block)
            if len(sharing.mean.contention) and len(data.margins):
                rework(data, trial, times, reworked, block, sharing.beside)
            value = shared_objective(rules, sharing, trial, times, block)
        measure(data, rules, trial, times, block, value)
        if rules.screens and done < blocks and done & (done - 1) == 0:
            rise = least_rise(rules, times, trial.side[0], current, acceptance.prices, first, done)
            if rise > allowance:
                return False
    return True
