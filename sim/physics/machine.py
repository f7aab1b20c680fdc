"""One node's physics: load, heat, memory and energy over time.

Background load and failures come from the node's own random streams, whatever a strategy does.
So a lone task's whole run can be worked out as it starts, and needs one event, at its end.
`SharedMachine` gives the same result for it, but more slowly.
Constants in the common path are floats, which Python compares and multiplies with floats sooner.
"""

from collections.abc import Callable
from math import exp, inf

from numpy.random import Generator

from offload.records import COMPLETED, NODE_FAILED
from sim.physics.heat import Chip, Curve
from sim.spec.hardware import REFERENCE_MHZ
from sim.spec.testbed import Node
from sim.spec.work import MIB, Work

OUT_OF_MEMORY = "out_of_memory"

_CPU_CONCENTRATION = 8.0  # of the beta distribution of background CPU levels
_MEMORY_SPREAD = 0.08  # the coefficient of variation of background memory levels
_SWAP_PENALTY = 10.0  # a page in swap costs this many times more than one in memory
KILL_S = 0.5  # how long a task that cannot fit lives


# A time in which load and memory are constant and the temperature has one closed form:
# its start, the die's and the board's rise then, the load, and the bytes of memory in use.
Stretch = tuple[float, float, float, float, float]

# What became of an attempt at a task: its status, its end, the node's mean CPU in percent, its mean
# and its peak temperature, and its peak bytes of memory. A plain tuple is far quicker to make.
Run = tuple[str, float, float, float, float, float]


