"""What a trial showed: each strategy's promises, and its paired differences from Dask."""

from typing import Any

import pandas as pd

from experiments.report.comparison import wording
from experiments.studies.execution.trial import DASK
from sim.comparison import statistics

WITH_PLANNING = "with_planning_s"
_MEASURES = {
    "makespan_s": "mean makespan",
    statistics.P95: "95th percentile",
    WITH_PLANNING: "mean with planning",
}


def promises(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For each strategy that promised anything: how often it missed, with a 95% interval."""
    rows = []
    for strategy, own in table.dropna(subset="promised_s").groupby("strategy", sort=False):
        missed = own["makespan_s"] > own["promised_s"]
        _, lower, upper = statistics.rate(missed)
        counts = {"promises": len(own), "missed": int(missed.sum()), "lower": lower, "upper": upper}
        rows.append({"strategy": strategy, "promised_s": own["promised_s"].mean(), **counts})
    return rows


def differences(table: pd.DataFrame) -> pd.DataFrame:
    """Each strategy less Dask on the same batches, with 95% intervals."""
    plain = table.reindex(columns=["strategy", "replication", *statistics.METRICS])
    plain = plain.assign(testbed="", batch=1)
    whole = plain.assign(makespan_s=table["makespan_s"] + table["planning_s"])
    parts = []
    for strategy in table["strategy"][table["strategy"] != DASK].unique():
        own, planned = (
            statistics.differences(runs, ("", strategy), ("", DASK)).set_index("metric")
            for runs in (plain, whole)
        )
        own.loc[WITH_PLANNING] = planned.loc["makespan_s"]
        parts.append(own.loc[list(_MEASURES)].reset_index().assign(strategy=strategy))
    joined = pd.concat(parts, ignore_index=True).rename(columns={"other_value": "dask_value"})
    return joined[["strategy", *joined.columns[:-1]]]


def by_batch(table: pd.DataFrame) -> wording.Cells:
    columns = {}
    for strategy, own in table.groupby("strategy", sort=False):
        if own["promised_s"].notna().any():
            columns[f"{strategy} promised (s)"] = own["promised_s"]
        columns[f"{strategy} took (s)"] = own["makespan_s"]
    cells = zip(table["replication"].unique(), *columns.values(), strict=True)
    return ["batch", *columns], [[str(n), *map(wording.number, row)] for n, *row in cells]


def beside_dask(gaps: pd.DataFrame) -> wording.Cells:
    rows = [
        [
            f"{gap.strategy}: {_MEASURES[gap.metric]}",
            wording.number(gap.value),
            wording.number(gap.dask_value),
            wording.interval(gap.difference, gap.lower, gap.upper).replace("\n", " "),
        ]
        for gap in gaps.itertuples()
    ]
    return ["", "own (s)", "dask (s)", "difference (95% interval)"], rows


def kept(promise: dict[str, Any], risk: float) -> str:
    return (
        f"{promise['strategy']} missed {promise['missed']} of its {promise['promises']} promises, "
        f"made at a risk of {risk * 100:g}% (95% interval for the rate: "
        f"{wording.share(promise['lower'])} to {wording.share(promise['upper'])})."
    )
