"""`fogcast bench reader`."""

from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    rows: Annotated[int, typer.Option(min=10, max=10**7, help="Of the generated log.")] = 10**6,
    repeats: Annotated[int, typer.Option(min=1, help="Turns for each reader.")] = 5,
    as_json: options.Json = False,
) -> None:
    """Reading a long log, beside pandas.read_csv.

    \b
    Example:
      fogcast bench reader --rows 100000
    """
    from experiments.benchmarks import reader

    with output.progress("Timing the readers", repeats) as advance:
        found = reader.measure(rows, repeats, advance)
    if as_json:
        output.print_json(found)
        return
    figures = [f"{found[name]:.2f}" for name in ("read_logs_s", "read_csv_s", "ratio")]
    output.print_table(
        ["rows", "read_logs (s)", "read_csv (s)", "ratio"], [[f"{rows:,}", *figures]]
    )
