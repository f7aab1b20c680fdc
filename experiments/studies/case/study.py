"""Running the case study and gathering its cells into tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.case import page
from experiments.studies.case.cells import RULES, Job
from experiments.studies.case.series import FAMILIES, PREDICTORS, RESPONSES, Series
from experiments.studies.findings import Findings, failures, labelled, mean_and_error
from experiments.studies.numerical.losses import prediction_losses
from sim.runner import Runner

_CELL = ["predictors", "method", "node"]


def run(job: Job, methods: Sequence[str], source: str, runner: Runner) -> Findings:
    cells = [
        dict(zip(_CELL, (predictors, method, node), strict=True))
        for predictors in PREDICTORS
        for method in (*methods, *RULES)
        for node in job.series
    ]
    finished = runner.run(f"Fitting {', '.join(methods)} on {len(job.series)} nodes", job, cells)
    failed = failures(finished)
    forecasts, losses, dependence, timings = [], [], [], []
    for cell, result in finished.results:
        series = job.series[cell["node"]]
        forecasts.append(_forecasts(cell, result, series))
        errors = prediction_losses(FAMILIES, series.Y[series.training :], np.array(result["mean"]))
        losses += [{**cell, "measure": name, "value": value} for name, value in errors.items()]
        dependence += [{**cell, **row} for row in result.get("dependence", ())]
        timings.append({**cell, "fit_s": result.get("fit_s", 0.0)})
    nodes, predictions = pd.DataFrame(losses), pd.concat(forecasts, ignore_index=True)
    tables = {
        "summary": mean_and_error(nodes, ["predictors", "method", "measure"]),
        "nodes": nodes,
        "responses": by_response(predictions),
        "predictions": predictions,
        "dependence": pd.DataFrame(dependence),
        "timings": pd.DataFrame(timings),
    }
    tables = labelled(tables, source)
    return Findings(
        f"The case study, on {source} data",
        page.answer(tables["summary"], source),
        page.overview(tables["summary"]),
        tables,
        page.sections(tables, job, source),
        failed,
    )


def _forecasts(cell: Mapping[str, str], result: Mapping[str, Any], series: Series) -> pd.DataFrame:
    actual = series.Y[series.training :]
    columns = {
        "sample": np.repeat(np.arange(series.training, len(series.Y)) + 1, len(RESPONSES)),
        "response": np.tile(RESPONSES, len(actual)),
        "actual": actual.ravel(),
    }
    for name in ("mean", "lower", "upper"):
        columns[name] = np.ravel(result.get(name, np.full(actual.shape, np.nan)))
    return pd.DataFrame({**cell, **columns})


def by_response(predictions: pd.DataFrame) -> pd.DataFrame:
    """For each cell and response: the RMSE, and the intervals' coverage and median width."""
    actual, lower, upper = (predictions[name] for name in ("actual", "lower", "upper"))
    rows = predictions.assign(
        square=(actual - predictions["mean"]) ** 2,
        inside=actual.between(lower, upper).astype(float).where(lower.notna()),
        width=upper - lower,
    )
    table = rows.groupby([*_CELL, "response"], sort=False).agg(
        rmse=("square", "mean"),
        coverage=("inside", "mean"),
        width=("width", "median"),
        rows=("actual", "size"),
    )
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()
