"""`design`: screen a catalogue, then judge the best designs on fresh random numbers."""

import copy
import math
import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path

import numpy as np

from offload.errors import InputError
from offload.problems.arrays import check_count
from sim.comparison import catalogue as strategies
from sim.comparison.training import Training
from sim.designs.bounds import Bounds
from sim.designs.catalogue import Catalogue, Design
from sim.designs.result import DesignResult, conclude
from sim.designs.runs import FRESH, SEARCH, Job, streamed, sustained
from sim.designs.search import Search, nearest
from sim.designs.trials import Estimate, Goal, Trials
from sim.runner import Progress, Runner, no_progress

_FINALISTS = 5
_STAGES = (0.25, 1, 2, 3)  # a finalist's runs, as multiples of the replications
# Shares of the budget: for the front, for the first finalist, and for each later one.
_EXPLORING, _FIRST, _LATER = 0.2, 0.65, 0.15
# A strategy with a forecast may keep within a hazard's limit where the screen passes it this far.
_LENIENCE = 4
# A design's estimated time is good to about this factor. So a finalist whose time is within this
# factor of the deadline gets further runs, and the screen starts with that much slack.
_CLOSE = 1.025


def design(
    catalogue: Catalogue | str | os.PathLike[str],
    deadline_s: float,
    risk: float = 0.05,
    *,
    strategy: strategies.Recipe = "chance",
    screen: strategies.Recipe | None = None,
    replications: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    keep: bool = False,
    progress: Progress = no_progress,
) -> DesignResult:
    """Find the cheapest design of a catalogue that keeps a deadline, as `fogcast design` does.

    Args:
        catalogue: One, or its file.
        deadline_s: For a batch; in a stream, for a pipeline.
        risk: The share that may be late. As many may overheat, and as many may exceed memory.
        strategy: Under which the finalists are judged; anything that `compare` takes.
        screen: Under which the search runs. By default `strategy`, or `guarded` if that needs a
            forecaster.
        replications: The runs that judge a design; by default, enough for 10 / `risk` batches.
        budget: About how many batches the search may simulate, beside those of the finalists.
        jobs, scheduler, checkpoint, progress: As for `compare`.
        keep: Leave the checkpoint, whose runs also serve another deadline.
    """
    if isinstance(catalogue, str | os.PathLike):
        catalogue = Catalogue.load(catalogue)
    if not isinstance(catalogue, Catalogue):
        raise InputError(f"expected a sim.Catalogue or its file, not {catalogue!r:.60}")
    goal = Goal(check_deadline(deadline_s), risk)
    training = Training(check_count("seed", seed, 0), risk)
    forecasts = "forecaster" in strategies.needs(strategy)
    if screen is None:
        screen = "guarded" if forecasts else strategy
    if "forecaster" in strategies.needs(screen):
        name = strategies.name_of(screen)
        raise InputError(f"{name} cannot screen, as it needs a fit for each design; try guarded")

    job, runs = prepare(catalogue, screen, training.seed, risk)
    catalogue, batches = job.catalogue, job.catalogue.base.workload.batches
    runs = runs if replications is None else check_count("replications", replications, 1)
    if budget is None:
        budget = round(min(max(7 * math.log10(catalogue.combinations), 12), 50) * runs * batches)
    budget_runs = check_count("budget", budget, 1) / batches
    jobs = None if jobs is None else check_count("jobs", jobs, 1)
    runner = Runner(None if checkpoint is None else Path(checkpoint), jobs, scheduler, progress)
    runner.open({"catalogue": catalogue.settings(), **training.describe()})
    # The search has many short rounds, which share one bar.
    quiet = copy.copy(runner)
    quiet.progress = no_progress
    with warnings.catch_warnings():
        # Poor designs lose tasks, and the result counts them.
        warnings.filterwarnings("ignore", r"strategy .* gave up on|and \d+ other warnings")
        search = Search(Trials(job, Bounds(job, runs), runs, quiet), np.random.default_rng(seed))
        finals = _Finals(search, strategy, training, runner, goal)
        chosen = finals.choose(budget_runs)
    if not keep:
        runner.close()
    return conclude(search, finals.judged, chosen, goal, finals.other_runs)


def check_deadline(seconds: object) -> float:
    if not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise InputError(f"the deadline is {seconds!r}; it must be a number of seconds above 0")
    return float(seconds)


def prepare(
    catalogue: Catalogue, strategy: strategies.Recipe, seed: int, risk: float
) -> tuple[Job, int]:
    """The search's job, and how many runs judge a design unless the caller says."""
    catalogue = replace(catalogue, base=sustained(catalogue.base))
    settings = catalogue.base.workload
    pipelines = streamed(settings)
    # A stream's pipelines are late together, so five count as one batch.
    runs = math.ceil(max(10 / risk, 100) / (settings.batches * (pipelines / 5 or 1)))
    return Job(catalogue, strategy, seed, SEARCH, risk, bool(pipelines)), max(runs, 4)


