"""`fogcast bench deciding`."""

from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    repeats: Annotated[int, typer.Option(min=1, help="Turns that each case takes.")] = 3,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """The CPU time of chance's decisions beside guarded's.

    Times are for each pipeline, on the default testbed. Learning during the run counts, and
    the fit before it does not.

    \b
    Example:
      fogcast bench deciding
    """
    from experiments.benchmarks import deciding

    runs = (1 + repeats) * len(deciding.cases()) * len(deciding.STRATEGIES)
    with output.progress("Fitting the forecaster, and timing decisions", runs) as advance:
        rows = deciding.measure(repeats, seed, advance)
    if as_json:
        output.print_json({"cases": rows})
        return
    output.print_table(
        ["case", "chance, ms", "guarded, ms", "cost ÷ guarded"],
        [
            [
                row["case"],
                *(f"{1000 * row[key]:.1f}" for key in ("chance_s", "guarded_s")),
                f"{row['cost_against_guarded']:.1f}",
            ]
            for row in rows
        ],
    )
