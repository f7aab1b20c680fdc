"""How one node heats and cools: a lumped RC model, fitted to its temperature at each task's start.

The chip follows the tasks' load within seconds, and the board takes minutes:

    dT/dt = chip_rise_c × dL/dt + heating × load + drift − cooling × T

A load is the share of the CPU that is busy, to the power `exponent`. L is the load, lagged by
the time constant `chip_s`.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import exp, expm1
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from offload.problems.arrays import Floats

_CHIP_S, _EXPONENTS = (0.5, 1.5, 3.0, 4.5, 7.0, 12.0), (0.7, 1.0)  # tried in a fit
_LONGEST_STEP_S = 120.0  # between two readings; over a longer one the background is unknown
_FEWEST_STEPS, _MEMORY = 24, 100  # older steps count for less, since a fan may stop
_SENSOR_S = 0.5  # an error grows with the root of the time, as if it had begun this long ago
_CHANGE_SD = 0.08  # as a share of a forecast change, for the errors of the fit and of the runtime
_FOREVER_S = 1e6


class Sample(NamedTuple):
    """One attempt on the node. Shares of the CPU are from 0 to 1."""

    start_s: float
    seconds: float
    start_c: float
    background: float  # as it started
    busy: float  # the whole node's mean while it ran
    co_runners: float


class State(NamedTuple):
    """Numbers, or arrays that broadcast."""

    temperature_c: Any
    lagged: Any  # L
    background: float


class HeatModel(NamedTuple):
    chip_s: float
    exponent: float
    chip_rise_c: float
    heating: float
    drift: float
    cooling: float
    error_c: float  # after a second

    @classmethod
    def fit(cls, samples: Sequence[Sample]) -> HeatModel | None:
        """Weighted least squares on the steps between starts. None if those are too few."""
        table = Sample(*np.array(sorted(samples)).reshape(-1, len(Sample._fields)).T)
        step_s, start_c = np.diff(table.start_s), np.asarray(table.start_c)
        usable = (step_s > 0) & (step_s < _LONGEST_STEP_S)
        if usable.sum() < _FEWEST_STEPS:
            return None
        recency = usable * np.exp(-np.arange(len(step_s))[::-1] / _MEMORY)
        weights, fits = np.sqrt(recency / recency.sum() / (step_s + _SENSOR_S)), []
        for exponent in _EXPONENTS:
            integral = np.diff(_lagged(table, exponent, _FOREVER_S)) * _FOREVER_S  # of the load
            for chip_s in _CHIP_S:
                change = np.diff(_lagged(table, exponent, chip_s))
                columns = np.array([change, integral, step_s, -step_s * _midway(start_c)])
                rates, norm = optimize.nnls((columns * weights).T, np.diff(start_c) * weights)
                fits.append(cls._make((chip_s, exponent, *rates.tolist(), float(norm))))
        return min(fits, key=lambda fit: fit.error_c)

    def lagged(self, sample: Sample, now_s: float) -> float:
        """What an attempt that has ended still adds to L."""
        since_s = max(now_s - sample.start_s - sample.seconds, 0.0)
        kept = -expm1(-sample.seconds / self.chip_s) * exp(-since_s / self.chip_s)
        return max(float(_own_load(sample, self.exponent)), 0.0) * kept

    def after(self, state: State, share: Any, seconds: Any) -> State:
        """After tasks that want `share` of the CPU have run for `seconds`."""
        load = np.minimum(state.background + share, 1.0) ** self.exponent
        change = (load - state.lagged) * -np.expm1(-seconds / self.chip_s)
        rate = self.heating * load + self.drift - self.cooling * state.temperature_c
        cooling = max(self.cooling, 1 / _FOREVER_S)
        board_c = rate * -np.expm1(-cooling * seconds) / cooling
        temperature_c = state.temperature_c + self.chip_rise_c * change + board_c
        return State(temperature_c, state.lagged + change, state.background)

    def sd_c(self, seconds: Any, change_c: Any = 0.0) -> Any:
        """Of a forecast that far ahead."""
        return (self.error_c**2 * (seconds + _SENSOR_S) + (_CHANGE_SD * change_c) ** 2) ** 0.5


def _own_load(sample: Sample, exponent: float) -> Any:
    return (sample.busy**exponent - sample.background**exponent) / (1 + sample.co_runners)


def _lagged(table: Sample, exponent: float, lag_s: float) -> Floats:
    """L at each start: the sum of the responses to each step up or down in the load."""
    times_s, background = np.asarray(table.start_s), np.asarray(table.background**exponent)
    between = np.where(np.diff(times_s) < _LONGEST_STEP_S, _midway(background), background[1:])
    loads = np.hstack([_own_load(table, exponent), background[0], between]).clip(min=1e-9)
    starts_s = np.hstack([times_s, times_s[0] - _LONGEST_STEP_S, times_s[:-1]])

    def responses(steps_s: Any) -> Floats:
        order = np.argsort(steps_s)
        past = np.searchsorted(steps_s[order], times_s, "right")
        logs = np.logaddexp.accumulate(np.log(loads[order]) + steps_s[order] / lag_s)
        pending = np.exp(np.append(-np.inf, logs)[past] - times_s / lag_s)
        return np.asarray(np.append(0.0, np.cumsum(loads[order]))[past] - pending)

    return responses(starts_s) - responses(np.hstack([times_s + table.seconds, times_s]))


def _midway(values: Any) -> Floats:
    return np.asarray((values[1:] + values[:-1]) / 2)
