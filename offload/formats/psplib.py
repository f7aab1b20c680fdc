"""Resource-constrained projects, in the format of PSPLIB's single-mode (.sm) files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

import numpy as np

from offload.errors import InputError, blaming
from offload.formats import limits
from offload.formats.text import read_text
from offload.formats.workflows.workflow import task_graph
from offload.problems.problem import Problem

NODE = "project"
_ONLY_SINGLE_MODE = "of PSPLIB's files only single-mode ones (.sm) are read, not multi-mode (.mm)"
_WHOLE = re.compile(r"[0-9]{1,15}")


def read_psplib(path: str | os.PathLike[str]) -> Problem:
    """Read a project as one node, whose capacities `R1`, `R2`, ... are its renewable resources.

    Task "7" is job 7. The first and the last job, which take no time, are kept.
    """
    lines = _Lines(read_text(path, limits.WORKFLOW_BYTES), os.fspath(path))
    projects = lines.setting("projects", default=1)
    if projects != 1:
        raise InputError(f"{path}: it holds {projects} projects; give one to a file")
    count = lines.setting("jobs")
    limits.check(path, count, limits.TASKS, "jobs")
    renewable = lines.setting("- renewable")
    others = (lines.setting(name, default=0) for name in ("- nonrenewable", "- doubly constrained"))
    resources = renewable + sum(others)
    limits.check(path, resources, limits.COLUMNS, "resources")

    release = lines.row("the project", 6)[2] if lines.find("PROJECT INFORMATION") else 0
    lines.section("PRECEDENCE RELATIONS")
    edges = list(_edges(lines, count))
    lines.section("REQUESTS/DURATIONS")
    jobs = np.array([lines.job(job, 3 + resources)[2:] for job in range(1, count + 1)], float)
    lines.end(count)
    graph = task_graph(lines.source, [str(job) for job in range(1, count + 1)], edges)
    if (used := jobs[:, 1 + renewable :].any(axis=1)).any():
        job = np.argmax(used) + 1
        raise InputError(f"{path}: job {job} uses a non-renewable resource; {_ONLY_SINGLE_MODE}")
    lines.section("RESOURCE AVAILABILITIES")
    amounts = lines.row("the availabilities", resources) if resources else []

    names = [f"R{number}" for number in range(1, renewable + 1)]
    with blaming(path):
        return Problem(
            graph,
            [NODE],
            jobs[:, :1],
            release_s=release,
            # Without any capacity the node would run one job at a time.
            capacities=dict(zip(names, amounts, strict=False)) or {"jobs": np.inf},
            demands=dict(zip(names, jobs.T[1:], strict=False)),
        )


def _edges(lines: _Lines, count: int) -> Iterator[tuple[str, str]]:
    total = 0
    for job in range(1, count + 1):
        _, modes, stated, *successors = lines.job(job)
        if modes != 1:
            raise InputError(f"{lines.source}: job {job} has {modes} modes; {_ONLY_SINGLE_MODE}")
        if len(successors) != stated:
            raise lines.error(f"job {job} has {stated} successors, but lists {len(successors)}")
        limits.check(lines.source, total := total + stated, limits.EDGES, "edges")
        yield from ((str(job), str(successor)) for successor in successors)
    lines.end(count)


class _Lines:
    """The file's rows of numbers, one at a time. Spacing and letter case do not matter."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self._lines, self._at = source, text.splitlines(keepends=True), 0

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self._at}: {problem}")

    def setting(self, name: str, default: int | None = None) -> int:
        """The number after the colon, on the line that begins with `name`."""
        if not self.find(name):
            if default is None:
                raise self._lacks(f"line {name!r}")
            return default
        words = self._lines[self._at - 1].partition(":")[2].split()
        return self._whole(words[0] if words else "", f"the count for {name!r}")

    def find(self, start: str) -> bool:
        """Go past the first line that begins with `start`, if there is one."""
        pattern = re.compile(r"\s*".join(["", *map(re.escape, start.split())]), re.IGNORECASE)
        places = (at for at, line in enumerate(self._lines, 1) if pattern.match(line))
        self._at = next(places, 0)
        return bool(self._at)

    def section(self, title: str) -> None:
        if not self.find(title):
            raise self._lacks(f"section {title}")

    def row(self, what: str, size: int | None = None) -> list[int]:
        words = self._next_row()
        # A last line without its end may have lost digits.
        if self._at == len(self._lines) and not self._lines[-1][-1].isspace() and words:
            raise self.error(f"the file is cut short in the row of {what}")
        if not words:
            raise self.error(f"the row of {what} is missing; the file is damaged or cut short")
        if len(words) < 3 if size is None else len(words) != size:
            raise self.error(f"{len(words)} numbers for {what}, where {size or '3 or more'} belong")
        return [self._whole(word, f"a number for {what}") for word in words]

    def job(self, job: int, size: int | None = None) -> list[int]:
        numbers = self.row(f"job {job}", size)
        if numbers[0] != job:
            raise self.error(f"job {numbers[0]} stands where job {job} belongs")
        return numbers

    def end(self, count: int) -> None:
        if self._next_row():
            raise self.error(f"more rows than the {count} jobs that the file states")

    def _next_row(self) -> list[str]:
        """Past the columns' headings and rules. Nothing if the section ends first."""
        while self._at < len(self._lines):
            line, self._at = self._lines[self._at].strip(), self._at + 1
            if line.startswith("*") or line.endswith(":"):
                break
            if re.match(r"-?[0-9]", line):
                return line.split()
        return []

    def _whole(self, word: str, what: str) -> int:
        if not _WHOLE.fullmatch(word):
            raise self.error(f"{what} must be a whole number from 0, not {word[:40]!r}")
        return int(word)

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{self.source}: this PSPLIB file has no {what}; is it cut short?")
