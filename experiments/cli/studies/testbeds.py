"""`fogcast study testbeds`."""

from typing import Annotated

import typer

from experiments.cli import studies


def command(
    run: studies.Run,
    full: Annotated[bool, typer.Option("--full", help="100 testbeds, with 500 promises.")] = False,
    testbeds: Annotated[int | None, typer.Option(min=1, help="How many; by default 30.")] = None,
    promises: Annotated[int | None, typer.Option(min=1, help="On each; by default 200.")] = None,
    only: Annotated[
        list[int] | None, typer.Option(metavar="N", min=1, help="Just this testbed; may repeat.")
    ] = None,
) -> None:
    """Whether chance keeps its word on random testbeds, and how it fares against guarded.

    The testbeds differ in size, speeds, cooling, links, noise, load, failures, drift and cores, and
    run batches or streams. The page shows every one, the worst first.

    \b
    Examples:
      fogcast study testbeds --out testbeds
      fogcast study testbeds --only 7 --promises 50 --seed 1 --out seventh
    """
    from experiments.studies.testbeds import cells, study
    from offload import InputError

    if full and run.quick:
        raise InputError("--full and --quick contradict each other; give one")
    if only and testbeds:
        raise InputError("--only and --testbeds contradict each other; give one")
    job = cells.Job(run.seed, promises or (500 if full else 4 if run.quick else 200))
    numbers = sorted(set(only or range(1, 1 + (testbeds or (100 if full else 30)))))
    if run.quick and not (only or testbeds):
        numbers = sorted(sorted(numbers, key=lambda n: study.cost(job.testbed(n)))[:2])
    studies.conduct(
        "testbeds",
        lambda runner: study.run(job, numbers, runner),
        {"seed": job.seed, "promises": job.promises, "risk": cells.RISK},
        {"testbeds": numbers},
        run,
    )
