"""Running the thermal study, and its tables, figures and words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.report.page import Grid, Section
from experiments.report.style import COLOURS, literal, new_figure
from experiments.studies.findings import Findings, Plate, failures, labelled
from experiments.studies.thermal.methods import BANDS, LEVEL, METHODS, OURS, Job
from experiments.studies.thermal.windows import HORIZON_S, TEST_STEP_S, TRAINING_STEP_S, Windows
from sim.runner import Runner

_SECONDS = np.arange(1, HORIZON_S + 1)
_COLUMNS = {
    "rmse_c": ("RMSE, °C", ".3f"),
    "pointwise_coverage": ("points covered", ".1%"),
    "simultaneous_coverage": ("whole curves covered", ".1%"),
    "simultaneous_width_c": ("that band's width, °C", ".2f"),
}


def run(job: Job, runner: Runner) -> Findings:
    finished = runner.run("Forecasting temperatures", job, [{"method": m} for m in METHODS])
    failed, windows = failures(finished), job.windows
    results = {cell["method"]: result for cell, result in finished.results}
    scores = pd.concat(_scores(windows, result).assign(method=m) for m, result in results.items())
    summary = _means(scores, ["method"]).assign(setting=[r["setting"] for r in results.values()])
    errors = {m: windows.Y[windows.test] - result["mean"] for m, result in results.items()}
    seconds = pd.concat(
        pd.DataFrame({"method": m, "second": _SECONDS, "rmse_c": np.sqrt(np.mean(e**2, axis=0))})
        for m, e in errors.items()
    )
    tables = {"summary": summary, "logs": _means(scores, ["method", "log"]), "seconds": seconds}
    overview = Grid(
        ["method", *(title for title, _ in _COLUMNS.values())],
        [
            [row["method"], *(format(row[name], form) for name, (_, form) in _COLUMNS.items())]
            for row in summary.to_dict("records")
        ],
    )
    parts: list[str | Grid | Plate] = [
        f"Each forecast gives the temperature at each of the next {HORIZON_S} seconds, from the "
        "past temperature and load and from the coming load. All methods learn from a window every "
        f"{TRAINING_STEP_S} s of each log's first half ({windows.training.sum():,} in all), and "
        f"are tested on one every {TEST_STEP_S} s of its second ({windows.test.sum():,}). The "
        f"bands are at {LEVEL:.0%}; those of the baselines come from their errors in the last "
        "third of the training part. BS-MRMR-PAPER has the paper's priors.",
        overview,
        Plate(_error_plot(seconds), "The error at each second ahead.", "errors"),
    ]
    if OURS in results:
        caption = f"{OURS}'s mean and its two bands, in evenly spaced test windows."
        parts.append(Plate(_examples(windows, results[OURS]), caption, "forecasts"))
    return Findings(
        "The next minute's temperature, on measured data",
        _answer(summary.set_index("method")),
        overview,
        labelled(tables, "measured"),
        [Section("Errors and coverage", parts)],
        failed,
    )


def _scores(windows: Windows, result: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each test window."""
    actual = windows.Y[windows.test]
    columns = {"square": np.mean((actual - result["mean"]) ** 2, axis=1)}
    for name, whole in BANDS.items():
        lower, upper = np.array(result[name])
        inside = (lower <= actual) & (actual <= upper)
        columns[f"{name}_coverage"] = inside.all(axis=1) if whole else inside.mean(axis=1)
        columns[f"{name}_width_c"] = np.mean(upper - lower, axis=1)
    return windows.about.loc[windows.test, ["log"]].assign(**columns)


def _means(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    means = scores.groupby(keys, sort=False).mean(numeric_only=True)
    means.insert(0, "rmse_c", np.sqrt(means.pop("square")))
    return means.reset_index()


def _answer(summary: pd.DataFrame) -> str:
    errors = "; ".join(f"{method} {rmse:.2f} °C" for method, rmse in summary["rmse_c"].items())
    answer = f"The root mean square errors over the next minute are: {errors}."
    if OURS not in summary.index:
        return answer
    covered = summary.loc[OURS, "simultaneous_coverage"]
    return f"{answer} {OURS}'s {LEVEL:.0%} simultaneous band held {covered:.0%} of the curves."


def _error_plot(seconds: pd.DataFrame) -> Figure:
    figure, ax = new_figure()
    for (method, own), colour in zip(seconds.groupby("method", sort=False), COLOURS, strict=False):
        ax.plot(own["second"], own["rmse_c"], color=colour, label=method)
    ax.set(xlabel="seconds ahead", ylabel="RMSE (°C)", ylim=0)
    ax.legend(frameon=False)
    return figure


def _examples(windows: Windows, result: Mapping[str, Any]) -> Figure:
    figure, axes = new_figure(8.4, 5.0, nrows=2, ncols=3, sharex=True)
    test = np.flatnonzero(windows.test)
    for ax, k in zip(axes.flat, np.linspace(0, len(test) - 1, axes.size).astype(int), strict=True):
        for name in BANDS:
            lower, upper = (end[k] for end in result[name])
            ax.fill_between(_SECONDS, lower, upper, color=COLOURS[4], alpha=0.3, lw=0)
        ax.plot(_SECONDS, result["mean"][k], color=COLOURS[0])
        ax.plot(_SECONDS, windows.Y[test[k]], ".", color="black", ms=2.5)
        about = windows.about.iloc[test[k]]
        ax.set_title(literal(f"{about['log']}, {about['start_s']:.0f} s"), fontsize=9)
    figure.supxlabel("seconds ahead", fontsize=10)
    figure.supylabel("temperature (°C)", fontsize=10)
    return figure
