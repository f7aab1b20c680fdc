"""`fogcast study case`."""

from experiments.cli import studies


def command(
    run: studies.Run,
    logs: studies.Logs = None,
    testbed: studies.TestbedFile = None,
    replicates: studies.Replicates = None,
    nodes: studies.Nodes = None,
    method: studies.Methods = None,
    sweeps: studies.SweepCount = None,
) -> None:
    """The paper's case study, on simulated records or on real logs.

    A model for each node, by the paper's methods, by repeating the last value and by smoothing:
    errors, coverage, prediction bands, precision and correlation.

    \b
    Examples:
      fogcast study case --out case
      fogcast study case --logs pi-cluster --out case-real
    """
    from experiments.studies.baselines import METHODS, PAPER_PRIORS, check_methods
    from experiments.studies.case import cells, sources, study

    methods = check_methods(method, (*METHODS, PAPER_PRIORS))
    data = sources.load(logs, testbed, replicates, run.seed, run.quick).first(
        nodes or (1 if run.quick else None)
    )
    job = cells.Job(data.series, run.seed, studies.chain(sweeps, 300 if run.quick else 10_000))
    studies.conduct(
        "case",
        lambda runner: study.run(job, methods, data.source, runner),
        {"seed": run.seed, **studies.describe(job.sweeps), **data.settings},
        {"nodes": list(job.series), "methods": methods},
        run,
    )
