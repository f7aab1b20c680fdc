"""`fogcast compare`: strategies, or testbeds, side by side."""

import textwrap
import warnings
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output

_STRATEGIES = ["time-balanced", "closest", "round-robin", "random"]


def command(
    testbed_files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[TESTBED.toml]...",
            help="`default` names the built-in one, and `shared` the same with several tasks "
            "at once on a node.",
        ),
    ] = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(metavar="S", help=f"Repeat for each. {options.STRATEGY_HELP}"),
    ] = None,
    replications: Annotated[int, typer.Option(min=1, help="Simulations of each.")] = 100,
    out: options.OutDir = Path("out"),
    batches: options.Batches = None,
    risk: options.Risk = 0.05,
    model: options.TrainedModel = None,
    train_on: options.TrainOn = None,
    learn_every: options.LearnEvery = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Compare strategies or testbeds on the same random numbers.

    Writes comparison.csv, pipelines.csv, summary.csv, differences.csv and report.html. A run that
    was stopped goes on where it was when the command is repeated.

    \b
    Examples:
      fogcast compare --strategy time-balanced --strategy mine.py:Coolest --out out
      fogcast compare default shared --strategy time-balanced --out out
      fogcast compare default fans.toml --strategy time-balanced --out out
    """
    import sim
    from experiments.report.comparison import results, wording
    from experiments.report.comparison.strategies import deciding
    from experiments.report.page import write_page
    from offload import InputError
    from offload.formats.tables import write_table
    from sim.comparison import testbeds
    from sim.comparison.compare import FailureWarning

    files, names = _sort_arguments(testbed_files or [], strategy or [])
    designs = testbeds.load_all(files, batches)
    warnings.simplefilter("ignore", FailureWarning)  # They end the command as an error.
    comparison = sim.compare(
        designs,
        names,
        replications,
        seed,
        risk=risk,
        forecaster=model,
        train_on=testbeds.load(train_on) if train_on else None,
        learn_every=learn_every,
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=out / "checkpoint",
        progress=output.progress,
    )
    summary = comparison.summary
    results.write_tables(out, comparison)
    write_table(comparison.timings, out / "timings.csv")
    answer = wording.verdict(comparison.batches, summary)
    sections = [*results.sections(comparison, designs, risk), deciding(comparison.timings, summary)]
    write_page(out / "report.html", "A simulated comparison", sections, lead=answer)
    if as_json:
        output.print_json(
            {
                "answer": answer,
                "strategies": summary.to_dict("records"),
                "differences": comparison.differences.to_dict("records"),
                "failures": comparison.failures,
                "report": out / "report.html",
            }
        )
    else:
        output.print_table(*wording.overview(summary))
        if streams := wording.streams(summary):
            print()
            output.print_table(*streams)
        print(f"\n{textwrap.fill(answer, 88)}\nReport: {out / 'report.html'}")
    if comparison.failures:
        raise InputError("\n".join(comparison.failures))


def _sort_arguments(files: list[Path], strategies: list[str]) -> tuple[list[Path], list[str]]:
    """In `--strategy heft chance`, the parser takes the second name for a testbed file."""
    from sim.comparison.catalogue import BUILT_IN

    strays = [
        file
        for file in files
        if strategies and not file.exists() and (str(file) in BUILT_IN or ":" in file.name)
    ]
    names = [*strategies, *map(str, strays)] or _STRATEGIES
    return [file for file in files if file not in strays], list(dict.fromkeys(names))
