"""`fogcast study sensitivity`."""

from typing import Annotated

import typer

from experiments.cli import studies


def command(
    run: studies.Run,
    full: Annotated[
        bool, typer.Option("--full", help="The paper's size: every node, and 10,000 sweeps.")
    ] = False,
    folds: Annotated[int | None, typer.Option(min=2, help="By default 10.")] = None,
    logs: studies.Logs = None,
    testbed: studies.TestbedFile = None,
    replicates: studies.Replicates = None,
    nodes: studies.Nodes = None,
    sweeps: studies.SweepCount = None,
) -> None:
    """How much the priors matter: the paper's 2^5 design, cross-validated.

    By default on the case study's first three nodes, with 2,500 sweeps a fit.

    \b
    Examples:
      fogcast study sensitivity --out sensitivity
      fogcast study sensitivity --full --scheduler tcp://127.0.0.1:8786 --out sensitivity
    """
    from experiments.studies.case import sources
    from experiments.studies.sensitivity import cells, study
    from offload import InputError

    if full and run.quick:
        raise InputError("--full and --quick contradict each other; give one")
    usual_nodes, usual_sweeps = (None, 10_000) if full else (1, 100) if run.quick else (3, 2_500)
    data = sources.load(logs, testbed, replicates, run.seed, run.quick).first(nodes or usual_nodes)
    chain = studies.chain(sweeps, usual_sweeps)
    job = cells.Job(data.series, run.seed, chain, folds or (2 if run.quick else 10))
    for node, series in job.series.items():
        if len(series.Y) < job.folds:
            raise InputError(f"{node} has {len(series.Y)} samples, so --folds cannot be more")
    studies.conduct(
        "sensitivity",
        lambda runner: study.run(job, data.source, runner),
        {"seed": run.seed, **studies.describe(chain), "folds": job.folds, **data.settings},
        {"nodes": list(job.series)},
        run,
    )
