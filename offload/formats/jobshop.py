"""Flexible job shops, in the text format of Brandimarte's instances."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from offload.errors import InputError
from offload.formats import limits
from offload.formats.text import read_text

if TYPE_CHECKING:
    from offload.problems.problem import Problem

# For each machine that can do it, an operation's duration.
Operation = dict[int, float]


def read_jobshop(path: str | os.PathLike[str]) -> Problem:
    """Read a job shop. Task `j2.o3` is job 2's third operation; node `m4` is machine 4."""
    return parse_jobshop(read_text(path, limits.WORKFLOW_BYTES), os.fspath(path))


def parse_jobshop(text: str, source: str) -> Problem:
    """Like `read_jobshop`, for text that came from the file named `source`."""
    from offload.problems.problem import Problem

    numbers = _Numbers(text, source)
    if numbers.first_line not in (2, 3):
        raise numbers.error("the first line must give the numbers of jobs and of machines")
    jobs, machines = numbers.whole("the number of jobs"), numbers.whole("the number of machines")
    limits.check(source, jobs, limits.TASKS, "jobs")
    limits.check(source, machines, limits.NODES, "machines")
    if numbers.first_line == 3:
        numbers.amount("the mean number of machines for an operation")

    graph = nx.DiGraph()
    operations: list[Operation] = []
    for job in range(1, jobs + 1):
        count = numbers.whole(f"job {job}'s number of operations", least=0)
        limits.check(source, len(operations) + count, limits.TASKS, "operations")
        operations += [_operation(numbers, machines, job) for _ in range(count)]
        nx.add_path(graph, [f"j{job}.o{step}" for step in range(1, count + 1)])
    numbers.expect_end(f"more numbers than the {jobs} jobs of the first line need")
    limits.check(source, len(operations) * machines, limits.PAIRS, "operations × machines")

    used = {machine for operation in operations for machine in operation}
    if {0, machines} <= used:
        raise InputError(
            f"{source}: machines 0 and {machines} both appear, but the first line gives "
            f"{machines} machines; number them from 0 or from 1"
        )
    # If neither end is used the numbering changes only the name of an idle machine.
    first = int(machines in used or (0 not in used and numbers.first_line == 3))
    durations = np.full((len(operations), machines), np.inf)
    for row, operation in enumerate(operations):
        durations[row, [machine - first for machine in operation]] = list(operation.values())
    return Problem(graph, [f"m{first + index}" for index in range(machines)], durations)


def _operation(numbers: _Numbers, machines: int, job: int) -> Operation:
    operation: Operation = {}
    for _ in range(numbers.whole(f"a number of machines in job {job}")):
        machine = numbers.whole(f"a machine in job {job}", least=0)
        if machine > machines:
            raise numbers.error(f"machine {machine}, but the first line gives {machines} machines")
        duration = numbers.amount(f"a duration in job {job}")
        operation[machine] = min(duration, operation.get(machine, math.inf))
    return operation


class _Numbers:
    """The file's numbers one at a time. A job may run over several lines."""

    def __init__(self, text: str, source: str) -> None:
        lines = [line.partition("#")[0] for line in text.splitlines()]
        self.source, self.line = source, 1
        self.first_line = next((len(line.split()) for line in lines if line.strip()), 0)
        self._words: Iterator[tuple[int, str]] = (
            (number, word) for number, line in enumerate(lines, 1) for word in line.split()
        )

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {problem}")

    def amount(self, what: str) -> float:
        self.line, word = next(self._words, (self.line, ""))
        if not word:
            raise self.error(f"the file ends where {what} belongs")
        try:
            value = float(word.replace(",", "."))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self.error(f"{word[:40]!r} stands where {what} belongs")
        return value

    def whole(self, what: str, least: int = 1) -> int:
        value = self.amount(what)
        if value < least or not value.is_integer():
            raise self.error(f"{what} must be a whole number from {least}, not {value:g}")
        return int(value)

    def expect_end(self, problem: str) -> None:
        self.line, word = next(self._words, (self.line, ""))
        if word:
            raise self.error(problem)
