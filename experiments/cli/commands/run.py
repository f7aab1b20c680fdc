"""`fogcast run`: the main job."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output


def command(
    out: options.OutDir = Path("out"),
    testbed: Annotated[
        Path | None, typer.Option("--testbed", metavar="FILE", help="In place of the default one.")
    ] = None,
    batches: Annotated[int, typer.Option(min=1, help="New batches for each strategy.")] = 100,
    risk: options.Risk = 0.05,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Run the factorial, learn from it, and test the promise.

    Compares chance with guarded, heft, time-balanced and random on new batches, and writes
    runs.csv, records.csv, comparison.csv and report.html.

    \b
    Example:
      fogcast run --out out
    """
    from experiments.report.comparison import wording
    from experiments.studies.main_job import study
    from sim.comparison import testbeds
    from sim.comparison.training import Training
    from sim.runner import Runner

    [(name, loaded)] = testbeds.load_all([testbed] if testbed else []).items()
    runner = Runner(out / "checkpoint", jobs, scheduler, output.progress)
    found = study.run(loaded, name, Training(seed, risk), batches, runner, out)
    if as_json:
        output.print_json(
            {
                "answer": found.answer,
                "samples": found.samples,
                "strategies": found.summary.to_dict("records"),
                "accuracy": found.accuracy.to_dict("records"),
                "report": out / "report.html",
            }
        )
        return
    output.print_table(*wording.overview(found.summary))
    print(f"\n{textwrap.fill(found.answer, 88)}\nReport: {out / 'report.html'}")
