"""The heat model and its exact solution.

A chip's temperature is its idle temperature plus two rises, the die's and the board's. Each
follows the heat that the load makes, with its own time constant:

    d(rise)/dt = (full_rise × load^exponent × clock − rise) / time_constant

`clock`, a fraction of the full clock, is piecewise linear in temperature. On each piece the
system is therefore linear, and is solved in closed form: nothing is polled.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from math import exp, inf, log, sqrt

import scipy  # Its `optimize` is slow to load, and loads only once a chip throttles.

from sim.spec.hardware import Heat

# A piece is left only once its end is passed by this much, so that rounding cannot bounce back.
_OVERSHOOT_C = 1e-6


class Chip:
    """Thermal constants in a room, with a clock curve of (temperature, clock) knots."""

    def __init__(self, heat: Heat, ambient_c: float, curve: Sequence[tuple[float, float]]) -> None:
        self.idle_c = ambient_c + heat.idle_rise_c
        self.die_c, self.board_c = heat.die_rise_c, heat.board_rise_c
        self.die_rate, self.board_rate = 1 / heat.die_s, 1 / heat.board_s
        self.exponent = heat.load_exponent
        knots = [(temperature - self.idle_c, clock) for temperature, clock in curve]
        self.knots = [rise for rise, _ in knots]
        self._throttle_rise = self.knots[0] if knots else inf
        self.lowest_clock = knots[-1][1] if knots else 1.0
        # Each piece: its lowest and highest total rise, and clock = intercept − drop × rise.
        self.pieces = [(-inf, knots[0][0] + _OVERSHOOT_C if knots else inf, 1.0, 0.0)]
        for (low, first), (high, last) in pairwise([*knots, (inf, knots[-1][1])] if knots else []):
            drop = (first - last) / (high - low)
            self.pieces.append((low - _OVERSHOOT_C, high + _OVERSHOOT_C, first + drop * low, drop))

    def settled(self, load: float) -> tuple[float, float]:
        """The die's and the board's rise after a long time at `load`."""
        return self.advance(0.0, 0.0, load, 40 / self.board_rate)

    def coast(
        self, die: float, board: float, load: float, seconds: float
    ) -> tuple[float, float, float, float] | None:
        """The two rises after `seconds`, and the total's peak and integral, in the common case.

        None if the chip may throttle or the peak may lie between the ends; `Curve` handles those.
        """
        drive = load**self.exponent
        die_goal, board_goal = self.die_c * drive, self.board_c * drive
        fast, slow = die - die_goal, board - board_goal
        fast_end = fast * exp(-self.die_rate * seconds)
        slow_end = slow * exp(-self.board_rate * seconds)
        goal = die_goal + board_goal
        highest = goal + (fast if fast > 0.0 else fast_end) + (slow if slow > 0.0 else slow_end)
        if highest >= self._throttle_rise:
            return None
        first, last = fast + slow, fast_end + slow_end
        peak = goal + (first if first > last else last)
        if fast < 0.0 < slow:
            rising = -fast * self.die_rate > slow * self.board_rate
            if rising and -fast_end * self.die_rate < slow_end * self.board_rate:
                return None
        area = (
            goal * seconds + (fast - fast_end) / self.die_rate + (slow - slow_end) / self.board_rate
        )
        return die_goal + fast_end, board_goal + slow_end, peak, area

    def advance(self, die: float, board: float, load: float, seconds: float) -> tuple[float, float]:
        """The two rises after `seconds` at `load`."""
        if coasted := self.coast(die, board, load, seconds):
            return coasted[:2]
        while seconds > 0:
            curve = Curve(self, die, board, load)
            step = curve.valid_for(seconds)
            die, board = curve.rises(step)
            seconds -= step
        return die, board


class Curve:
    """The total rise, `steady + fast·exp(−fast_rate·t) + slow·exp(−slow_rate·t)`, at one load.

    It holds while the temperature stays on one piece of the clock curve: see `valid_for`.
    """

    __slots__ = (
        "die_fast",
        "die_slow",
        "die_steady",
        "drop",
        "fast",
        "fast_rate",
        "high",
        "low",
        "slow",
        "slow_rate",
        "steady",
        "steady_clock",
    )

    def __init__(self, chip: Chip, die: float, board: float, load: float) -> None:
        self.low, self.high, intercept, drop = chip.pieces[bisect_right(chip.knots, die + board)]
        drive: float = load**chip.exponent
        die_gain, board_gain = chip.die_c * drive, chip.board_c * drive
        self.drop = drop
        self.steady_clock = clock = intercept / (1 + drop * (die_gain + board_gain))
        self.die_steady = die_gain * clock
        self.steady = (die_gain + board_gain) * clock
        die -= die_gain * clock
        board -= board_gain * clock
        if not drop:
            self.fast_rate, self.slow_rate = chip.die_rate, chip.board_rate
            self.fast, self.slow, self.die_fast, self.die_slow = die, board, die, 0.0
            return
        # Throttling couples the two rises. Split them along the eigenvectors of [[a, b], [c, d]].
        b, c = drop * die_gain * chip.die_rate, drop * board_gain * chip.board_rate
        a, d = chip.die_rate + b, chip.board_rate + c
        gap = sqrt((a - d) ** 2 + 4 * b * c) or 1e-12
        self.fast_rate = (a + d + gap) / 2
        self.slow_rate = slow_rate = (a + d - gap) / 2
        self.die_fast = ((a - slow_rate) * die + b * board) / gap
        self.die_slow = die - self.die_fast
        self.fast = self.die_fast + (c * die + (d - slow_rate) * board) / gap
        self.slow = die + board - self.fast

    def rise(self, t: float) -> float:
        return (
            self.steady
            + self.fast * exp(-self.fast_rate * t)
            + self.slow * exp(-self.slow_rate * t)
        )

    def rises(self, t: float) -> tuple[float, float]:
        """The die's and the board's rise."""
        fast, slow = exp(-self.fast_rate * t), exp(-self.slow_rate * t)
        die = self.die_steady + self.die_fast * fast + self.die_slow * slow
        return die, self.steady + self.fast * fast + self.slow * slow - die

    def summary(self, t: float) -> tuple[float, float]:
        """The highest total rise from 0 to `t`, and its integral."""
        fast = self.fast * exp(-self.fast_rate * t)
        slow = self.slow * exp(-self.slow_rate * t)
        peak = self.steady + max(self.fast + self.slow, fast + slow)
        if self.fast < 0 < self.slow and 0 < (turn := self._turn()) < t:
            peak = self.rise(turn)
        area = (self.fast - fast) / self.fast_rate + (self.slow - slow) / self.slow_rate
        return peak, self.steady * t + area

    def cycles(self, t: float) -> float:
        """The clock's integral: how many seconds at full clock the first `t` seconds are worth."""
        if not self.drop:
            return self.steady_clock * t
        return self.steady_clock * t - self.drop * (self.summary(t)[1] - self.steady * t)

    def time_for(self, cycles: float, limit: float) -> float:
        """When `cycles` are done, given that they are by `limit`."""
        if not self.drop:
            return cycles / self.steady_clock
        return float(scipy.optimize.brentq(lambda t: self.cycles(t) - cycles, 0, limit, xtol=1e-12))

    def valid_for(self, limit: float) -> float:
        """How long the temperature stays on this piece of the clock curve, up to `limit`."""
        reach = abs(self.fast) + abs(self.slow)
        if self.low < self.steady - reach and self.steady + reach < self.high:
            return limit
        turn = self._turn()
        for start, end in pairwise((0.0, turn, limit) if 0 < turn < limit else (0.0, limit)):
            rise = self.rise(end)
            if not self.low <= rise <= self.high:
                edge = self.high if rise > self.high else self.low
                return float(
                    scipy.optimize.brentq(lambda t, c: self.rise(t) - c, start, end, (edge,), 1e-12)
                )
        return limit

    def _turn(self) -> float:
        """The time of the curve's one turning point; negative if it has none ahead."""
        if self.fast * self.slow >= 0:
            return -1.0
        ratio = -self.fast * self.fast_rate / (self.slow * self.slow_rate)
        return log(ratio) / (self.fast_rate - self.slow_rate) if ratio > 0 else -1.0
