"""The promise, and the checks behind it, from draws that the solver never saw."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from offload.plans.evaluation import Evaluation
from offload.problems.arrays import Ints
from offload.solvers.binomial import draws_needed, most_events, upper_limit
from offload.solvers.goal import Goal, Limit

# The certificate gets no draws unless the solver can keep this many.
FEWEST_OWN = 16


@dataclass(frozen=True)
class Check:
    """One hazard or deadline, tried on the unseen draws."""

    name: str
    risk: float
    events: int  # the draws in which it went wrong
    upper: float  # the Clopper–Pearson limit on its chance
    holds: bool  # whether that limit is within the risk
    deadline_s: float | None  # None for a hazard


@dataclass(frozen=True)
class Evidence:
    """What the forecaster's track record says about a promise."""

    kept: int
    promises: int  # the latest ones
    replayed: int  # of those, how many come from replaying the log
    factor: float  # by which the forecast's own promise was multiplied

    def __str__(self) -> str:
        if not self.promises:
            return "There is no record yet of promises kept or missed."
        replayed = f" ({self.replayed} replayed from the log)" * bool(self.replayed)
        change = f"{abs(self.factor - 1):.1%} {'later' if self.factor > 1 else 'earlier'}"
        effect = f", and so promises {change} than its forecast alone would"
        return (
            f"The forecaster kept {self.kept} of the last {self.promises} "
            f"promise{'s' * (self.promises > 1)}{replayed}"
            f"{effect * (not change.startswith('0.0%'))}."
        )


@dataclass(frozen=True)
class Certificate:
    """With probability `confidence`, the promise and every `upper` are right together.

    That is so if the forecast is right: the draws must be independent, and like what will happen.
    """

    promised_s: float | None
    risk: float
    confidence: float
    unseen_draws: int
    unseen_needed: int  # for the promise and for every check to have a chance of holding
    draws_needed: int  # the same, with the draws that the solver keeps for itself
    checks: tuple[Check, ...]
    certain: bool  # nothing was uncertain, so the figures are exact
    track_record: Evidence | None = None  # None unless a forecaster has corrected the promise

    @property
    def _corrected(self) -> bool:
        return bool(self.track_record and self.track_record.promises)

    @property
    def holds(self) -> bool:
        """Whether there is a promise and every check holds."""
        return self.promised_s is not None and all(check.holds for check in self.checks)

    def __str__(self) -> str:
        sentences = [self._promise(), *map(self._verdict, self.checks)]
        if self.certain:
            sentences.append("This holds if the durations are right.")
        elif self.unseen_draws and not self._corrected:
            sentences.append(
                f"Checked at {percent(self.confidence)} confidence on {self.unseen_draws:,} draws "
                "that the solver never saw. This holds if the forecast is right."
            )
        if self.track_record:
            sentences.append(str(self.track_record))
        if not self.certain and self.unseen_draws < self.unseen_needed:
            sentences.append(
                f"A full certificate at {percent(self.confidence)} confidence needs "
                f"{self.unseen_needed:,} draws that the solver never saw: "
                f"give at least {self.draws_needed:,} in all."
            )
        return " ".join(sentences)

    def _promise(self) -> str:
        if self.promised_s is None:
            return "There are too few draws for a promise."
        if self.certain:
            return f"The plan takes {self.promised_s:,.6g} s."
        return (
            f"The plan ends within {_rounded_up(self.promised_s, 4)} s "
            f"with a probability of {'about' if self._corrected else 'at least'} "
            f"{percent(1 - self.risk)}."
        )

    def _verdict(self, check: Check) -> str:
        event = describe(check.name, check.deadline_s)
        if self.certain:
            return f"There is {'no' if check.holds else 'a'} case of {event}."
        upper = f"{_rounded_up(100 * check.upper, 3)}%"
        if check.holds:
            return f"The chance of {event} is at most {upper}, within its {percent(check.risk)}."
        return (
            f"The chance of {event} is not shown to be within its {percent(check.risk)}: "
            f"it came up in {check.events:,} draws, so it may be as high as {upper}."
        )


def describe(name: str, deadline_s: float | None) -> str:
    if deadline_s is None:
        return f'"{name}"'
    whose = "the deadline" if name == "deadline" else f'the deadline "{name}"'
    return f"missing {whose} of {deadline_s:,.6g} s"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _rounded_up(value: float, digits: int) -> str:
    """A limit stays true when it is rounded up."""
    return f"{Context(digits, ROUND_CEILING).create_decimal(f'{value:.12g}').normalize():,f}"


def unseen_needed(goal: Goal) -> int:
    return draws_needed(min([goal.risk, *(limit.risk for limit in goal.limits)]), goal.alpha)


def certify(goal: Goal, outcome: Evaluation, unseen: Ints, certain: bool) -> Certificate:
    """The promise is the order statistic that bounds the quantile at the stated confidence."""
    rows = np.arange(1) if certain else unseen
    above = 0 if certain else most_events(len(rows), goal.risk, goal.alpha)
    promised = None if above < 0 else float(np.sort(outcome.makespan[rows])[-1 - above])

    def check(limit: Limit) -> Check:
        events = int(np.count_nonzero(limit.events(outcome)[rows]))
        upper = float(events) if certain else upper_limit(events, len(rows), goal.alpha)
        holds = upper <= limit.risk * (1 + 1e-12)
        return Check(limit.name, limit.risk, events, upper, holds, limit.deadline_s)

    needed = unseen_needed(goal)
    return Certificate(
        promised,
        goal.risk,
        goal.confidence,
        len(unseen),
        0 if certain else needed,
        0 if certain else needed + FEWEST_OWN,
        tuple(map(check, goal.limits)) if len(rows) else (),
        certain,
    )
