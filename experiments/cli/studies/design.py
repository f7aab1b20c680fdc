"""`fogcast study design`."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import studies

_MOST_DESIGNS = 100_000


def command(
    run: studies.Run,
    catalogue: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of the built-in 195 designs.")
    ] = None,
    deadline: Annotated[
        list[float] | None, typer.Option(metavar="SECONDS", help="By default 25; may repeat.")
    ] = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="S", help="One with no forecaster; by default guarded.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="Searches; by default 10.")] = None,
) -> None:
    """Whether `fogcast design` finds the price that 200 batches of every design find.

    \b
    Examples:
      fogcast study design --out design
      fogcast study design --catalogue mine.toml --deadline 30 --deadline 40 --out mine
    """
    import sim
    from experiments.studies.design import study
    from offload import InputError
    from sim.comparison.catalogue import fingerprint, needs
    from sim.designs.design import check_deadline

    offers = sim.Catalogue.load(catalogue or study.CATALOGUE)
    name = strategy or ("time-balanced" if run.quick else "guarded")
    deadlines = sorted({check_deadline(each) for each in deadline or [25]})
    searches, runs = seeds or (1 if run.quick else 10), 1 if run.quick else None
    if "forecaster" in needs(name):
        raise InputError(f"{name} would need a fit for every design; try --strategy guarded")
    if offers.combinations > _MOST_DESIGNS:
        raise InputError(f"{catalogue} has too many designs to simulate every one")
    settings = {"seed": run.seed, "strategy": fingerprint(name), "quick": run.quick}
    studies.conduct(
        "design",
        lambda runner: study.run(offers, name, deadlines, run.seed, searches, runs, runner),
        settings | {"catalogue": offers.settings()},
        {"deadlines_s": deadlines, "seeds": searches},
        run,
    )
