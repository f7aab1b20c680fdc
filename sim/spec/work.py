"""A task, with the truth about it that no strategy sees."""

from dataclasses import dataclass

from offload.strategies import Task

MIB = 2**20


@dataclass(slots=True)
class Work:
    task: Task
    work_s: float  # on one core of a Pi 3 at 1.2 GHz
    cores: float  # the most that it can use
    memory_bytes: float
    arrival_s: float  # after its batch begins, and never before a parent's
