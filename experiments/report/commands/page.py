"""A run's plan beside what happened, as one offline page."""

from math import isfinite, nan
from pathlib import Path

import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from experiments.report.commands import wording
from experiments.report.comparison.timeline import fills_of, gantt
from experiments.report.comparison.wording import number
from experiments.report.page import Grid, Picture, Section, write_page
from experiments.report.planning.wording import shown
from experiments.report.style import COLOURS, literal, new_figure
from offload.colours import FILLS
from offload.commands.run import Run
from offload.formats.resources import size_text
from offload.records import COMPLETED

_MOST_ROWS = 2000


def write_run_page(path: Path, name: str, run: Run) -> None:
    about = [f"Each task's output is in {run.logs}. A CPU of 100% is one core.", *run.notes[:20]]
    grid = _tasks(run)
    if len(grid.rows) > _MOST_ROWS:
        about.append(f"These are the first {_MOST_ROWS:,} of {len(grid.rows):,} rows.")
    sections = [
        Section("Timeline", [_timeline(run)]),
        Section("Tasks", [*about, Grid(grid.header, grid.rows[:_MOST_ROWS])]),
    ]
    if (runs := run.runs.astype({"promised_s": float, "makespan_s": float})).promised_s.any():
        sections.insert(1, Section("Promises", [wording.track_record(run), track_record(runs)]))
    write_page(path, f"Run {run.batch} of {name}", sections, lead=wording.outcome(run))


def track_record(runs: pd.DataFrame) -> Picture:
    """From the columns batch, promised_s and makespan_s."""
    figure, ax = new_figure(height=2.6)
    missed = runs[runs["makespan_s"] > runs["promised_s"]]
    ax.plot(runs["batch"], runs["promised_s"], "_--", color="black", lw=0.8, label="promise")
    ax.plot(runs["batch"], runs["makespan_s"], "o", color=COLOURS[0], ms=4, label="took")
    ax.plot(missed["batch"], missed["makespan_s"], "X", color=COLOURS[5], label="missed")
    ax.set(xlabel="run", ylabel="seconds", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return Picture(figure, "Each run's promise, and what it took if all its tasks completed.")


def _timeline(run: Run) -> Picture:
    kinds = pd.Series(run.kinds).map(shown)
    panels = {"What happened": run.records}
    if run.plan is not None:
        panels = {"The plan": run.plan.assign(arrival_s=0.0, status=COMPLETED), **panels}
    for title, rows in panels.items():
        colours = {"pipeline": rows["task"].map(kinds), "overheated": False}
        panels[title] = rows.assign(node=rows["node"].map(shown), **colours)
    nodes = sorted({node for rows in panels.values() for node in rows["node"]})
    fills = fills_of(kinds)
    keys: list[Patch | Line2D] = [Patch(fc=f, label=literal(k[:20])) for k, f in fills.items()]
    keys = keys if len(keys) <= len(FILLS) else []
    if (run.records["status"] != COMPLETED).any():
        keys.append(Patch(fc="white", ec="black", hatch="xxxx", label="did not complete"))
    if run.promised_s:
        keys.append(Line2D([], [], color="black", ls="--", label="promise"))
    caption = "A bar is a task, and a colour a kind."
    if run.plan is not None:
        caption += " The plan has median times, and is made again if the run drifts from it."
    promises = dict.fromkeys(panels, run.promised_s or nan)
    return gantt(panels, dict.fromkeys(panels, nodes), promises, caption, keys, fills)


def _tasks(run: Run) -> Grid:
    """A row for each attempt, and for each task that never started."""
    table = pd.DataFrame({"task": run.tasks}).merge(run.records, on="task", how="left")
    columns = {"task": table["task"].map(shown), "status": table["status"].fillna("not started")}
    ran = table["node"].fillna("-").map(shown)
    if run.plan is None:
        columns |= {"node": ran} | {
            f"{n} (s)": table[f"{n}_s"].map(number) for n in ("start", "end")
        }
    else:
        plan = run.plan.set_index("task").loc[table["task"]].reset_index()
        columns |= {"planned node": plan["node"].map(shown), "node": ran}
        for name in ("start", "end"):
            columns[f"planned {name} (s)"] = plan[f"{name}_s"].map(number)
            columns[f"{name} (s)"] = table[f"{name}_s"].map(number)
    columns["CPU"] = table["cpu_percent"].map(lambda x: f"{x:.0f}%" if isfinite(x) else "-")
    columns["memory"] = table["memory_bytes"].map(lambda x: size_text(x) if isfinite(x) else "-")
    return Grid(list(columns), pd.DataFrame(columns).to_numpy().tolist())
