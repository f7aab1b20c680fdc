"""Each testbed's figures with their errors, and all testbeds against the targets.

Consecutive batches share heat, background load and what a strategy has learned. So the errors come
from the method of batch means, on blocks of consecutive batches.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from experiments.studies.testbeds.cells import RISK, RIVAL, SUBJECT
from offload.problems.arrays import Floats
from offload.records import HAZARDS

MISSED_OVERALL, MISSED_EACH = (0.03, 0.07), (0.02, 0.08)
RATIO_OVERALL, RATIO_EACH = 0.9, 1.02
# Columns of the summary, each true where a testbed falls short of a target.
FAULTS = ("too_few_promises", "missed_outside", "hazard_avoidable", "slower")
# Blocks must be long to be independent, but a rare event's spread needs more of them.
RATIO_BLOCKS, RATE_BLOCKS = 10, 20


class Estimate(NamedTuple):
    """With a 95% interval."""

    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    def named(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


def ratio(ours: Floats, theirs: Floats, blocks: int = RATIO_BLOCKS) -> Estimate:
    """Of the means of two series that are paired, batch by batch."""
    value, error, blocks = _ratio_of_sums(ours, theirs, blocks)
    margin = stats.t.ppf(0.975, blocks - 1) * error
    return Estimate(value, value - margin, value + margin)


def rate(events: Floats, trials: Floats, blocks: int = RATE_BLOCKS) -> Estimate:
    """From each batch's counts. The interval is Clopper and Pearson's, on as many independent
    trials as would give the blocks' spread, and never on more than there were."""
    if not (count := trials.sum()):
        return Estimate()
    value, error, _ = _ratio_of_sums(events, trials, blocks)
    if error > 1e-12:
        count = min(count, value * (1 - value) / error**2)
    hits, others = value * count, (1 - value) * count
    lower = stats.beta.ppf(0.025, hits, others + 1) if hits else 0.0
    return Estimate(value, lower, stats.beta.ppf(0.975, hits + 1, others) if others else 1.0)


def _ratio_of_sums(top: Floats, bottom: Floats, blocks: int) -> tuple[float, float, int]:
    """Also its standard error by the delta method, and the number of blocks."""
    value, blocks = float(top.sum() / bottom.sum()), min(blocks, len(top))
    if blocks < 2:
        return value, np.nan, blocks
    residuals = [block.sum() for block in np.array_split(top - value * bottom, blocks)]
    return value, float(np.std(residuals, ddof=1) * np.sqrt(blocks) / bottom.sum()), blocks


def summarise(batches: pd.DataFrame, promises: int) -> pd.DataFrame:
    """A row for each testbed, the worst first: by the targets that it fails, then by its time."""
    counted = batches[batches["counted"]]
    rows = [{"testbed": n, **_row(own, promises)} for n, own in counted.groupby("testbed")]
    table = pd.DataFrame(rows)
    table["faults"] = table[list(FAULTS)].sum(axis=1)
    return table.sort_values(["faults", "ratio"], ascending=False, ignore_index=True)


def _row(batches: pd.DataFrame, promises: int) -> dict[str, Any]:
    arms = {name: batches[batches["strategy"] == name] for name in (SUBJECT, RIVAL)}
    ours = arms[SUBJECT]
    missed = rate(*ours[["missed", "promises"]].to_numpy(float).T)
    times = np.array([arm["time_s"].to_numpy(float) for arm in arms.values()])
    times = times[:, np.isfinite(times).all(axis=0)]
    relative = ratio(*times)
    row = {"batches": len(ours), "promises": int(ours["promises"].sum()), **missed.named("missed")}
    row |= {"promised_s": ours["promised_s"].mean(), **relative.named("ratio")}
    for (name, arm), time_s in zip(arms.items(), times, strict=True):
        row |= {f"{name}_time_s": time_s.mean(), f"{name}_abandoned": arm["abandoned"].sum()}
        for hazard in HAZARDS:
            befell = (arm[hazard] > 0).to_numpy(float)
            row |= rate(befell, np.ones(len(arm))).named(f"{name}_{hazard}")
    return row | {
        "too_few_promises": row["promises"] < promises,
        "missed_outside": missed.upper < MISSED_EACH[0] or missed.lower > MISSED_EACH[1],
        "hazard_avoidable": bool(avoidable(row)),
        "slower": relative.lower > RATIO_EACH,
    }


def avoidable(row: dict[str, Any]) -> list[str]:
    """The hazards that were significantly above the risk, though the rival kept within it."""
    return [h for h in HAZARDS if row[f"{RIVAL}_{h}"] <= RISK < row[f"{SUBJECT}_{h}_lower"]]


def overall(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each target. Testbeds weigh equally, and the intervals are over testbeds."""
    shares, counts = summary[["missed", "promises"]].dropna().to_numpy(float).T
    trials = np.full(len(counts), stats.hmean(counts) if len(counts) else 0.0)
    missed = rate(shares * trials, trials, len(trials))
    logs = np.log(summary["ratio"].to_numpy(float))
    relative = Estimate(*np.exp(ratio(logs, np.ones(len(logs)), len(logs))))
    low, high = MISSED_OVERALL
    rows = [
        ("missed", *missed, low <= missed.value <= high),
        ("ratio", *relative, relative.value <= RATIO_OVERALL),
        *((fault, *Estimate(summary[fault].sum()), not summary[fault].any()) for fault in FAULTS),
    ]
    return pd.DataFrame(rows, columns=["measure", *Estimate._fields, "met"])
