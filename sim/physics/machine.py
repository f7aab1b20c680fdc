"""One node's physics: load, heat, memory and energy over time, shared by the tasks that it runs.

Background load and failures come from the node's own random streams, whatever a strategy does.
So the machine works ahead of the simulation's clock. A node that runs one task at a time works out
a whole run as it starts, and needs one event. One that is shared stays a single stretch ahead, and
takes the rest of that stretch back if another task starts.
Constants in the common path are floats, which Python compares and multiplies with floats sooner.
"""

from collections.abc import Callable
from math import exp, inf
from operator import attrgetter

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
_KILL_S = 0.5  # how long a task that cannot fit lives


# A time in which load and memory are constant and the temperature has one closed form:
# its start, the die's and the board's rise then, the load, and the bytes of memory in use.
Stretch = tuple[float, float, float, float, float]


class Run:
    """An attempt at a task. Its sums and peaks are of the whole node, while it ran."""

    __slots__ = (
        "busy_s",
        "contention",
        "cores",
        "first",
        "heat",
        "kill_s",
        "left",
        "peak_memory_bytes",
        "peak_rise",
        "rate",
        "seconds",
        "status",
        "work",
    )

    rate: float  # work for each second at full clock, in the present stretch

    def __init__(self, work: Work, cores: float, contention: float, first: int) -> None:
        self.work, self.left, self.contention = work, work.work_s, contention
        self.cores = work.cores if work.cores < cores else cores
        self.first = first  # its first stretch, among the machine's
        self.kill_s = inf
        self.status = ""  # until it ends
        self.seconds = self.busy_s = self.heat = self.peak_memory_bytes = 0.0
        self.peak_rise = -inf


class Machine:
    """A node's state at `time_s`. While tasks run, that is when `settle` is next due."""

    def __init__(
        self,
        node: Node,
        ambient_c: float,
        stream: Callable[[int], Generator],
        contention: Callable[[str], float] | None = None,
    ) -> None:
        """`stream` gives the node's own random numbers for each purpose.

        `contention` gives that of each kind of task, on a node that is shared.
        """
        self._contention = contention
        self.node = node
        self.chip = Chip(node.heat, ambient_c, node.throttling)
        self.memory_bytes = float(node.memory_mib * MIB)
        self._limit_bytes = (node.memory_mib + node.swap_mib) * MIB
        self._speed = node.speed * node.clock_mhz / REFERENCE_MHZ
        self._cores = float(node.cores)
        self._idle_w, self._busy_w = node.idle_w, node.loaded_w - node.idle_w
        self.time_s = self.energy_j = self.busy_until_s = 0.0
        self.up = True
        self.runs: list[Run] = []
        self.stretches: list[Stretch] = []  # since it was last idle
        # Of the last stretch: the energy before it, the cycles to an end, and `_spend`'s answer.
        self._ahead = (0.0, 0.0, (0.0, 0.0, 0.0, 0.0))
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
        if self.runs or now < self.busy_until_s:
            begun = (stretch for stretch in reversed(self.stretches) if stretch[0] <= now)
            start_s, die, board, load, memory = next(begun, self.stretches[0])
            rise = Curve(self.chip, die, board, load).rise(now - start_s)
        else:
            self.idle_until(now)
            load, rise, memory = self._load, self._die + self._board, self._memory
        share = memory / self.memory_bytes
        return 100.0 * load, self.chip.idle_c + rise, 100.0 * share if share < 1.0 else 100.0

    def start(self, work: Work, now: float) -> None:
        """Add a task. While others run, `now` must be before `time_s`."""
        if self.runs:
            self._take_back(now)
        else:
            if self.time_s < now:
                self.idle_until(now)
            self.stretches = []
        contention = self._contention(work.task.kind) if self._contention else 0.0
        self.runs.append(Run(work, self._cores, contention, len(self.stretches)))
        self.work_ahead()

    def settle(self) -> list[Run]:
        """Give the runs that end at `time_s`, if any do. For the others, `work_ahead` is due."""
        self._account()
        ended, self.busy_until_s = self.runs, self.time_s
        self.runs = []
        for run in ended:
            if not run.left:
                run.status = COMPLETED
            elif self.time_s >= self.switch_s:
                run.status = NODE_FAILED
            elif self.time_s >= run.kill_s:
                run.status = OUT_OF_MEMORY
            else:
                self.runs.append(run)
        return [run for run in ended if run.status] if self.runs else ended

    def work_ahead(self) -> None:
        """Share out the cores and the memory, and run the next stretch at those rates."""
        runs = self.runs
        while True:
            cores = own_memory = 0.0
            for run in runs:
                cores += run.cores
                own_memory += run.work.memory_bytes
            demand = cores / self._cores + self._load
            load = demand if demand < 1.0 else 1.0
            memory = self._memory + own_memory
            if memory > self._limit_bytes:
                self._kill_largest()
            needed, stop_s = inf, self.switch_s
            for run in runs:
                rate = self._speed * run.cores * load / demand
                if run.contention:
                    rate /= 1 + run.contention * (len(runs) - 1)
                if memory > self.memory_bytes and run.work.memory_bytes:
                    rate /= 1 + _SWAP_PENALTY * (memory - self.memory_bytes) / own_memory
                run.rate = rate
                if run.left / rate < needed:
                    needed = run.left / rate
                if run.kill_s < stop_s:
                    stop_s = run.kill_s
            self.stretches.append((self.time_s, self._die, self._board, load, memory))
            self._ahead = _, _, spent = self.energy_j, needed, self._spend(load, needed, stop_s)
            if spent[1] >= needed or self.time_s >= stop_s or self._contention:
                return
            self._account()

    def _kill_largest(self) -> None:
        """As Linux does, until the rest fit. A task that is being killed gets no further."""
        living = [run for run in self.runs if run.kill_s == inf]
        living.sort(key=attrgetter("work.memory_bytes"))
        while self._memory + sum(run.work.memory_bytes for run in living) > self._limit_bytes:
            run = living.pop()
            run.left, run.kill_s = inf, self.time_s + _KILL_S

    def _take_back(self, now: float) -> None:
        """End the last stretch at `now` instead."""
        self.time_s, self._die, self._board, load, _ = self.stretches[-1]
        self.energy_j, needed, _ = self._ahead
        self._ahead = self.energy_j, needed, self._spend(load, needed, max(now, self.time_s))
        self._account()

    def _account(self) -> None:
        """Add the last stretch to each run."""
        _, _, _, load, memory = self.stretches[-1]
        seconds, cycles, peak_rise, heat = self._ahead[2]
        for run in self.runs:
            needed = run.left / run.rate
            run.left = (needed - cycles) * run.rate if needed > cycles else 0.0
            run.seconds += seconds
            run.busy_s += load * seconds
            run.heat += heat
            if peak_rise > run.peak_rise:
                run.peak_rise = peak_rise
            if memory > run.peak_memory_bytes:
                run.peak_memory_bytes = memory
        if self.time_s >= self._change_s:
            self._change_background()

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
