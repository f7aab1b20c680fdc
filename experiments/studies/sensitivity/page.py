"""The sensitivity study in words, tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.report.page import Grid, Section
from experiments.report.style import COLOURS, GREY, new_figure
from experiments.studies.case.page import ERRORS, LEGEND, TOPICS
from experiments.studies.findings import Plate, figure_text
from experiments.studies.sensitivity.cells import Job
from experiments.studies.sensitivity.design import DESIGNS, FACTORS

_SYMBOLS = dict(zip(FACTORS, ("a₁, a₂", "a₃, a₄", "a₅, a₆", "α, λ", "σ₀, σ₁"), strict=True))
# The lowest and highest of the paper's 32 means, on its own testbed's data.
_PAPER_RANGES = dict(zip(ERRORS, ((0.510, 0.529), (10.141, 10.521), (0.050, 0.056)), strict=True))


def answer(summary: pd.DataFrame, source: str) -> str:
    ranges, moved = [], []
    for measure, own in summary.groupby("measure", sort=False):
        low, high = own["mean"].min(), own["mean"].max()
        ranges.append(f"{figure_text(low)} to {figure_text(high)} for {TOPICS[measure]}")
        if high - low > own["se"].median():
            moved.append(TOPICS[measure])
    verdict = (
        f"The prior moves the error by more than a standard error for {', and for '.join(moved)}."
        if moved
        else "The prior hardly matters: it moves no error by more than a standard error."
    )
    return (
        f"{verdict} Over the {len(DESIGNS)} priors, on {source} data, the mean errors run from "
        f"{', from '.join(ranges)}."
    )


def _percent(effects: pd.DataFrame) -> pd.DataFrame:
    """As shares of the mean error. An error that is always 0 has no effects."""
    columns = effects[["effect", "lower", "upper"]]
    return 100 * columns.div(effects["overall"].where(effects["overall"] > 0, 1), axis=0)


def effects_grid(effects: pd.DataFrame) -> Grid:
    rows = [
        [
            _SYMBOLS[factor],
            *(f"{e:+.2f}% ± {upper - e:.2f}" for e, _, upper in _percent(own).to_numpy()),
        ]
        for factor, own in effects.groupby("factor", sort=False)
    ]
    return Grid(["level 2 less level 1", *ERRORS.values()], rows)


def sections(tables: Mapping[str, pd.DataFrame], job: Job, source: str) -> list[Section]:
    summary, effects = tables["summary"], tables["effects"]
    spreads = []
    for measure, own in summary.groupby("measure", sort=False):
        ranges = (own["mean"].min(), own["mean"].max()), _PAPER_RANGES[measure]
        spreads.append([ERRORS[measure], *(_range(*ends) for ends in ranges)])
    designs = [
        [str(design), " ".join(map(str, levels)), *map(figure_text, own["mean"], own["se"])]
        for (design, *levels), own in summary.groupby(["design", *FACTORS])
    ]
    return [
        Section(
            "The design",
            [
                f"BS-MRMR is fitted under each prior to {job.folds} folds of the {source} samples "
                f"of {', '.join(job.series)}, with {job.sweeps.total:,} sweeps a fit. A fold is a "
                "run of neighbouring samples. α is read as a factor |Ω|^(α/2) in the prior of Ω.",
                Grid(
                    ["factor", "level 1", "level 2"], [[_SYMBOLS[f], *FACTORS[f]] for f in FACTORS]
                ),
                LEGEND,
                "The paper's errors come from other data, so only the spreads can be compared.",
                Grid(["lowest to highest", f"here ({source})", "in the paper"], spreads),
            ],
        ),
        Section(
            "What each factor does",
            [
                "The change in the error on the same folds, as a share of the mean error, with a "
                "95% interval. Folds share training rows, so the intervals are approximate.",
                effects_grid(effects),
                Plate(_effects_plot(effects), "Main effects; blue ones exclude 0.", "effects"),
            ],
        ),
        Section(
            "Every prior",
            [
                Plate(
                    _designs_plot(summary), "Means over the folds, ± a standard error.", "priors"
                ),
                Grid(["design", "levels", *ERRORS.values()], designs),
            ],
        ),
    ]


def _range(low: float, high: float) -> str:
    return f"{figure_text(low)} to {figure_text(high)}" + (
        f" (+{high / low - 1:.1%})" if low else ""
    )


def _effects_plot(effects: pd.DataFrame) -> Figure:
    figure, axes = new_figure(8.0, 2.8, ncols=len(ERRORS), sharey=True)
    for ax, (measure, own) in zip(axes, effects.groupby("measure", sort=False), strict=True):
        shares, rows = _percent(own), np.arange(len(own))
        colours = np.where(own["lower"] * own["upper"] > 0, COLOURS[0], GREY)
        ax.axvline(0, color="black", lw=0.8)
        ax.hlines(rows, shares["lower"], shares["upper"], colors=colours)
        ax.scatter(shares["effect"], rows, c=colours, s=22, zorder=3)
        ax.set_yticks(rows, own["factor"].map(_SYMBOLS))
        ax.locator_params("x", nbins=4)
        ax.set(xlabel=f"change in {ERRORS[measure]} (%)", ylim=(len(own) - 0.5, -0.5))
    return figure


def _designs_plot(summary: pd.DataFrame) -> Figure:
    figure, axes = new_figure(8.0, 5.0, nrows=len(ERRORS), sharex=True)
    for ax, (measure, own) in zip(axes, summary.groupby("measure", sort=False), strict=True):
        ax.errorbar(own["design"], own["mean"], own["se"], fmt="o", color=COLOURS[0], ms=3, lw=0.8)
        ax.set_ylabel(ERRORS[measure])
    axes[-1].set(xlabel="design", xticks=[1, 8, 16, 24, 32])
    figure.align_ylabels()
    return figure
