"""Measuring a node, and the task that runs on it, with psutil."""

import re
import threading
import time
from math import nan

import numpy as np
import psutil

from offload.execution.messages import Usage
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


class Sensors:
    """Call `sample` at a steady pace, and `begin` and `end` around each task."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process = psutil.Process()
        self._cores = psutil.cpu_count() or 1
        self._counted = self._began = _Counters()
        self._samples: list[Readings] | None = None
        self._peak_bytes = 0
        self.readings: Readings = (nan, temperature_c(), psutil.virtual_memory().percent)
        self._opening = self.readings

    def sample(self) -> None:
        with self._lock:
            self._sample()

    def begin(self) -> Readings:
        with self._lock:
            self._began = self._sample()
            self._samples, self._peak_bytes = [], 0
            self._opening = self.readings
            return self.readings

    def end(self) -> Usage:
        with self._lock:
            load = self._load(self._began, self._sample())
            samples, self._samples = self._samples or [], None
        # The load in a sample is that of the time before it, so the first is not the task's.
        cpu = [load] * 2 if len(samples) == 1 else [samples[0][0], *(row[0] for row in samples)]
        signals = np.array([self._opening, *samples]).T
        signals[0] = cpu
        return Usage(
            load,
            float(signals[1].mean()),
            float(self._peak_bytes),
            float(signals[1].max()),
            float(signals[2].max()),
            statistics(signals).ravel().tolist(),
        )

    def _sample(self) -> _Counters:
        now, load = _Counters(), self.readings[0]
        if now.time - self._counted.time >= _SHORTEST_S:
            load, self._counted = self._load(self._counted, now), now
        self.readings = (load, temperature_c(), psutil.virtual_memory().percent)
        if self._samples is not None:
            self._samples.append(self.readings)
            self._peak_bytes = max(self._peak_bytes, self._process.memory_info().rss)
        return now

    def _load(self, before: _Counters, after: _Counters) -> float:
        """The node's load in percent; over a few ticks, this process's, which is exact."""
        seconds, total = after.time - before.time, after.total - before.total
        if seconds >= _SHORTEST_S and total > 0:
            share = (after.busy - before.busy) / total
        else:
            share = (after.own - before.own) / (max(seconds, 1e-9) * self._cores)
        return 100 * min(max(share, 0.0), 1.0)
