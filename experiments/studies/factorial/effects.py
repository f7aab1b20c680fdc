"""The section of a page on the factorial's effects."""

import numpy as np
import pandas as pd

from experiments.report.comparison import wording
from experiments.report.page import Grid, Picture, Section
from experiments.report.style import COLOURS, GREY, new_figure
from experiments.studies.factorial.analysis import effects
from sim.comparison.factorial import FACTORS, Levels

RESPONSES = {
    "makespan_s": "makespan (s)",
    "overheated": "tasks overheated",
    "memory_exceeded": "tasks over memory",
    "energy_j": "energy (J)",
}


def factor_effects(runs: pd.DataFrame, levels: Levels = FACTORS) -> Section:
    """Each factor has two levels, or is held at one."""
    tables = {response: effects(runs, response, levels=levels) for response in RESPONSES}
    makespan = tables["makespan_s"]
    sure = makespan[makespan["lower"] * makespan["upper"] > 0]
    found = ", ".join(
        f"{row.term} ({wording.number(row.effect, True)} s)" for row in sure.itertuples()
    )
    moves = "; ".join(f"{f} from {own[0]} to {own[1]}" for f, own in levels.items() if own[1:])
    rows = [
        [
            term,
            *(wording.interval(*t.loc[i, ["effect", "lower", "upper"]]) for t in tables.values()),
        ]
        for i, term in makespan["term"][makespan["order"] <= 2].items()
    ]
    return Section(
        "What moves the makespan?",
        [
            f"Effects on the mean makespan whose 95% interval excludes 0: {found or 'none'}. "
            f"With {len(makespan)} terms, one may do so by luck.",
            f"The factorial has {len(runs)} runs and {runs['samples'].sum():,} samples. A main "
            f"effect is the change in a batch's mean as one factor moves: {moves}. An interaction "
            "is half the change in one factor's effect as the other moves. The intervals rest on "
            "the spread between replicates.",
            _forest(makespan),
            Grid(["term", *RESPONSES.values()], rows),
        ],
    )


def _forest(table: pd.DataFrame) -> Picture:
    figure, ax = new_figure(height=4.4)
    rows = np.arange(len(table))
    colours = np.where(table["lower"] * table["upper"] > 0, COLOURS[0], GREY)
    ax.axvline(0, color="black", lw=0.8)
    ax.hlines(rows, table["lower"], table["upper"], colors=colours)
    ax.scatter(table["effect"], rows, c=colours, s=22, zorder=3)
    labels = ["all four" if order == 4 else term for term, order in table[["term", "order"]].values]
    ax.set_yticks(rows, labels)
    ax.set(xlabel="effect on mean makespan (s)", ylim=(len(table) - 0.5, -0.5))
    return Picture(figure, "Effects and interactions with 95% intervals; blue ones exclude 0.")
