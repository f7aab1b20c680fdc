"""`fogcast study thermal`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import studies


def command(
    data_dir: Annotated[
        Path, typer.Argument(metavar="DATA_DIR", help="Holds logs with datetime, usage and temp.")
    ],
    run: studies.Run,
    sweeps: studies.SweepCount = None,
) -> None:
    """Forecast a node's temperature over the next minute, as a curve.

    Errors and the coverage of bands, beside persistence and a ridge regression. Each log's first
    half trains, and its second half tests.

    \b
    Example:
      fogcast study thermal pi-thermal --out thermal
    """
    from experiments.studies.thermal import methods, study, windows

    data = windows.read_windows(data_dir, 1 if run.quick else None)
    chain = studies.chain(sweeps, 100 if run.quick else 1500)
    job = methods.Job(data, run.seed, chain, 10 if run.quick else None)
    settings: dict[str, Any] = {"seed": run.seed, **studies.describe(chain), "quick": run.quick}
    settings["data"] = {"digest": data.digest}
    studies.conduct("thermal", lambda runner: study.run(job, runner), settings, {}, run)
