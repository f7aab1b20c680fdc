"""Would the promises have held on this log? A replay, batch by batch, beside a simple rule."""

from __future__ import annotations

import copy
import math
import statistics
import warnings
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast import order
from offload.forecast.arrays import Floats
from offload.forecast.forecaster import Forecaster
from offload.forecast.history import Records, as_log, usable
from offload.forecast.notices import ForecastWarning, NotConvergedWarning
from offload.forecast.problems import default_draws
from offload.forecast.regression import Progress
from offload.forecast.replay import Batch, batch_rows, task_codes
from offload.formats.logs import LogOptions
from offload.planning.solve import solve
from offload.problems.arrays import check_count, check_probability
from offload.records import CO_RUNNERS, RESPONSES

OURS, RULE = "fogcast", "simple rule"
_WARM_UP, _FEWEST_BATCHES = 20, 4
_RULE_RUNS, _RULE_RATIOS = 5, 60
_MOST_DURATIONS = 1 << 20  # drawn for one batch; `plan` has time for more
_RISKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


@dataclass(frozen=True)
class Replay:
    """The tables of a backtest. The manual describes their columns."""

    batches: pd.DataFrame  # a row for each promise; the simple rule's columns begin with `rule_`
    summary: pd.DataFrame  # a row for fogcast, and one for the simple rule
    risks: pd.DataFrame  # how often the same plans would have missed promises at other risks
    shifts: pd.DataFrame  # the steps that the forecaster found
    risk: float
    learned_batches: int  # before the first promise
    cut_by_time: bool  # the log had no `batch`
    choice_share: float  # of the tasks, those that were measured on several nodes


