"""`run_commands`: one run of a table, planned from all the earlier ones."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from offload.commands import folder as files
from offload.commands.folder import Entry, Folder
from offload.commands.learning import for_tasks, learn, predictors_of
from offload.commands.strategy import Automatic
from offload.commands.watching import Progress, Watcher
from offload.commands.workers import start_workers
from offload.errors import InputError
from offload.execution.errors import ExecutionError
from offload.execution.run import execute
from offload.forecast import Forecaster
from offload.formats.commands import read_commands
from offload.formats.resources import CORES, MEMORY
from offload.problems.arrays import check_amount, check_count, check_probability
from offload.records import COMPLETED
from offload.runtime.protocol import View


@dataclass
class Run:
    """What one call of `run_commands` did. Times are in seconds from its first task's release."""

    batch: int  # its number in the folder and in the records
    tasks: list[str]  # those that it was to run
    skipped: list[str]  # those that `resume` found done
    kinds: dict[str, str]  # by task
    logs: Path
    risk: float
    promised_s: float | None = None
    makespan_s: float | None = None  # when its last task ended, if all completed
    planning_s: float = 0.0  # which came before the makespan
    plan: pd.DataFrame | None = None  # task, node, position, and the median start_s and end_s
    records: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)  # the folder's, a row each

    @property
    def completed(self) -> list[str]:
        rows = self.records
        return rows["task"][rows["status"] == COMPLETED].tolist() if len(rows) else []


def run_commands(
    tasks: pd.DataFrame | str | os.PathLike[str],
    out: str | os.PathLike[str],
    client: Any = None,
    *,
    workers: int | list[float] | None = None,
    cores: int | None = None,
    risk: float = 0.05,
    resume: bool = False,
    keep_going: bool = False,
    retries: int = 0,
    timeout_s: float | None = None,
    dry_run: bool = False,
    seed: int = 0,
    ignore: Collection[str] = (),
    decimal: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Run:
    """Run a table's commands, as `fogcast execute TASKS` does, and learn from that for next time.

    A failure raises an `ExecutionError`, whose `run` tells how far it came, if it began.

    Args:
        tasks: A frame or a file with `task` and `command`, and perhaps `kind`, `after`, `cores`,
            `memory_bytes`, `timeout`, `retries` and predictors.
        out: The folder that holds the records, the logs and the model.
        client: A `distributed.Client`. Without one, workers are started on this machine.
        workers: How many local workers to start; or for each, the slowdown that it imitates.
        cores: What each worker has. By default its threads, or its share of this machine's cores.
        risk: How often the promise may be missed.
        resume: Leave out the tasks that the last run completed, or found done.
        keep_going: After a failure, run all the tasks that do not depend on it.
        retries: How often a command that has failed runs again, unless its row says.
        timeout_s: After which a command is stopped and has failed, unless its row says.
        dry_run: Plan and promise, but run and write nothing.
        seed: Of the fit and the plan.
        ignore: Columns that say nothing of how long a command takes.
        decimal: The table's decimal mark, where it is in doubt.
        progress: Gets a `Progress` as the run starts, and whenever it changes.
    """
    risk, seed = check_probability("risk", risk), check_count("seed", seed, 0)
    if timeout_s is not None and not check_amount("timeout_s", timeout_s):
        raise InputError("timeout_s must be above 0")
    if client is not None and workers is not None:
        raise InputError("workers are started only where there is no client; drop one of the two")
    cores = None if cores is None else check_count("cores", cores, 1)
    table = read_commands(tasks, decimal, [ignore] if isinstance(ignore, str) else ignore)
    defaults = {"retries": check_count("retries", retries, 0), "timeout_s": timeout_s}
    for given in table.nodes.values():
        given.update(defaults | given)
    if not isinstance(tasks, pd.DataFrame):
        _check_apart(Path(tasks), Path(out))

    with nullcontext(Folder(out)) if dry_run else Folder.locked(out) as folder:
        records = folder.records()
        done = folder.completed(table, records) if resume else set()
        batch = 1 + int(max([0, *records["batch"].unique()]))
        left = [task for task in table if task not in done]
        skipped = [task for task in table if task in done]
        kinds = {task: table.nodes[task]["kind"] for task in left}
        run = Run(batch, left, skipped, kinds, folder.path / files.LOGS / str(batch), risk)
        if not left:
            return run
        if not dry_run:
            folder.claim(resume)
        predictors = predictors_of(table)
        forecaster = learn(folder, records, predictors, seed, save=not dry_run)
        forecaster = for_tasks(forecaster, kinds, seed)
        with ExitStack() as stack:
            capacities: dict[str, Any] = {CORES: cores or "workers", MEMORY: "workers"}
            if local := client is None:
                started = start_workers(table, workers, cores)
                client, capacities[CORES] = stack.enter_context(started)
            options = {"capacities": capacities, "keep_going": keep_going, "seed": seed}
            kept = None if dry_run else folder
            failure = _execute(run, table, client, forecaster, kept, progress, local, options)
        if not (dry_run or failure):  # A failure is told at once, and learned by the next run.
            learn(folder, folder.records(), predictors, seed, save=True)
        entries = [entry.model_dump() for entry in folder.state.runs]
        run.runs = pd.DataFrame(entries, columns=list(Entry.model_fields))
    if failure:
        raise failure
    return run


def _execute(
    run: Run,
    table: nx.DiGraph,
    client: Any,
    forecaster: Forecaster | None,
    folder: Folder | None,
    progress: Callable[[Progress], None] | None,
    local: bool,
    options: Mapping[str, Any],
) -> ExecutionError | None:
    """Fill in `run`, and give the failure that stopped it. Without a folder it is a dry run."""
    strategy, watcher = Automatic(forecaster, run.risk), Watcher(forecaster, run.risk, progress)
    graph = table.copy()
    graph.remove_nodes_from(run.skipped)

    def watch(view: View) -> None:
        if not watcher.begun:
            run.promised_s, run.plan = strategy.promised_s, watcher.begin(view, strategy.promised_s)
            if folder:
                factor = forecaster.evidence(run.risk, replayed=False).factor if forecaster else 1.0
                given = {"risk": run.risk, "promised_s": run.promised_s, "factor": factor}
                folder.begin(table, run.skipped, batch=run.batch, **given)
        watcher.see(view)
        if local and not view.available:
            raise ExecutionError("every local worker has died")

    try:
        ran = execute(
            graph,
            client,
            strategy,
            records=folder.path / files.RECORDS if folder else None,
            logs=run.logs,
            watch=watch,
            dry_run=folder is None,
            **options,
        )
    except ExecutionError as error:
        if not watcher.begun:
            raise
        run.records, run.notes, error.run = error.records, error.notes["note"].tolist(), run
        return error
    run.records, run.notes, run.planning_s = ran.records, ran.notes["note"].tolist(), ran.planning_s
    if folder:
        run.makespan_s = folder.state.runs[-1].makespan_s = float(ran.records["end_s"].max())
        folder.save()
    return None


def _check_apart(table: Path, out: Path) -> None:
    for name in (files.RECORDS, files.MODEL, files.RUNS, files.PAGE):
        if table.resolve() == (out / name).resolve():
            raise InputError(f"{table} is where a run writes its own {name}; rename the table")
