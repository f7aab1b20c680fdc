"""Working out a trial plan again where it differs from the current one, a block at a time."""

from bsmrmr.compiling import inner
from offload.problems.arrays import Flags, Floats, Ints
from offload.problems.structure import Structure, transfer_s
from offload.solvers.annealing.lanes import Lanes, load, maximum, repeat, store, where_above
from offload.solvers.annealing.packing import Blocks, Rules
from offload.solvers.annealing.state import Candidate, Changes, Times


@inner
def find_retimed(
    structure: Structure, now: Candidate, trial: Candidate, changes: Changes, marked: Flags | None
) -> int:
    """List the tasks whose times may differ, give them their spare rows, and count them.

    `marked` tasks count as changed even if they have not moved.
    """
    edges = structure.edges
    for node in range(len(trial.last)):
        trial.last[node] = -1
    count = 0
    for task in trial.order:
        node = trial.node[task]
        previous = trial.previous[task] = trial.last[node]
        trial.last[node] = task
        changed = node != now.node[task] or previous != now.previous[task]
        if marked is not None:
            changed |= marked[task]
        if changed:
            trial.node_row[node] = now.node_row[node] ^ 1
            trial.node_row[now.node[task]] = now.node_row[now.node[task]] ^ 1
        elif count:
            changed = previous >= 0 and trial.finish_row[previous] != now.finish_row[previous]
            for edge in range(edges.first_in[task], edges.first_in[task + 1]):
                parent = edges.parent[edge]
                changed |= trial.finish_row[parent] != now.finish_row[parent]
        if changed:
            trial.finish_row[task] ^= 1
            changes.retimed[count] = task
            count += 1
            for edge in range(edges.first_in[task], edges.first_in[task + 1]):
                sender = trial.node[edges.parent[edge]]
                changes.delay[edge] = transfer_s(structure.transfers, edge, sender, node)
    return count


@inner
def find_reworked(now: Candidate, trial: Candidate, changes: Changes) -> int:
    """Likewise for the tasks whose work before them may differ."""
    count = 0
    for task in trial.order:
        changed = trial.node_row[trial.node[task]] ^ now.node_row[trial.node[task]]
        trial.spent_row[task] ^= changed
        changes.reworked[count] = task
        count += changed
    return count


@inner
def rework(
    data: Blocks, trial: Candidate, times: Times, tasks: Ints, block: int, co_runners: Floats | None
) -> None:
    """Follow the work along each changed node: durations after slopes, and hazards.

    `co_runners` is (tasks, WIDTH), for this block.
    """
    for task in tasks:
        node = trial.node[task]
        row, first = trial.node_row[node], trial.previous[task] < 0
        before = repeat(0.0) if first else load(times.work, (block, row))
        seconds = load(data.durations, (block, task, node))
        if len(data.slopes):
            seconds = seconds * maximum(load(data.slopes, (block, node)) * before + 1.0, 0.0)
        store(times.spent, (block, trial.spent_row[task]), seconds)
        store(times.work, (block, row), before + seconds)
        for hazard in range(len(data.margins)):
            rise = load(data.hazard_slopes, (hazard, block, node)) * before
            if co_runners is not None:
                each = load(data.hazard_contention, (hazard, block, node))
                rise = rise + each * load(co_runners, (task,))
            margin = load(data.margins, (hazard, block, task, node)) + rise
            hits = where_above(margin, 0.0, 1.0, 0.0)
            if not first:
                hits = hits + load(times.hits, (hazard, block, row))
            store(times.hits, (hazard, block, row), hits)


@inner
def retime(
    structure: Structure,
    data: Blocks,
    trial: Candidate,
    times: Times,
    changes: Changes,
    count: int,
    block: int,
) -> None:
    for index in range(count):
        task = changes.retimed[index]
        node, previous = trial.node[task], trial.previous[task]
        if previous < 0:
            start = load(data.free, (block, node))
        else:
            start = load(times.finish, (block, trial.finish_row[previous]))
        start = inputs_ready(structure, data, trial, times, changes, task, block, start)
        finish = start + own_seconds(data, trial, times, task, block)
        store(times.finish, (block, trial.finish_row[task]), finish)


@inner
def inputs_ready(
    structure: Structure,
    data: Blocks,
    trial: Candidate,
    times: Times,
    changes: Changes,
    task: int,
    block: int,
    start: Lanes,
) -> Lanes:
    """The first time from `start` at which the task is released, and has its inputs."""
    edges = structure.edges
    factor = load(data.factors, (block, task)) if len(data.factors) else repeat(1.0)
    start = maximum(start, factor * structure.input_s[task, trial.node[task]])
    start = maximum(start, structure.release_s[task])
    for edge in range(edges.first_in[task], edges.first_in[task + 1]):
        sent = load(times.finish, (block, trial.finish_row[edges.parent[edge]]))
        start = maximum(start, sent + factor * changes.delay[edge])
    return start


@inner
def own_seconds(data: Blocks, trial: Candidate, times: Times, task: int, block: int) -> Lanes:
    if data.has_work:
        return load(times.spent, (block, trial.spent_row[task]))
    return load(data.durations, (block, task, trial.node[task]))


@inner
def objective(rules: Rules, trial: Candidate, times: Times, block: int) -> Lanes:
    """Each scenario's makespan or energy."""
    value = repeat(0.0)
    for last in trial.last:
        if last >= 0:
            value = maximum(value, load(times.finish, (block, trial.finish_row[last])))
    if len(rules.watts):
        value = value * rules.makespan_weight
        for node in range(len(trial.last)):
            if trial.last[node] >= 0:
                value = value + load(times.work, (block, trial.node_row[node])) * rules.watts[node]
    return value


@inner
def measure(
    data: Blocks, rules: Rules, trial: Candidate, times: Times, block: int, value: Lanes
) -> None:
    """Store each scenario's `value` with its latency, its hits by hazard, and ends by deadline."""
    side, real = trial.side[0], load(data.real, (block,))
    if rules.latency_weight:
        pipelines, value = rules.pipelines, value * rules.makespan_weight
        for pipeline, arrival_s in enumerate(pipelines.arrival_s):
            end = _last_end(pipelines.first_exit, pipelines.exits, pipeline, trial, times, block)
            value = value + (end - arrival_s) * rules.latency_weight
    store(times.measures, (side, 0, block), value * real)
    hazards = len(data.margins)
    for hazard in range(hazards):
        hits = repeat(0.0)
        for node in range(len(trial.last)):
            if trial.last[node] >= 0:
                hits = hits + load(times.hits, (hazard, block, trial.node_row[node]))
        store(times.measures, (side, 1 + hazard, block), hits * real)
    for deadline in range(len(rules.deadlines_s)):
        finish = _last_end(rules.first_member, rules.members, deadline, trial, times, block)
        store(times.measures, (side, 1 + hazards + deadline, block), finish * real)


@inner
def _last_end(
    first: Ints, members: Ints, group: int, trial: Candidate, times: Times, block: int
) -> Lanes:
    end = repeat(0.0)
    for slot in range(first[group], first[group + 1]):
        end = maximum(end, load(times.finish, (block, trial.finish_row[members[slot]])))
    return end
