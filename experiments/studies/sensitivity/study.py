"""Running the sensitivity study, and measuring what each factor does."""

import pandas as pd
from scipy import stats

from experiments.studies.findings import Findings, failures, labelled, mean_and_error
from experiments.studies.sensitivity import page
from experiments.studies.sensitivity.cells import Job
from experiments.studies.sensitivity.design import DESIGNS, FACTORS, levels
from offload import InputError
from sim.runner import Runner

_FOLD = ["node", "fold"]


def run(job: Job, source: str, runner: Runner) -> Findings:
    label = f"Fitting {len(DESIGNS)} priors to {job.folds} folds of {len(job.series)} node(s)"
    finished = runner.run(label, job, job.cells())
    failed = failures(finished)
    folds = pd.DataFrame(
        {**cell, **levels(cell["design"]), "measure": measure, "value": value}
        for cell, result in finished.results
        for measure, value in result["losses"].items()
    )
    # A fold that lacks a design would make that design look better or worse than the others.
    whole = folds[folds.groupby(_FOLD)["design"].transform("nunique") == len(DESIGNS)]
    if whole.empty:
        raise InputError(f"no fold finished under every prior; the first fault: {failed[0]}")
    tables = {
        "summary": mean_and_error(whole, ["design", *FACTORS, "measure"]),
        "effects": main_effects(whole),
        "folds": folds,
        "timings": pd.DataFrame({**c, "seconds": r["seconds"]} for c, r in finished.results),
    }
    tables = labelled(tables, source)
    return Findings(
        f"The sensitivity study, on {source} data",
        page.answer(tables["summary"], source),
        page.effects_grid(tables["effects"]),
        tables,
        page.sections(tables, job, source),
        failed,
    )


def main_effects(folds: pd.DataFrame) -> pd.DataFrame:
    """The error at a factor's level 2 less that at level 1, with a 95% interval over the folds."""
    overall, parts = folds.groupby("measure")["value"].mean(), []
    for factor in FACTORS:
        means = folds.pivot_table("value", ["measure", *_FOLD], factor, sort=False)
        changes = (means[2] - means[1]).rename("value").reset_index().assign(factor=factor)
        parts.append(mean_and_error(changes, ["factor", "measure"]))
    table = pd.concat(parts, ignore_index=True).rename(columns={"mean": "effect"})
    margin = stats.t.ppf(0.975, table["count"] - 1) * table["se"]
    return table.assign(
        lower=table["effect"] - margin,
        upper=table["effect"] + margin,
        overall=table["measure"].map(overall),
    )
