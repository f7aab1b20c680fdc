"""`fogcast study commands`: real programs on unequal workers, run after run."""

from math import inf
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import options, output
from offload.errors import InputError

MEASURES = True
_NAMES = {
    "makespan_s": "makespan",
    "with_planning_s": "with planning",
    "whole_call_s": "whole call",
    "first_free_s": "first-free queue",
    "dask_s": "Dask",
    "largest_first_s": "largest first",
}


def command(
    runs: Annotated[int, typer.Option(min=2, help="Each has new files.")] = 70,
    files: Annotated[int, typer.Option(min=1, help="In a run; each is three commands.")] = 10,
    scale: Annotated[float, typer.Option(help="Of the files' sizes, 0.3 to 3 MB at 1.")] = 1.0,
    load: Annotated[int, typer.Option(min=0, help="Busy processes that start midway.")] = 4,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write runs.csv and report.html."),
    ] = None,
    risk: options.Risk = 0.05,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the files; their times are real.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Sort, compress and checksum files on unequal workers, beside queues and Dask's scheduling.

    \b
    Example:
      fogcast study commands --runs 60 --out out
    """
    from experiments.report.commands.page import track_record
    from experiments.report.comparison.wording import interval, number, share
    from experiments.report.page import Grid, Section, write_page
    from experiments.studies.execution import commands
    from offload.formats.tables import write_table

    if not 0.001 <= scale < inf:
        raise InputError(f"--scale is {scale}; it must be a number, 0.001 or more")
    with output.progress(f"Running {runs} tables in four ways", runs) as advance:

        def report(so_far: Any) -> None:
            advance(1)
            if out:
                write_table(so_far, out / "runs.csv")

        table = commands.study(runs, files, scale, load, risk, seed, report)
    gaps, promises = commands.differences(table), commands.promises(table)
    speed = Grid(
        ["fogcast's", "beside", "own (s)", "other (s)", "difference (95% interval)", "ahead in"],
        [
            [
                *(_NAMES[row.ours], _NAMES[row.other], number(row.value), number(row.other_value)),
                interval(row.difference, row.lower, row.upper).replace("\n", " "),
                str(row.ahead),
            ]
            for row in gaps.itertuples()
        ],
    )
    kept = Grid(
        ["stretch", "runs", "makespan (s)", "promise ÷ makespan", "missed", "95% interval"],
        [
            [
                *(row.stretch, f"{row.first} to {row.last}", number(row.makespan_s)),
                *(number(row.ratio), f"{row.missed} of {row.promises}"),
                f"{share(row.lower)} to {share(row.upper)}",
            ]
            for row in promises.itertuples()
        ],
    )
    if out:
        picture = track_record(table.rename(columns={"run": "batch"}))
        sections = [Section("Promises", [picture, kept]), Section("Mean times", [speed])]
        write_page(out / "report.html", "Real commands, run after run", sections)
    if as_json:
        tables = {"runs": table, "differences": gaps, "promises": promises}
        output.print_json({name: each.to_dict("records") for name, each in tables.items()})
        return
    output.print_table(speed.header, speed.rows)
    print()
    output.print_table(kept.header, kept.rows)
