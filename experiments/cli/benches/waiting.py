"""`fogcast bench waiting`."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    log: Annotated[Path, typer.Argument(exists=True, help="The log to fit.")],
    tasks: Annotated[Path, typer.Argument(exists=True, help="The tasks to plan.")],
    peer: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Another checkout of fogcast to time too.")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Turns for each checkout.")] = 3,
    batches: Annotated[int, typer.Option(min=0, help="Of `fogcast run`; 0 leaves it out.")] = 100,
    as_json: options.Json = False,
) -> None:
    """`fit`, `plan` and `run` the first time and later, beside another version.

    \b
    Example:
      git worktree add ../older COMMIT
      fogcast bench waiting history.csv tasks.csv --peer ../older
    """
    from experiments.benchmarks import waiting

    with output.progress("Timing the commands", waiting.count(repeats, batches)) as advance:
        table = waiting.measure(log, tasks, peer, repeats, batches, advance)
    if as_json:
        output.print_json(table.to_dict("records"))
        return
    header = [name.replace("_s", " (s)").replace("_", " ") for name in table.columns]
    rows = [[job, *(f"{value:.2f}" for value in values)] for job, *values in table.to_numpy()]
    output.print_table(header, rows)
