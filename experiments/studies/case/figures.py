"""The case study's figures: prediction bands, and how the responses depend on each other."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.report.style import COLOURS, GREY, new_figure
from experiments.studies.case.series import FAMILIES, RESPONSES

LABELS = dict(
    zip(RESPONSES, ("CPU", "temperature", "throughput", "heat flag", "memory flag"), strict=True)
)
_UNITS = {"cpu_percent": " (%)", "temperature_c": " (°C)"}
SHOWN_SAMPLES = 100


def bands(predictions: pd.DataFrame) -> Figure:
    """For one node and set of predictors: a row for each response, a column for each method."""
    shown = predictions[predictions["sample"] < predictions["sample"].min() + SHOWN_SAMPLES]
    methods = list(dict.fromkeys(shown["method"]))
    layout = {"nrows": len(RESPONSES), "ncols": len(methods), "squeeze": False}
    figure, axes = new_figure(8.4, 7.4, sharex=True, sharey="row", **layout)
    for row, response, family in zip(axes, RESPONSES, FAMILIES, strict=True):
        own = shown[shown["response"] == response]
        for ax, method in zip(row, methods, strict=True):
            part = own[own["method"] == method]
            band = {"color": COLOURS[4], "alpha": 0.45, "lw": 0, "step": "mid"}
            ax.fill_between(part["sample"], part["lower"], part["upper"], **band)
            ax.plot(part["sample"], part["mean"], color=COLOURS[0], lw=0.7)
            ax.plot(part["sample"], part["actual"], ".", color="black", ms=2.5)
        low, high = own["actual"].min(), own["actual"].max()
        margin = 0.4 * (high - low) or 1.0
        if family == "bernoulli":
            row[0].set(ylim=(-0.08, 1.08), yticks=[0, 1])
        elif family == "poisson" and high > 30 * max(low, 1):
            row[0].set_yscale("symlog", linthresh=1, linscale=0.4)
            row[0].set_ylim(-0.2, 4 * high)
            row[0].yaxis.set_major_formatter("{x:g}")
        else:
            row[0].set_ylim(max(low - margin, -np.inf if low < 0 else 0), high + margin)
        row[0].set_ylabel(LABELS[response] + _UNITS.get(response, ""))
    for ax, method in zip(axes[0], methods, strict=True):
        ax.set_title(method, fontsize=11)
    figure.supxlabel("sample", fontsize=10)
    figure.align_ylabels()
    return figure


def pair_names(dependence: pd.DataFrame) -> pd.Series:
    return dependence["response"].map(LABELS) + ", " + dependence["other_response"].map(LABELS)


def dependence_plot(dependence: pd.DataFrame) -> Figure:
    """For one set of predictors: a row for each pair of responses, and in it a line a node."""
    figure, axes = new_figure(8.0, 6.4, ncols=2, sharey=True)
    titles = {"precision": "precision, scaled to a unit diagonal", "correlation": "correlation"}
    for ax, (matrix, title) in zip(axes, titles.items(), strict=True):
        own = dependence[dependence["matrix"] == matrix]
        (row, pairs), (node, nodes) = pd.factorize(pair_names(own)), pd.factorize(own["node"])
        height = row + 0.7 * ((node + 0.5) / len(nodes) - 0.5)
        colours = np.where(own["lower"] * own["upper"] > 0, COLOURS[0], "#AAAAAA")
        ax.axvline(0, color=GREY, lw=0.8)
        ax.hlines(height, own["lower"], own["upper"], colors=colours, lw=0.9)
        ax.scatter(own["median"], height, c=colours, s=6, zorder=3)
        ax.set_yticks(range(len(pairs)), pairs)
        ax.set(xlabel=title, xlim=(-1, 1), ylim=(len(pairs) - 0.5, -0.5))
    return figure
