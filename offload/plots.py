"""Pictures of plans. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from offload.colours import FILLS
from offload.planning.certificate import percent
from offload.planning.result import Result
from offload.plans.evaluation import evaluate
from offload.plans.layout import Layout, as_plan, to_layout
from offload.plans.plan import Plan
from offload.plans.schedule import lanes, median_times
from offload.problems.arrays import Floats, check_probability
from offload.problems.problem import Problem

__all__ = ["gantt", "risk_curve"]

_INK, _ACCENT, _USE = "#333333", "#0072B2", "#999999"
_FONT_PT = 8
_MOST_WHISKERS = 300
_MOST_ROW_LABELS = 40


def gantt(
    problem: Problem,
    plan: Plan | Mapping[Any, Any],
    ax: Axes | None = None,
    *,
    level: float = 0.9,
    promised_s: float | None = None,
) -> Axes:
    """A bar from each task's median start to its median end, and a whisker for the end's spread.

    Whiskers and the makespan's band hold a share `level` of the scenarios. Tasks that edges
    connect share a colour. `promised_s` is marked with a line. A node with capacities has a lane
    for each task that it runs at once, and under them the use of its fullest resource.
    """
    tail = (1 - check_probability("level", level)) / 2
    outcome = evaluate(problem, plan)
    layout = to_layout(problem, as_plan(plan))
    start, end = median_times(problem, layout, outcome)
    rows, tops = _rows(problem, layout, start, end)
    ax = ax or _new_axes(9, _height_in(problem, tops[-1]))
    low, high = np.quantile(outcome.finish, [tail, 1 - tail], axis=0)
    soonest, latest = np.quantile(outcome.makespan, [tail, 1 - tail])

    corners = [(start, rows - 0.36), (end, rows - 0.36), (end, rows + 0.16), (start, rows + 0.16)]
    outline = 0.6 if len(rows) <= _MOST_WHISKERS else 0.0
    bars = list(np.transpose(corners, (2, 0, 1)))
    ax.add_collection(PolyCollection(bars, fc=_fills(problem), ec="white", lw=outline))
    legend: list[Patch | Line2D] = []
    if latest > soonest:
        legend.append(Patch(color=FILLS[0], label="median start to end"))
        if len(rows) <= _MOST_WHISKERS:
            heights = rows + 0.22 + 0.07 * (_turns(rows, end) % 3)
            ax.hlines(heights, low, high, color=_INK, lw=0.8)
            ax.vlines(end, rows + 0.16, heights, color=_INK, lw=0.8)
            legend.append(Line2D([], [], color=_INK, lw=0.8, label=f"{percent(level)} of its ends"))
        label = f"{percent(level)} of makespans"
        legend.append(ax.axvspan(soonest, latest, color="#000000", alpha=0.07, lw=0, label=label))
    if problem.capacities:
        legend.append(_draw_use(ax, problem, layout, start, end, tops))
    if promised_s is not None:
        legend.append(ax.axvline(promised_s, color=_ACCENT, ls="--", lw=1.4, label="promise"))

    ax.set_xlim(0, 1.02 * max(latest, promised_s or 0.0) or 1.0)
    ax.set_ylim(tops[-1] - 0.5, -0.6)
    shown = range(0, len(problem.nodes), -(-len(problem.nodes) // _MOST_ROW_LABELS))
    middles = (tops[:-1] + tops[1:] - 1)[list(shown)] / 2
    ax.set_yticks(middles, [_label(problem.nodes[row]) for row in shown], parse_math=False)
    ax.set(xlabel="time (s)", ylabel="node")
    ax.spines[["top", "right"]].set_visible(False)
    _name_bars(ax, problem, rows, start, end)
    if legend:
        columns = len(legend) if _width_pt(ax) > max(100 * len(legend), 420) else 2
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        ax.legend(handles=legend, frameon=False, fontsize=_FONT_PT, **place)
    return ax


def risk_curve(curve: Mapping[float, Result], ax: Axes | None = None) -> Axes:
    """The promise against the risk, from what `offload.risk_curve` returns."""
    ax = ax or _new_axes(6, 3.6)
    points = sorted((risk, r.promised_s) for risk, r in curve.items() if r.promised_s is not None)
    risks, promises = np.array(points).reshape(-1, 2).T
    ax.plot(risks, promises, "o-", color=_ACCENT)
    if points:
        ax.set_xscale("log")
        ax.minorticks_off()
    ax.set_xticks(risks, [percent(risk) for risk in risks])
    ax.set(xlabel="risk of missing the promise", ylabel="promised makespan (s)")
    ax.grid(color="#E5E5E5")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def gantt_height_in(problem: Problem, plan: Plan) -> float:
    """The height of a figure that suits `gantt`."""
    layout = to_layout(problem, plan)
    times = median_times(problem, layout, evaluate(problem, plan))
    return _height_in(problem, _rows(problem, layout, *times)[1][-1])


def _height_in(problem: Problem, rows: float) -> float:
    return min(1.6 + (0.24 if problem.capacities else 0.42) * rows, 14)


def _rows(problem: Problem, layout: Layout, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Each task's row; and each node's first row, followed by the number of rows."""
    if not problem.capacities:
        return layout.node.astype(float), np.arange(len(problem.nodes) + 1.0)
    own, highest = lanes(layout.node, start, end), np.zeros(len(problem.nodes))
    np.maximum.at(highest, layout.node, own)
    tops = np.append(0.0, np.cumsum(highest + 2))
    return tops[layout.node] + own, tops


