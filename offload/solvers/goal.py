"""What a plan is judged by: an objective, and limits on the chance of bad events."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from offload.errors import InputError
from offload.plans.evaluation import Evaluation
from offload.problems.arrays import Flags, Floats, Ints, check_amount, check_probability
from offload.problems.problem import Problem
from offload.solvers.binomial import most_events

_OF_MAKESPAN = ("quantile", "mean", "cvar")
OBJECTIVES = (*_OF_MAKESPAN, "energy", "latency")

# Sums of the same seconds in another order differ by less than this share.
ROUNDING = 1e-9

# How many standard errors below the certificate's pass mark a solver's target lies.
_MARGIN = 1.3
# A hazard that strikes each node independently is overfitted this much more than a deadline is.
_HAZARD_OPTIMISM = 1.25
_MOST_CELLS = 2**20  # that are read to judge that independence


@dataclass(frozen=True)
class Deadline:
    """All of `tasks` must end by `seconds`, but for a chance of `risk` (by default, `solve`'s)."""

    tasks: Iterable[Hashable]
    seconds: float
    risk: float | None = None


@dataclass(frozen=True, eq=False)
class Limit:
    """A chance constraint: on the hazard `name`, or on `tasks` ending after `deadline_s`."""

    name: str
    risk: float
    deadline_s: float | None = None
    tasks: Ints | None = None  # None for the whole plan
    target: int = 0  # how many of its own draws a solver allows to be bad

    def finish(self, outcome: Evaluation) -> Floats:
        if self.tasks is None:
            return outcome.makespan
        return np.asarray(outcome.finish[:, self.tasks].max(axis=1, initial=0.0))

    def events(self, outcome: Evaluation) -> Flags:
        if self.deadline_s is None:
            return outcome.hazards[self.name]
        return self.finish(outcome) > self.deadline_s * (1 + ROUNDING)


@dataclass(frozen=True, eq=False)
class Goal:
    objective: str
    risk: float
    confidence: float
    limits: tuple[Limit, ...]
    certificates: int = 1  # how many have to hold together, as the points of a risk curve do
    held_out: bool = False  # whether the plan will be judged on draws that the solver lacks
    by_latency: bool = False  # whether, of plans that are about as good, a lower latency is better

    @property
    def of_makespan(self) -> bool:
        return self.objective in _OF_MAKESPAN

    @property
    def alpha(self) -> float:
        """Each claim's share of 1 − confidence (Bonferroni), so that all hold together."""
        return (1 - self.confidence) / (1 + len(self.limits)) / self.certificates

    def value(self, values: Floats) -> float:
        """The objective, from the makespans (or energies, or latencies) of the draws."""
        if self.objective in ("mean", "energy", "latency"):
            return float(values.mean())
        edge = quantile(values, self.risk)
        if self.objective == "quantile":
            return edge
        return edge + float(np.maximum(values - edge, 0.0).mean()) / self.risk

    def value_of(self, outcome: Evaluation, rows: Ints | slice = slice(None)) -> float:
        if self.objective == "latency":
            return self.value(outcome.latency_s[rows].sum(axis=1))
        values = outcome.energy_j if self.objective == "energy" else outcome.makespan
        assert values is not None
        return self.value(values[rows])

    def rank(self, outcome: Evaluation) -> tuple[int, float]:
        """A grade and the value. Grade 0 is within every target, 1 within the risks, 2 neither."""
        grade = 0
        for limit in self.limits:
            events = int(np.count_nonzero(limit.events(outcome)))
            if events > limit.target:
                grade = max(grade, 1 + (events > tolerated(limit.risk, len(outcome.makespan))))
        return grade, self.value_of(outcome)

    def with_targets(self, seen: Problem, unseen: int) -> "Goal":
        """With each limit's target so low that a plan at it should pass on unseen draws."""
        own, limits = len(seen.draws), []
        for limit in self.limits:
            target = tolerated(limit.risk, own)
            passing = most_events(unseen, limit.risk, self.alpha)
            if passing >= 0:
                rate = passing / unseen
                error = math.sqrt(rate * (1 - rate) * (1 / own + 1 / unseen))
                rate = max(0.0, rate - _MARGIN * error)
                rate -= _optimism(seen, limit) * math.sqrt(rate * (1 - rate) / own)
                target = min(target, max(0, math.floor(rate * own + 0.5)))
            limits.append(replace(limit, target=target))
        return replace(self, limits=tuple(limits), held_out=unseen > 0)


def _optimism(seen: Problem, limit: Limit) -> float:
    """By about how many standard errors a search understates how often a tight limit is broken.

    The more plans it has to choose from, the better one of them fits its own draws by chance.
    """
    errors = min(3.0, 0.5 * math.sqrt(max(0, len(seen.tasks) - 8)))
    if limit.deadline_s is not None or not errors:
        return errors
    margins = seen.draws.hazards[limit.name].margins
    return errors * _HAZARD_OPTIMISM * _independence(margins, limit.risk)


def _independence(margins: Floats, risk: float) -> float:
    """0 if a task's bad draws on safer nodes are among those on riskier ones; 1 if all are others.

    Only in the second case does each node give the task another chance of being lucky.
    """
    draws, tasks, nodes = margins.shape
    bad = margins[:, :: -(-draws * tasks * nodes // _MOST_CELLS)] > 0
    bad &= bad.sum(axis=0) <= risk * draws
    counts = bad.sum(axis=0)
    nested = int(counts.max(axis=1).sum())
    return (int(bad.any(axis=2).sum()) - nested) / max(int(counts.sum()) - nested, 1)


def tolerated(risk: float, draws: int) -> int:
    """How many of `draws` may be bad at `risk`."""
    return min(draws - 1, math.floor(risk * draws + ROUNDING))


def quantile(values: Floats, risk: float) -> float:
    """The least value that at most a share `risk` of `values` exceed."""
    return float(np.sort(values)[-1 - tolerated(risk, len(values))])


def check_objective(problem: Problem, objective: str) -> str:
    if objective not in OBJECTIVES:
        raise InputError(f"objective is {objective!r}; choose from {', '.join(OBJECTIVES)}")
    if objective == "energy" and problem.power_w is None:
        raise InputError('the objective "energy" needs a problem with power_w=')
    return objective


def check_tie_break(objective: str, tie_break: str | None) -> bool:
    """Whether ties are broken by latency."""
    if tie_break not in (None, "latency"):
        raise InputError(f'tie_break is {tie_break!r}; it must be "latency" or None')
    if tie_break and objective == "energy":
        raise InputError('tie_break serves the objectives of the makespan, and not "energy"')
    return bool(tie_break) and objective != "latency"


def read_limits(
    problem: Problem,
    risk: float,
    hazard_risks: Mapping[str, float] | None,
    deadline_s: float | None,
    deadlines: Mapping[str, Deadline] | None,
) -> tuple[Limit, ...]:
    """The hazards' limits in the problem's order, then the deadlines'."""
    hazard_risks = {} if hazard_risks is None else hazard_risks
    deadlines = {} if deadlines is None else deadlines
    if not isinstance(hazard_risks, Mapping) or not isinstance(deadlines, Mapping):
        raise InputError("hazard_risks and deadlines must each be a mapping by name")
    for name in hazard_risks:
        if name not in problem.hazards:
            known = ", ".join(map(repr, problem.hazards)) or "none"
            raise InputError(f"hazard_risks names {name!r}; the problem's hazards are: {known}")
    limits = [
        Limit(name, check_probability(f"the risk of {name!r}", hazard_risks.get(name, risk)))
        for name in problem.hazards
    ]
    if deadline_s is not None:
        if "deadline" in problem.hazards:
            raise InputError('deadline_s is the constraint "deadline"; rename the hazard')
        limits.append(Limit("deadline", risk, check_amount("deadline_s", deadline_s)))
    for name, deadline in deadlines.items():
        if any(limit.name == name for limit in limits):
            raise InputError(f"two constraints are named {name!r}; rename the deadline")
        limits.append(_read_deadline(problem, name, deadline, risk))
    return tuple(limits)


def _read_deadline(problem: Problem, name: str, deadline: Deadline, risk: float) -> Limit:
    if not isinstance(deadline, Deadline):
        raise InputError(f"deadline {name!r} must be an offload.Deadline(tasks, seconds)")
    listed = isinstance(deadline.tasks, Iterable) and not isinstance(deadline.tasks, str)
    tasks = list(deadline.tasks) if listed else []
    if not tasks:
        raise InputError(f"deadline {name!r} needs a list of one or more tasks")
    for task in tasks:
        if not isinstance(task, Hashable) or task not in problem.task_index:
            raise InputError(f"deadline {name!r} names task {task!r}, which is not in the graph")
    risk = risk if deadline.risk is None else deadline.risk
    return Limit(
        name,
        check_probability(f"the risk of deadline {name!r}", risk),
        check_amount(f"deadline {name!r}", deadline.seconds),
        np.unique([problem.task_index[task] for task in tasks]),
    )