@dataclass
class _Finals:
    search: Search
    strategy: strategies.Recipe
    training: Training
    runner: Runner
    goal: Goal
    judged: dict[Design, Trials] = field(default_factory=dict)
    other_runs: int = 0  # the screen's, on the fresh random numbers

    def __post_init__(self) -> None:
        screening = self.search.trials
        self._fresh, self._enough = replace(screening.job, purpose=FRESH), screening.enough
        self._close = Goal(_CLOSE * self.goal.deadline_s, self.goal.risk)
        self._bounds = Bounds(self._fresh, math.ceil(_STAGES[-1] * self._enough))

    def choose(self, budget: float) -> Design:
        """The cheapest finalist that keeps the goal, or else the nearest.

        Each finalist shows how far the screen was off, which corrects the screen's next target.
        If one strategy both screens and judges, that error is luck, and the target falls by a
        fixed step.
        """
        search, goal = self.search, self.goal
        with self._step("Screening for price against time", _EXPLORING * budget) as advance:
            search.explore(goal, _EXPLORING * budget, advance)
        target, chosen, price = self._close, None, math.inf
        same_strategy = self.strategy == self._fresh.strategy
        for turn in range(_FINALISTS):
            runs = budget * (_LATER if turn else _FIRST)
            label = "Screening for a cheaper design" if chosen else "Screening for the cheapest"
            with self._step(label, runs) as advance:
                finalist = search.cheapest(target, runs, advance, price, self.judged)
                if not (finalist or turn):
                    search.explore(goal, budget - search.trials.runs, advance)
            if not chosen and (not finalist or turn == _FINALISTS - 1):
                finalist = nearest(search.estimates, goal.risk, search.price)
            if not finalist or finalist in self.judged:
                break
            found = self._judge(finalist)
            if self.judged[finalist].confirms(finalist, goal):
                chosen, price = finalist, search.price(finalist)
                if same_strategy or price <= search.candidates.prices.min():
                    break
                ratio = self._screened_afresh(finalist).time_s / max(found.time_s, 1e-9)
                target = Goal(goal.deadline_s * min(ratio, 10), min(_LENIENCE * goal.risk, 1))
            elif chosen:
                if search.estimates[finalist].hazard <= goal.risk:
                    break
                target = Goal(target.deadline_s, goal.risk)  # The lenience did not pay.
            elif same_strategy:
                target = Goal(target.deadline_s / _CLOSE, goal.risk)
            elif goal.deadline_s < found.time_s < math.inf:
                ratio = search.estimates[finalist].time_s / found.time_s
                target = Goal(min(target.deadline_s, goal.deadline_s * ratio), goal.risk)
        if not chosen:
            estimates = {each: trials.estimates[each] for each, trials in self.judged.items()}
            chosen = nearest(estimates, goal.risk, search.price)
            self._run(self.judged[chosen], chosen, self._enough)
        return chosen

    def _judge(self, finalist: Design) -> Estimate:
        """Train and run as `compare` would.

        It stops early if the finalist is plainly out, and goes on for longer if it is close.
        """
        # A design that loses its tasks may leave a forecaster nothing to learn from.
        hopeless = self.search.estimates[finalist].time_s == math.inf
        job = (
            self._fresh if hopeless else replace(self._fresh, strategy=self.strategy, trained=True)
        )
        trials = self.judged[finalist] = Trials(job, self._bounds, self._enough, self.runner)
        for share in _STAGES:
            self._run(trials, finalist, math.ceil(share * self._enough))
            found = trials.estimates[finalist]
            clear = found.complete and _CLOSE * found.time_s <= self.goal.deadline_s
            if (clear and trials.confirms(finalist, self.goal)) or not self._close.possible(found):
                break
        return found

    def _run(self, trials: Trials, finalist: Design, runs: int) -> None:
        job, cells = trials.job, trials.cells({finalist: runs})
        if job.trained and job.supplies is None and self.runner.pending(cells):
            testbed = job.catalogue.testbed(finalist)
            supplies = self.training.supply(testbed, [job.strategy], self.runner.progress)
            trials.job = replace(job, supplies=supplies)
        if cells:
            name, described = strategies.name_of(job.strategy), job.catalogue.describe(finalist)
            trials.extend({finalist: runs}, f"Judging {described} under {name}, to run {runs}")

    def _screened_afresh(self, finalist: Design) -> Estimate:
        trials = Trials(self._fresh, self._bounds, self._enough, self.runner)
        trials.extend({finalist: self._enough}, "Screening it on the same random numbers")
        self.other_runs += trials.runs
        return trials.estimates[finalist]

    def _step(self, label: str, runs: float) -> AbstractContextManager[Callable[[int], None]]:
        return self.runner.progress(label, math.ceil(runs))
