"""`fogcast study factorial`."""

from typing import Annotated, Any

import typer

from experiments.cli import options, studies


def _levels(usual: str) -> Any:
    return typer.Option(metavar="LEVELS", help=f"Separated by commas; by default {usual}.")


def command(
    run: studies.Run,
    selection: Annotated[list[str] | None, _levels("random,recommended")] = None,
    pipelines: Annotated[list[str] | None, _levels("5,10")] = None,
    copies: Annotated[list[str] | None, _levels("all,3")] = None,
    offloading: Annotated[list[str] | None, _levels("random,time-balanced")] = None,
    replicates: studies.Replicates = None,
    batches: Annotated[int | None, typer.Option(min=1, help="In each run; by default 4.")] = None,
    testbed: studies.TestbedFile = None,
    risk: options.Risk = 0.05,
    model: options.TrainedModel = None,
) -> None:
    """The paper's 2^4 experiment on the simulated testbed, with an analysis of variance.

    A factor may have any number of levels, and any strategy may be a level of offloading.

    \b
    Examples:
      fogcast study factorial --out factorial
      fogcast study factorial --offloading time-balanced,chance --replicates 5 --out factorial
    """
    from experiments.studies.factorial import study
    from sim.comparison import testbeds
    from sim.comparison.factorial import BATCHES, REPLICATES
    from sim.comparison.training import Training

    given = {"selection": selection, "pipelines": pipelines, "copies": copies}
    experiment = study.Experiment(
        testbeds.load(testbed),
        study.read_levels({**given, "offloading": offloading}),
        replicates or REPLICATES,
        batches or (1 if run.quick else BATCHES),
        Training(run.seed, risk, model=model),
    )
    studies.conduct(
        "factorial",
        lambda runner: study.run(experiment, runner),
        experiment.settings(),
        {"replicates": experiment.replicates},
        run,
    )
