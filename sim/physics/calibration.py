"""Fitting the heat model to a log of load and temperature."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares

from offload.errors import InputError, suggest
from sim.physics.heat import Chip
from sim.spec.hardware import BOARDS, Heat

Floats = NDArray[np.float64]

MIN_READINGS = 30
# idle rise, die rise, log die_s, board rise, log(board_s / die_s), exponent, and the two rises at
# the first row. The last two matter: a board that starts warm takes minutes to forget it.
_LOWER = (0.0, 0.0, -3.0, 0.0, 0.5, 0.2, -30.0, -100.0)
_UPPER = (150.0, 100.0, 5.0, 200.0, 9.0, 3.0, 60.0, 150.0)
_BOARD_RATIOS = (2.5, 4.5)  # a start for boards with a fan, and one for boards without


@dataclass(frozen=True)
class Calibration:
    """A heat model fitted to a node's log, with the temperatures that it gives there."""

    heat: Heat
    simulated_c: Floats  # one for each row, run open-loop from the first
    rmse_c: float  # over the rows that have a temperature


def calibrate(
    time_s: ArrayLike,
    load_percent: ArrayLike,
    temperature_c: ArrayLike,
    *,
    board: str = "pi3b",
    ambient_c: float = 25.0,
) -> Calibration:
    """Fit by least squares on the open-loop error, with the board's throttling.

    A row's load is the mean since the row before. Rows whose temperature is NaN are simulated
    but not fitted. A reading's weight grows with its place in the log, because a case goes on
    warming through for longer than two time constants can follow, and the settled node is the
    one that is simulated.
    """
    if board not in BOARDS:
        raise InputError(f"unknown board {board!r}; {suggest(board, list(BOARDS))}")
    times, loads, measured = (_floats(column) for column in (time_s, load_percent, temperature_c))
    _check(times, loads, measured, ambient_c)
    known = np.flatnonzero(~np.isnan(measured))
    rows = list(zip(np.diff(times, prepend=times[0]).tolist(), (loads / 100).tolist(), strict=True))
    fitted_rows = rows[: known[-1] + 1]
    scales = np.sqrt(np.arange(1, len(known) + 1) / len(known))

    def run(values: Floats, steps: Sequence[tuple[float, float]]) -> Floats:
        chip = Chip(_heat(values), ambient_c, BOARDS[board]["throttling"])
        die, rest = values[6:].tolist()
        rises = []
        for seconds, load in steps:
            die, rest = chip.advance(die, rest, load, seconds)
            rises.append(die + rest)
        return np.array(rises, np.float64) + chip.idle_c

    def errors(values: Floats) -> Floats:
        return np.asarray(scales * (run(values, fitted_rows)[known] - measured[known]))

    idle = float(np.clip(np.nanmin(measured) - ambient_c, 0.1, 149))
    fits = [
        least_squares(
            errors,
            (idle, 8.0, 1.2, 20.0, ratio, 1.0, 0.0, 0.0),
            bounds=(_LOWER, _UPPER),
            x_scale="jac",
            ftol=1e-6,
        )
        for ratio in _BOARD_RATIOS
    ]
    best = min(fits, key=lambda fit: fit.cost)
    heat = _heat(best.x)
    if heat.board_s > (times[known[-1]] - times[known[0]]) / 2:
        warnings.warn(
            f"the board's time constant ({heat.board_s:.0f} s) is over half the length of the "
            "log, so board_rise_c is a guess; log for longer",
            stacklevel=2,
        )
    simulated = run(best.x, rows)
    return Calibration(heat, simulated, float(np.sqrt(np.nanmean((simulated - measured) ** 2))))


def _heat(values: Floats) -> Heat:
    idle, die, log_die_s, board, log_ratio, exponent = values[:6].tolist()
    return Heat(
        idle_rise_c=idle,
        die_rise_c=die,
        die_s=np.exp(log_die_s),
        board_rise_c=board,
        board_s=np.exp(log_die_s + log_ratio),
        load_exponent=exponent,
    )


def _floats(column: Any) -> NDArray[np.float64]:
    """What is masked is missing."""
    return np.where(np.ma.getmaskarray(column), np.nan, np.asarray(column, dtype=float))


def first_fault(times: Floats, loads: Floats, measured: Floats) -> tuple[str, int, str] | None:
    """The column, position and nature of the first value that cannot be right."""
    faults = [
        ("time", "a time is needed", ~np.isfinite(times)),
        ("time", "earlier than the row before; sort the log", np.diff(times, prepend=-np.inf) < 0),
        ("load", "give 0 to 100 percent of the whole CPU", ~((loads >= 0) & (loads <= 100))),
        ("temperature", "outside -40 to 150; give °C", (measured < -40) | (measured > 150)),
    ]
    return next(((name, int(at.argmax()), what) for name, what, at in faults if at.any()), None)


def _check(times: Floats, loads: Floats, measured: Floats, ambient_c: float) -> None:
    if not times.shape == loads.shape == measured.shape or times.ndim != 1:
        raise InputError("time, load and temperature need one value each for every row")
    if fault := first_fault(times, loads, measured):
        raise InputError(f"{fault[0]}, row {fault[1] + 1}: {fault[2]}")
    if not -60 <= ambient_c <= 100:
        raise InputError(f"the room's temperature must be from -60 to 100 °C, not {ambient_c}")
    known = ~np.isnan(measured)
    if known.sum() < MIN_READINGS:
        raise InputError(f"a fit needs {MIN_READINGS} temperatures, and there are {known.sum()}")
    if np.ptp(times[known]) == 0:
        raise InputError("every row has the same time")
    if np.ptp(loads[: np.flatnonzero(known)[-1] + 1]) < 5:
        raise InputError(
            "the load varies by less than 5 percentage points, which says nothing of its heat; "
            "give it in percent, from a log under changing load"
        )
    if not np.nanmin(measured) >= ambient_c:
        raise InputError(
            f"the log falls to {np.nanmin(measured):g} °C, below the room's {ambient_c:g} °C; "
            "give the room's temperature"
        )
