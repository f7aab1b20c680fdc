"""The main job: run the factorial, fit the forecaster, then test its promises on new batches."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import sim
from experiments.report.comparison import results, wording
from experiments.report.page import write_page
from experiments.studies.factorial.effects import factor_effects
from experiments.studies.main_job.accuracy import LEVEL, accuracy
from experiments.studies.main_job.forecasts import forecast_accuracy
from offload import InputError
from offload.formats.tables import write_table
from sim.comparison import testbeds
from sim.comparison.catalogue import Supplies
from sim.comparison.factorial import REPLICATES, run_factorial
from sim.comparison.replications import replicate
from sim.comparison.training import Training, fit_forecaster, stream
from sim.runner import Runner

STRATEGIES = ("chance", "guarded", "heft", "time-balanced", "random")


@dataclass(frozen=True)
class Findings:
    answer: str
    summary: pd.DataFrame
    accuracy: pd.DataFrame
    samples: int


def run(
    testbed: sim.Testbed, name: str, training: Training, batches: int, runner: Runner, out: Path
) -> Findings:
    """Each of the `batches` is a replication of its own, so that they are independent."""
    if testbed.workload.tasks is not None:
        raise InputError("the factorial varies pipelines; for replayed tasks, use fogcast compare")
    testbed, seed = testbed.with_workload(batches=1), training.seed
    runner.open({"testbed": testbeds.describe(testbed), **training.describe()})
    steps: list[dict[str, object]] = []

    with _timed("factorial", steps), runner.progress("Running the 2⁴ factorial", 1):
        factorial = run_factorial(testbed, stream(seed, "training"), REPLICATES)
        write_table(factorial.runs, out / "runs.csv")
        write_table(factorial.records, out / "records.csv")
    with _timed("fit", steps):
        forecaster = fit_forecaster(factorial.records, seed, runner.progress)
        forecaster.save(out / "model.fogcast")
    with _timed("scoring", steps), runner.progress("Scoring forecasts on new runs", 1):
        unseen = run_factorial(testbed, stream(seed, "scoring"), replicates=1).records
        scored = forecaster.score(unseen, LEVEL)
        errors = accuracy(scored, factorial.records)
        write_table(errors, out / "accuracy.csv")
    with _timed("comparison", steps):
        supplies = {name: Supplies(factorial.records, forecaster, training.risk)}
        strategies = {strategy: strategy for strategy in STRATEGIES}
        comparison = replicate({name: testbed}, strategies, supplies, batches, seed, runner)
    if comparison.failures:
        raise InputError("; ".join(comparison.failures))

    with _timed("report", steps):
        summary = comparison.summary
        results.write_tables(out, comparison)
        answer = wording.promise(comparison.batches, summary, training.risk)
        sections = [
            *results.sections(comparison, {name: testbed}, training.risk),
            forecast_accuracy(scored, errors),
            factor_effects(factorial.runs),
        ]
        title = f"{batches:,} simulated batches on {len(testbed.nodes):,} fog nodes"
        write_page(out / "report.html", title, sections, lead=answer)
    timings = pd.concat([pd.DataFrame(steps), comparison.timings.astype({"replication": "Int64"})])
    write_table(timings[comparison.timings.columns], out / "timings.csv")
    runner.close()
    return Findings(answer, summary, errors, len(factorial.records))


@contextmanager
def _timed(step: str, steps: list[dict[str, object]]) -> Iterator[None]:
    began = time.perf_counter()
    yield
    steps.append({"step": step, "seconds": time.perf_counter() - began})
