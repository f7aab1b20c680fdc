"""The section of a page on the forecaster's accuracy."""

import pandas as pd

from experiments.report.comparison import wording
from experiments.report.page import Grid, Picture, Section
from experiments.report.style import COLOURS, GREY, new_figure
from experiments.studies.main_job.accuracy import LEVEL

_POINTS = 400
_PANELS = {"seconds": "runtime (s)", "temperature_c": "temperature (°C)"}
_SCALES = {"memory_bytes": ("memory (MiB)", 2**20)}


def forecast_accuracy(scored: pd.DataFrame, accuracy: pd.DataFrame) -> Section:
    runtime = accuracy.set_index("response").loc["seconds"]
    rows = []
    for row in accuracy.to_dict("records"):
        name, unit = _SCALES.get(row["response"], (row["response"], 1))
        errors = (wording.number(row[key] / unit) for key in ("rmse", "baseline_rmse"))
        shares = (wording.share(row[key]) for key in ("median_error", "coverage", "misclassified"))
        rows.append([name, *errors, *shares])
    header = ["response", "RMSE", "RMSE of means", "median error", "coverage", "misclassified"]
    return Section(
        "How good were the forecasts?",
        [
            f"On {runtime['rows']:,.0f} new tasks that the fit never saw, the median runtime error "
            f"was {runtime['median_error']:.0%}, and {LEVEL:.0%} intervals covered "
            f"{runtime['coverage']:.1%} of runtimes. Each task is forecast as it is dispatched.",
            Grid(header, rows),
            "“RMSE of means” is that of the training mean for the task's kind and node. Intervals "
            "for a count cover more than their level, because they end on whole numbers.",
            _scatter(scored),
        ],
    )


def _scatter(scored: pd.DataFrame) -> Picture:
    figure, axes = new_figure(height=3.2, ncols=len(_PANELS))
    for ax, (response, label) in zip(axes, _PANELS.items(), strict=True):
        rows = scored[scored["response"] == response].dropna(subset="actual")
        rows = rows.iloc[:: max(1, len(rows) // _POINTS)]
        inside = rows["actual"].between(rows["lower"], rows["upper"])
        for part, colour, marker in ((rows[inside], 0, "o"), (rows[~inside], 5, "x")):
            style = {"c": COLOURS[colour], "marker": marker, "s": 9, "lw": 0.8 * (marker == "x")}
            ax.scatter(part["median"], part["actual"], **style)
        ends = [rows["actual"].min(), rows["actual"].max()]
        ax.plot(ends, ends, color=GREY, lw=0.8)
        ax.set(xlabel=f"forecast {label}", ylabel=f"actual {label}")
    axes[0].set(xscale="log", yscale="log")
    for axis in (axes[0].xaxis, axes[0].yaxis):
        axis.set_major_formatter("{x:g}")
    return Picture(figure, f"A sample of tasks. Crosses fell outside their {LEVEL:.0%} interval.")
