"""`fogcast execute`: a table's commands, or the real pipelines, on Dask workers."""

from dataclasses import dataclass, fields
from math import inf
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import options, output, running
from offload.errors import InputError

MEASURES = True  # Its files cannot be made again.
# Together these keep under one and a half cores busy, so they stay unequal on a small machine.
_SLOWDOWNS = [1.5, 3.0, 4.5, 6.0]


@dataclass(frozen=True)
class Demonstration:
    """The options that apply only without a table."""

    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help=f"Without TASKS: repeat for each; by default, chance. {options.STRATEGY_HELP}",
        ),
    ] = None
    training: Annotated[int, typer.Option(min=1, help="Without TASKS: batches to learn from.")] = 10
    batches: Annotated[int, typer.Option(min=1, help="Without TASKS: batches to compare on.")] = 5
    pipelines: Annotated[
        int, typer.Option(min=1, help="Without TASKS: in a batch; each is four tasks.")
    ] = 5
    scale: Annotated[
        float, typer.Option(help="Without TASKS: the data's parts; the simulated testbed's is 1.")
    ] = 0.25
    channels: Annotated[
        int, typer.Option(min=1, max=4, help="Without TASKS: signals of each part, out of 4.")
    ] = 1


def command(
    tasks: Annotated[
        Path | None,
        typer.Argument(metavar="[TASKS]", help="A table with the columns task and command."),
    ] = None,
    out: options.OutDir = Path("out"),
    scheduler: options.Scheduler = None,
    slowdown: Annotated[
        list[float] | None,
        typer.Option(
            metavar="K",
            help="Repeat for each local worker: its tasks take K times their CPU time. "
            f"Without TASKS, by default {', '.join(f'{k:g}' for k in _SLOWDOWNS)}.",
        ),
    ] = None,
    cores: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many tasks each worker runs at once. By default its threads, or its share "
            "of this machine; without TASKS, 1.",
        ),
    ] = None,
    risk: options.Risk = 0.05,
    *,
    of_table: running.Options,
    demonstration: Demonstration,
    seed: Annotated[
        int, typer.Option(min=0, help="Fixes the batches and the draws; times are real.")
    ] = 0,
    as_json: options.Json = False,
) -> None:
    """Run a table's commands on Dask workers, and get better with every run.

    The first run in a folder learns, and later ones are planned and promised. Each adds to
    records.csv, model.fogcast and logs/, and writes report.html. Workers start on this machine,
    unless --scheduler names a cluster.

    Without TASKS it runs demonstration pipelines on unequal workers, beside Dask's own scheduling,
    and writes records.csv, comparison.csv, differences.csv and model.fogcast.

    \b
    Examples:
      fogcast execute tasks.csv --out out
      fogcast execute tasks.csv --out out --resume --keep-going --retries 2 --timeout 600
      fogcast execute tasks.csv --out out --scheduler tls://orchestrator:8786 --dry-run
      fogcast execute --slowdown 1 --slowdown 3 --cores 4 --out out
    """
    if scheduler is not None and (slowdown or of_table.workers):
        flag = "--slowdown" if slowdown else "--workers"
        raise InputError(f"{flag} is for local workers; leave it out with --scheduler")
    if wrong := [k for k in slowdown or () if not 1 <= k < inf]:
        raise InputError(f"--slowdown is {wrong[0]}; it must be a number, 1 or more")
    if tasks is None:
        _refuse(of_table, "needs TASKS, a table of commands")
        _demonstrate(demonstration, out, scheduler, slowdown, cores or 1, risk, seed, as_json)
    else:
        _refuse(demonstration, "is for the demonstration pipelines; leave it out with TASKS")
        running.run(
            tasks, out, scheduler, slowdown, of_table, as_json, cores=cores, risk=risk, seed=seed
        )


def _refuse(group: Any, why: str) -> None:
    for field in fields(group):
        if getattr(group, field.name) != field.default:
            raise InputError(f"--{field.name.replace('_', '-')} {why}")


def _demonstrate(
    given: Demonstration,
    out: Path,
    scheduler: str | None,
    slowdown: list[float] | None,
    cores: int,
    risk: float,
    seed: int,
    as_json: bool,
) -> None:
    import warnings
    from contextlib import ExitStack

    from offload.execution.errors import ExecutionError
    from offload.execution.local import local_cluster
    from offload.execution.scheduler import connect
    from sim.comparison import catalogue

    if not 0 < given.scale < inf:
        raise InputError(f"--scale is {given.scale}; it must be a number above 0")
    strategies = list(dict.fromkeys(given.strategy or ["chance"]))
    for name in strategies:
        catalogue.needs(name)  # A wrong name is refused before anything starts.
    out.mkdir(parents=True, exist_ok=True)

    try:
        with ExitStack() as stack:
            if scheduler is None:
                slowdowns = {f"node-{n}": k for n, k in enumerate(slowdown or _SLOWDOWNS, 1)}
                slower = ", ".join(f"{name} ×{k:g}" for name, k in slowdowns.items())
                output.say(f"Starting local workers, slowed on purpose: {slower}")
                client = stack.enter_context(local_cluster(slowdowns, cores)).client
            else:
                client = connect(scheduler)
                stack.callback(client.close)
            from experiments.studies.execution.trial import Trial
            from experiments.studies.execution.workload import Size

            size = Size(given.pipelines, given.scale, given.channels)
            trial = Trial(client, out, size, seed, output.progress, cores)
            trial.prepare()
            with warnings.catch_warnings(record=True) as caught:
                supplies = trial.learn(given.training, strategies, risk)
                table = trial.compare(given.batches, strategies, supplies)
    except ExecutionError as error:
        output.say(f"error: {error}")
        raise typer.Exit(1) from None

    from experiments.studies.execution import summary
    from offload.formats.tables import write_table

    if caught:  # Every plan may warn, and mostly of the same thing.
        more = f" (and {len(caught) - 1} more warning(s))" * (len(caught) > 1)
        output.warn(f"{caught[0].message}{more}")
    gaps, promises = summary.differences(table), summary.promises(table)
    write_table(gaps, out / "differences.csv")
    if as_json:
        runs, gaps = table.to_dict("records"), gaps.to_dict("records")
        output.print_json({"batches": runs, "promises": promises, "differences": gaps, "out": out})
        return
    output.print_table(*summary.by_batch(table))
    print()
    output.print_table(*summary.beside_dask(gaps))
    print("", *(summary.kept(promise, risk) for promise in promises), sep="\n")
    print(f"Records: {out / 'records.csv'}")
