"""A plan as one offline page."""

from pathlib import Path

import pandas as pd

import offload
from experiments.report.page import Grid, Picture, Section, write_page
from experiments.report.planning import wording
from experiments.report.style import new_figure
from offload.plots import gantt

_MOST_ROWS = 2000


def write_plan_page(
    path: Path, name: str, problem: offload.Problem, result: offload.Result, schedule: pd.DataFrame
) -> None:
    figure, ax = new_figure(9, min(1.6 + 0.42 * len(problem.nodes), 14))
    gantt(problem, result.plan, ax, promised_s=result.promised_s)
    caption = "A bar is a task. Tasks that edges connect share a colour."
    rows = [
        [str(row.task), str(row.node), wording.number(row.start_s), wording.number(row.end_s)]
        for row in schedule.head(_MOST_ROWS).itertuples()
    ]
    notes = ["The times are medians over the scenarios."] * (len(problem.durations) > 1)
    if len(schedule) > _MOST_ROWS:
        notes.append(f"These are the first {_MOST_ROWS:,} of {len(schedule):,} tasks.")
    sections = [
        Section("Timeline", [Picture(figure, caption), wording.standing(problem, result)]),
        Section("Who runs what", [*notes, Grid(["task", "node", "start (s)", "end (s)"], rows)]),
    ]
    write_page(path, f"Plan for {name}", sections, lead=wording.promise(result))
