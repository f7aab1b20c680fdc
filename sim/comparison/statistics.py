"""Summaries of a comparison, and paired differences with 95% intervals."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

ARM = ["testbed", "strategy"]
P95 = "makespan_p95_s"
METRICS = {
    "makespan_s": "mean makespan (s)",
    P95: "95th percentile makespan (s)",
    "latency_s": "pipeline latency (s)",
    "throughput_per_s": "throughput (tasks/s)",
    "utilisation": "utilisation",
    "overheated": "tasks overheated",
    "memory_exceeded": "tasks over memory",
    "failures": "tasks killed",
    "energy_j": "energy (J)",
}
_RESAMPLES = 4000


def batches_of(table: pd.DataFrame, arm: tuple[str, str]) -> pd.DataFrame:
    """The rows of one testbed and strategy."""
    return table[(table["testbed"] == arm[0]) & (table["strategy"] == arm[1])]


def rate(events: pd.Series) -> tuple[float, float, float]:
    """How often something happened, with its Clopper–Pearson interval."""
    if not len(events):
        return np.nan, np.nan, np.nan
    hits, misses = int(events.sum()), len(events) - int(events.sum())
    lower = special.betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    upper = special.betaincinv(hits + 1, misses, 0.975) if misses else 1.0
    return float(events.mean()), float(lower), float(upper)


def mean_interval(values: NDArray[np.float64]) -> tuple[float, float]:
    """Student's 95% interval for the mean."""
    count, mean = len(values), float(values.mean())
    margin = float(special.stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count))
    return mean - margin, mean + margin


def summarise(table: pd.DataFrame, pipelines: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row for each testbed and strategy. A batch or pipeline that lost tasks missed its promise.

    The columns for the promises of `pipelines` are there only if some strategy made one.
    """
    rows = []
    if pipelines is not None:
        pipelines = pipelines.dropna(subset="promised_s")
    for arm, batches in table.groupby(ARM, sort=False):
        promised = batches.dropna(subset="promised_s")
        events = {
            "missed": (promised["makespan_s"] > promised["promised_s"])
            | (promised["abandoned"] > 0),
            "any_overheated": batches["overheated"] > 0,
            "any_memory_exceeded": batches["memory_exceeded"] > 0,
        }
        values = _values(batches)
        row: dict[str, Any] = dict(zip(ARM, arm, strict=True))
        row |= {"batches": len(batches), "promises": len(promised)}
        row |= {name: _statistic(name, values[name]) for name in METRICS}
        row |= {
            "promised_s": promised["promised_s"].mean(),
            "abandoned": batches["abandoned"].sum(),
        }
        if "fell_back" in batches:
            row["fell_back"] = batches["fell_back"].sum()
        if pipelines is not None and len(pipelines):
            own = batches_of(pipelines, arm)
            row |= {"pipeline_promises": len(own), "pipeline_promised_s": own["promised_s"].mean()}
            events["pipeline_missed"] = ~(own["latency_s"] <= own["promised_s"])
        for name, happened in events.items():
            row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), rate(happened), strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def differences(
    table: pd.DataFrame, subject: tuple[str, str], other: tuple[str, str]
) -> pd.DataFrame:
    """`subject` less `other`, each a (testbed, strategy), on the replications that both ran.

    Means get Student's interval, and the 95th percentile a paired bootstrap of replications.
    """
    arms = [batches_of(table, arm) for arm in (subject, other)]
    shared = np.intersect1d(*(arm["replication"] for arm in arms))
    rows = []
    values = [_values(arm[arm["replication"].isin(shared)]) for arm in arms]
    for name in METRICS if len(shared) else ():
        ours, theirs = (own[name] for own in values)
        base = float(_statistic(name, theirs))
        difference = float(_statistic(name, ours)) - base
        lower, upper = _interval(name, ours, theirs)
        rows.append((name, base + difference, base, difference, lower, upper))
    columns = ["metric", "value", "other_value", "difference", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def all_differences(table: pd.DataFrame) -> pd.DataFrame:
    """Each pair of strategies on a testbed, and each pair of testbeds under a strategy."""
    arms = list(table[ARM].drop_duplicates().itertuples(index=False, name=None))
    names = ("testbed", "strategy", "other_testbed", "other_strategy")
    parts = {
        (*subject, *other): differences(table, subject, other)
        for place, subject in enumerate(arms)
        for other in arms[:place]
        if subject[0] == other[0] or subject[1] == other[1]
    }
    if not parts:
        return pd.DataFrame(columns=[*names, "metric"])
    return pd.concat(parts, names=names).reset_index(names).reset_index(drop=True)


def _values(batches: pd.DataFrame) -> dict[str, NDArray[np.float64]]:
    """By metric, (replications, batches)."""
    (rows, row), (columns, column) = (
        np.unique(batches[name], return_inverse=True) for name in ("replication", "batch")
    )
    values = np.full((len(METRICS), len(rows), len(columns)), np.nan)
    for table, metric in zip(values, METRICS, strict=True):
        table[row, column] = batches["makespan_s" if metric == P95 else metric]
    return dict(zip(METRICS, values, strict=True))


def _statistic(metric: str, values: NDArray[np.float64]) -> Any:
    """Over the last two axes."""
    if metric == P95:
        return np.quantile(values, 0.95, axis=(-2, -1))
    return values.mean(axis=(-2, -1))


def _interval(
    metric: str, ours: NDArray[np.float64], theirs: NDArray[np.float64]
) -> tuple[float, float]:
    count = len(ours)
    if count < 2:
        return np.nan, np.nan
    if metric == P95:
        picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
        resampled = _statistic(metric, ours[picks]) - _statistic(metric, theirs[picks])
        lower, upper = np.quantile(resampled, [0.025, 0.975])
        return float(lower), float(upper)
    return mean_interval(ours.mean(axis=1) - theirs.mean(axis=1))
