"""What a task holds of a node, and when it fits there. Simulated and real nodes both obey this."""

from collections.abc import Collection, Mapping
from math import inf
from numbers import Real
from typing import Any

from offload.errors import InputError, suggest
from offload.formats.resources import CORES

Amounts = Mapping[str, float]  # by the name of a capacity

_ROUNDING = 1 + 1e-9  # so that ten demands of 0.1 fit into one core


def held(demands: Amounts, capacities: Amounts) -> dict[str, float]:
    """What a task holds while it runs. It is at most the whole node, so every task fits alone."""
    return {
        name: min(demands.get(name, 1.0 if name == CORES else 0.0), capacity)
        for name, capacity in capacities.items()
    }


def fits(wanted: Amounts, running: Collection[Amounts], capacities: Amounts) -> bool:
    """Whether a task can start beside those that run. The amounts are those of `held`."""
    if not running or not capacities:
        return not running
    return all(
        wanted[name] + sum([other[name] for other in running]) <= capacity * _ROUNDING
        for name, capacity in capacities.items()
    )


def suits(demands: Amounts, capacities: Amounts) -> bool:
    """Whether a node has all that a task asks for. One that asks for all there is needs some."""
    asked = held(demands, dict.fromkeys(capacities, inf))
    return all(
        capacity > 0 if asked[name] == inf else asked[name] <= capacity
        for name, capacity in capacities.items()
    )


def read_demands(given: Any) -> dict[str, float]:
    """Infinity is allowed, and means all that a node has."""
    if not hasattr(given, "keys"):
        raise InputError(
            f"demands must map names to amounts, such as {{'cores': 2}}, not {given!r:.60}"
        )
    demands = dict(given)
    for name, value in demands.items():
        if not isinstance(name, str):
            raise InputError(f"a demand needs a name such as 'cores', not {name!r:.60}")
        if isinstance(value, bool) or not (isinstance(value, Real) and float(value) >= 0):
            raise InputError(
                f"the demand for {name!r} must be a number, 0 or more, not {value!r:.60}"
            )
    return {name: float(value) for name, value in demands.items()}


def check_names(demands: Amounts, names: Collection[str]) -> None:
    """`names` are those of any node's capacities. With none, demands are ignored."""
    for name in demands if names else ():
        if name not in names:
            raise InputError(f"no node has the capacity {name!r}; {suggest(name, list(names))}")
