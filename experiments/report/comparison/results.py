"""The files of a comparison: its tables, and the sections of its page."""

from collections.abc import Mapping
from pathlib import Path

import sim
from experiments.report.comparison import strategies, wording
from experiments.report.comparison.timeline import gantt
from experiments.report.page import Section
from offload.formats.tables import write_table
from sim.comparison.replications import Comparison
from sim.comparison.statistics import ARM

_MOST_PANELS = 5


def write_tables(out: Path, comparison: Comparison) -> None:
    write_table(comparison.batches, out / "comparison.csv")
    write_table(comparison.pipelines, out / "pipelines.csv")
    write_table(comparison.summary, out / "summary.csv")
    write_table(comparison.differences, out / "differences.csv")


def sections(
    comparison: Comparison,
    testbeds: Mapping[str, sim.Testbed],
    risk: float,
) -> list[Section]:
    """Differences are from the first row of the summary."""
    summary = comparison.summary
    table, names = comparison.batches, wording.arm_names(summary)
    parts = [
        Section("What failed", comparison.failures) if comparison.failures else None,
        strategies.side_by_side(table, summary),
        strategies.paired(table, summary, next(iter(names))) if len(names) > 1 else None,
        strategies.promises(table, summary, risk),
    ]
    shown = [arm for arm in names if len(comparison.examples.get(arm, ()))][:_MOST_PANELS]
    if shown:
        first = table[(table["replication"] == 1) & (table["batch"] == 1)].set_index(ARM)
        picture = gantt(
            {names[arm]: comparison.examples[arm] for arm in shown},
            {names[arm]: [node.name for node in testbeds[arm[0]].nodes] for arm in shown},
            {names[arm]: first.loc[arm, "promised_s"] for arm in shown},
        )
        parts.append(Section("One batch, as it ran", [picture]))
    return [part for part in parts if part is not None]
