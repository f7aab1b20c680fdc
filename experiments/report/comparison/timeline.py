"""Gantt charts of batches as they really ran."""

from collections.abc import Mapping, Sequence
from math import isfinite

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.report.page import Picture
from experiments.report.style import literal, new_figure
from offload.colours import FILLS
from offload.plans import schedule
from offload.records import COMPLETED

_MOST_LABELS = 20
_MOST_BARS = 2000
_CAPTION = "The first batch of the first replication. A bar is a task, and a colour a pipeline."
_KEYS = (
    Patch(fc="white", ec="black", hatch="////", label="overheated"),
    Patch(fc="white", ec="black", hatch="xxxx", label="killed"),
    Line2D([], [], color="black", ls="--", label="promise"),
)


def gantt(
    batches: Mapping[str, pd.DataFrame],
    nodes: Mapping[str, list[str]],
    promises: Mapping[str, float],
    caption: str = _CAPTION,
    keys: Sequence[Patch | Line2D] = _KEYS,
    fills: Mapping[str, str] | None = None,
) -> Picture:
    """A panel for each title of `batches`, all on one time axis. `nodes` gives each its rows.

    `keys` make the legend, and `fills` colour each value of the column `pipeline`.
    """
    drawn = {title: records.head(_MOST_BARS) for title, records in batches.items()}
    lanes = {title: _lanes(records) for title, records in drawn.items()}
    heights = [
        0.5 + (0.34 if lanes[title].any() else 0.19) * min(len(nodes[title]), _MOST_LABELS)
        for title in batches
    ]
    figure, axes = new_figure(
        height=0.8 + sum(heights),
        nrows=len(batches),
        sharex=True,
        squeeze=False,
        height_ratios=heights,
    )
    for ax, (title, records) in zip(axes[:, 0], drawn.items(), strict=True):
        _draw(ax, records, lanes[title], nodes[title], fills or fills_of(records["pipeline"]))
        ax.set_title(literal(title), loc="left", fontsize=10)
        if isfinite(promises[title]):
            ax.axvline(promises[title], color="black", ls="--", lw=1.2)
    axes[-1, 0].set(xlabel="time since the batch began (s)", xlim=(0, None))
    if keys:
        figure.legend(handles=keys, loc="outside upper center", ncols=4, frameon=False)
    cut = any(len(records) > _MOST_BARS for records in batches.values())
    return Picture(
        figure,
        caption
        + " Tasks that share a node split its row." * any(own.any() for own in lanes.values())
        + f" Only the first {_MOST_BARS:,} tasks are drawn." * cut,
    )


def fills_of(names: pd.Series) -> dict[str, str]:
    return {name: FILLS[i % len(FILLS)] for i, name in enumerate(sorted(set(names.astype(str))))}


def _draw(
    ax: Axes,
    records: pd.DataFrame,
    lanes: "pd.Series[int]",
    nodes: list[str],
    fills: Mapping[str, str],
) -> None:
    began = records["arrival_s"].min()
    rows = {node: row for row, node in enumerate(nodes)}
    pipelines = records["pipeline"].astype(str)
    heights = 0.8 / (lanes.groupby(records["node"]).transform("max") + 1)
    bars = ax.barh(
        records["node"].map(rows) - 0.4 + (lanes + 0.5) * heights,
        records["end_s"] - records["start_s"],
        height=heights,
        left=records["start_s"] - began,
        color=pipelines.map(fills).tolist(),
        ec="#333333",
        lw=0.3,
    )
    for bar, hot, status in zip(bars, records["overheated"], records["status"], strict=True):
        bar.set_hatch("xxxx" if status != COMPLETED else "////" if hot else "")
    shown = range(0, len(nodes), -(-len(nodes) // _MOST_LABELS))
    ax.set_yticks(shown, [literal(nodes[row][:24]) for row in shown], fontsize=9)
    ax.set_ylim(len(nodes) - 0.5, -0.5)


def _lanes(records: pd.DataFrame) -> "pd.Series[int]":
    start, end = records[["start_s", "end_s"]].to_numpy().T
    return pd.Series(schedule.lanes(pd.factorize(records["node"])[0], start, end), records.index)
