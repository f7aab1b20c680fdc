"""What passes between the orchestrator and an agent. Times are on the worker's own clock."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from offload.records import Readings
from offload.runtime.capacity import Amounts

# The `status` of an attempt that did not complete, though its node stayed up.
FAILED, CRASHED, TIMED_OUT, INTERRUPTED = "failed", "crashed", "timed_out", "interrupted"
SLOWDOWN = "FOGCAST_SLOWDOWN"  # the variable that tells a local worker's tasks how slow it is


class Room(NamedTuple):
    """What an agent may run at once. With no capacities, one task, in the worker's own process."""

    capacities: Amounts
    processes: int  # how many are worth having ready for functions
    supervisors: int  # and for commands


class Command(NamedTuple):
    """What a request holds in place of a function, if its task is a command."""

    text: str
    folder: Path
    log: Path
    timeout_s: float


class Request(NamedTuple):
    """One task for an agent to run. A request of an earlier `epoch` has been recalled."""

    serial: int  # rises through the run
    epoch: int
    turn: int  # counts from 0 on each agent in each epoch
    function: bytes
    # For each argument, the serial of this agent's request that makes it; None if Dask brings it.
    local: tuple[int | None, ...]
    ahead: frozenset[int]  # no request to come reads from the agent any other earlier output
    suspect: bool  # a worker died while holding it, so make sure that its start is heard of
    demands: Amounts  # what it holds of each capacity
    retries: int  # how often it may start again after its process has crashed
    is_command: bool
    repeats: int  # how often it may start again after it has failed
    keep_going: bool  # whether other requests may start once it has failed for good


class Usage(NamedTuple):
    """What the sensors saw of one task. NaN stands for a sensor that the node lacks."""

    cpu_percent: float
    temperature_c: float
    memory_bytes: float
    peak_temperature_c: float
    peak_memory_percent: float
    statistics: list[float]  # as in `records.PREVIOUS`


class Footprint(NamedTuple):
    """What a process saw of its own task. Sizes are resident bytes."""

    peak: int
    inherited: int  # the part of `peak` that was there before the task
    cpu_s: float
    leftovers: int = 0  # the processes that outlived a command, and were killed


class Failure(NamedTuple):
    what: str
    details: str  # a traceback, or the end of a command's output
    error: bytes | None  # None if it cannot be pickled
    status: str = FAILED


@dataclass(frozen=True)
class Report:
    """From an agent. By itself, it is a sign of life."""

    agent: str
    time: float
    readings: Readings


@dataclass(frozen=True)
class Started(Report):
    serial: int
    delivered: float  # when the request and all that Dask had to bring were there


@dataclass(frozen=True)
class Ended(Report):
    serial: int
    usage: Usage
    output_bytes: int
    failure: Failure | None
    again: bool  # whether the request starts again at once
    leftovers: int


@dataclass(frozen=True)
class InputMissing(Report):
    """Dask brought nothing in place of one of the request's inputs."""

    serial: int


@dataclass(frozen=True)
class Recalled(Report):
    """No request from before `epoch` will start any more."""

    epoch: int


@dataclass(frozen=True)
class Closed(Report):
    """The agent takes no more requests."""
