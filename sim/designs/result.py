"""What `design` found: the design, the evidence for it, and the answer in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from offload.records import HAZARDS
from sim.comparison.catalogue import name_of
from sim.comparison.statistics import rate
from sim.designs.catalogue import Catalogue, Design
from sim.designs.search import Search
from sim.designs.trials import Estimate, Goal, Trials, quantile
from sim.spec.testbed import Testbed

# Where tasks can lose their time, and the share of it that makes that the limit.
_WAITS = {
    "queues": ("load", "Its size limits it", "waiting for a node"),
    "downloads": ("network", "The network limits it", "waiting for downloads"),
    "failures": ("failures", "Failures limit it", "in attempts that were killed"),
}
_TELLING_SHARE = 0.1


@dataclass(frozen=True)
class DesignResult:
    """docs/design.md defines the tables' columns."""

    met: bool  # if not, the design is the one that comes nearest
    testbed: Testbed
    description: str
    price: float
    time_s: float  # the 1 − risk quantile, on fresh random numbers
    limit: str | None  # what keeps it from the goal: speed, load, heat, memory, network, failures
    answer: str
    parts: pd.DataFrame  # what to buy
    designs: pd.DataFrame  # a row for each design that was screened
    finalists: pd.DataFrame  # a row for each that was then judged
    counts: Mapping[str, int]
    deadline_s: float
    risk: float
    sample: str  # what the deadline is for: "batch" or "pipeline"
    strategy: str
    screen: str


def conclude(
    search: Search, judged: Mapping[Design, Trials], chosen: Design, goal: Goal, other_runs: int
) -> DesignResult:
    trials, catalogue = judged[chosen], search.trials.job.catalogue
    found, batches = trials.estimates[chosen], catalogue.base.workload.batches
    met = trials.confirms(chosen, goal)
    front = set(search.front(goal.risk))
    designs = [
        _row(search.trials, each)
        | {"front": each in front, "verdict": _verdict(goal, estimate), "chosen": each == chosen}
        | _picks(catalogue, each)
        for each, estimate in search.estimates.items()
    ]
    finalists = {
        each: _row(runs, each)
        | _misses(runs, each, goal)
        | {"met": runs.confirms(each, goal), "chosen": each == chosen}
        for each, runs in judged.items()
    }
    price = catalogue.price(chosen) if met else math.inf
    runs = search.trials.runs + other_runs + sum(each.runs for each in judged.values())
    counts = search.count(goal, price) | {"batches": runs * batches}
    sample = "pipeline" if trials.job.by_pipeline else "batch"
    limits = {} if met else _limits(trials, chosen, goal)
    why = list(limits.values())
    if found.time_s > goal.deadline_s and any(
        each.time_s <= goal.deadline_s and each.hazard > goal.risk
        for each in search.estimates.values()
    ):
        why.append("Some designs were fast enough, but passed a limit on heat or memory.")
    strategy = name_of(trials.job.strategy)
    return DesignResult(
        met,
        catalogue.testbed(chosen),
        catalogue.describe(chosen),
        catalogue.price(chosen),
        found.time_s,
        next(iter(limits), None),
        _answer(finalists[chosen], goal, sample, strategy, " ".join(why)),
        _parts(catalogue, chosen),
        pd.DataFrame(designs).sort_values(["price", "time_s"], ignore_index=True),
        pd.DataFrame(finalists.values()),
        counts,
        goal.deadline_s,
        goal.risk,
        sample,
        strategy,
        name_of(search.trials.job.strategy),
    )


def money(price: float) -> str:
    """With no currency, since a catalogue names none."""
    return f"{price:,.2f}".removesuffix(".00")


def _answer(row: Mapping[str, Any], goal: Goal, sample: str, strategy: str, why: str) -> str:
    promise = f"{goal.deadline_s:g} s at a risk of {100 * goal.risk:g}%"
    what = f"{row['design']}, for {money(row['price'])}"
    samples = f"{row['samples']:,} fresh {'batches' if sample == 'batch' else 'pipelines'}"
    evidence = f"Under {strategy}, {round(row['missed'] * row['samples']):,} of {samples} were late"
    if row["met"] and row["missed"] > goal.risk:
        evidence += ", which is above the risk by no more than chance explains"
    if math.isfinite(row["time_s"]):
        evidence += f"; it should end {100 * (1 - goal.risk):g}% within {row['time_s']:,.1f} s"
    if row["met"]:
        return f"The cheapest design found that keeps {promise} is {what}. {evidence}."
    return f"No design was found that keeps {promise}. The nearest is {what}. {evidence}. {why}"


