"""`fogcast simulate`: one simulation."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output

_SHOWN_NOTES = 5


def command(
    testbed: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TESTBED.toml]",
            help="By default, the built-in one; `shared` is the same with several tasks at once "
            "on a node.",
        ),
    ] = None,
    strategy: Annotated[str, typer.Option(metavar="S", help=options.STRATEGY_HELP)] = (
        "time-balanced"
    ),
    out: options.OutDir = Path("out"),
    batches: options.Batches = None,
    risk: options.Risk = 0.05,
    model: options.TrainedModel = None,
    train_on: options.TrainOn = None,
    learn_every: options.LearnEvery = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Simulate a testbed under one strategy.

    Writes records.csv (a row for each task run), batches.csv, pipelines.csv and notes.csv.

    \b
    Example:
      fogcast simulate --strategy closest --batches 5 --out out
    """
    import pandas as pd

    import sim
    from experiments.report.comparison import wording
    from offload.formats.tables import write_table
    from sim.comparison import catalogue, testbeds
    from sim.comparison.statistics import METRICS, summarise
    from sim.comparison.training import Training

    loaded = testbeds.load(testbed, batches)
    training_testbed = testbeds.load(train_on) if train_on else loaded
    training = Training(seed, risk, learn_every, model)
    supplies = training.supply(training_testbed, [strategy], output.progress)
    outcome = sim.simulate(loaded, catalogue.make(strategy, supplies), seed)
    write_table(outcome.records, out / "records.csv")
    write_table(outcome.batches, out / "batches.csv")
    write_table(outcome.pipelines, out / "pipelines.csv")
    write_table(outcome.notes, out / "notes.csv")
    timing = {"step": "deciding", "seconds": outcome.deciding_s}
    write_table(pd.DataFrame([timing]), out / "timings.csv")

    for note in outcome.notes.head(_SHOWN_NOTES).itertuples():
        output.say(f"note: batch {note.batch}: {note.note}")
    if len(outcome.notes) > _SHOWN_NOTES:
        output.say(f"note: all {len(outcome.notes):,} are in {out / 'notes.csv'}")
    arm = {"testbed": "", "strategy": strategy, "replication": 1}
    table, pipelines = outcome.batches.assign(**arm), outcome.pipelines.assign(**arm)
    [summary] = summarise(table, pipelines).drop(columns="testbed").to_dict("records")
    if as_json:
        output.print_json({**summary, "tasks": table["tasks"].sum(), "out": out})
        return
    rows = [[label, wording.number(summary[name])] for name, label in METRICS.items()]
    if summary["promises"]:
        rows.append(["promise (s)", wording.number(summary["promised_s"])])
        rows.append(["promises missed", wording.share(summary["missed"])])
    elif summary.get("pipeline_promises"):
        rows.append(["promise for a pipeline (s)", wording.number(summary["pipeline_promised_s"])])
        rows.append(["pipelines' promises missed", wording.share(summary["pipeline_missed"])])
    output.print_table(
        [f"{len(table):,} batch(es), {table['tasks'].sum():,} tasks", strategy], rows
    )
    print(f"\nRecords: {out / 'records.csv'}")
