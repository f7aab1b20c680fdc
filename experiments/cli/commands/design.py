"""`fogcast design`: the cheapest cluster that keeps a promise."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    catalogue: Annotated[
        Path, typer.Argument(metavar="CATALOGUE", help="A testbed file with prices and choices.")
    ],
    deadline: Annotated[
        float, typer.Option(metavar="SECONDS", help="For a batch; in a stream, for a pipeline.")
    ],
    risk: options.Risk = 0.05,
    out: options.OutDir = Path("out"),
    strategy: Annotated[
        str, typer.Option(metavar="S", help=f"Judges the finalists: {options.STRATEGY_HELP}")
    ] = "chance",
    screen: Annotated[
        str | None,
        typer.Option(
            metavar="S",
            help="Runs the search; by default --strategy, or guarded if that forecasts.",
        ),
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(min=1, help="Runs that judge a design; by default, for 10 / risk batches."),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="BATCHES", min=1, help="About how many the search may simulate."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep the finished runs, for another deadline to use.")
    ] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Find the cheapest cluster in a catalogue that keeps a deadline.

    Writes testbed.toml, designs.csv, finalists.csv and report.html. If no design keeps the
    deadline, they describe the nearest. A search that was stopped goes on where it was when the
    command is repeated.

    \b
    Examples:
      fogcast design catalogue.toml --deadline 30 --out cluster
      fogcast design catalogue.toml --deadline 30 --strategy time-balanced --out quick
    """
    import sim
    from experiments.report import design as report
    from offload.formats.tables import write_table

    result = sim.design(
        catalogue,
        deadline,
        risk,
        strategy=strategy,
        screen=screen,
        replications=replications,
        budget=budget,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=out / "checkpoint",
        keep=keep,
        progress=lambda label, total: output.progress(output.harmless(label), total),
    )
    testbed, page = out / "testbed.toml", out / "report.html"
    answer = textwrap.fill(output.harmless(result.answer), 88, break_on_hyphens=False)
    result.testbed.save(testbed, comment=answer)
    write_table(result.designs, out / "designs.csv")
    write_table(result.finalists, out / "finalists.csv")
    report.write_design_page(page, result)
    if as_json:
        tables = {name: getattr(result, name).to_dict("records") for name in ("parts", "finalists")}
        fields = {name: value for name, value in vars(result).items() if name != "designs"}
        output.print_json(fields | tables | {"testbed": testbed, "report": page})
        return
    for header, rows in (report.finalists(result), report.parts(result)):
        output.print_table(header, [[output.harmless(cell) for cell in row] for row in rows])
        print()
    print(textwrap.fill(report.effort(result), 88))
    print(f"\n{answer}\nTestbed: {testbed}\nReport: {page}")
