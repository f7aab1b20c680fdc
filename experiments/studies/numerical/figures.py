"""The numerical study's box plots, trace plots and autocorrelation plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from experiments.report.style import COLOURS, GREY, new_figure
from experiments.studies.numerical.cells import FITTED, TRUTH
from experiments.studies.numerical.tables import MEASURES

_COLOURS = dict(zip((*FITTED, TRUTH), (*COLOURS[1:4], COLOURS[0], COLOURS[4], GREY), strict=True))
_LOG_RANGE = 10  # Values that span more than this factor get a logarithmic axis.


def named(symbol: str, number: int) -> str:
    return symbol + "₀₁₂₃₄₅"[number]


def box_plots(replicates: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """For one n and B: a panel for each measure, and in it a box for each Ω and method."""
    figure, axes = new_figure(8.0, 7.6, nrows=4, ncols=2)
    methods = [method for method in _COLOURS if method in set(replicates["method"])]
    measures = [measure for measure in MEASURES if measure in set(replicates["measure"])]
    for ax, measure in zip(axes.flat, measures, strict=False):
        ours, means = (table[table["measure"] == measure] for table in (replicates, summary))
        _boxes(ax, ours, means, [method for method in methods if method in set(ours["method"])])
        ax.set_ylabel(MEASURES[measure])
    for ax in axes.flat[len(measures) :]:
        ax.set_axis_off()
    handles: list[Any] = [Patch(color=_COLOURS[method], label=method) for method in methods]
    handles.append(Line2D([], [], color="black", marker="x", ls="", label="the paper's mean"))
    axes.flat[-1].legend(handles=handles, loc="center", frameon=False)
    return figure


def _boxes(ax: Any, values: pd.DataFrame, means: pd.DataFrame, methods: Sequence[str]) -> None:
    scenarios, width = sorted(set(values["precision"])), 0.8 / len(methods)
    for k, method in enumerate(methods):
        boxes = values[values["method"] == method].groupby("precision")["value"].agg(list)
        places = np.searchsorted(scenarios, boxes.index) + (k + 0.5) * width - 0.4
        line = {"color": _COLOURS[method]}
        ax.boxplot(
            list(boxes),
            positions=places,
            widths=0.75 * width,
            patch_artist=True,
            manage_ticks=False,
            showcaps=False,
            boxprops=line | {"facecolor": (_COLOURS[method], 0.4)},
            whiskerprops=line,
            medianprops=line | {"lw": 1.6},
            flierprops={"marker": ".", "markersize": 2, "markeredgecolor": _COLOURS[method]},
        )
        paper = means[means["method"] == method].set_index("precision")["paper_mean"]
        ax.plot(places, paper[boxes.index], "x", color="black", ms=4, zorder=4)
    ax.set_xticks(range(len(scenarios)), [named("Ω", scenario) for scenario in scenarios])
    ax.set_xlim(-0.5, len(scenarios) - 0.5)
    shown = pd.concat([values["value"], means["paper_mean"]])
    if shown.max() > _LOG_RANGE * shown.min() > 0:
        ax.set_yscale("log")
        if shown.max() < _LOG_RANGE**3 * shown.min():
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())


def trace_plots(traces: pd.DataFrame) -> Figure:
    figure, axes = new_figure(8.0, 5.0, nrows=3, ncols=2, sharex=True)
    for ax, (name, chain) in zip(axes.flat, traces.groupby("parameter", sort=False), strict=True):
        ax.plot(chain["draw"], chain["value"], color=COLOURS[0], lw=0.5)
        ax.axhline(chain["truth"].iloc[0], color=COLOURS[5], lw=1)
        ax.set_title(name, fontsize=10)
    figure.supxlabel("draw after burn-in", fontsize=10)
    return figure


def autocorrelation_plots(lags: pd.DataFrame) -> Figure:
    figure, axes = new_figure(8.0, 5.0, nrows=3, ncols=2, sharex=True, sharey=True)
    for ax, (name, chain) in zip(axes.flat, lags.groupby("parameter", sort=False), strict=True):
        ax.vlines(chain["lag"], 0, chain["value"], color=COLOURS[0])
        ax.axhline(0, color=GREY, lw=0.8)
        ax.set_title(name, fontsize=10)
    figure.supxlabel("lag (sweeps)", fontsize=10)
    figure.supylabel("autocorrelation", fontsize=10)
    return figure
