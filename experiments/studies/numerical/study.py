"""Running the numerical study and gathering its cells into tables."""

from typing import Any

import pandas as pd

from experiments.studies.baselines import PAPER_PRIORS
from experiments.studies.findings import Findings, failures
from experiments.studies.numerical import page
from experiments.studies.numerical.cells import SETTING, Grid, Job
from experiments.studies.numerical.tables import MEASURES, contests, summarise
from sim.runner import Runner

# The paper plots the chains of Ω₁ and B₃.
_PLOTTED = (100, 3, 1)


def run(job: Job, grid: Grid, runner: Runner) -> Findings:
    label = f"Fitting {', '.join(grid.methods)} to {len(grid.settings) * grid.replicates} data sets"
    finished = runner.run(label, job, grid.cells())
    failed = failures(finished)
    replicates = pd.DataFrame(
        {**cell, "measure": measure, "value": result["losses"][measure]}
        for cell, result in finished.results
        for measure in MEASURES
        if measure in result["losses"]
    )
    timings = pd.DataFrame(
        [{**cell, **result["seconds"]} for cell, result in finished.results if "seconds" in result],
        columns=[*SETTING, "replicate", "method", "fit_s", "predict_s"],
    )
    chains = {
        tuple(cell[name] for name in SETTING): result["chains"]
        for cell, result in finished.results
        if "chains" in result
    }
    tables = {"summary": summarise(replicates), "contests": contests(replicates)}
    tables["contests_paper_priors"] = contests(replicates, PAPER_PRIORS)
    tables |= {"replicates": replicates, "timings": timings}
    if chains:
        plotted = _PLOTTED if _PLOTTED in chains else next(iter(chains))
        tables |= _chain_tables(dict(zip(SETTING, plotted, strict=True)), chains[plotted])
    return Findings(
        "The numerical study, on generated data",
        page.answer(tables["summary"], tables["contests"]),
        page.overview(tables["summary"]),
        tables,
        page.sections(tables, job),
        failed,
    )


def _chain_tables(setting: dict[str, int], chains: list[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    traces, lags = [], []
    for chain in chains:
        key = {**setting, "parameter": chain["parameter"]}
        for place, value in enumerate(chain["trace"]):
            draw = 1 + place * chain["step"]
            traces.append({**key, "truth": chain["truth"], "draw": draw, "value": value})
        lags += [{**key, "lag": k, "value": v} for k, v in enumerate(chain["autocorrelation"])]
    return {"traces": pd.DataFrame(traces), "autocorrelations": pd.DataFrame(lags)}
