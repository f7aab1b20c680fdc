"""A plan as one offline page."""

from pathlib import Path

import pandas as pd

import offload
from experiments.report.page import Grid, Picture, Section, write_page
from experiments.report.planning import wording
from experiments.report.planning.holdings import held_by_tasks, utilisation
from experiments.report.style import new_figure
from offload.plots import gantt, gantt_height_in

_MOST_ROWS = 2000


def write_plan_page(
    path: Path, name: str, problem: offload.Problem, result: offload.Result, schedule: pd.DataFrame
) -> None:
    figure, ax = new_figure(9, gantt_height_in(problem, result.plan))
    gantt(problem, result.plan, ax, promised_s=result.promised_s)
    caption = "A bar is a task. Tasks that edges connect share a colour."
    held = held_by_tasks(problem, result.plan)
    header = ["task", "node", "start (s)", "end (s)", *map(wording.resource, held)]
    rows = [
        [str(row.task), str(row.node), wording.number(row.start_s), wording.number(row.end_s)]
        + [wording.amount(name, amounts[row.task]) for name, amounts in held.items()]
        for row in schedule.head(_MOST_ROWS).itertuples()
    ]
    notes = ["The times are medians over the scenarios."] * (len(problem.durations) > 1)
    notes += [wording.SHARING] * bool(held)
    if len(schedule) > _MOST_ROWS:
        notes.append(f"These are the first {_MOST_ROWS:,} of {len(schedule):,} tasks.")
    sections = [
        Section("Timeline", [Picture(figure, caption), wording.standing(problem, result)]),
        Section("Who runs what", [*notes, Grid(header, rows)]),
    ]
    if held:
        sections.insert(1, _nodes(problem, result.plan))
    write_page(path, f"Plan for {name}", sections, lead=wording.promise(result))


def _nodes(problem: offload.Problem, plan: offload.Plan) -> Section:
    header, rows = ["node"], [[str(node)] for node in problem.nodes[:_MOST_ROWS]]
    for name, shares in utilisation(problem, plan).items():
        header += [wording.resource(name), "held"]
        for row, capacity, share in zip(rows, problem.capacities[name], shares, strict=False):
            row += [wording.amount(name, capacity), f"{share:.0%}"]
    note = "What each node has, and the share of it that tasks hold, on average over the plan."
    return Section("Nodes", [note, Grid(header, rows)])
