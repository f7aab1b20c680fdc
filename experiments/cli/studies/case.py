"""`fogcast study case`."""

from pathlib import Path

from experiments.cli import options, studies


def command(
    out: options.OutDir = Path("out"),
    logs: studies.Logs = None,
    testbed: studies.TestbedFile = None,
    replicates: studies.Replicates = None,
    nodes: studies.Nodes = None,
    method: studies.Methods = None,
    sweeps: studies.SweepCount = None,
    quick: studies.Quick = False,
    keep: studies.Keep = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """The paper's case study, on simulated records or on real logs.

    A model for each node, by four methods and by repeating the last value: errors, coverage,
    prediction bands, precision and correlation.

    \b
    Examples:
      fogcast study case --out case
      fogcast study case --logs pi-cluster --out case-real
    """
    from experiments.studies.baselines import check_methods
    from experiments.studies.case import cells, sources, study

    methods = check_methods(method)
    data = sources.load(logs, testbed, replicates, seed, quick).first(
        nodes or (1 if quick else None)
    )
    job = cells.Job(data.series, seed, studies.chain(sweeps, 300 if quick else 10_000))
    studies.conduct(
        "case",
        lambda runner: study.run(job, methods, data.source, runner),
        {"seed": seed, **studies.describe(job.sweeps), **data.settings},
        {"nodes": list(job.series), "methods": methods},
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        keep=keep,
        as_json=as_json,
    )
