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

from offload.execution import calls, supervisor
from offload.execution.messages import CRASHED, Failure, Footprint

_IDLE_S = 300.0  # after which a process that has had no task ends
_POLL_S = 1.0
_MAIN = (
    "import sys; channel, lifeline, *sys.path = sys.argv[1:]; from {} import serve; "
    "del sys.argv[1:]; serve(int(channel), int(lifeline))"
)


class TaskProcess:
    """It leads a process group of its own, so whatever a task starts ends with it."""

    def __init__(self, setting: Any, for_commands: bool) -> None:
        self.setting, self.idle_since = setting, time.monotonic()
        self._for_commands, self._bare_bytes, self._stopped = for_commands, 0, False
        main = _MAIN.format((supervisor if for_commands else calls).__name__)
        ours, theirs = socket.socketpair()
        lifeline, held = os.pipe()
        self._lifeline = os.fdopen(held, "wb", buffering=0)
        with ours, theirs, os.fdopen(lifeline, "rb"):
            ours.setblocking(True)  # whatever `socket.setdefaulttimeout` says
            theirs.setblocking(True)
            self._stream, passed = ours.makefile("rwb"), (theirs.fileno(), lifeline)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", main, *map(str, (*passed, *sys.path))],
                stdin=subprocess.DEVNULL,
                pass_fds=passed,
                start_new_session=True,
            )
        self.handle = psutil.Process(self._process.pid)

    @property
    def alive(self) -> bool:
        return not self._stopped and self._process.poll() is None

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
            return Failure(f"its process {self.close()}", "", None, CRASHED), None
        return result, footprint._replace(inherited=footprint.inherited - self._bare_bytes)

    def stop(self) -> None:
        """End its task, and take no other. Any thread may call this."""
        self._stopped = True
        if not self._for_commands:
            self._kill()
            return
        with suppress(OSError, ValueError):  # It may have been closed.
            self._lifeline.write(b"\0")

    def _kill(self) -> None:
        if self._process.returncode is None:  # or else its id may be another's by now
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> str:
        """End it, and say how it ended."""
        self._kill()
        code = self._process.wait()
        for stream in (self._stream, self._lifeline):
            with suppress(OSError):
                stream.close()
        return calls.ending(code)


class Pool:
    """A worker's idle processes. They outlast a run, so that the next one pays for no imports."""

    def __init__(self, worker: Any, for_commands: bool) -> None:
        self._worker, self._for_commands, self._lock = worker, for_commands, threading.Lock()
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
        return TaskProcess(self._setting, self._for_commands)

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
        del _pools[self._worker, self._for_commands]


_pools: dict[tuple[Any, bool], Pool] = {}


def pool_of(worker: Any, for_commands: bool) -> Pool:
    if (worker, for_commands) not in _pools:
        _pools[worker, for_commands] = Pool(worker, for_commands)
    return _pools[worker, for_commands]
