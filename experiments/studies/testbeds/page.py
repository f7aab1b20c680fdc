"""The study of random testbeds in words and tables."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import pandas as pd

import sim
from experiments.report.comparison.wording import number, share
from experiments.report.page import Grid, Section
from experiments.studies.findings import Plate
from experiments.studies.testbeds import analysis, figures
from experiments.studies.testbeds.cells import RISK, RIVAL, STRATEGIES, SUBJECT
from experiments.studies.testbeds.description import file_of, traits
from experiments.studies.testbeds.figures import HAZARD_LABELS

Row = dict[str, Any]

_EACH = "{:.0%} to {:.0%}".format(*analysis.MISSED_EACH)
# Each completes "on this testbed, chance ...".
_FAULTS = {
    "too_few_promises": "made fewer than {promises:,} promises",
    "missed_outside": f"missed a share significantly outside {_EACH}",
    "hazard_avoidable": f"significantly passed a hazard's risk that {RIVAL} kept to",
    "slower": f"took significantly more than {analysis.RATIO_EACH} of {RIVAL}'s time",
}
_SHORT = dict(zip(_FAULTS, ("promises", "missed", "hazard", "time"), strict=True))


def answer(summary: pd.DataFrame, targets: pd.DataFrame, promises: int) -> str:
    missed, ratio = targets.set_index("measure").loc[["missed", "ratio"], "value"]
    kept = "made no promise"
    if count := summary["promises"].sum():
        kept = f"missed {share(missed)} of its promises ({count:,} in all, at a risk of {RISK:.0%})"
    faults = [
        f"on {failing} it {words.format(promises=promises)}"
        for fault, words in _FAULTS.items()
        if (failing := summary[fault].sum())
    ]
    return (
        f"On average over {len(summary)} simulated testbed(s), {SUBJECT} {kept} and took "
        f"{ratio:.2f} of {RIVAL}'s mean time ({summary['ratio'].median():.2f} on the median "
        f"testbed). It met {targets['met'].sum()} of the {len(targets)} "
        f"targets, and fell short on {(summary['faults'] > 0).sum() or 'none'} of the testbeds"
        + (f": {'; '.join(faults)}." if faults else ".")
    )


def overview(summary: pd.DataFrame) -> Grid:
    header = ["testbed", "promises", "missed", "time ratio", *HAZARD_LABELS.values(), "short on"]
    rows = [
        [
            str(row["testbed"]),
            f"{row['promises']:,}",
            share(row["missed"]),
            f"{row['ratio']:.2f}",
            *(" / ".join(f"{row[f'{n}_{h}']:.0%}" for n in STRATEGIES) for h in HAZARD_LABELS),
            ", ".join(word for fault, word in _SHORT.items() if row[fault]) or "-",
        ]
        for row in summary.to_dict("records")
    ]
    return Grid(header, rows)


def sections(
    tables: Mapping[str, pd.DataFrame], testbeds: Mapping[int, sim.Testbed], promises: int
) -> list[Section]:
    summary = tables["summary"]
    labels = [f"{n}: {traits(testbeds[n])}" for n in summary["testbed"]]
    return [
        Section(
            "The targets",
            [
                "On each testbed both strategies learn from one history, from before any drift, "
                "and then meet the same run of consecutive batches. Time is a batch's makespan, or "
                "in a stream a pipeline's latency. Batches count from the tenth after a drift. "
                "Intervals are at 95%: over testbeds here, and below over blocks of consecutive "
                "batches.",
                _targets(tables["targets"], promises),
            ],
        ),
        Section(
            "Every testbed, the worst first",
            [
                "The order is by the number of targets on which a testbed falls short, and then by "
                f"the time ratio. Hazards are shares of batches, as {SUBJECT} / {RIVAL}.",
                Plate(
                    figures.against_targets(summary, labels),
                    f"The band is {_EACH}, and the dotted line {analysis.RATIO_EACH}. An orange "
                    "interval lies wholly beyond its target.",
                    "targets",
                ),
                Plate(figures.hazards(summary, labels), "The line is the risk.", "hazards"),
                overview(summary),
            ],
        ),
        *(
            _testbed(row, testbeds[row["testbed"]], tables, promises)
            for row in summary.to_dict("records")
        ),
    ]


def _targets(targets: pd.DataFrame, promises: int) -> Grid:
    named = {
        "missed": ("promises missed", "{:.0%} to {:.0%}".format(*analysis.MISSED_OVERALL), ".1%"),
        "ratio": ("time ratio, geometric mean", f"{analysis.RATIO_OVERALL} at most", ".3f"),
        "too_few_promises": (f"testbeds with under {promises:,} promises", "none", ".0f"),
        "missed_outside": (f"testbeds outside {_EACH} missed", "none", ".0f"),
        "hazard_avoidable": ("testbeds with an avoidable hazard", "none", ".0f"),
        "slower": (f"testbeds above a ratio of {analysis.RATIO_EACH}", "none", ".0f"),
    }
    rows = []
    for measure, value, lower, upper, met in targets.itertuples(index=False):
        label, target, form = named[measure]
        rows.append([label, target, _interval(value, lower, upper, form), "yes" if met else "no"])
    return Grid(["", "target", "found", "met"], rows)


def _testbed(
    row: Row, testbed: sim.Testbed, tables: Mapping[str, pd.DataFrame], promises: int
) -> Section:
    own = row["testbed"]
    batches, timings = (t[t["testbed"] == own] for t in (tables["batches"], tables["timings"]))
    deciding_s = timings.set_index("strategy")["deciding_s"] / testbed.workload.batches
    rows = [
        ["mean time (s)", *(number(row[f"{name}_time_s"]) for name in STRATEGIES)],
        *(
            [f"batches {label}", *(_of(row, f"{name}_{hazard}", ".1%") for name in STRATEGIES)]
            for hazard, label in HAZARD_LABELS.items()
        ),
        ["tasks given up", *(f"{row[f'{name}_abandoned']:,}" for name in STRATEGIES)],
        ["deciding (ms a batch)", *(number(1000 * deciding_s[name]) for name in STRATEGIES)],
    ]
    kept = "made no promise"
    if row["promises"]:
        kept = (
            f"promised {number(row['promised_s'])} s on average, missed "
            f"{_of(row, 'missed', '.1%')} of {row['promises']:,} promises,"
        )
    faults = [words.format(promises=promises) for fault, words in _FAULTS.items() if row[fault]]
    return Section(
        f"Testbed {own}: {traits(testbed)}",
        [
            row["description"],
            f"Over {row['batches']:,} batch(es), {SUBJECT} {kept} and took "
            f"{_of(row, 'ratio', '.2f')} of {RIVAL}'s time. "
            + (f"It {', and '.join(faults)}." if faults else "It fell short of no target here."),
            Grid(["", *STRATEGIES], rows),
            Plate(
                figures.course(batches, testbed),
                f"Every batch of {file_of(own)}.",
                f"testbed-{own}",
            ),
        ],
    )


def _of(row: Row, name: str, form: str) -> str:
    return _interval(row[name], row[f"{name}_lower"], row[f"{name}_upper"], form)


def _interval(value: float, lower: float, upper: float, form: str) -> str:
    if not isfinite(value):
        return "-"
    return f"{value:{form}}" + (f" ({lower:{form}} to {upper:{form}})" if isfinite(lower) else "")
