"""The sections of a page that set strategies, or testbeds, side by side."""

from collections.abc import Mapping
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd

from experiments.report.comparison import wording
from experiments.report.page import Grid, Picture, Section
from experiments.report.style import COLOURS, GREY, literal, new_figure
from sim.comparison.statistics import ARM, METRICS, batches_of, differences

Arm = tuple[str, str]
_LINES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"


def side_by_side(table: pd.DataFrame, summary: pd.DataFrame) -> Section:
    names = wording.arm_names(summary)
    figure, ax = new_figure(height=3.4 + 0.12 * len(names))
    lines = []
    styles = cycle(product(_LINES, COLOURS[:6]))
    for (_, batches), (line, colour) in zip(table.groupby(ARM, sort=False), styles, strict=False):
        lines.append(ax.ecdf(batches["makespan_s"], color=colour, ls=line, lw=1.8))
    ax.axhline(0.95, color=GREY, lw=0.8, ls=":")
    ax.set(xlabel="makespan (s)", ylabel="batches done by then", ylim=(0, 1.02))
    ax.set_yticks([0, 0.25, 0.5, 0.75, 0.95])
    ax.yaxis.set_major_formatter("{x:.0%}")
    _legend(figure, lines, list(names.values()))
    tables = wording.overview(summary), wording.streams(summary)
    return Section(
        "Side by side",
        [
            "Every row met the same tasks, noise, background load and failures. Missed, overheat "
            "and memory are shares of batches: a promise broken, a node too hot, a node over its "
            "memory limit. The other columns are means over batches, but for the 95th percentile.",
            *(Grid(*cells) for cells in tables if cells),
            Picture(figure, "The distribution of makespans. Further left is faster."),
        ],
    )


def paired(table: pd.DataFrame, summary: pd.DataFrame, base: Arm) -> Section:
    """Every other row less `base`."""
    names = wording.arm_names(summary)
    own = summary.set_index(ARM).loc[base]
    gaps = {
        names[arm]: differences(table, arm, base).set_index("metric").reindex(list(METRICS))
        for arm in names
        if arm != base
    }
    rows = [
        [
            label,
            wording.number(own[metric]),
            *(
                wording.interval(*gap.loc[metric, ["difference", "lower", "upper"]])
                for gap in gaps.values()
            ),
        ]
        for metric, label in METRICS.items()
    ]
    return Section(
        f"Differences from {names[base]}",
        [
            f"The first column of figures is {names[base]}'s own. Each other is the difference "
            "from it on the same replications, with a 95% interval. An interval that holds 0 "
            "leaves the order open. Counts of tasks are per batch.",
            Grid(["", names[base], *gaps], rows),
        ],
    )


def promises(table: pd.DataFrame, summary: pd.DataFrame, risk: float) -> Section | None:
    """None if no strategy promised anything."""
    names = wording.arm_names(summary)
    if not summary["promises"].any():
        return None
    figure, ax = new_figure(height=4.4)
    rows, points, labels = [], [], []
    styles = zip(cycle(COLOURS[:6]), cycle(_MARKERS))
    for row, (colour, marker) in zip(summary.to_dict("records"), styles, strict=False):
        if not row["promises"]:
            continue
        arm = row["testbed"], row["strategy"]
        batches = batches_of(table, arm)
        style = {"color": colour, "marker": marker, "s": 14, "alpha": 0.7, "lw": 0}
        points.append(ax.scatter(batches["promised_s"], batches["makespan_s"], **style))
        labels.append(names[arm])
        rates = (_rate(row, name) for name in ("missed", "any_overheated", "any_memory_exceeded"))
        rows.append([names[arm], f"{row['promises']:,}", *rates])
    promised = table["promised_s"].dropna()
    ends = np.array([promised.min(), promised.max()])
    ax.plot(ends, ends, color=GREY, lw=1)
    ax.set(xlabel="promised makespan (s)", ylabel="realised makespan (s)")
    _legend(figure, points, labels)
    return Section(
        "Did the promises hold?",
        [
            f"Each promise was made before its batch began, at a risk of {risk * 100:g}%. The "
            "chance and gated strategies hold overheating and memory to the same risk, where a "
            "plan can. The rates have 95% intervals.",
            Grid(["", "promises", "missed", "overheat", "memory"], rows),
            Picture(figure, "A point for each batch. A point above the line is a missed promise."),
        ],
    )


def deciding(timings: pd.DataFrame, summary: pd.DataFrame) -> Section:
    means = deciding_per_batch(timings, summary)
    return Section(
        "Time spent deciding",
        [
            "Wall time inside each strategy. It does not count towards the makespan, and it is "
            "the one figure here that the seed does not fix.",
            Grid(
                ["", "ms a batch"], [[name, wording.number(1000 * s)] for name, s in means.items()]
            ),
        ],
    )


def deciding_per_batch(timings: pd.DataFrame, summary: pd.DataFrame) -> dict[str, float]:
    totals = timings.groupby(ARM)["seconds"].sum()
    counts = summary.set_index(ARM)["batches"]
    return {name: totals[arm] / counts[arm] for arm, name in wording.arm_names(summary).items()}


def _rate(row: Mapping[str, Any], name: str) -> str:
    lower, upper = (wording.share(row[f"{name}_{end}"]) for end in ("lower", "upper"))
    return f"{wording.share(row[name])} ({lower} to {upper})"


def _legend(figure: Any, handles: list[Any], labels: list[str]) -> None:
    columns = max(1, min(4, 72 // (max(map(len, labels)) + 5)))
    texts = [literal(label) for label in labels]
    figure.legend(handles, texts, loc="outside upper center", ncols=columns, frameon=False)