def backtest(
    history: Records,
    risk: float = 0.05,
    *,
    seed: int = 0,
    effort: int = 20_000,
    progress: Progress | None = None,
) -> Replay:
    """Plan and promise each batch from the earlier ones alone, as `fogcast backtest` does.

    Each task is planned among the nodes on which it was measured, so the outcome is exact.

    Args:
        history: As for `Forecaster.fit`, with a `batch` column or with times to cut it by.
        effort: The search's moves for each plan: ours, the rule's and that with hindsight.
        progress: Gets the batches done, and their number.
    """
    risk, effort = check_probability("risk", risk), check_count("effort", effort, 0)
    if not isinstance(history, pd.DataFrame):
        history = as_log(history, LogOptions()).records
    records = usable(history)
    if "timestamp" in records:  # read once
        records = records.assign(start_s=order.times(records)).drop(columns="timestamp")
    task = task_codes(records) if len(records) else np.zeros(0, np.intp)
    batches = [Batch.of(records.iloc[own], task[own]) for own in batch_rows(records) if len(own)]
    batches = [batch for batch in batches if batch.nodes]
    if len(batches) < _FEWEST_BATCHES:
        raise InputError(
            f"a backtest needs at least {_FEWEST_BATCHES} batches in order, but the log has "
            f"{len(batches)}; add a column 'batch' or 'timestamp', or more runs"
        )
    first = min(_WARM_UP, len(batches) // 2)
    others = [name for name in RESPONSES if name not in ("seconds", "throughput")]
    # Overlaps were judged on the whole log, while its timestamps were still told from starts.
    others += [CO_RUNNERS] * (CO_RUNNERS not in records)
    forecaster = Forecaster(seed, ignore=others + ["throughput"] * order.has(records, "seconds"))
    forecaster.fit(pd.concat([batch.records for batch in batches[:first]]))

    rule, rows, shifts, misses = _SimpleRule(), [], [], []
    keepers = {other: copy.copy(forecaster) for other in sorted({*_RISKS, risk})}
    search: dict[str, Any] = {"method": "search", "effort": effort, "threads": 1}
    for number, batch in enumerate(batches):
        chosen = search if batch.measured.sum(axis=1).max() > 1 else {"method": "heft"}
        expected = rule.forecast(batch)
        planned = solve(batch.problem(expected), **chosen, seed=seed)
        rule_s = batch.makespan_s(planned.plan)
        if number >= first:
            with warnings.catch_warnings():
                # Kinds and nodes come and go.
                warnings.simplefilter("ignore", ForecastWarning)
                warnings.simplefilter("default", NotConvergedWarning)
                draws = default_draws(batch.seconds.size, risk, _MOST_DURATIONS)
                result, posed = batch.promise(forecaster, draws, seed + number, risk=risk, **chosen)
            took_s, medians = batch.makespan_s(result.plan), np.median(posed.durations, axis=0)
            best = solve(batch.problem(batch.seconds), **chosen, seed=seed).plan
            rows.append(
                {
                    **_place(batch, number),
                    "tasks": len(batch.tasks),
                    "hindsight_s": min(batch.makespan_s(best), took_s, rule_s),
                    **_outcome("", result.promised_s, took_s, medians, batch),
                    **_outcome("rule_", planned.value * rule.factor(risk), rule_s, expected, batch),
                }
            )
            for other, keeper in keepers.items():
                # The same plan, promised at another risk by a track record of its own.
                ours = np.quantile(result.makespans_s, 1 - other) * keeper.evidence(other).factor
                ours = rows[-1]["promised_s"] if other == risk else ours
                keeper.record_outcome(float(ours), took_s, risk=other)
                misses.append((other, took_s > ours, rule_s > planned.value * rule.factor(other)))
            forecaster.record_outcome(result, took_s).update(batch.records)
            shifts += [
                _place(batch, number) | shift for shift in forecaster.shifts.to_dict("records")
            ]
        rule.learn(batch, rule_s / planned.value if number else None)
        if progress:
            progress(number + 1, len(batches))

    table = pd.DataFrame(rows)
    return Replay(
        table,
        pd.DataFrame([_summary(OURS, "", table, risk), _summary(RULE, "rule_", table, risk)]),
        pd.DataFrame(misses, columns=["risk", "missed", "rule_missed"])
        .groupby("risk", as_index=False)
        .mean(),
        pd.DataFrame(shifts, columns=["number", "batch", "time_s", "node", "kind", "factor"]),
        risk,
        first,
        order.is_cut_by_time(records),
        float(np.mean(np.concatenate([batch.measured.sum(axis=1) > 1 for batch in batches]))),
    )


class _SimpleRule:
    """The median of a kind's last runs on a node, and a margin from the rule's own overruns."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=_RULE_RUNS)
        )
        self._ratios: deque[float] = deque(maxlen=_RULE_RATIOS)

    def forecast(self, batch: Batch) -> Floats:
        """A new pair takes its kind's median on the other nodes, or else that of all kinds."""
        medians = {pair: statistics.median(runs) for pair, runs in self._runs.items()}
        of_kinds = pd.Series(list(medians.values()), [kind for kind, _ in medians], float)
        of_kinds = of_kinds.groupby(level=0).median()
        usual = of_kinds.reindex(batch.tasks["kind"]).fillna(of_kinds.median()).fillna(1.0)
        return np.array(
            [
                [medians.get((kind, node), seconds) for node in batch.nodes]
                for kind, seconds in usual.items()
            ]
        )

    def factor(self, risk: float) -> float:
        """The order statistic that a further ratio exceeds with a chance of at most `risk`."""
        rank = math.ceil((len(self._ratios) + 1) * (1 - risk) - 1e-9)
        return sorted(self._ratios)[min(rank, len(self._ratios)) - 1]

    def learn(self, batch: Batch, ratio: float | None) -> None:
        kinds = batch.tasks["kind"].tolist()
        for task, node in np.argwhere(batch.measured):
            self._runs[kinds[task], batch.nodes[node]].append(batch.seconds[task, node])
        if ratio is not None:
            self._ratios.append(ratio)


def _place(batch: Batch, number: int) -> dict[str, Any]:
    """The batch's place in the order, its label, and its first time in seconds."""
    label = batch.records["batch"].iloc[0] if order.has(batch.records, "batch") else number
    return {"number": number, "batch": label, "time_s": pd.Series(order.times(batch.records)).min()}


def _outcome(
    prefix: str, promised_s: Any, makespan_s: float, forecasts: Floats, batch: Batch
) -> dict[str, Any]:
    errors = np.abs(forecasts[batch.measured] / batch.seconds[batch.measured] - 1)
    values = (promised_s, makespan_s, makespan_s > promised_s, float(np.median(errors)))
    names = ("promised_s", "makespan_s", "missed", "error")
    return {prefix + name: value for name, value in zip(names, values, strict=True)}


def _summary(method: str, prefix: str, table: pd.DataFrame, risk: float) -> dict[str, Any]:
    promised_s, makespan_s = table[f"{prefix}promised_s"], table[f"{prefix}makespan_s"]
    cost_s = promised_s + (makespan_s - promised_s).clip(lower=0) / risk
    return {
        "method": method,
        "promises": len(table),
        "missed": table[f"{prefix}missed"].mean(),
        "error": table[f"{prefix}error"].mean(),
        "cost": (cost_s / table["hindsight_s"]).mean(),
    }