def _draw_use(
    ax: Axes, problem: Problem, layout: Layout, start: Floats, end: Floats, tops: Floats
) -> Patch:
    """In each node's last row, between lines for none and all of the capacity."""
    for node, bottom in enumerate(tops[1:] - 0.65):
        own = layout.node == node
        times, shares = np.append(start[own], end[own]), problem.structure.shares[own, node]
        by_time = np.argsort(times, kind="stable")
        use = np.vstack([shares, -shares])[by_time].cumsum(axis=0).max(axis=1)
        ax.fill_between(times[by_time], bottom, bottom - 0.7 * use, step="post", fc=_USE, lw=0)
        ax.axhline(bottom, color=_INK, lw=0.6)
        ax.axhline(bottom - 0.7, color=_USE, lw=0.5, ls=":")
    what = next(iter(problem.capacities)) if len(problem.capacities) == 1 else "fullest resource"
    return Patch(color=_USE, label=f"{_label(what)} in use".replace("$", r"\$"))


def _new_axes(width: float, height: float) -> Axes:
    # pyplot is left alone when the caller brings axes, as a server or a report does.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def _fills(problem: Problem) -> list[str]:
    groups = enumerate(nx.weakly_connected_components(problem.graph))
    fills = {task: FILLS[index % len(FILLS)] for index, tasks in groups for task in tasks}
    return [fills.get(task, FILLS[0]) for task in problem.tasks]


def _turns(rows: Floats, end: Floats) -> Floats:
    """Consecutive numbers along each row, by which neighbours' whiskers are kept apart."""
    return np.argsort(np.lexsort((end, rows))).astype(float)


def _label(name: object) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= 28 else f"{text[:13]}…{text[-14:]}"


def _width_pt(ax: Axes) -> float:
    return ax.bbox.width * 72 / ax.figure.dpi


def _name_bars(ax: Axes, problem: Problem, rows: Floats, start: Floats, end: Floats) -> None:
    """Write each task's name in its bar, where it fits."""
    if ax.bbox.height * 72 / ax.figure.dpi / (ax.get_ylim()[0] + 0.5) < 1.5 * _FONT_PT:
        return
    letters = (end - start) / ax.get_xlim()[1] * _width_pt(ax) / (0.62 * _FONT_PT)
    for task, row, middle, room in zip(
        problem.tasks, rows, (start + end) / 2, letters, strict=True
    ):
        if len(name := _label(task)) <= room:
            style: dict[str, Any] = {"ha": "center", "va": "center", "size": _FONT_PT}
            ax.text(middle, row - 0.09, name, color="black", parse_math=False, **style)
