"""The network between the nodes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from offload.errors import InputError
from offload.problems.arrays import Axes, Floats


@dataclass(frozen=True, eq=False)
class Links:
    """What an edge's "bytes" cost between two nodes: the latency, plus size over bandwidth.

    Each field is one number, or an array (nodes, nodes) indexed by sender, then receiver, whose
    diagonal is ignored. Bandwidth is in megabits a second.
    """

    bandwidth_mbit: ArrayLike
    latency_s: ArrayLike = 0.0


def read_links(links: Links | None, axes: Axes) -> tuple[Floats, Floats]:
    """The latency and the seconds per byte, each (nodes, nodes) with zeros on the diagonal."""
    if links is None:
        links = Links(np.inf)
    if not isinstance(links, Links):
        raise InputError(f"links must be an offload.Links, not {type(links).__name__}")
    latency = axes.read("latency_s", _square("latency_s", links.latency_s, axes, 0.0), _PAIRS)
    bandwidth = _square("bandwidth_mbit", links.bandwidth_mbit, axes, np.inf)
    bandwidth = axes.read("bandwidth_mbit", bandwidth, _PAIRS, infinite=True)
    if not bandwidth.all():
        sender, receiver = (axes.nodes[index] for index in np.argwhere(bandwidth == 0)[0])
        raise InputError(f"bandwidth_mbit is 0 from {sender!r} to {receiver!r}; it must be above 0")
    return latency.copy(), 8e-6 / bandwidth


_PAIRS = ("nodes", "nodes")


def _square(name: str, values: ArrayLike, axes: Axes, diagonal: float) -> Floats:
    array = axes.floats(name, values, _PAIRS).astype(np.float64)
    if array.ndim == 0:
        array = np.full((len(axes.nodes),) * 2, array)
    if array.ndim == 2:
        np.fill_diagonal(array, diagonal)
    return array
