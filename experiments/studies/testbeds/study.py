"""Running `chance` and `guarded` on each testbed, and gathering what they did."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

import sim
from experiments.studies.findings import Findings, abridge, failures
from experiments.studies.testbeds import analysis, page
from experiments.studies.testbeds.cells import STRATEGIES, Job
from experiments.studies.testbeds.description import describe, file_of
from offload import InputError
from sim.runner import Runner


def run(job: Job, numbers: Sequence[int], runner: Runner) -> Findings:
    """A testbed on which a strategy failed is named as a failure, and left out of the figures."""
    testbeds = {number: job.testbed(number) for number in numbers}
    # The longest first, so that no core is left with a long one at the end.
    order = sorted(testbeds, key=lambda number: -cost(testbeds[number]))
    cells = [{"testbed": number, "strategy": name} for name in STRATEGIES for number in order]
    label = f"Running {' and '.join(STRATEGIES)} on {len(testbeds)} testbed(s)"
    finished = runner.run(label, job, cells)
    failed, lost = failures(finished), {cell["testbed"] for cell, _ in finished.failures}
    results = [pair for pair in finished.results if pair[0]["testbed"] not in lost]
    if not results:
        raise InputError(f"no testbed finished under both strategies. {abridge(failed)}")
    results.sort(key=lambda pair: pair[0]["testbed"])
    batches = pd.concat([pd.DataFrame(cell | r["batches"]) for cell, r in results])
    summary = analysis.summarise(batches, job.promises)
    summary["seed"] = summary["testbed"].map(job.seed_of)
    summary["description"] = [describe(testbeds[number]) for number in summary["testbed"]]
    tables = {
        "summary": summary,
        "targets": analysis.overall(summary),
        "batches": batches,
        "timings": pd.DataFrame(cell | result["seconds"] for cell, result in results),
    }
    return Findings(
        f"chance against guarded on {len(summary)} simulated testbed(s)",
        page.answer(summary, tables["targets"], job.promises),
        page.overview(summary),
        tables,
        page.sections(tables, testbeds, job.promises),
        failed,
        {file_of(n): partial(testbeds[n].save, comment=_comment(job, n)) for n in testbeds},
    )


def cost(testbed: sim.Testbed) -> int:
    """Roughly in proportion to the time that planning takes."""
    workload = testbed.workload
    size = len(testbed.nodes) * (3 + workload.branches)
    return workload.batches * workload.pipelines * (size + 1000 * bool(workload.arrival_gap_s))


def _comment(job: Job, number: int) -> str:
    strategies = " ".join(f"--strategy {name}" for name in STRATEGIES)
    return (
        f"Testbed {number} of `fogcast study testbeds --seed {job.seed}`. To repeat its runs:\n"
        f"fogcast compare {file_of(number)} {strategies} --replications 1 "
        f"--seed {job.seed_of(number)} --out repeated"
    )
