"""The factorial study in words, tables and interaction plots."""

import itertools
import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.report.comparison.wording import number, share
from experiments.report.page import Grid, Section
from experiments.report.style import COLOURS, literal, new_figure
from experiments.studies.factorial.analysis import RESIDUAL, varied
from experiments.studies.factorial.effects import RESPONSES, factor_effects
from experiments.studies.findings import Plate
from sim.comparison.factorial import Levels

_SIGNIFICANT = 0.05


def answer(anova: pd.DataFrame | None, runs: pd.DataFrame, levels: Levels) -> str:
    if anova is None:
        return "No replicate has all of its runs, so there is no analysis."
    terms = anova[(anova["response"] == "makespan_s") & (anova["term"] != RESIDUAL)]
    if terms["p_value"].isna().all():
        return "Nothing is left to measure the error with; raise --replicates."
    sure = terms[terms["p_value"] < _SIGNIFICANT].sort_values("share", ascending=False)
    found = ", ".join(f"{row.term} ({row.share:.0%})" for row in sure.itertuples()) or "none"
    means = _means(runs, "offloading", levels)["makespan_s"]
    return (
        f"Over {len(runs)} simulated runs, the terms that move the makespan at p < {_SIGNIFICANT}, "
        f"with their shares of its variance: {found}. The mean makespan is "
        + ", ".join(f"{number(mean)} s under {name}" for name, mean in means.items())
        + "."
    )


def _means(runs: pd.DataFrame, factor: str, levels: Levels) -> pd.DataFrame:
    means = runs.groupby(runs[factor].astype(str))[list(RESPONSES)].mean()
    return means.reindex(map(str, levels[factor]))


def overview(runs: pd.DataFrame, levels: Levels) -> Grid:
    rows = [
        [f"{factor} {level}", *map(number, means)]
        for factor in varied(levels)
        for level, means in _means(runs, factor, levels).iterrows()
    ]
    return Grid(["mean of a simulated batch", *RESPONSES.values()], rows)


def sections(anova: pd.DataFrame, runs: pd.DataFrame, levels: Levels) -> list[Section]:
    replicates = runs["replicate"].nunique()
    error = "the spread between replicates" if replicates > 1 else "the higher interactions"
    made = [
        Section(
            "Means",
            [
                f"{len(runs)} runs in {replicates} replicate(s), each with its own random numbers. "
                f"The analyses take {error} as the error. They assume that all treatments are "
                "equally noisy, which counts of rare hazards are not: read those p-values loosely.",
                overview(runs, levels),
            ],
        )
    ]
    if replicates > 1 and max(map(len, levels.values())) == 2:
        made.append(factor_effects(runs, levels))
    for response, table in anova.groupby("response", sort=False):
        label = RESPONSES[response]
        rows = [
            [
                row.term,
                str(row.freedom),
                *map(number, (row.sum_of_squares, row.f)),
                _p(row.p_value),
                share(row.share),
            ]
            for row in table.itertuples()
        ]
        grid = Grid(["term", "freedom", "sum of squares", "F", "p", "share"], rows)
        residual = table.iloc[-1]
        figure = interaction_plots(runs, response, levels, residual["mean_square"])
        caption = f"Mean {label} ± a standard error. Lines that are not parallel interact."
        plate = Plate(figure, caption, f"interactions-{response}")
        made.append(Section(f"Analysis of variance: {label}", [grid, plate]))
    return made


def _p(value: float) -> str:
    return "-" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def interaction_plots(runs: pd.DataFrame, response: str, levels: Levels, variance: float) -> Figure:
    """A panel for each pair of factors. A lone factor is paired with one that is held."""
    names = varied(levels)
    held = [name for name in levels if name not in names]
    pairs = list(itertools.combinations(names, 2)) or [(names[0], held[-1])]
    columns = min(len(pairs), 3)
    shape = {"nrows": len(pairs) // columns, "ncols": columns, "squeeze": False}
    figure, axes = new_figure(8.0, 3.1 * shape["nrows"], sharey=True, **shape)
    for ax, (across, lines) in zip(axes.flat, pairs, strict=True):
        places = np.arange(len(levels[across]))
        error = np.sqrt(variance * len(places) * len(levels[lines]) / len(runs))
        for k, level in enumerate(levels[lines]):
            means = _means(runs[runs[lines] == level], across, levels)[response]
            look = {"color": COLOURS[k % len(COLOURS)], "marker": "osD^v"[k % 5], "ms": 4}
            ax.errorbar(places + 0.02 * k, means, error, label=literal(level), **look)
        ax.set_xticks(places, [literal(level) for level in levels[across]])
        ax.set(xlabel=across, xlim=(-0.35, len(places) - 0.65))
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False, "ncols": 2}
        ax.legend(title=lines, fontsize=8, title_fontsize=9, columnspacing=0.8, **above)
    figure.supylabel(RESPONSES[response], fontsize=10)
    return figure
