"""All testbeds beside the targets, and one testbed's batches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sim
from experiments.report.style import COLOURS, GREY, new_figure
from experiments.studies.testbeds.analysis import MISSED_EACH, RATIO_EACH
from experiments.studies.testbeds.cells import RISK, RIVAL, STRATEGIES, SUBJECT
from experiments.studies.testbeds.generator import SETTLING_BATCHES

HAZARD_LABELS = {"overheated": "overheated", "memory_exceeded": "over memory"}
_OURS, _THEIRS, _FAULT, _BAND = COLOURS[0], COLOURS[1], COLOURS[5], "#e6e6e6"


def against_targets(summary: pd.DataFrame, labels: Sequence[str]) -> Figure:
    figure, (missed, times) = _rows(labels)
    missed.axvspan(*MISSED_EACH, color=_BAND)
    missed.axvline(RISK, color=GREY, lw=0.8)
    _intervals(missed, summary, "missed", np.where(summary["missed_outside"], _FAULT, _OURS))
    missed.set(xlabel="promises missed", xlim=(-0.005, max(0.12, missed.get_xlim()[1])))
    missed.xaxis.set_major_formatter("{x:.0%}")
    times.axvline(1, color=GREY, lw=0.8)
    times.axvline(RATIO_EACH, color=GREY, lw=0.8, ls=":")
    _intervals(times, summary, "ratio", np.where(summary["slower"], _FAULT, _OURS))
    times.set(xlabel=f"mean time ÷ {RIVAL}'s")
    return figure


def hazards(summary: pd.DataFrame, labels: Sequence[str]) -> Figure:
    figure, axes = _rows(labels)
    for ax, (hazard, label) in zip(axes, HAZARD_LABELS.items(), strict=True):
        ax.axvline(RISK, color=GREY, lw=0.8)
        points = [
            _intervals(ax, summary, f"{name}_{hazard}", colour, shift, marker)
            for name, colour, shift, marker in zip(
                STRATEGIES, (_OURS, _THEIRS), (-0.17, 0.17), "os", strict=True
            )
        ]
        ax.set(xlabel=f"batches {label}", xlim=(-0.03, 1.03))
        ax.xaxis.set_major_formatter("{x:.0%}")
    figure.legend(points, STRATEGIES, loc="outside upper right", ncols=2, frameon=False)
    return figure


def course(batches: pd.DataFrame, testbed: sim.Testbed) -> Figure:
    figure, ax = new_figure(7.2, 2.3)
    ours, theirs = (batches[batches["strategy"] == name] for name in STRATEGIES)
    ax.plot(theirs["batch"], theirs["time_s"], color=_THEIRS, lw=0.9, label=RIVAL)
    ax.plot(ours["batch"], ours["time_s"], color=_OURS, lw=0.9, label=SUBJECT)
    if ours["promises"].any():
        ax.plot(ours["batch"], ours["promised_s"], "_", color="black", ms=3, label="promised")
        late = ours[ours["missed"] > 0]
        ax.plot(late["batch"], late["time_s"], "x", color=_FAULT, ms=5, label="missed")
    for drift in testbed.drifts:
        start = drift.batch - 0.5
        ax.axvspan(start, start + SETTLING_BATCHES, color=_BAND, label="after the drift")
    measure = "mean latency (s)" if testbed.workload.arrival_gap_s else "makespan (s)"
    ax.set(xlabel="batch", ylabel=measure, ylim=(0, None))
    ax.locator_params("x", integer=True)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def _rows(labels: Sequence[str]) -> tuple[Figure, Any]:
    figure, axes = new_figure(8.0, 1.1 + 0.22 * len(labels), ncols=2, sharey=True)
    axes[0].set_yticks(range(len(labels)), labels, fontsize=8)
    axes[0].set_ylim(len(labels) - 0.5, -0.5)
    for ax in axes:
        ax.grid(axis="y", color="#f0f0f0")
        ax.locator_params("x", nbins=5)
    return figure, axes


def _intervals(
    ax: Any, summary: pd.DataFrame, name: str, colours: Any, shift: float = 0.0, marker: str = "o"
) -> Any:
    rows = np.arange(len(summary)) + shift
    ax.hlines(rows, summary[f"{name}_lower"], summary[f"{name}_upper"], colors=colours, lw=1)
    return ax.scatter(summary[name], rows, c=colours, s=14, marker=marker, zorder=3)
