"""The compiled loops that add errors to scenarios. Arrays are (rows, draws) or (groups, draws).

`errors.Error.values` gives the same numbers, but makes an array of that size at each step.
"""

import numpy as np

from bsmrmr.compiling import kernel
from offload.forecast.arrays import Floats, Ints
from offload.forecast.levels.noise import SCORES

_MIDDLE, _LAST = np.float32(len(SCORES) / 2), np.float32(len(SCORES) - 1)
_STEPS_A_SCORE = np.float32(1 / (SCORES[1] - SCORES[0]))


@kernel()
def add_normal(out: Floats, sds: Floats, normals: Floats, groups: Ints) -> None:
    for row in range(len(out)):
        target, normal, sd = out[row], normals[groups[row]], sds[row, 0]
        for draw in range(len(target)):
            target[draw] += sd * normal[draw]


@kernel(fastmath=True)
def add_resampled(
    out: Floats,
    sds: Floats,
    normals: Floats,
    groups: tuple[Ints, Ints],
    table: Floats,
    lines: Ints,
) -> None:
    """A row's standard normal is the sum of the `normals` of its two `groups`."""
    places = np.empty(out.shape[1], np.uint32)
    for row in range(len(out)):
        first, second = normals[groups[0][row]], normals[groups[1][row]]
        for draw in range(len(places)):
            place = (first[draw] + second[draw]) * _STEPS_A_SCORE + _MIDDLE
            places[draw] = np.int32(min(max(place, np.float32(0)), _LAST))
        target, sd, body, rest = out[row], sds[row, 0], table[0, lines[row]], table[1, lines[row]]
        for draw in range(len(places)):
            target[draw] += sd * body[places[draw]] + rest[places[draw]]
