"""Measuring a node, and the tasks that run on it, with psutil."""

import re
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import nan

import numpy as np
import psutil

from offload.execution.messages import Footprint, Usage
from offload.records import Readings
from offload.signals import statistics

# A disk's or a battery's thermometer says nothing of the processor.
_PROCESSOR = re.compile(r"cpu|soc|core|k\d+temp|zenpower|bcm2835|x86_pkg", re.IGNORECASE)
# The system counts CPU time in ticks of 10 ms, so a shorter span has no load worth the name.
_SHORTEST_S = 0.05


def temperature_c() -> float:
    """The processor's hottest sensor, or NaN if it has none."""
    try:
        chips = psutil.sensors_temperatures()
    except (AttributeError, OSError):  # only Linux and FreeBSD have the function
        return nan
    found = [s.current for name, chip in chips.items() if _PROCESSOR.search(name) for s in chip]
    return float(max(found, default=nan))


class _Counters:
    """The CPU time used up to one moment."""

    def __init__(self) -> None:
        times = psutil.cpu_times()._asdict()
        # Linux counts a guest's time twice.
        self.total = sum(seconds for name, seconds in times.items() if "guest" not in name)
        self.busy = self.total - times["idle"] - times.get("iowait", 0.0)
        self.own, self.time = time.process_time(), time.monotonic()


@dataclass(eq=False)
class Trace:
    """The samples that were taken during one task."""

    process: psutil.Process  # the one that runs it
    began: _Counters
    opening: Readings
    samples: list[Readings] = field(default_factory=list)
    peak_bytes: int = 0

    def add(self, readings: Readings) -> None:
        self.samples.append(readings)
        with suppress(psutil.Error):  # It may have crashed.
            self.peak_bytes = max(self.peak_bytes, self.process.memory_info().rss)


class Sensors:
    """Call `sample` at a steady pace, and `begin` and `end` around each task."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process = psutil.Process()
        self._cores = psutil.cpu_count() or 1
        self._counted = _Counters()
        self._traces: set[Trace] = set()
        self.readings: Readings = (nan, temperature_c(), psutil.virtual_memory().percent)

    def sample(self) -> None:
        with self._lock:
            self._read()
            for trace in self._traces:
                trace.add(self.readings)

    def begin(self, process: psutil.Process | None = None) -> Trace:
        """`process` runs the task; by default, this one does."""
        with self._lock:
            trace = Trace(process or self._process, self._read(), self.readings)
            self._traces.add(trace)
            return trace

    def end(self, trace: Trace, footprint: Footprint | None = None) -> Usage:
        peak_bytes, inherited_bytes, cpu_s = footprint[:3] if footprint else (0, 0, 0.0)
        with self._lock:
            now = self._read()
            trace.add(self.readings)
            self._traces.remove(trace)
            load = self._load(trace.began, now, cpu_s)
            if self._traces and now.time - trace.began.time < _SHORTEST_S:
                load = max(load, self.readings[0])  # which has its neighbours' share too
        # The load in a sample is that of the time before it, so the first is not the task's.
        samples = trace.samples
        cpu = [load] * 2 if len(samples) == 1 else [samples[0][0], *(row[0] for row in samples)]
        signals = np.array([trace.opening, *samples]).T
        signals[0] = cpu
        return Usage(
            load,
            float(signals[1].mean()),
            float(max(trace.peak_bytes, peak_bytes) - inherited_bytes) or nan,
            float(signals[1].max()),
            float(signals[2].max()),
            statistics(signals).ravel().tolist(),
        )

    def _read(self) -> _Counters:
        now, load = _Counters(), self.readings[0]
        if now.time - self._counted.time >= _SHORTEST_S:
            load, self._counted = self._load(self._counted, now), now
        self.readings = (load, temperature_c(), psutil.virtual_memory().percent)
        return now

    def _load(self, before: _Counters, after: _Counters, task_cpu_s: float = 0.0) -> float:
        """The node's load in percent; over a few ticks, the exact one of this and the task's."""
        seconds, total = after.time - before.time, after.total - before.total
        if seconds >= _SHORTEST_S and total > 0:
            share = (after.busy - before.busy) / total
        else:
            share = (after.own - before.own + task_cpu_s) / (max(seconds, 1e-9) * self._cores)
        return 100 * min(max(share, 0.0), 1.0)