class Machine:
    """A node's state at `time_s`, which is the end of its task while it runs one."""

    def __init__(self, node: Node, ambient_c: float, stream: Callable[[int], Generator]) -> None:
        """`stream` gives the node's own random numbers for each purpose."""
        self.node = node
        self.chip = Chip(node.heat, ambient_c, node.throttling)
        self.memory_bytes = float(node.memory_mib * MIB)
        self._limit_bytes = (node.memory_mib + node.swap_mib) * MIB
        self._speed = node.speed * node.clock_mhz / REFERENCE_MHZ
        self._cores = float(node.cores)
        self._idle_w, self._busy_w = node.idle_w, node.loaded_w - node.idle_w
        self.time_s = self.energy_j = self.busy_until_s = 0.0
        self.up = True
        self.stretches: list[Stretch] = []  # of its latest task
        self._load = self._memory = 0.0
        self.switch_s = self._change_s = inf
        if node.failures:
            self._spells = stream(1)
            self.switch_s = self._spells.exponential(node.failures.up_s)
        if node.background.cpu_percent or node.background.memory_mib:
            self._levels, self._change_s = stream(0), 0.0
            self._change_background()
        self._die, self._board = self.chip.settled(node.background.cpu_percent / 100)

    def change_speed(self, factor: float) -> None:
        """Only while no task runs."""
        self._speed *= factor

    def switch(self) -> None:
        """Fail, or return, at `switch_s`, and draw the time of the next switch."""
        failures = self.node.failures
        assert failures is not None
        self.idle_until(self.switch_s)
        self.up = not self.up
        self.switch_s += self._spells.exponential(failures.up_s if self.up else failures.down_s)

    def idle_until(self, now: float) -> None:
        while self.time_s < now:
            if self._load or self._change_s <= now:
                self._spend(self._load if self.up else 0.0, inf, now)
                if self.time_s >= self._change_s:
                    self._change_background()
                continue
            # With no load there is no heat for throttling to cut, so both rises simply decay.
            seconds, self.time_s = now - self.time_s, now
            self._die *= exp(-self.chip.die_rate * seconds)
            self._board *= exp(-self.chip.board_rate * seconds)
            if self.up:
                self.energy_j += self._idle_w * seconds

    def read(self, now: float) -> tuple[float, float, float]:
        """CPU in percent, temperature in °C and memory in percent."""
        if now < self.busy_until_s:
            begun = (stretch for stretch in reversed(self.stretches) if stretch[0] <= now)
            start_s, die, board, load, memory = next(begun, self.stretches[0])
            rise = Curve(self.chip, die, board, load).rise(now - start_s)
        else:
            self.idle_until(now)
            load, rise, memory = self._load, self._die + self._board, self._memory
        share = memory / self.memory_bytes
        return 100.0 * load, self.chip.idle_c + rise, 100.0 * share if share < 1.0 else 100.0

    def run(self, work: Work, now: float) -> Run:
        """Run a task from `now` until it ends, is killed, or the node fails."""
        if self.time_s < now:
            self.idle_until(now)
        self.stretches = stretches = []
        left, cores, own_memory = work.work_s, work.cores, work.memory_bytes
        if cores > self._cores:
            cores = self._cores
        stop_s, status = self.switch_s, NODE_FAILED
        total = busy = heat = peak_memory = 0.0
        peak = -inf
        while True:
            demand = cores / self._cores + self._load
            load = demand if demand < 1.0 else 1.0
            memory = self._memory + own_memory
            rate = self._speed * cores * load / demand
            if memory > self.memory_bytes and own_memory:
                rate /= self._swap_slowdown(own_memory)
                if memory > self._limit_bytes:
                    left = inf
                    if self.time_s + KILL_S < stop_s:
                        stop_s, status = self.time_s + KILL_S, OUT_OF_MEMORY
            stretches.append((self.time_s, self._die, self._board, load, memory))
            needed = left / rate
            seconds, cycles, highest, area = self._spend(load, needed, stop_s)
            if self.time_s >= self._change_s:
                self._change_background()
            total += seconds
            busy += load * seconds
            heat += area
            if highest > peak:
                peak = highest
            if memory > peak_memory:
                peak_memory = memory
            if cycles >= needed:
                status = COMPLETED
                break
            if self.time_s >= stop_s:
                break
            left = (needed - cycles) * rate
        self.busy_until_s, idle_c = self.time_s, self.chip.idle_c
        load, rise = (busy / total, heat / total) if total > 1e-6 else (load, peak)
        return status, self.time_s, 100.0 * load, idle_c + rise, idle_c + peak, peak_memory

    def _swap_slowdown(self, own_memory: float) -> float:
        """Of tasks that together use `own_memory`, and overfill the node."""
        return 1 + _SWAP_PENALTY * (self._memory + own_memory - self.memory_bytes) / own_memory

    def _spend(self, load: float, needed: float, end: float) -> tuple[float, float, float, float]:
        """Go on until `needed` cycles are done, `end`, or a change in background or throttling.

        Gives the seconds, the cycles (seconds at full clock), the peak rise and its integral.
        """
        if self._change_s < end:
            end = self._change_s
        limit = end - self.time_s
        seconds = cycles = needed if needed < limit else limit
        if coasted := self.chip.coast(self._die, self._board, load, seconds):
            self._die, self._board, peak, area = coasted
        else:
            curve = Curve(self.chip, self._die, self._board, load)
            # No task outlasts its work at the lowest clock, which gives the searches an end.
            seconds = curve.valid_for(min(limit, 1.000001 * needed / self.chip.lowest_clock))
            if (cycles := curve.cycles(seconds)) >= needed:
                seconds, cycles = curve.time_for(needed, seconds), needed
            self._die, self._board = curve.rises(seconds)
            peak, area = curve.summary(seconds)
        if self.up:
            self.energy_j += self._idle_w * seconds + self._busy_w * load * cycles
        self.time_s = end if seconds >= limit else self.time_s + seconds
        return seconds, cycles, peak, area

    def _change_background(self) -> None:
        background, rng = self.node.background, self._levels
        if mean := background.cpu_percent / 100:
            self._load = rng.beta(mean * _CPU_CONCENTRATION, (1 - mean) * _CPU_CONCENTRATION)
        level = background.memory_mib * MIB * rng.gamma(_MEMORY_SPREAD**-2, _MEMORY_SPREAD**2)
        self._memory = min(level, self.memory_bytes)
        self._change_s += rng.exponential(background.change_s)
