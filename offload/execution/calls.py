"""Calling a pickled task, in the worker's own process or in one that `processes` has started."""

import ctypes
import gc
import os
import pickle
import re
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import cloudpickle
import psutil

from offload.execution.messages import Failure, Footprint
from offload.runtime.rules import raised

_LEFTOVER_BYTES = 2**23  # a task that leaves more behind is worth a collection of garbage


def call(pickled: list[bytes]) -> bytes | Failure:
    """The pickled output of a function and its arguments. They are freed as they are loaded."""
    doing = "could not be loaded, with its inputs: unpickling "
    try:
        task, *arguments = [pickle.loads(pickled.pop(0)) for _ in range(len(pickled))]
        doing = ""
        output = task(*arguments)
        doing = "gave an output that cannot be sent: pickling "
        result: bytes = cloudpickle.dumps(output)
    except BaseException as error:  # sys.exit() in a task is a failure like any other
        details = f"On the worker:\n{traceback.format_exc()}"
        return Failure(doing + raised(error), details, _pickled(error))
    return result


def send(stream: BufferedIOBase, message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def serve(channel: int, lifeline: int) -> None:
    """The life of a task process. The arguments are file descriptors.

    It sends the size of a bare interpreter, and then answers each call with its result and, once
    that is freed, its `Footprint`.
    """
    _end_with_worker(lifeline)
    # A process that a task starts must not hold the channel open, or a crash would go unnoticed.
    os.set_inheritable(channel, False)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, channel, inheritable=False))
    stream, process = socket.socket(fileno=channel).makefile("rwb"), psutil.Process()
    trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)  # only glibc has it
    resident = process.memory_info().rss
    send(stream, resident)
    with suppress(EOFError, ConnectionError):
        while True:
            before, used_s, exact = resident, time.process_time(), _reset_peak()
            send(stream, call(pickle.load(stream)))
            peak = _peak_bytes() if exact else process.memory_info().rss
            # Freed memory that stayed resident would hide what the next task takes.
            if process.memory_info().rss > before + _LEFTOVER_BYTES:
                gc.collect()
            trim(0)
            resident = process.memory_info().rss
            send(stream, Footprint(peak, before, time.process_time() - used_s))


def _reset_peak() -> bool:
    """Linux keeps a process's true peak, which samples could miss. False on other systems."""
    with suppress(OSError):
        return bool(Path("/proc/self/clear_refs").write_bytes(b"5"))
    return False


def _peak_bytes() -> int:
    found = re.search(rb"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes())
    return 1024 * int(found[1]) if found else 0


def ending(code: int) -> str:
    """How a process ended, in words."""
    if code >= 0:
        return f"exited with code {code}"
    return f"got signal {-code} ({signal.strsignal(-code)})"


def kill_when_closed(pipe: int, group: int) -> None:
    """Have Linux kill a process group when the pipe's other end closes. Elsewhere, do nothing."""
    if sys.platform == "linux":
        import fcntl

        with suppress(ProcessLookupError):
            fcntl.fcntl(pipe, fcntl.F_SETOWN, -group)
        fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)


def _end_with_worker(lifeline: int) -> None:
    """Kill this process group when the pipe closes, as it does however the worker ends."""
    # The kernel's signal comes even while a task holds the interpreter lock.
    kill_when_closed(lifeline, os.getpid())
    if sys.platform != "linux":

        def watch() -> None:
            os.read(lifeline, 1)
            os.killpg(os.getpid(), signal.SIGKILL)

        threading.Thread(target=watch, daemon=True).start()


def _pickled(error: BaseException) -> bytes | None:
    try:
        pickled: bytes = cloudpickle.dumps(error)
    except Exception:
        return None
    return pickled
