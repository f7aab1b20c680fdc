"""`fogcast study numerical`."""

from dataclasses import asdict
from typing import Annotated, Literal

import typer

from experiments.cli import studies


def command(
    run: studies.Run,
    replicates: Annotated[
        int | None, typer.Option(min=1, help="Data sets for each setting; by default 50.")
    ] = None,
    precision: Annotated[
        list[int] | None, typer.Option(min=1, max=5, help="Only this Ω. May be repeated.")
    ] = None,
    coefficients: Annotated[
        list[int] | None,
        typer.Option(min=1, max=4, help="Only this B: 1 and 2 have p = 20, 3 and 4 have p = 80."),
    ] = None,
    rows: Annotated[
        list[int] | None,
        typer.Option(min=10, help="Training rows; by default 100, and also 50 where p = 80."),
    ] = None,
    flags: Annotated[
        Literal["bernoulli", "threshold"],
        typer.Option(help="Draw each flag, as in the model, or set it where ξ > 0."),
    ] = "bernoulli",
    method: studies.Methods = None,
    sweeps: studies.SweepCount = None,
) -> None:
    """The paper's numerical study, beside its figures.

    Four methods on generated data: 30 settings, 50 replicates, 10,000 sweeps. BS-MRMR runs with
    its default priors and, as the method BS-MRMR-PAPER, with the paper's. That takes hours of CPU;
    a run that was stopped goes on where it was when the command is repeated.

    \b
    Examples:
      fogcast study numerical --quick --out numerical
      fogcast study numerical --precision 1 --coefficients 3 --replicates 10 --out numerical
    """
    from experiments.studies.baselines import check_methods
    from experiments.studies.numerical import cells, study

    if run.quick:
        precision, coefficients = precision or [1], coefficients or [1]
    job = cells.Job(run.seed, studies.chain(sweeps, 500 if run.quick else 10_000), flags)
    grid = cells.Grid(
        cells.settings(precision, coefficients, rows),
        replicates or (2 if run.quick else 50),
        check_methods(method, cells.FITTED),
    )
    studies.conduct(
        "numerical",
        lambda runner: study.run(job, grid, runner),
        {"seed": run.seed, **studies.describe(job.sweeps), "flags": flags},
        asdict(grid),
        run,
    )
