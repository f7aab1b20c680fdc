"""`fogcast execute`: the real pipelines on Dask workers."""

from math import inf
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output

MEASURES = True  # Its files cannot be made again.
# Together these keep under one and a half cores busy, so they stay unequal on a small machine.
_SLOWDOWNS = [1.5, 3.0, 4.5, 6.0]


def command(
    out: options.OutDir = Path("out"),
    scheduler: options.Scheduler = None,
    slowdown: Annotated[
        list[float] | None,
        typer.Option(
            metavar="K",
            help="Repeat for each local worker: its tasks take K times their CPU time. "
            f"By default, {', '.join(f'{k:g}' for k in _SLOWDOWNS)}.",
        ),
    ] = None,
    cores: Annotated[int, typer.Option(min=1, help="How many tasks each worker runs at once.")] = 1,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S", help=f"Repeat for each; by default, chance. {options.STRATEGY_HELP}"
        ),
    ] = None,
    training: Annotated[int, typer.Option(min=1, help="Batches to learn from.")] = 10,
    batches: Annotated[int, typer.Option(min=1, help="New batches to compare on.")] = 5,
    pipelines: Annotated[int, typer.Option(min=1, help="In a batch; each is four tasks.")] = 5,
    scale: Annotated[
        float, typer.Option(help="The number of parts in the data; the simulated testbed's is 1.")
    ] = 0.25,
    channels: Annotated[
        int, typer.Option(min=1, max=4, help="Signals of each part; the simulated testbed has 4.")
    ] = 1,
    risk: options.Risk = 0.05,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the batches; their times are real.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Run real pipelines on Dask workers: learn, plan, and test the promise.

    Starts unequal workers on this machine, unless --scheduler names a cluster. Each batch also runs
    under Dask's own scheduling. Writes records.csv, comparison.csv, differences.csv and
    model.fogcast.

    \b
    Examples:
      fogcast execute --out out
      fogcast execute --slowdown 1 --slowdown 3 --cores 4 --out out
      fogcast execute --scheduler tls://orchestrator:8786 --batches 50 --out out
    """
    import warnings
    from contextlib import ExitStack

    from experiments.studies.execution import clusters
    from offload import InputError
    from offload.execution.errors import ExecutionError
    from offload.execution.scheduler import connect
    from sim.comparison import catalogue

    if not 0 < scale < inf:
        raise InputError(f"--scale is {scale}; it must be a number above 0")
    if scheduler is not None and slowdown:
        raise InputError("--slowdown is for local workers; leave it out with --scheduler")
    if wrong := [k for k in slowdown or () if not 1 <= k < inf]:
        raise InputError(f"--slowdown is {wrong[0]}; it must be a number, 1 or more")
    strategies = list(dict.fromkeys(strategy or ["chance"]))
    for name in strategies:
        catalogue.needs(name)  # A wrong name is refused before anything starts.
    out.mkdir(parents=True, exist_ok=True)

    try:
        with ExitStack() as stack:
            if scheduler is None:
                slowdowns = {f"node-{n}": k for n, k in enumerate(slowdown or _SLOWDOWNS, 1)}
                slower = ", ".join(f"{name} ×{k:g}" for name, k in slowdowns.items())
                output.say(f"Starting local workers, slowed on purpose: {slower}")
                client = stack.enter_context(clusters.local_cluster(slowdowns, cores)).client
            else:
                client = connect(scheduler)
                stack.callback(client.close)
            from experiments.studies.execution.trial import Trial
            from experiments.studies.execution.workload import Size

            size = Size(pipelines, scale, channels)
            trial = Trial(client, out, size, seed, output.progress, cores)
            trial.prepare()
            with warnings.catch_warnings(record=True) as caught:
                table = trial.compare(batches, strategies, trial.learn(training, strategies, risk))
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
