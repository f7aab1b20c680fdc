"""Runs of designs on common random numbers, and what the runs so far say of each design."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from offload.errors import InputError
from offload.records import HAZARDS
from sim.comparison import catalogue as strategies
from sim.designs.bounds import Bounds, Floats
from sim.designs.catalogue import Design
from sim.designs.runs import Job
from sim.runner import Runner

# A design is dropped when its time is this many standard errors late, or when a design at the risk
# would meet as many hazards with this chance.
_ERRORS, _CHANCE = 2.0, 0.02
# The level of the one-sided binomial test that a finalist is late more often than the risk.
_SIGNIFICANCE = 0.1
_SHORTEST_S = 1e-9


@dataclass(frozen=True)
class Estimate:
    """What a design's runs so far say of it."""

    runs: int
    samples: int
    complete: bool
    time_s: float  # the 1 − risk quantile; infinite if more than that share lost tasks
    error: float  # the standard error of its logarithm
    energy_j: float  # of a batch
    hazards: Mapping[str, float]  # shares of samples

    @property
    def hazard(self) -> float:
        return max(self.hazards.values())


@dataclass(frozen=True)
class Goal:
    deadline_s: float
    risk: float  # of each hazard

    def kept(self, estimate: Estimate) -> bool:
        return estimate.time_s <= self.deadline_s and estimate.hazard <= self.risk

    def errors_late(self, estimate: Estimate) -> float:
        """By how many standard errors its time is past the deadline."""
        ratio = max(estimate.time_s, _SHORTEST_S) / max(self.deadline_s, _SHORTEST_S)
        return math.log(ratio) / max(estimate.error, 1e-9)

    def possible(self, estimate: Estimate) -> bool:
        """Whether it may yet be kept, when the design has had all its runs."""
        if estimate.complete:
            return self.kept(estimate)
        events = round(estimate.hazard * estimate.samples)
        return bool(
            self.errors_late(estimate) <= _ERRORS
            and stats.binom.sf(events - 1, estimate.samples, self.risk) > _CHANCE
        )


def quantile(times: Floats, risk: float) -> float:
    """The least time that at most the share `risk` of the samples exceed."""
    place = times.size - 1 - min(int(risk * times.size + 1e-9), times.size - 1)
    return float(np.partition(times.ravel(), place)[place])


class Trials:
    """Every design has the same first run, the same second run, and so on."""

    def __init__(self, job: Job, bounds: Bounds, enough: int, runner: Runner) -> None:
        """A design with `enough` runs is complete. It can have as many as `bounds` covers."""
        self.job, self.bounds, self.enough, self._runner = job, bounds, enough, runner
        # With this in its key, a saved run is not taken for that of a strategy edited since.
        version = strategies.fingerprint(job.strategy)
        self._label = f"{job.purpose} {job.trained} {strategies.name_of(job.strategy)} {version}"
        self.results: dict[Design, list[dict[str, Any]]] = {}
        self.estimates: dict[Design, Estimate] = {}

    @property
    def runs(self) -> int:
        return sum(map(len, self.results.values()))

    def cells(self, wanted: Mapping[Design, int]) -> list[tuple[Design, int, str]]:
        """The runs that each design lacks of the number wanted."""
        return [
            (design, run + 1, self._label)
            for design, runs in wanted.items()
            for run in range(len(self.results.get(design, ())), min(runs, self.bounds.runs))
        ]

    def extend(self, wanted: Mapping[Design, int], label: str = "") -> None:
        """Bring each design up to a number of runs."""
        finished = self._runner.run(label, self.job, self.cells(wanted))
        for (design, run, _), error in finished.failures:
            raise InputError(f"run {run} on {self.job.catalogue.describe(design)} failed: {error}")
        for (design, _, _), result in finished.results:
            self.results.setdefault(design, []).append(result)
        self.estimates |= {design: self._estimate(design) for design in wanted}

    def times_s(self, design: Design) -> Floats:
        return np.concatenate([result["time_s"] for result in self.results[design]])

    def confirms(self, design: Design, goal: Goal) -> bool:
        """Whether it keeps the goal by its estimate, and the count of late samples bears that out.

        The count is the noisier of the two, so once no run is left, only a significant excess
        counts against the design.
        """
        times, risk = self.times_s(design), self.job.risk
        late = int((times > goal.deadline_s).sum())
        by_chance = stats.binom.sf(late - 1, len(times), risk) > _SIGNIFICANCE
        last = len(self.results[design]) >= self.bounds.runs
        agrees = quantile(times, risk) <= goal.deadline_s or (last and by_chance)
        return goal.kept(self.estimates[design]) and bool(agrees)

    def _estimate(self, design: Design) -> Estimate:
        results, bounds, risk = self.results[design], self.bounds, self.job.risk
        times, floors = self.times_s(design), bounds.time_s(self.job.catalogue.nodes(design))
        complete, (time_s, error) = len(results) >= self.enough, project(times, floors, risk)
        # Energy goes with work, of which these runs may have had more or less than usual.
        seen, usual = bounds.work_s[: len(times)].mean(), bounds.work_s.mean()
        batches = len(results) * self.job.catalogue.base.workload.batches
        energy_j = _total(results, "energy_j") / batches * (usual / seen if seen else 1.0)
        hazards = {name: _total(results, name) / len(times) for name in HAZARDS}
        return Estimate(len(results), len(times), complete, time_s, error, energy_j, hazards)


def project(times: Floats, floors: Floats, risk: float) -> tuple[float, float]:
    """The 1 − `risk` quantile of time, and the standard error of its logarithm.

    `floors` are the lower bounds of the samples that took `times`, and then of many more. They
    serve as a control variate: each sample is taken to exceed its bound by the same factors as
    the simulated ones with the nearest bounds did. Most of the noise in a plain quantile is the
    luck of which tasks came, and this removes it.
    """
    # Equal bounds are told apart at random, or they would all get the same neighbours.
    jitter = 1e-12 * np.random.default_rng(0).random(len(floors))
    bounds = np.log(np.maximum(floors, _SHORTEST_S)) + jitter
    order = np.argsort(bounds[: len(times)])
    excess = (np.log(np.maximum(times, _SHORTEST_S)) - bounds[: len(times)])[order]
    near = min(len(times), max(5, min(len(times) // 10, 20)))
    first = np.clip(np.searchsorted(bounds[order], bounds) - near // 2, 0, len(times) - near)
    guesses = bounds[:, None] + excess[first[:, None] + np.arange(near)]
    ended = excess[np.isfinite(excess)]
    spread = float(ended.std(ddof=1)) if len(ended) > 2 else 1.0
    # Rounding takes the jitter out again. The 1.5 makes up for how few neighbours are in the tail.
    return float(f"{math.exp(quantile(guesses, risk)):.9g}"), 1.5 * spread / math.sqrt(near)


def _total(results: Sequence[Mapping[str, Any]], name: str) -> float:
    return float(sum(result[name] for result in results))
