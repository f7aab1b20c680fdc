"""What the searches' inner loops share: cheap random numbers, and copying of arrays."""

import numpy as np
from numpy.typing import NDArray

from bsmrmr.compiling import inner
from offload.problems.arrays import Ints

Stream = NDArray[np.uint64]


def new_stream(generator: np.random.Generator) -> Stream:
    return generator.integers(2**64, size=1, dtype=np.uint64)


@inner
def uniform(stream: Stream) -> float:
    """The next number in [0, 1) from SplitMix64."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inner
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)


@inner
def copy_into(target: Ints, source: Ints) -> None:
    for index in range(len(source)):
        target[index] = source[index]
