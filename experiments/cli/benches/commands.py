"""`fogcast bench commands`."""

from typing import Annotated

import typer

from experiments.cli import options, output

_COLUMNS = {
    "subprocess_ms": "subprocess",
    "first_run_ms": "first run",
    "makespan_ms": "planned run",
    "planning_ms": "its planning",
    "whole_call_ms": "whole call",
}


def command(
    tasks: Annotated[
        list[int] | None,
        typer.Option(min=2, help="Repeat for each size of table; by default, 100 and 1000."),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="Planned runs of each, after the first.")] = 5,
    as_json: options.Json = False,
) -> None:
    """The milliseconds that each command of a table costs, beside plain `subprocess`.

    \b
    Example:
      fogcast bench commands
    """
    from experiments.benchmarks import commands

    sizes = tasks or [100, 1000]
    with output.progress("Running tables of `true`", len(sizes)) as advance:
        rows = commands.measure(sizes, runs, advance).to_dict("records")
    if as_json:
        output.print_json({"sizes": rows})
        return
    output.print_table(
        ["tasks", *(f"{name} (ms)" for name in _COLUMNS.values())],
        [[f"{row['tasks']:,}", *(f"{row[name]:.2f}" for name in _COLUMNS)] for row in rows],
    )
