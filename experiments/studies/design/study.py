"""Every design for all its runs, once; then the search, with other seeds."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import sim
from experiments.report.comparison.wording import share
from experiments.report.page import Grid, Section
from experiments.studies.findings import Findings, abridge, failures
from offload import InputError
from offload.records import HAZARDS
from sim.designs.design import prepare
from sim.designs.result import money
from sim.designs.runs import Job
from sim.designs.trials import quantile
from sim.runner import Runner

CATALOGUE = Path(__file__).with_name("catalogue.toml")
RISK = 0.05
_RESAMPLES, _AT_ONCE = 1000, 8


@dataclass(frozen=True)
class _Cells:
    job: Job
    runs: int

    def __call__(self, cell: Mapping[str, Any]) -> dict[str, Any]:
        began, job = time.process_time(), self.job
        result: dict[str, Any]
        if "design" in cell:
            result = {"runs": [job((cell["design"], run)) for run in range(1, self.runs + 1)]}
        else:
            found = sim.design(
                job.catalogue,
                cell["deadline_s"],
                RISK,
                strategy=job.strategy,
                replications=self.runs,
                seed=cell["seed"],
                jobs=1,
            )
            price = found.price if found.met else math.inf
            result = {"design": found.description, "price": price, "time_s": found.time_s}
            result["batches"] = found.counts["batches"]
        return result | {"cpu_s": time.process_time() - began}


@dataclass(frozen=True)
class _Reference:
    prices: NDArray[np.float64]  # (designs,)
    times_s: NDArray[np.float64]  # (designs, runs, samples)
    hazards: NDArray[np.float64]  # (designs, runs, hazards): shares of the samples

    def keeping(self, deadline_s: float, runs: Any = slice(None)) -> list[float]:
        """The two lowest prices that keep the deadline on these runs; infinite for none."""
        late = (self.times_s[:, runs] > deadline_s).mean(axis=(1, 2))
        worst = np.maximum(late, self.hazards[:, runs].mean(axis=1).max(axis=1))
        return [*np.unique(self.prices[worst <= RISK + 1e-9]), math.inf, math.inf][:2]


def _refer(cells: _Cells, deadline_s: float, runner: Runner) -> tuple[_Reference, pd.DataFrame]:
    """The designs from the cheapest up. Those past the second price cannot change the answer."""
    catalogue, done = cells.job.catalogue, list[Any]()
    designs = sorted(catalogue, key=catalogue.price)
    for first in range(0, len(designs), _AT_ONCE):
        some = [{"design": design} for design in designs[first : first + _AT_ONCE]]
        label = f"Simulating designs from {money(catalogue.price(designs[first]))} up"
        finished = runner.run(label, cells, some)
        if failed := failures(finished):
            raise InputError(abridge(failed))
        done += [result for _, result in finished.results]
        times = np.array([[run["time_s"] for run in each["runs"]] for each in done])
        events = np.array([[[run[h] for h in HAZARDS] for run in each["runs"]] for each in done])
        prices = np.array([catalogue.price(design) for design in designs[: len(done)]])
        reference = _Reference(prices, times, events / times.shape[2])
        if reference.keeping(deadline_s)[1] < prices[-1]:
            break
    table = pd.DataFrame({"design": map(catalogue.describe, designs[: len(done)]), "price": prices})
    table["time_s"] = [quantile(each, RISK) for each in times]
    table[list(HAZARDS)] = reference.hazards.mean(axis=1)
    return reference, table.assign(cpu_s=[each["cpu_s"] for each in done])


def run(
    catalogue: sim.Catalogue,
    strategy: str,
    deadlines_s: Sequence[float],
    seed: int,
    seeds: int,
    runs: int | None,
    runner: Runner,
) -> Findings:
    """No search shares a random number with the reference."""
    job, usual = prepare(catalogue, strategy, seed, RISK)
    cells, size = _Cells(job, runs or usual), len(list(catalogue))
    reference, table = _refer(cells, min(deadlines_s), runner)
    wanted = [{"deadline_s": s, "seed": seed + i + 1} for s in deadlines_s for i in range(seeds)]
    searched = runner.run("Searching", cells, wanted)
    failed, batches = failures(searched), size * cells.runs * job.catalogue.base.workload.batches

    searches = pd.DataFrame(cell | result for cell, result in searched.results)
    timings = [("a design", table.pop("cpu_s").mean()), ("a search", searches.pop("cpu_s").mean())]
    summary = pd.DataFrame(
        _score(float(deadline_s), found, reference)
        | {"simulations": found["batches"].mean() / batches}
        | {"most_simulations": found["batches"].max() / batches}
        for deadline_s, found in searches.groupby("deadline_s")
    )
    tables = {
        "summary": summary,
        "searches": searches,
        "reference": table,
        "timings": pd.DataFrame(timings, columns=["step", "cpu_s"]),
    }
    answer = (
        f"In {summary['matched'].sum()} of {len(searches)} searches, the price was the one that "
        f"{batches // size} batches of each of {size} designs found, or the next "
        f"one up. They took {share(summary['simulations'].mean())} of those simulations on "
        f"average, and {share(summary['most_simulations'].max())} at most."
    )
    overview = _overview(summary)
    note = (
        "The next price up is that of the next design that keeps the deadline in the reference. "
        "The last column says how often the reference matches itself when its runs are resampled."
    )
    rows = [
        [f"{row.deadline_s:g}", str(row.seed), row.design, money(row.price), f"{row.batches:,}"]
        for row in searches.itertuples()
    ]
    sections = [
        Section("Beside every design", [note, overview]),
        Section(
            "Each search", [Grid(["deadline (s)", "seed", "design", "price", "batches"], rows)]
        ),
    ]
    title = f"The search for the cheapest design under {strategy}, simulated"
    return Findings(title, answer, overview, tables, sections, failed)


def _score(deadline_s: float, found: pd.DataFrame, reference: _Reference) -> dict[str, Any]:
    best, next_up = reference.keeping(deadline_s)
    count = reference.times_s.shape[1]
    resamples = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    again = pd.Series([reference.keeping(deadline_s, runs)[0] for runs in resamples])
    return {
        "deadline_s": deadline_s,
        "price": best,
        "next_price": next_up,
        "searches": len(found),
        "same": int((found["price"] == best).sum()),
        "matched": int(found["price"].between(best, next_up).sum()),
        "cheaper": int((found["price"] < best).sum()),
        "dearer": int((found["price"] > next_up).sum()),
        "reference_matched": again.between(best, next_up).mean(),
    }


def _overview(summary: pd.DataFrame) -> Grid:
    header = ["deadline (s)", "price", "next", "same", "or next", "cheaper", "dearer"]
    rows = [
        [
            f"{row.deadline_s:g}",
            *(
                money(price) if price < math.inf else "none"
                for price in (row.price, row.next_price)
            ),
            *map(str, (row.same, row.matched, row.cheaper, row.dearer)),
            share(row.simulations),
            share(row.reference_matched),
        ]
        for row in summary.itertuples()
    ]
    return Grid([*header, "simulations", "resampled"], rows)
