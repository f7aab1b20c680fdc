"""What a node's monitor samples while a task runs, and the statistics kept of it."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from offload.signals import statistics
from sim.physics.heat import Curve
from sim.physics.machine import Machine, Stretch

_PERIOD_S = 0.25
_SAMPLES = (4, 400)  # the fewest and the most for one task
_NOISE = np.array([[2.0], [0.3], [0.2]])  # CPU %, °C, memory %
_SENSOR_STEP_C = 0.538  # the resolution of a Pi 3's thermometer


class Signals:
    """Those of a task that has ended. Only the noise is drawn before they are read."""

    def __init__(
        self, machine: Machine, stretches: list[Stretch], end_s: float, rng: np.random.Generator
    ) -> None:
        self._machine, self._stretches = machine, stretches
        self._seconds = end_s - stretches[0][0]
        count = min(max(round(self._seconds / _PERIOD_S), _SAMPLES[0]), _SAMPLES[1])
        self._noise = rng.standard_normal((3, count))

    @cached_property
    def statistics(self) -> list[float]:
        """In the order of `offload.records.PREVIOUS`."""
        stretches, chip, count = self._stretches, self._machine.chip, self._noise.shape[1]
        starts = [stretch[0] for stretch in stretches]
        curves = [Curve(chip, die, board, load) for _, die, board, load, _ in stretches]
        rows = []
        for step in range(1, count + 1):
            time = starts[0] + self._seconds * step / count
            index = max(0, bisect_left(starts, time) - 1)
            start, _, _, load, memory = stretches[index]
            temperature = chip.idle_c + curves[index].rise(time - start)
            rows.append((100 * load, temperature, 100 * memory / self._machine.memory_bytes))
        signals = np.array(rows).T + _NOISE * self._noise
        signals[1] = np.round(signals[1] / _SENSOR_STEP_C) * _SENSOR_STEP_C
        signals[::2] = signals[::2].clip(0, 100)
        flat: list[float] = statistics(signals).ravel().tolist()
        return flat
