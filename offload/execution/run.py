"""`execute`: a graph, a Dask client and a strategy in; outputs and records out."""

from __future__ import annotations

import os
import pickle
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from offload.errors import InputError
from offload.execution.errors import ExecutionError, import_dask
from offload.plans.plan import Plan
from offload.problems.arrays import check_amount, check_count
from offload.runtime.rules import name_of

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from offload.execution.state import DaskRuntime
    from offload.runtime.protocol import Strategy, View

_MOST_TOLD = 5  # failures in one message


@dataclass(frozen=True)
class Execution:
    """What `execute` did: the outputs, the records and the promise."""

    outputs: dict[Any, Any]  # by task id
    records: pd.DataFrame  # a row for each attempt at a task
    notes: pd.DataFrame  # the strategy's and the orchestrator's: batch, time_s, note
    makespan_s: float  # from the first decision until the last output was back
    promised_s: float | None  # what the first decision promised
    planning_s: float  # the time that the first decision took, which came before the makespan
    deciding_s: float  # all the time in the strategy, `planning_s` included
    pipelines: pd.DataFrame  # a row each: batch, pipeline, latency_s, promised_s


def execute(
    graph: nx.DiGraph,
    client: Any,
    strategy: Strategy | Plan,
    *,
    capacities: Mapping[str, Any] | Literal["workers"] | None = None,
    data: Mapping[str, Any] | None = None,
    replicas: Mapping[str, Sequence[str]] | None = None,
    keep: Iterable[Hashable] | None = None,
    records: str | os.PathLike[str] | None = None,
    seed: int = 0,
    retries: int = 3,
    timeout_s: float = 30.0,
    overheat_c: float = 80.0,
    memory_limit_percent: float = 80.0,
    logs: str | os.PathLike[str] = "fogcast-logs",
    keep_going: bool = False,
    watch: Callable[[View], None] | None = None,
    dry_run: bool = False,
) -> Execution:
    """Run a graph on Dask workers. A node is a worker, by its name.

    Args:
        graph: Each task has a callable "function". It is called with the task's "data" set, if it
            names one, and then with the outputs of `graph.predecessors(task)`. Or a task has
            a "command" for the shell, which runs in the present folder, and whose output is the
            path of its log.
        client: A `distributed.Client`.
        strategy: Any strategy that the simulator takes, or a `Plan` to keep to.
        capacities: As a `Problem`'s, such as {"cores": 4}; or "workers", for their own threads and
            memory. A node then runs as many tasks as fit by their "demands", each in a process of
            its own. Without them it runs one at a time.
        data: The data sets, by name.
        replicas: The nodes that hold a data set as the batch begins; by default, one in turn.
        keep: The tasks whose outputs come back; by default, all.
        records: A CSV file that gets a row as each task ends. An earlier run's is added to.
        seed: Of the strategy's random numbers.
        retries: How often a task may be run again because its node or its process died.
        timeout_s: How long to wait for a silent scheduler, or for a node when nothing can run.
        overheat_c: A task has overheated if its node passes this while it runs.
        memory_limit_percent: Likewise for the share of its node's memory that is in use.
        logs: The folder that gets a file for each command's output.
        keep_going: After a task has failed, run all that do not depend on it, and only then raise.
        watch: Gets the view after the first decision, and then at least four times a second.
        dry_run: Make the first decision, but run and write nothing.
    """
    _check_client(client)
    # These need Dask and psutil, which are an extra.
    from offload.execution.capacities import read_capacities
    from offload.execution.commands import check_shared
    from offload.execution.inputs import Following, read_jobs, read_replicas
    from offload.execution.orchestrator import Orchestrator
    from offload.execution.state import DaskRuntime
    from offload.execution.workers import Workers

    logs, records = Path(logs).absolute(), None if dry_run else records
    jobs, packed = read_jobs(graph, {} if data is None else data, keep, logs)
    seed, retries = check_count("seed", seed, 0), check_count("retries", retries, 0)
    if not check_amount("timeout_s", timeout_s):
        raise InputError("timeout_s must be above 0")
    overheat_c = check_amount("overheat_c", overheat_c)
    memory_limit_percent = check_amount("memory_limit_percent", memory_limit_percent)
    with closing(Workers(client, timeout_s)) as workers:
        nodes = sorted(workers.addresses(), key=_natural)
        if not nodes:
            raise InputError("the cluster has no workers; see client.wait_for_workers")
        placed = read_replicas({} if replicas is None else replicas, packed, nodes)
        tasks = [job.task for job in jobs]
        room = read_capacities(capacities, workers, nodes, tasks)
        if isinstance(strategy, Plan):
            strategy = Following(strategy, graph, tasks, room)
        if any(job.command for job in jobs):
            check_shared(workers, Path.cwd())
            if not dry_run:
                logs.mkdir(parents=True, exist_ok=True)
                check_shared(workers, logs)
        name, limits = name_of(strategy), (overheat_c, memory_limit_percent)
        runtime = DaskRuntime(jobs, packed, room, name, seed, records, limits, keep_going)
        orchestrator = Orchestrator(runtime, workers, strategy, retries, timeout_s)
        try:
            orchestrator.prepare(placed)
            orchestrator.run(watch or (lambda _: None), dry_run)
            makespan_s = runtime.now_s
            if runtime.failures:
                raise _joined(runtime.failures)
        except ExecutionError as error:
            error.notes = runtime.notes_frame()
            error.records, error.outputs = runtime.journal.frame(), _outputs(runtime)[0]
            raise
    outputs, unreadable = _outputs(runtime)
    if unreadable is not None:
        unreadable.records, unreadable.outputs = runtime.journal.frame(), outputs
        raise unreadable
    journal = runtime.journal.frame()
    # No decision follows the last task.
    if not dry_run and (run_ended := getattr(strategy, "run_ended", None)):
        run_ended(runtime.view)
    return Execution(
        outputs,
        journal,
        runtime.notes_frame(),
        makespan_s,
        None if isnan(runtime.promised_s) else runtime.promised_s,
        orchestrator.planning_s,
        runtime.deciding_s,
        runtime.pipelines.table(journal),
    )


def _check_client(client: Any) -> None:
    if not isinstance(client, import_dask().Client):
        raise InputError(f"client must be a distributed.Client, not {client!r:.60}")
    if client.asynchronous:
        raise InputError("execute blocks, so it needs a client that is not asynchronous")


def _joined(failures: Sequence[ExecutionError]) -> ExecutionError:
    """The first, with the others in its message."""
    lines = [str(failure) for failure in failures[:_MOST_TOLD]]
    if more := len(failures) - len(lines):
        lines.append(f"{more:,} more task(s) failed")
    failures[0].args = ("\n".join(lines),)
    return failures[0]


def _natural(name: str) -> list[tuple[str, int]]:
    """Puts pi-2 before pi-10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def _outputs(runtime: DaskRuntime) -> tuple[dict[Any, Any], ExecutionError | None]:
    """The outputs that have come back, and an error for the first that cannot be unpickled."""
    outputs, first = {}, None
    for task in [j.task.id for j in runtime.all_jobs if j.kept and j.task.id in runtime.outputs]:
        try:
            outputs[task] = pickle.loads(runtime.outputs.pop(task))
        except Exception as error:
            what = f"the output of task {task!r} cannot be read here: {error!r}"
            first = first or ExecutionError(what, task)
    return outputs, first
