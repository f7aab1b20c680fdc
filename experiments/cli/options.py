"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def share(what: str) -> Any:
    """An option whose value lies between 0 and 1."""

    def check(option: typer.CallbackParam, value: float) -> float:
        from offload.problems.arrays import check_probability

        return check_probability(option.opts[0], value)

    return typer.Option(help=what, callback=check)


Seed = Annotated[int, typer.Option("--seed", min=0, help="Fixes the random numbers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
OutDir = Annotated[
    Path, typer.Option("--out", metavar="DIR", file_okay=False, help="Where the files go.")
]
Risk = Annotated[float, share("How often a promise may be missed.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", min=1, help="Processes to use; by default, one a core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster's workers."),
]
TrainedModel = Annotated[
    Path | None,
    typer.Option("--model", metavar="MODEL", help="Forecast with a model from `fogcast fit`."),
]
TrainOn = Annotated[
    Path | None,
    typer.Option(
        "--train-on", metavar="TESTBED", help="Learn on this testbed, not on the one simulated."
    ),
]
LearnEvery = Annotated[
    int | None,
    typer.Option(
        "--learn-every",
        metavar="N",
        min=0,
        help="Learn after each N new records, not between batches; 0 for never.",
    ),
]
Batches = Annotated[
    int | None, typer.Option("--batches", min=1, help="In place of the testbed's `batches`.")
]

STRATEGY_HELP = (
    "random, round-robin, time-balanced, closest, guarded, heft, sheft, chance, gated, "
    "or your own as file.py:Name or module:Name."
)
