"""One module for each `fogcast study NAME`, and here what they share."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli import options, output

if TYPE_CHECKING:
    from experiments.studies.baselines import Sweeps
    from experiments.studies.findings import Findings
    from sim.runner import Runner

Quick = Annotated[
    bool, typer.Option("--quick", help="A small run that tries every step; trust no figure of it.")
]
Keep = Annotated[
    bool, typer.Option("--keep", help="Keep the finished cells, for a larger run to build on.")
]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="M",
        help="FS-GLM, BS-GLM, HGT, BS-MRMR or BS-MRMR-PAPER; by default all.",
    ),
]
SweepCount = Annotated[
    int | None,
    typer.Option("--sweeps", min=50, help="The length of a chain; a fifth of it is burn-in."),
]
TestbedFile = Annotated[
    Path | None, typer.Option("--testbed", metavar="FILE", help="In place of the built-in one.")
]
Logs = Annotated[
    Path | None,
    typer.Option("--logs", metavar="DIR", help="Real nodes' logs, in place of simulated records."),
]
Replicates = Annotated[
    int | None, typer.Option("--replicates", min=1, help="Of the factorial; by default 2.")
]
Nodes = Annotated[int | None, typer.Option("--nodes", min=1, help="Only the first so many nodes.")]


@dataclass(frozen=True)
class Run:
    """How a study is run, and where its results go."""

    out: options.OutDir = Path("out")
    quick: Quick = False
    keep: Keep = False
    seed: options.Seed = 0
    jobs: options.Jobs = None
    scheduler: options.Scheduler = None
    as_json: options.Json = False


def chain(sweeps: int | None, default: int) -> "Sweeps":
    from experiments.studies.baselines import Sweeps

    total = sweeps or default
    return Sweeps(total, total // 5)


def describe(sweeps: "Sweeps") -> dict[str, int]:
    return {"sweeps": sweeps.total, "burn_in": sweeps.burn_in}


def conduct(
    name: str,
    study: Callable[["Runner"], "Findings"],
    settings: Mapping[str, Any],
    extent: Mapping[str, Any],
    run: Run,
) -> None:
    """Run a study, write what it found, and say so.

    A cell's result depends on `settings`. `extent` only says which cells there are, so a saved
    cell still serves when that changes.
    """
    from experiments.studies.findings import abridge, versions
    from offload import InputError
    from sim.runner import Runner

    runner = Runner(run.out / "checkpoint", run.jobs, run.scheduler, output.progress)
    runner.open({"study": name, **settings, **versions()})
    findings = study(runner)
    findings.write(run.out, name, {**settings, **extent})
    if run.as_json:
        summary = next(iter(findings.tables.values())).to_dict("records")
        result = {"answer": findings.answer, "summary": summary, "failures": findings.failures}
        output.print_json({**result, "report": run.out / "report.html"})
    else:
        output.print_table(findings.overview.header, findings.overview.rows)
        print(f"\n{textwrap.fill(findings.answer, 88)}\nReport: {run.out / 'report.html'}")
    if findings.failures:
        raise InputError(f"{abridge(findings.failures)}\nRepeat the command to try those again.")
    if not run.keep:
        runner.close()
