"""The processes in which a worker runs tasks side by side, one task in each at a time.

They are started with `subprocess`: a Dask worker is usually a daemon process, in which
`multiprocessing`, and the pools that are built on it, refuse to start others.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from distributed import Status

from offload.execution import calls
from offload.execution.messages import Failure, Footprint

_IDLE_S = 300.0  # after which a process that has had no task ends
_POLL_S = 1.0
_MAIN = (
    f"import sys; channel, lifeline, *sys.path = sys.argv[1:]; from {calls.__name__} import serve; "
    "del sys.argv[1:]; serve(int(channel), int(lifeline))"
)


class TaskProcess:
    """It leads a process group of its own, so whatever a task starts ends with it."""

    def __init__(self, setting: Any) -> None:
        self.setting, self.idle_since = setting, time.monotonic()
        self._bare_bytes = 0
        ours, theirs = socket.socketpair()
        lifeline, held = os.pipe()
        self._lifeline = os.fdopen(held, "wb")
        with ours, theirs, os.fdopen(lifeline, "rb"):
            ours.setblocking(True)  # whatever `socket.setdefaulttimeout` says
            theirs.setblocking(True)
            self._stream, passed = ours.makefile("rwb"), (theirs.fileno(), lifeline)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _MAIN, *map(str, (*passed, *sys.path))],
                stdin=subprocess.DEVNULL,
                pass_fds=passed,
                start_new_session=True,
            )
        self.handle = psutil.Process(self._process.pid)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def wait_until_ready(self) -> None:
        if not self._bare_bytes:
            try:
                self._bare_bytes = pickle.load(self._stream)
            except (EOFError, OSError):
                raise OSError(f"a process for tasks {self.close()} as it started") from None

    def call(self, pickled: list[bytes]) -> tuple[bytes | Failure, Footprint | None]:
        """As `calls.call`. A process that dies leaves no footprint."""
        try:
            calls.send(self._stream, pickled)
            result, footprint = pickle.load(self._stream), pickle.load(self._stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            return Failure(f"its process {self.close()}", "", None, crashed=True), None
        return result, footprint._replace(inherited=footprint.inherited - self._bare_bytes)

    def kill(self) -> None:
        """Any thread may call this."""
        if self._process.returncode is None:  # or else its id may be another's by now
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> str:
        """End it, and say how it ended."""
        self.kill()
        code = self._process.wait()
        for stream in (self._stream, self._lifeline):
            with suppress(OSError):
                stream.close()
        if code >= 0:
            return f"exited with code {code}"
        return f"got signal {-code} ({signal.strsignal(-code)})"


class Pool:
    """A worker's idle processes. They outlast a run, so that the next one pays for no imports."""

    def __init__(self, worker: Any) -> None:
        self._worker, self._lock = worker, threading.Lock()
        self._idle: list[TaskProcess] = []  # the last one used is last
        self._setting: Any = None
        threading.Thread(target=self._expire, name="fogcast-processes", daemon=True).start()

    def prepare(self, count: int) -> None:
        """Have that many ready, with the worker's present modules, folder and environment."""
        # `Client.upload_file` adds a plugin for each version of a file.
        self._setting = [*sys.path], Path.cwd(), dict(os.environ), [*self._worker.plugins]
        processes = [self._take() for _ in range(count)]
        for process in reversed(processes):
            process.wait_until_ready()
            self.give_back(process)

    def take(self) -> TaskProcess:
        process = self._take()
        process.wait_until_ready()
        return process

    def give_back(self, process: TaskProcess) -> None:
        with self._lock:
            process.idle_since = time.monotonic()
            self._idle.append(process)

    def _take(self) -> TaskProcess:
        with self._lock:
            while self._idle:
                if self._is_usable(process := self._idle.pop()):
                    return process
                process.close()
        return TaskProcess(self._setting)

    def _is_usable(self, process: TaskProcess) -> bool:
        fresh = time.monotonic() - process.idle_since < _IDLE_S
        return fresh and process.alive and process.setting == self._setting

    def _expire(self) -> None:
        closed = False
        while not closed:
            time.sleep(_POLL_S)
            closed = self._worker.status in (Status.closed, Status.failed)
            with self._lock:
                for process in [p for p in self._idle if closed or not self._is_usable(p)]:
                    self._idle.remove(process)
                    process.close()
        del _pools[self._worker]


_pools: dict[Any, Pool] = {}


def pool_of(worker: Any) -> Pool:
    if worker not in _pools:
        _pools[worker] = Pool(worker)
    return _pools[worker]
