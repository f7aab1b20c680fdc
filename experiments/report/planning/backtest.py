"""A backtest in words, and as one page."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from scipy import stats

from experiments.report.page import Grid, Picture, Section, write_page
from experiments.report.style import COLOURS, GREY, literal, new_figure

if TYPE_CHECKING:
    from offload import Replay

_OURS, _RULE, _MISS = COLOURS[0], COLOURS[1], COLOURS[5]
_LEAST_SHIFT = 0.05  # in log runtime; smaller steps are in the table file only
_MOST_ROWS, _MOST_NODES = 12, 24
_DATES_S = (1e8, 4e9)  # seconds since 1970; other numbers are some other clock's
_ALL = "all"


def answer(replay: Replay) -> str:
    ours, rule = (row for _, row in replay.summary.iterrows())
    count, missed = len(replay.batches), int(replay.batches["missed"].sum())
    low, high = stats.binom.interval(0.95, count, replay.risk)
    verdict = "more than" if missed > high else "fewer than" if missed < low else "in line with"
    return (
        f"fogcast kept {count - missed:,} of {count:,} promises. It missed {ours['missed']:.1%}, "
        f"which is {verdict} the risk of {100 * replay.risk:g}%. The simple rule missed "
        f"{rule['missed']:.1%}, and fogcast's cost was {ours['cost'] / rule['cost']:.2f} times "
        "the rule's."
    )


def method(replay: Replay) -> str:
    cut = "The log has no batches, so it was cut by time. " * replay.cut_by_time
    choice = (
        f"Each task was planned among the nodes on which it was measured; "
        f"{replay.choice_share:.0%} had a choice."
        if replay.choice_share
        else "Each task ran on one node only, so this tests the promise and not the plan."
    )
    return (
        f"{cut}After the first {replay.learned_batches} batches, each was promised from the "
        f"earlier ones alone. {choice}"
    )


def overview(replay: Replay) -> Grid:
    rows = [
        [row["method"], f"{row['missed']:.1%}", f"{row['error']:.1%}", f"{row['cost']:.3f}"]
        for row in replay.summary.to_dict("records")
    ]
    return Grid(["method", "missed", "runtime error", "cost"], rows)


def write_backtest_page(path: str | os.PathLike[str], name: str, replay: Replay) -> None:
    terms = (
        "The simple rule forecasts the median of a kind's last five runs on a node, and adds the "
        "margin that its last 60 plans needed. Runtime error is a batch's median relative error. "
        "Cost is (promise + overrun ÷ risk) ÷ the makespan of a plan made with hindsight: 1 is "
        "perfect, and both padding and misses raise it. Both are averages over the batches."
    )
    sections = [
        Section("Promises and outcomes", [promises_over_time(replay), method(replay)]),
        Section("Beside a simple rule", [overview(replay), terms]),
        Section("Promised and observed risk", [_risks(replay)]),
        Section("What shifted", _shifts(replay)),
    ]
    write_page(path, f"Backtest of {name}", sections, lead=answer(replay))


def promises_over_time(replay: Replay) -> Picture:
    table, when = replay.batches, _when(replay, replay.batches)
    figure, (top, bottom) = new_figure(8, 5.2, nrows=2, sharex=True, height_ratios=(3, 2))
    missed, ratio = table["missed"], table["makespan_s"] / table["promised_s"]
    top.plot(when, table["promised_s"], color=_OURS, lw=1, label="promised", drawstyle="steps-mid")
    for ax, values in ((top, table["makespan_s"]), (bottom, ratio)):
        ax.plot(when[~missed], values[~missed], ".", color=GREY, ms=4, label="took, and kept")
        ax.plot(when[missed], values[missed], "x", color=_MISS, mew=1.5, label="took, and missed")
        if values.max() > 10 * values.min():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:,.6g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    bottom.axhline(1, color=_OURS, lw=1)
    top.set_ylabel("makespan (s)")
    bottom.set_ylabel("took ÷ promised")
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    _time_axis(bottom, replay)
    return Picture(figure, "Each batch's promise, and what its plan took.")


def _risks(replay: Replay) -> Picture:
    table, count = 100 * replay.risks, len(replay.batches)
    figure, ax = new_figure(6.4, 3.8)
    risks = np.linspace(0.002, replay.risks["risk"].max(), 200)
    band = 100 * np.array(stats.binom.interval(0.95, count, risks)) / count
    ax.fill_between(100 * risks, *band, color="#e6e6e6", label="within chance (95%)")
    ax.plot(100 * risks, 100 * risks, color=GREY, lw=0.8)
    ax.plot(table["risk"], table["missed"], "o-", color=_OURS, label="fogcast")
    ax.plot(table["risk"], table["rule_missed"], "s--", color=_RULE, ms=4, label="simple rule")
    ax.set(xlabel="promised risk (%)", ylabel="missed (%)")
    ax.legend(frameon=False)
    return Picture(figure, "The same plans, promised at other risks. The diagonal is right.")


def _shifts(replay: Replay) -> list[str | Picture | Grid]:
    shifts = replay.shifts.assign(size=np.abs(np.log(replay.shifts["factor"].astype(float))))
    shifts = shifts[shifts["size"] >= _LEAST_SHIFT].sort_values("size", ascending=False)
    if shifts.empty:
        return [f"No node or kind changed its runtimes by {_LEAST_SHIFT:.0%} or more in one step."]
    parts: list[str | Picture | Grid] = [
        f"{len(shifts):,} lasting steps of {_LEAST_SHIFT:.0%} or more were found. A step is dated "
        "by the batch that confirmed it, which is usually its third. shifts.csv lists them all.",
        _shift_timeline(replay, shifts),
    ]
    for what, own in (
        ("whole nodes", shifts[shifts["kind"].isna()]),
        ("kinds", shifts[shifts["kind"].notna()]),
    ):
        shown = own.head(_MOST_ROWS).sort_index().fillna({"node": _ALL, "kind": _ALL})
        columns = {name: shown[name].map(str) for name in ("kind", "node", "batch")}
        if _has_dates(replay):
            columns["date"] = _when(replay, shown).dt.strftime("%Y-%m-%d %H:%M")
        columns["runtimes"] = shown["factor"].map("× {:.2f}".format)
        if len(shown):
            lead = f"The {len(shown)} largest steps" if len(own) > len(shown) else "The steps"
            rows = list(zip(*columns.values(), strict=True))
            parts += [f"{lead} of {what}:", Grid(list(columns), rows)]
    return parts


def _shift_timeline(replay: Replay, shifts: pd.DataFrame) -> Picture:
    nodes = sorted(shifts["node"].dropna().drop_duplicates().head(_MOST_NODES))
    line = shifts["node"].map({node: at for at, node in enumerate(nodes)})
    line = line.where(shifts["node"].notna(), len(nodes))
    figure, ax = new_figure(8, 1.6 + 0.4 * len(nodes))
    when, whole = _when(replay, shifts), shifts["kind"].isna()
    for own, marker, colour, offset, label in (
        (shifts["factor"] > 1, "^", _MISS, -0.15, "slower"),
        (shifts["factor"] < 1, "v", _OURS, 0.15, "faster"),
    ):
        style = {"marker": marker, "color": colour, "linestyle": ""}
        ax.plot(when[own & ~whole], line[own & ~whole] + offset, ms=3, alpha=0.4, **style)
        ax.plot(when[own & whole], line[own & whole] + offset, ms=8, label=label, **style)
    ax.set_yticks(range(len(nodes) + 1), [*map(literal, nodes), "on all nodes"])
    ax.set_ylim(len(nodes) + 0.6, -0.6)
    ax.update_datalim([(ax.convert_xunits(t), 0) for t in _when(replay, replay.batches)])
    figure.legend(loc="outside upper center", ncols=2)
    _time_axis(ax, replay)
    return Picture(figure, "A large mark is a step of the whole node, and a small one of one kind.")


def _has_dates(replay: Replay) -> bool:
    times = replay.batches["time_s"]
    return bool(times.between(*_DATES_S).all() and times.is_monotonic_increasing)


def _when(replay: Replay, table: pd.DataFrame) -> pd.Series:
    return pd.to_datetime(table["time_s"], unit="s") if _has_dates(replay) else table["number"]


def _time_axis(ax: Axes, replay: Replay) -> None:
    if _has_dates(replay):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set_xlabel("batches before")
