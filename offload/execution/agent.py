"""A worker's side of a run: it starts requests in turn as they fit, measures them and reports."""

import itertools
import os
import pickle
import threading
import time
from collections.abc import Sequence
from math import inf, nan
from typing import Any

import psutil
from distributed import get_worker, secede
from distributed.system import MEMORY_LIMIT

from offload.execution.calls import call
from offload.execution.messages import (
    CRASHED,
    Closed,
    Ended,
    Failure,
    InputMissing,
    Recalled,
    Report,
    Request,
    Room,
    Started,
    Usage,
)
from offload.execution.processes import Pool, TaskProcess, pool_of
from offload.execution.sensors import Sensors, Trace
from offload.formats.resources import CORES
from offload.records import Readings
from offload.runtime.capacity import Amounts, fits

_SAMPLE_S = 0.1
_SAMPLES_PER_REPORT = 5
_STOP_S = 3.0  # ample for a supervisor to end its command
_FLUSH_S = 0.2  # ample for Dask to send a report on
# Tasks that no count of cores holds back might each get a process, all at once.
_MOST_UNCOUNTED = max(32, os.cpu_count() or 1)

_agents: dict[str, "_Agent"] = {}


class _Agent:
    """Each request has a thread. Reports go under the lock, so no recall overtakes a start."""

    def __init__(self, key: str, topic: str, worker: Any, room: Room) -> None:
        self._key, self._topic, self._worker = key, topic, worker
        self._capacities = room.capacities
        self._pools: dict[bool, Pool] = {}  # by whether it is for commands
        for for_commands, count in ((False, room.processes), (True, room.supervisors)):
            if room.capacities or for_commands:
                self._pools[for_commands] = pool = pool_of(worker, for_commands)
                pool.prepare(min(count, _MOST_UNCOUNTED))
        self.sensors = Sensors()
        self._changed = threading.Condition()
        self._epoch = self._turn = 0
        self._failed = False  # after which nothing more is to start here
        self._running: dict[int, Amounts] = {}  # by serial, as are the next two
        self._processes: dict[int, TaskProcess] = {}
        self._outputs: dict[int, bytes] = {}
        threading.Thread(target=self._watch, name="fogcast-sensors", daemon=True).start()

    def run(self, request: Request, brought: Sequence[Any]) -> bytes | None:
        """The pickled output; None if the request is recalled, or it or a parent fails."""
        delivered, serial = time.monotonic(), request.serial
        if None in brought:
            self._report(InputMissing, serial)
            return None
        with self._changed:
            self._changed.wait_for(lambda: self._is_void(request) or self._is_due(request))
            if self._is_void(request):
                return None
            trace = self._begin(request, delivered)
            self._running[serial], self._turn = request.demands, self._turn + 1
            rest = iter(brought)
            inputs = [next(rest) if s is None else self._outputs[s] for s in request.local]
            self._outputs = {s: kept for s, kept in self._outputs.items() if s in request.ahead}
            if self._capacities:
                self._changed.notify_all()
        if request.suspect:
            time.sleep(_FLUSH_S)
        retries, repeats = request.retries, request.repeats
        while True:
            result, usage, leftovers = self._call(request, inputs, trace)
            size, failure = (0, result) if isinstance(result, Failure) else (len(result), None)
            ended, crashed = time.monotonic(), failure is not None and failure.status == CRASHED
            retries, repeats = retries - crashed, repeats - (not crashed)
            with self._changed:
                again = bool(failure) and (retries if crashed else repeats) >= 0 and self._is_open()
                details = serial, usage, size, failure, again, leftovers
                self._send(Ended(self._key, ended, self.sensors.readings, *details))
                if process := self._processes.pop(serial, None):
                    self._pools[request.is_command].give_back(process)
                if again:
                    trace = self._begin(request, delivered)
                    continue
                del self._running[serial]
                self._changed.notify_all()
                if isinstance(result, Failure):
                    self._failed |= not request.keep_going
                    return None
                self._outputs[serial] = result
                return result

    def recall(self, epoch: int) -> None:
        with self._changed:
            if epoch > self._epoch:
                self._epoch, self._turn = epoch, 0
                self._report(Recalled, epoch)
                self._changed.notify_all()

    def _is_open(self) -> bool:
        """Dask forgets the task that opened the agent when the client lets go of it, or dies."""
        return self._key in self._worker.state.tasks

    def _is_void(self, request: Request) -> bool:
        # Dask may run a request again to replace its output. That is the orchestrator's choice.
        return not self._is_open() or (request.epoch, request.turn) < (self._epoch, self._turn)

    def _is_due(self, request: Request) -> bool:
        counted = request.demands.get(CORES) and self._capacities[CORES] < inf
        return (
            (request.epoch, request.turn) == (self._epoch, self._turn)
            and not self._failed
            and all(serial is None or serial in self._outputs for serial in request.local)
            and fits(request.demands, self._running.values(), self._capacities)
            and bool(counted or len(self._running) < _MOST_UNCOUNTED)
        )

    def _begin(self, request: Request, delivered: float) -> Trace:
        """An attempt's time does not include the start of its process."""
        serial, handle = request.serial, None
        if pool := self._pools.get(request.is_command):
            process = self._processes[serial] = pool.take()
            handle = process.handle
        began, trace = time.monotonic(), self.sensors.begin(handle)
        self._send(Started(self._key, began, trace.opening, serial, delivered))
        return trace

    def _call(
        self, request: Request, inputs: list[bytes], trace: Trace
    ) -> tuple[bytes | Failure, Usage, int]:
        """One attempt: its result, what it used, and how many processes it left behind."""
        process, began = self._processes.get(request.serial), time.monotonic()
        pickled = [request.function] if request.is_command else [request.function, *inputs]
        result, footprint = process.call(pickled) if process else (call(pickled), None)
        usage = self.sensors.end(trace, footprint)
        if request.is_command:
            cpu_s = footprint.cpu_s if footprint else nan
            usage = usage._replace(cpu_percent=100 * cpu_s / (time.monotonic() - began))
        return result, usage, footprint.leftovers if footprint else 0

    def _watch(self) -> None:
        for count in itertools.count(1):
            time.sleep(_SAMPLE_S)
            if not self._is_open():
                break
            self.sensors.sample()
            if count % _SAMPLES_PER_REPORT == 0:
                self._report(Report)
        _agents.pop(self._key, None)
        with self._changed:
            for process in self._processes.values():
                process.stop()
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._processes, _STOP_S)
        self._report(Closed)

    def _report(self, kind: type[Report], *details: Any) -> None:
        self._send(kind(self._key, time.monotonic(), self.sensors.readings, *details))

    def _send(self, report: Report) -> None:
        self._worker.log_event(self._topic, pickle.dumps(report))


# The functions below are what the orchestrator has Dask call. `key` names an agent.


def open_agent(topic: str, room: bytes) -> Readings:
    """The agent takes this Dask task's key, and stays open as long as its future is held."""
    worker = get_worker()
    key = worker.get_current_task()
    _agents[key] = agent = _Agent(key, topic, worker, pickle.loads(room))
    return agent.sensors.readings


def clock() -> float:
    return time.monotonic()


def free_bytes() -> int:
    """The memory that the machine has available, within its container's limit."""
    return int(min(MEMORY_LIMIT, psutil.virtual_memory().available))


def output(task: str, dask_worker: Any) -> bytes | None:
    """None if Dask has moved it to another worker."""
    found: bytes | None = dask_worker.data.get(task)
    return found


def run(key: str, request: bytes, *brought: bytes | None) -> bytes | None:
    # Give the worker's thread back, so that later requests and recalls get in while this one waits.
    secede()
    agent = _agents.get(key)
    return None if agent is None else agent.run(pickle.loads(request), brought)


def recall(key: str, epoch: int) -> None:
    if agent := _agents.get(key):
        agent.recall(epoch)
