"""A process that runs shell commands, one at a time, and answers for all that they start.

On Linux it adopts their orphans, so a daemon too is measured, and ends with its command.
"""

import ctypes
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from math import inf
from typing import BinaryIO

import psutil

from offload.execution.calls import ending, kill_when_closed, send
from offload.execution.messages import (
    FAILED,
    INTERRUPTED,
    SLOWDOWN,
    TIMED_OUT,
    Command,
    Failure,
    Footprint,
)

_PR_SET_CHILD_SUBREAPER = 36
_GRACE_S = 1.0  # from the shell's end to SIGTERM for what it left, and from SIGTERM to SIGKILL
_SAMPLE_S = 0.05
_SAMPLING_SHARE = 0.02  # of a core; a sample costs more on a machine with more processes
_TAIL_BYTES, _TAIL_LINES = 4000, 20
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def serve(channel: int, lifeline: int) -> None:
    """As `calls.serve`. A byte on the lifeline ends the command, and its closing kills it."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    stream = socket.socket(fileno=channel).makefile("rwb")
    send(stream, resident := psutil.Process().memory_info().rss)
    with suppress(EOFError, ConnectionError):
        while True:
            attempt = _Attempt(pickle.loads(pickle.load(stream)[0]), woken, lifeline)
            send(stream, attempt.run())
            send(stream, Footprint(attempt.peak, resident, attempt.cpu_s, attempt.leftovers))


class _Attempt:
    def __init__(self, command: Command, woken: int, lifeline: int) -> None:
        self._command, self._woken, self._lifeline = command, woken, lifeline
        self._began = time.monotonic()
        self._signal_at, self._signal = self._began + command.timeout_s, signal.SIGTERM
        self._stopped: str | None = None  # the status, if it is not left to end by itself
        self._tails: dict[int, bytes] = {}  # by pipe: of the output, and of the error output
        self.peak, self.cpu_s, self.leftovers = 0, 0.0, 0

    def run(self) -> bytes | Failure:
        command = self._command
        try:
            with ExitStack() as stack:
                self._follow(stack.enter_context(command.log.open("ab")), self._start(stack))
        except OSError as error:
            return Failure(f"could not run, or not be logged: {error}", "", None)
        if self._stopped == TIMED_OUT:
            return self._failure(f"timed out after {command.timeout_s:g} s", TIMED_OUT)
        if self._stopped:
            return self._failure("was interrupted", INTERRUPTED)
        if self._shell.returncode:
            return self._failure(ending(self._shell.returncode))
        left_s = self._began + float(os.environ.get(SLOWDOWN, 0)) * self.cpu_s - time.monotonic()
        select.select([self._lifeline], [], [], max(0.0, left_s))
        return pickle.dumps(command.log)

    def _start(self, stack: ExitStack) -> list[int]:
        """Gives the pipes of its output. Leaving the `stack` kills whatever is still running."""
        # The command inherits one end, so its group dies even if this process is killed.
        tether, held = os.pipe()
        stack.callback(os.close, held)
        stack.callback(os.close, tether)
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", "--", self._command.text],
            cwd=self._command.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=[tether],
            process_group=0,
        )
        stack.enter_context(self._shell)
        stack.callback(self._kill)
        kill_when_closed(tether, self._shell.pid)
        pipes = filter(None, (self._shell.stdout, self._shell.stderr))
        self._tails = {pipe.fileno(): b"" for pipe in pipes}
        return list(self._tails)

    def _follow(self, log: BinaryIO, pipes: list[int]) -> None:
        """Copy the output and take samples, until the whole tree has ended."""
        sample_at, signs = self._began + _SAMPLE_S, [self._woken, self._lifeline]
        while self._reap():
            if time.monotonic() >= self._signal_at:
                self._escalate()
            if time.monotonic() >= sample_at:
                sample_at = time.monotonic() + max(_SAMPLE_S, self._sample() / _SAMPLING_SHARE)
            wait_s = max(0.0, min(sample_at, self._signal_at) - time.monotonic())
            for ready in select.select([*pipes, *signs], [], [], wait_s)[0]:
                if ready in pipes:
                    self._copy(ready, log, pipes)
                elif not os.read(ready, 4096):
                    # The worker is gone, and the task is about to start on another.
                    self._stopped = INTERRUPTED
                    return
                elif ready == self._lifeline and self._signal == signal.SIGTERM:
                    self._stopped, self._signal_at = INTERRUPTED, -inf
        for ready in select.select(pipes, [], [], 0)[0]:
            self._copy(ready, log, pipes)

    def _copy(self, pipe: int, log: BinaryIO, pipes: list[int]) -> None:
        if not (block := os.read(pipe, 1 << 20)):  # which is all that a pipe can hold
            pipes.remove(pipe)
        self._tails[pipe] = (self._tails[pipe] + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        log.write(block)
        log.flush()

    def _reap(self) -> bool:
        """Account for the processes that have ended, and say whether any is left."""
        with suppress(ChildProcessError):
            while (ended := os.wait4(-1, os.WNOHANG))[0]:
                pid, status, usage = ended
                self.cpu_s += usage.ru_utime + usage.ru_stime
                self.peak = max(self.peak, usage.ru_maxrss * _MAXRSS_BYTES)
                if pid == self._shell.pid:
                    self._shell.returncode = os.waitstatus_to_exitcode(status)
                    self._signal_at = min(self._signal_at, time.monotonic() + _GRACE_S)
            return True
        return False

    def _sample(self) -> float:
        """Gives the CPU time that it took."""
        began, total = time.process_time(), 0
        for process in _descendants():
            with suppress(psutil.Error):
                total += process.memory_info().rss
        self.peak = max(self.peak, total)
        return time.process_time() - began

    def _escalate(self) -> None:
        signalled = _send_to_all(self._signal)
        if not self._stopped and self._shell.returncode is None:
            self._stopped = TIMED_OUT
        elif not self._stopped:
            self.leftovers = max(self.leftovers, signalled)
        wait_s = _GRACE_S if self._signal == signal.SIGTERM else _SAMPLE_S
        self._signal_at, self._signal = time.monotonic() + wait_s, signal.SIGKILL

    def _kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):  # where orphans are not adopted
            os.killpg(self._shell.pid, signal.SIGKILL)
        while self._reap():
            _send_to_all(signal.SIGKILL)
            time.sleep(_SAMPLE_S / 10)

    def _failure(self, what: str, status: str = FAILED) -> Failure:
        output, errors = (tail.decode(errors="replace").rstrip() for tail in self._tails.values())
        details = f"Its log is {self._command.log}"
        if lines := (errors or output).splitlines()[-_TAIL_LINES:]:
            details += f", and its {'error ' * bool(errors)}output ends with:"
        return Failure(what, "\n  ".join([details, *lines]), None, status)


def _descendants() -> list[psutil.Process]:
    found: list[psutil.Process] = psutil.Process().children(recursive=True)
    return found


def _send_to_all(number: int) -> int:
    """Gives how many processes there were."""
    for process in (found := _descendants()):
        with suppress(psutil.Error):
            process.send_signal(number)
    return len(found)
