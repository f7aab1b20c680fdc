"""The page of `fogcast design`: what to buy, price against time, and the evidence."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from experiments.report.comparison.wording import Cells, number, share
from experiments.report.page import Grid, Picture, Section, write_page
from experiments.report.style import COLOURS, GREY, new_figure
from sim.designs.result import DesignResult, money

_MOST_ROWS = 40


def write_design_page(path: str | os.PathLike[str], result: DesignResult) -> None:
    workload, front = result.testbed.workload, result.designs[result.designs["front"]]
    caption = (
        f"Every design that was screened under {result.screen}. Most had few runs, so their times "
        "are estimates. One that lost too many tasks has no time, and is left out."
    )
    judging = (
        f"A search's winner looks better than it is, so each finalist ran under {result.strategy} "
        f"on random numbers that the search never saw. A run is {workload.batches} batch(es) in a "
        f"row, after {workload.warm_up_batches} that warm the nodes. The interval is at 95%."
    )
    listed = "No design that was screened keeps within the limits on heat and memory."
    if len(front):
        listed = (
            "No other design that was screened beats these on price, time and energy together, "
            "within the limits on heat and memory. All that were screened are in designs.csv."
        )
    sections = [
        Section("What to buy" if result.met else "The nearest design", [Grid(*parts(result))]),
        Section("Price against time", [Picture(price_against_time(result), caption)]),
        Section("On fresh random numbers", [judging, Grid(*finalists(result))]),
        Section(
            "The best trade-offs", [listed, *[Grid(*_front(front, result))] * bool(len(front))]
        ),
        Section("The search", [effort(result)]),
    ]
    write_page(path, "A cluster for a deadline, simulated", sections, lead=result.answer)


def parts(result: DesignResult) -> Cells:
    rows = [
        [row["item"], row["options"], str(row["count"]), str(row["owned"]), money(row["price"])]
        for row in result.parts.to_dict("records")
    ]
    total = ["total", "", "", "", money(result.price)]
    return ["item", "options", "count", "owned", "price"], [*rows, total]


def finalists(result: DesignResult) -> Cells:
    header = ["finalist", "price", _time_label(result), "late", "overheat", "memory", "kept"]
    return header, [
        [
            row["design"],
            money(row["price"]),
            number(row["time_s"]),
            "{} ({} to {})".format(
                *(share(row[f"missed{end}"]) for end in ("", "_lower", "_upper"))
            ),
            share(row["overheated"]),
            share(row["memory_exceeded"]),
            "yes" if row["met"] else "no",
        ]
        for row in result.finalists.to_dict("records")
    ]


def effort(result: DesignResult) -> str:
    counts = result.counts
    size = counts["designs"]
    designs = f"{size:,}" if size < 10**12 else f"about 10^{round(math.log10(size))}"
    text = f"Of {designs} design(s), "
    if counts["considered"] < size:
        text += f"{counts['considered']:,} were considered and "
    text += f"{counts['screened']:,} were simulated, in {counts['batches']:,} batches."
    if not counts["cheaper"]:
        return f"{text} None is cheaper."
    text += f" Of the {counts['cheaper']:,} that cost less, " if result.met else " Of them all, "
    text += f"bounds ruled out {counts['cheaper_out_by_bounds']:,} with no simulation"
    if counts["cheaper_passed_over"] or counts["cheaper_open"]:
        text += (
            f", {counts['cheaper_passed_over']:,} were passed over as unlikely, and "
            f"{counts['cheaper_open']:,} had too few runs to tell"
        )
    return text + "."


def price_against_time(result: DesignResult) -> Figure:
    figure, ax = new_figure(7.2, 4.0)
    designs, judged = (t[np.isfinite(t["time_s"])] for t in (result.designs, result.finalists))
    unsafe = designs[["overheated", "memory_exceeded"]].max(axis=1) > result.risk
    groups: list[tuple[pd.DataFrame, str, dict[str, Any]]] = [
        (designs[unsafe], "over a limit on heat or memory", {"marker": "x", "color": COLOURS[5]}),
        (designs[~unsafe & ~designs["front"]], "beaten", {"color": GREY, "alpha": 0.45, "lw": 0}),
        (designs[designs["front"]], "unbeaten on price, time and energy", {"color": COLOURS[0]}),
        (
            judged[~judged["chosen"]],
            "other finalists, on fresh runs",
            {"marker": "D", "facecolor": "none", "edgecolor": "black", "s": 40},
        ),
        (
            judged[judged["chosen"]],
            f"{'chosen' if result.met else 'nearest'}, on fresh runs",
            {"marker": "*", "color": COLOURS[1], "edgecolor": "black", "s": 220},
        ),
    ]
    for rows, label, style in groups:
        if len(rows):
            ax.scatter(rows["price"], rows["time_s"], label=label, **({"s": 22} | style))
    ax.axhline(result.deadline_s, color="black", linestyle="--", linewidth=1, label="deadline")
    times = [*designs["time_s"], result.deadline_s]
    if 0 < 4 * min(times) < max(times):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(LogFormatter())
        ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set(xlabel="price", ylabel=_time_label(result))
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return figure


def _front(front: pd.DataFrame, result: DesignResult) -> Cells:
    shown = front.iloc[np.unique(np.linspace(0, len(front) - 1, _MOST_ROWS).astype(int))]
    header = ["design", "price", _time_label(result), "energy a batch (J)", "samples"]
    return header, [
        [row.design, money(row.price), number(row.time_s), number(row.energy_j), str(row.samples)]
        for row in shown.itertuples()
    ]


def _time_label(result: DesignResult) -> str:
    return f"{100 * (1 - result.risk):g}% within (s)"