def _limits(trials: Trials, design: Design, goal: Goal) -> dict[str, str]:
    """What is in the way, as words with their sentences."""
    found, testbed = trials.estimates[design], trials.job.catalogue.base
    (hot, full), limits = (found.hazards[name] for name in HAZARDS), {}
    if full > goal.risk:
        room = f"{testbed.memory_limit_percent:g}% of a node's memory"
        limits["memory"] = f"Memory limits it: {full:.0%} used over {room}."
    if hot > goal.risk:
        limits["heat"] = f"Heat limits it: {hot:.0%} took a node past {testbed.overheat_c:g} °C."
    if found.time_s == math.inf:
        return limits or {"failures": "Failures limit it: tasks ran out of retries."}
    if found.time_s > goal.deadline_s or not limits:
        limits.update([_delay(trials, design, goal)])
    return limits


def _delay(trials: Trials, design: Design, goal: Goal) -> tuple[str, str]:
    """Why it is late: a bound if one is past the deadline, or else the tasks' longest wait."""
    nodes = trials.job.catalogue.nodes(design)
    chain_s = quantile(trials.bounds.chain_s(nodes), goal.risk)
    load_s = quantile(trials.bounds.load_s(nodes), goal.risk)
    if load_s > max(chain_s, goal.deadline_s):
        return "load", f"Its size limits it: spread perfectly, the work takes {load_s:,.1f} s."
    spent = pd.DataFrame(result["spent_s"] for result in trials.results[design]).sum()
    shares = spent[list(_WAITS)] / (spent.sum() or 1)
    if chain_s <= goal.deadline_s and shares.max() > _TELLING_SHARE:
        limit, cause, wait = _WAITS[shares.idxmax()]
        return limit, f"{cause}: tasks spent {shares.max():.0%} of their time {wait}."
    chain = f"the longest chain of tasks alone takes {chain_s:,.1f} s"
    return "speed", f"The nodes' speed limits it: {chain}, however many there are."


def _row(trials: Trials, design: Design) -> dict[str, Any]:
    catalogue, estimate = trials.job.catalogue, trials.estimates[design]
    nodes = catalogue.nodes(design)
    return {
        "design": catalogue.describe(design),
        "price": catalogue.price(design),
        "nodes": sum(number for number, _ in nodes),
        "samples": estimate.samples,
        "time_s": estimate.time_s,
        "bound_s": quantile(trials.bounds.time_s(nodes), trials.job.risk),
        "energy_j": estimate.energy_j,
        **estimate.hazards,
    }


def _misses(trials: Trials, design: Design, goal: Goal) -> dict[str, float]:
    late = pd.Series(trials.times_s(design) > goal.deadline_s)
    rates = dict(zip(("missed", "missed_lower", "missed_upper"), rate(late), strict=True))
    return rates | {"lost": float(np.isinf(trials.times_s(design)).mean())}


def _verdict(goal: Goal, estimate: Estimate) -> str:
    if goal.possible(estimate):
        return "keeps" if estimate.complete else "open"
    if estimate.hazard > goal.risk:
        return max(HAZARDS, key=estimate.hazards.__getitem__)
    return "late"


def _picks(catalogue: Catalogue, design: Design) -> dict[str, Any]:
    """A column for each kind's count and for each choice."""
    columns: dict[str, Any] = {}
    for item, (number, variant) in zip(catalogue.items, design, strict=True):
        if item.is_node:
            columns[f"{item.name}.count"] = number
        for choice, option in zip(item.choices, item.variants[variant].options, strict=True):
            columns[f"{item.name}.choices.{choice}"] = option if number else ""
    return columns


def _parts(catalogue: Catalogue, design: Design) -> pd.DataFrame:
    rows = [
        {
            "item": item.name,
            "options": ", ".join(item.variants[pick.variant].options),
            "count": pick.number,
            "owned": min(item.owned, pick.number),
            "price": item.cost(pick),
        }
        for item, pick in zip(catalogue.items, design, strict=True)
        if pick.number and (item.is_node or item.choices or item.price)
    ]
    return pd.DataFrame(rows)
