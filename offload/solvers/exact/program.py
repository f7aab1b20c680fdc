"""A mixed-integer program in PuLP, solved by HiGHS. Nothing else calls either library.

PuLP reports "Optimal" whenever a limit stops HiGHS with a solution in hand, reads zeros when there
is none, and ignores a warm start. So the answer is read from HiGHS itself.
"""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
import pulp

from offload.problems.arrays import Floats

# A variable's number, and its coefficient.
Terms = Iterable[tuple[int, float]]

# How long HiGHS may take to notice its time limit before its last report is used instead.
_GRACE_S = 0.03


class OutOfTimeError(Exception):
    """The time ran out while the program was being written."""


@dataclass(frozen=True)
class Limits:
    """When HiGHS stops short of a proof."""

    branches: int | None = None
    absolute_gap: float = 0.0
    relative_gap: float = 1e-8


@dataclass(frozen=True, eq=False)
class Answer:
    values: Floats | None = None  # by variable; None if no solution was found
    bound: float = -math.inf  # no solution has a lower objective; inf if there is none at all


class Program:
    """Variables are numbers, so no name of a user's reaches the solver."""

    def __init__(self, ends_at: float = math.inf) -> None:
        self.ends_at = ends_at
        self._problem = pulp.LpProblem("plan", pulp.LpMinimize)
        self._variables: list[Any] = []

    def real(self, low: float = 0.0, high: float | None = None) -> int:
        return self._variable(float(low), None if high is None else float(high), pulp.LpContinuous)

    def binary(self) -> int:
        return self._variable(0, 1, pulp.LpInteger)

    def at_least(self, terms: Terms, amount: float) -> None:
        self._constrain(terms, pulp.LpConstraintGE, amount)

    def at_most(self, terms: Terms, amount: float) -> None:
        self._constrain(terms, pulp.LpConstraintLE, amount)

    def exactly(self, terms: Terms, amount: float) -> None:
        self._constrain(terms, pulp.LpConstraintEQ, amount)

    def minimise(
        self,
        terms: Terms,
        constant: float = 0.0,
        start: Mapping[int, float] | None = None,
        limits: Limits | None = None,
    ) -> Answer:
        """`start` gives a solution to begin from; HiGHS fills in the variables that it omits."""
        # PuLP drops a variable that no row names, so the objective names them all.
        objective = dict.fromkeys(self._variables, 0.0) | self._gathered(terms)
        self._problem.setObjective(pulp.LpAffineExpression(objective))
        solver = _Highs(self._variables, start or {}, limits or Limits(), self.ends_at)
        # HiGHS fixes its thread count once for each calling thread, and in some phases it does
        # not look at the clock. A thread of its own answers both, and lets Ctrl-C through.
        pool = ThreadPoolExecutor(1)
        try:
            future = pool.submit(self._problem.solve, solver)
            left_s = self.ends_at + _GRACE_S - time.perf_counter()
            if wait([future], left_s if math.isfinite(left_s) else None).done:
                future.result()
        finally:
            solver.abandoned.set()
            pool.shutdown(wait=False)
        return replace(solver.answer, bound=solver.answer.bound + constant)

    def _variable(self, low: float, high: float | None, kind: str) -> int:
        name = f"v_{len(self._variables)}"
        self._variables.append(self._problem.add_variable(name, low, high, kind))
        return len(self._variables) - 1

    def _gathered(self, terms: Terms) -> dict[Any, float]:
        sums: dict[int, float] = {}
        for number, coefficient in terms:
            sums[number] = sums.get(number, 0.0) + float(coefficient)
        return {self._variables[number]: value for number, value in sums.items() if value}

    def _constrain(self, terms: Terms, sense: int, amount: float) -> None:
        if time.perf_counter() > self.ends_at:
            raise OutOfTimeError
        expression = pulp.LpAffineExpression(self._gathered(terms))
        self._problem.addConstraint(pulp.LpConstraint(expression, sense, rhs=float(amount)))


class _Highs(pulp.HiGHS):  # type: ignore[misc]
    """Keeps `answer` up to date while HiGHS runs."""

    def __init__(
        self, variables: list[Any], start: Mapping[int, float], limits: Limits, ends_at: float
    ) -> None:
        options: dict[str, Any] = {"mip_feasibility_tolerance": 1e-7}
        if limits.branches is not None:
            options["mip_max_nodes"] = min(limits.branches, 2**31 - 1)
        super().__init__(
            msg=False, gapAbs=limits.absolute_gap, gapRel=limits.relative_gap, threads=1, **options
        )
        self._variables, self._start, self.ends_at = variables, start, ends_at
        self.answer = Answer()
        self.abandoned = threading.Event()

    def callSolver(self, lp: Any) -> None:
        highs = lp.solverModel
        self._columns = np.array([variable.index for variable in self._variables], np.int32)
        left_s = self.ends_at - time.perf_counter()
        if left_s <= 0 or self.abandoned.is_set():
            return
        highs.setOptionValue("time_limit", left_s)
        if self._start:
            values = np.array(list(self._start.values()), np.float64)
            highs.setSolution(len(values), self._columns[list(self._start)], values)
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.cbMipInterrupt.subscribe(self._checked_in)
        highs.run()

    def findSolutionValues(self, lp: Any) -> tuple[int, int]:
        highs = lp.solverModel
        status, info = highs.getModelStatus(), highs.getInfo()
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            values = np.array(highs.getSolution().col_value)[self._columns]
            self.answer = replace(self.answer, values=values)
        if status == highspy.HighsModelStatus.kInfeasible:
            self.answer = Answer(None, math.inf)
        elif status in _WITH_BOUND and info.mip_node_count >= 0:
            self.answer = replace(self.answer, bound=info.mip_dual_bound)
        return pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound

    def _improved(self, event: Any) -> None:
        values = np.array(event.data_out.mip_solution)[self._columns]
        self.answer = replace(self.answer, values=values)

    def _checked_in(self, event: Any) -> None:
        if self.abandoned.is_set():
            event.interrupt()


_WITH_BOUND = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kSolutionLimit,
)
