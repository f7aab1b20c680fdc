"""A comparison in words and in small tables, for the terminal and for the page."""

from math import isfinite
from typing import Any

import pandas as pd

from sim.comparison.statistics import P95, differences

Cells = tuple[list[str], list[list[str]]]  # a header and rows


def number(value: float, signed: bool = False) -> str:
    """Three significant figures or so, and a dash for what is unknown."""
    if not isfinite(value):
        return "-"
    size = abs(value)
    decimals = 0 if size >= 1000 or not size else 1 if size >= 10 else 2 if size >= 0.1 else 3
    return f"{value:{'+' if signed and size else ''},.{decimals}f}"


def share(value: float) -> str:
    return f"{value:.1%}" if isfinite(value) else "-"


def interval(value: float, lower: float, upper: float) -> str:
    """A difference, and on a second line its interval, where it has one."""
    bounds = f"\n({number(lower, True)} to {number(upper, True)})" if isfinite(lower) else ""
    return number(value, True) + bounds


def arm_names(summary: pd.DataFrame) -> dict[tuple[str, str], str]:
    """The shortest names that tell the compared (testbed, strategy) pairs apart."""
    testbeds, strategies = (summary[column].nunique() > 1 for column in ("testbed", "strategy"))
    pattern = "{1} on {0}" if testbeds and strategies else "{0}" if testbeds else "{1}"
    arms = zip(summary["testbed"], summary["strategy"], strict=True)
    return {arm: pattern.format(*arm) for arm in arms}


def overview(summary: pd.DataFrame) -> Cells:
    first = "strategy" if summary["testbed"].nunique() == 1 else "design"
    header = [first, "mean (s)", "95th pct (s)", "promise (s)", "missed", "overheat", "memory"]
    rows = [
        [
            name,
            *(number(row[column]) for column in ("makespan_s", P95, "promised_s")),
            *(share(row[column]) for column in ("missed", "any_overheated", "any_memory_exceeded")),
            number(row["energy_j"]),
        ]
        for name, row in zip(arm_names(summary).values(), summary.to_dict("records"), strict=True)
    ]
    return [*header, "energy (J)"], rows


def streams(summary: pd.DataFrame) -> Cells | None:
    """The pipelines' promises; None unless some row promised those and no whole batch."""
    if "pipeline_promises" not in summary:
        return None
    if not summary.loc[summary["promises"] == 0, "pipeline_promises"].any():
        return None
    rows = [
        [
            name,
            number(row["latency_s"]),
            f"{row['pipeline_promises']:,}",
            number(row["pipeline_promised_s"]),
            share(row["pipeline_missed"]),
        ]
        for name, row in zip(arm_names(summary).values(), summary.to_dict("records"), strict=True)
    ]
    return ["pipelines of", "mean latency (s)", "promises", "promise (s)", "missed"], rows


def verdict(table: pd.DataFrame, summary: pd.DataFrame) -> str:
    """Who has the lowest 95th percentile, whether that is sure, and at what cost in hazards."""
    names = arm_names(summary)
    best, *others = summary.sort_values(P95, kind="stable").to_dict("records")
    name = names[_arm(best)]
    words = f"Over {best['batches']:,} simulated batch{'es' * (best['batches'] != 1)}, {name} "
    if not others:
        return words + f"had a 95th percentile makespan of {number(best[P95])} s. {_hazards(best)}"
    words += f"had the lowest 95th percentile makespan, {number(best[P95])} s"
    rival = others[0]
    gaps = differences(table, _arm(best), _arm(rival)).set_index("metric")
    if P95 in gaps.index:
        words += f", against {number(rival[P95])} s for {names[_arm(rival)]}"
        if not gaps.loc[P95, "upper"] < 0:
            words += ", a gap that may be luck"
    words = f"{words}. {_hazards(best)}"
    coolest = min(others, key=lambda row: row["any_overheated"])
    if coolest["any_overheated_upper"] < best["any_overheated_lower"]:
        words += (
            f" Overheating was rarest for {names[_arm(coolest)]}: {coolest['any_overheated']:.0%} "
            f"of batches, with a 95th percentile of {number(coolest[P95])} s."
        )
    return words


def promise(table: pd.DataFrame, summary: pd.DataFrame, risk: float) -> str:
    """How `chance` fared, on one testbed, beside `guarded` and `time-balanced`."""
    rows = {row["strategy"]: row for row in summary.to_dict("records")}
    ours, rivals = rows["chance"], [rows["guarded"], rows["time-balanced"]]
    kept = "made no promise"
    if count := ours["promises"]:
        kept = (
            f"promised {number(ours['promised_s'])} s on average and missed "
            f"{round(ours['missed'] * count)} of its {count} promises, at a risk of {risk * 100:g}%"
        )
    gaps = " and ".join(_gap(table, ours, rival) for rival in rivals)
    hot = " and ".join(f"{row['any_overheated']:.0%} under {row['strategy']}" for row in rivals)
    return (
        f"The chance strategy {kept}. Its 95th percentile makespan was {number(ours[P95])} s, "
        f"{gaps}. A node overheated in {ours['any_overheated']:.0%} of its batches, against {hot}."
    )


def _gap(table: pd.DataFrame, ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    gap = differences(table, _arm(ours), _arm(theirs)).set_index("metric").loc[P95]
    change = gap["difference"] / gap["other_value"]
    sure = "" if gap["lower"] * gap["upper"] > 0 else " (a gap that may be luck)"
    return f"{abs(change):.0%} {'below' if change < 0 else 'above'} {theirs['strategy']}'s{sure}"


def _hazards(row: dict[str, Any]) -> str:
    lost = f" It gave up on {row['abandoned']:,} task(s)." if row["abandoned"] else ""
    return (
        f"A node overheated in {row['any_overheated']:.0%} of its batches, and passed its memory "
        f"limit in {row['any_memory_exceeded']:.0%}.{lost}"
    )


def _arm(row: dict[str, Any]) -> tuple[str, str]:
    return row["testbed"], row["strategy"]
