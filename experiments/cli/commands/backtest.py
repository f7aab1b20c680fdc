"""`fogcast backtest`: would the promises have held on this log?"""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import arguments, options, output
from offload.progress import PERCENT, in_percent

_TABLES = ("batches", "summary", "risks", "shifts")


def command(
    logs: arguments.Logs,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write the tables and report.html."),
    ] = None,
    risk: options.Risk = 0.05,
    effort: Annotated[int, typer.Option(min=0, help="Moves to try for each plan.")] = 20_000,
    seed: options.Seed = 0,
    *,
    reading: arguments.Reading,
    as_json: options.Json = False,
) -> None:
    """Replay a log batch by batch: would the promises have been kept?

    \b
    Example:
      fogcast backtest history.csv --out out/backtest
    """
    import offload
    from experiments.report.planning import backtest as report
    from offload.errors import blaming
    from offload.formats.tables import write_table

    records = reading.read(logs).records
    with blaming(logs[0]), output.progress(f"Replaying {len(records):,} rows", PERCENT) as advance:
        replay = offload.backtest(
            records, risk, seed=seed, effort=effort, progress=in_percent(advance)
        )
    page = out and out / "report.html"
    if out and page:
        for name in _TABLES:
            write_table(getattr(replay, name), out / f"{name}.csv")
        report.write_backtest_page(page, logs[0].name, replay)
    if as_json:
        tables = {name: getattr(replay, name).to_dict("records") for name in ("summary", "risks")}
        output.print_json({"answer": report.answer(replay), **tables, "report": page})
        return
    grid = report.overview(replay)
    output.print_table(grid.header, grid.rows)
    print(f"\n{textwrap.fill(f'{report.answer(replay)} {report.method(replay)}', 100)}")
    if page:
        print(f"Report: {page}")
