"""A worker's side of a run: it takes requests in turn, measures them and reports."""

import itertools
import pickle
import threading
import time
import traceback
from collections.abc import Sequence
from typing import Any

import cloudpickle
from distributed import get_worker, secede

from offload.execution.messages import (
    Closed,
    Ended,
    Failure,
    InputMissing,
    Recalled,
    Report,
    Request,
    Started,
)
from offload.execution.sensors import Sensors
from offload.records import Readings
from offload.runtime.rules import raised

_SAMPLE_S = 0.1
_SAMPLES_PER_REPORT = 5
_FLUSH_S = 0.2  # ample for Dask to send a report on

_agents: dict[str, "_Agent"] = {}


class _Agent:
    def __init__(self, key: str, topic: str, worker: Any) -> None:
        self._key, self._topic, self._worker = key, topic, worker
        self.sensors = Sensors()
        self._changed = threading.Condition()
        self._epoch = self._turn = 0
        self._busy = False
        self._outputs: dict[int, bytes] = {}
        threading.Thread(target=self._watch, name="fogcast-sensors", daemon=True).start()

    def run(self, request: Request, brought: Sequence[bytes | None]) -> bytes | None:
        """The pickled output; None if the request is recalled, or it or a parent fails."""
        delivered = time.monotonic()
        if None in brought:
            self._report(InputMissing, request.serial)
            return None
        with self._changed:
            self._changed.wait_for(lambda: self._is_void(request) or self._is_due(request))
            if self._is_void(request):
                return None
            self._busy, self._turn = True, self._turn + 1
            began, readings = time.monotonic(), self.sensors.begin()
            # Sent under the lock, so that no recall is confirmed ahead of it.
            self._send(Started(self._key, began, readings, request.serial, delivered))
        if request.suspect:
            time.sleep(_FLUSH_S)
        rest = iter(brought)
        inputs = [
            next(rest) if serial is None else self._outputs[serial] for serial in request.local
        ]
        output, failure = self._call(request.function, inputs)
        usage = self.sensors.end()
        self._report(Ended, request.serial, usage, len(output or b""), failure)
        if output is None:
            return None  # The agent stays busy: nothing more is to run here.
        with self._changed:
            self._outputs = {s: kept for s, kept in self._outputs.items() if s >= request.keep_from}
            self._outputs[request.serial], self._busy = output, False
            self._changed.notify_all()
        return output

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
        return not self._busy and (request.epoch, request.turn) == (self._epoch, self._turn)

    def _call(self, function: bytes, inputs: Sequence[Any]) -> tuple[bytes | None, Failure | None]:
        doing = "could not be loaded, with its inputs: unpickling "
        try:
            task, *arguments = map(pickle.loads, (function, *inputs))
            doing = ""
            output = task(*arguments)
            doing = "gave an output that cannot be sent: pickling "
            return cloudpickle.dumps(output), None
        except BaseException as error:  # sys.exit() in a task is a failure like any other
            return None, Failure(doing + raised(error), traceback.format_exc(), _pickled(error))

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
            self._changed.notify_all()
        self._report(Closed)

    def _report(self, kind: type[Report], *details: Any) -> None:
        self._send(kind(self._key, time.monotonic(), self.sensors.readings, *details))

    def _send(self, report: Report) -> None:
        self._worker.log_event(self._topic, pickle.dumps(report))


def _pickled(error: BaseException) -> bytes | None:
    try:
        pickled: bytes = cloudpickle.dumps(error)
    except Exception:
        return None
    return pickled


# The functions below are what the orchestrator has Dask call. `key` names an agent.


def open_agent(topic: str) -> Readings:
    """The agent takes this Dask task's key, and stays open as long as its future is held."""
    worker = get_worker()
    key = worker.get_current_task()
    _agents[key] = agent = _Agent(key, topic, worker)
    return agent.sensors.readings


def clock() -> float:
    return time.monotonic()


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
