"""Joint draws of everything that is uncertain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from offload.errors import InputError
from offload.problems.arrays import Axes, Flags, Floats, Ints

_BY_PAIR = ("draws", "tasks", "nodes")
_BY_NODE = ("draws", "nodes")


@dataclass(frozen=True, eq=False)
class Hazard:
    """Befalls a task when `margin + slope × work_before + contention × co_runners > 0`.

    `margins` is (draws, tasks, nodes); `slopes` and `contention` are (draws, nodes). `work_before`
    is the seconds of work planned earlier on the task's node, in that scenario. `co_runners` is the
    mean number of other tasks on the node while it runs, but at least 1 if there is ever any: a
    moment beside another task is enough to pass a limit.
    """

    margins: Floats
    slopes: Floats | None = None
    contention: Floats | None = None

    def map(self, change: Callable[[Floats], Floats]) -> "Hazard":
        """With `change` applied to each of its arrays."""
        rates = (None if rate is None else change(rate) for rate in (self.slopes, self.contention))
        return Hazard(change(self.margins), *rates)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Draws that belong together. Each field means what it does as an argument of `Problem`."""

    durations: ArrayLike
    hazards: Mapping[str, Hazard | ArrayLike] | None = None
    slopes: ArrayLike | None = None
    busy_until: ArrayLike | Mapping[Any, float] | None = None
    transfer_factors: ArrayLike | None = None
    contention: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Draws:
    """Checked scenarios. Every array has the same number of draws along its first axis."""

    durations: Floats
    busy_until: Floats
    slopes: Floats | None = None
    transfer_factors: Floats | None = None
    hazards: Mapping[str, Hazard] = field(default_factory=dict)
    contention: Floats | None = None
    certain: bool = False

    def __len__(self) -> int:
        return len(self.durations)

    def take(self, rows: Ints | slice) -> "Draws":
        count = len(np.arange(len(self))[rows])

        def part(array: Floats) -> Floats:
            repeated = not array.strides[0]  # the same in every draw, so it need not be copied
            return (
                np.broadcast_to(array[:1], (count, *array.shape[1:])) if repeated else array[rows]
            )

        return self.map(part)

    def map(self, change: Callable[[Floats], Floats]) -> "Draws":
        """With `change` applied to each of its arrays."""
        arrays: dict[str, Any] = {
            name: change(part) for name, part in vars(self).items() if isinstance(part, np.ndarray)
        }
        hazards = {name: hazard.map(change) for name, hazard in self.hazards.items()}
        return replace(self, **arrays, hazards=hazards)

    def scenarios(self) -> Scenarios:
        return Scenarios(**{part.name: getattr(self, part.name) for part in fields(Scenarios)})

    def runnable(self) -> Flags:
        """(tasks, nodes): where the duration is finite in every draw."""
        return np.asarray(np.isfinite(self.durations.max(axis=0)))

    def has_slopes(self) -> bool:
        slopes = [self.slopes, *(hazard.slopes for hazard in self.hazards.values())]
        return any(slope is not None and slope.any() for slope in slopes)

    def has_contention(self) -> bool:
        rates = [self.contention, *(hazard.contention for hazard in self.hazards.values())]
        return any(rate is not None and rate.any() for rate in rates)


def read_scenarios(given: Scenarios, axes: Axes, shared: bool) -> Draws:
    """Check `given`, and repeat whatever has no axis of draws along one.

    Unless nodes are `shared`, no task has co-runners, and contention is left out.
    """
    counts: dict[str, int] = {}

    def read(name: str, values: ArrayLike, layout: tuple[str, ...], **rules: bool) -> Floats:
        floats = axes.floats(name, values, layout)
        array = axes.read(name, floats, layout, **rules)
        if floats.ndim == len(layout):
            counts[name] = len(array)
        return array

    def read_slopes(name: str, values: ArrayLike | None) -> Floats | None:
        return None if values is None else read(name, values, _BY_NODE, signed=True)

    durations = read("durations", given.durations, _BY_PAIR, infinite=True)
    busy = 0.0 if given.busy_until is None else given.busy_until
    busy = read("busy_until", axes.spread("busy_until", busy, "nodes"), _BY_NODE)
    slopes = read_slopes("slopes", given.slopes)
    factors = given.transfer_factors
    factors = None if factors is None else read("transfer_factors", factors, ("draws", "tasks"))
    contention = None
    if shared and given.contention is not None:
        contention = read("contention", _filled(given.contention, axes), _BY_PAIR)
    hazards = {}
    for name, hazard in _named_hazards(given.hazards, axes).items():
        hazards[name] = Hazard(
            read(f"hazard {name!r}", hazard.margins, _BY_PAIR, signed=True, infinite=True),
            read_slopes(f"the slope of hazard {name!r}", hazard.slopes),
            read_slopes(
                f"the contention of hazard {name!r}", hazard.contention if shared else None
            ),
        )
    count = max(counts.values(), default=1)
    if any(other != count for other in counts.values()):
        listed = ", ".join(f"{name} has {other}" for name, other in counts.items())
        raise InputError(f"the arrays must have the same number of draws, but {listed}")

    def repeat(array: Floats) -> Floats:
        return array if len(array) == count else np.broadcast_to(array, (count, *array.shape[1:]))

    return Draws(durations, busy, slopes, factors, hazards, contention, not counts).map(repeat)


def _filled(values: ArrayLike, axes: Axes) -> ArrayLike:
    """One number stands for every task on every node."""
    single = isinstance(values, Real)
    return np.full((len(axes.tasks), len(axes.nodes)), values) if single else values


def _named_hazards(
    hazards: Mapping[str, Hazard | ArrayLike] | None, axes: Axes
) -> dict[str, Hazard]:
    if hazards is None:
        return {}
    if not isinstance(hazards, Mapping) or not all(isinstance(name, str) for name in hazards):
        raise InputError("hazards must map each hazard's name, a string, to its draws")
    return {name: _as_hazard(name, hazard, axes) for name, hazard in hazards.items()}


def _as_hazard(name: str, hazard: Hazard | ArrayLike, axes: Axes) -> Hazard:
    if isinstance(hazard, Hazard):
        margins = axes.floats(f"hazard {name!r}", hazard.margins, _BY_PAIR)
        return replace(hazard, margins=_single(margins))
    if type(hazard) is np.ndarray and hazard.dtype == np.bool_:
        return Hazard(_single(hazard))
    flags = axes.floats(f"hazard {name!r}", hazard, _BY_PAIR)
    if not ((flags == 0) | (flags == 1)).all():
        raise InputError(
            f"hazard {name!r} must hold true or false for each draw, not probabilities; "
            "give margins as offload.Hazard(margins)"
        )
    return Hazard(_single(flags))


def _single(margins: Floats) -> Floats:
    """Only a margin's sign counts, so half the memory will do. A new array needs no second copy."""
    with np.errstate(over="ignore"):
        single = margins.astype(np.float32, copy=False)
    if single is not margins:
        single.flags.writeable = False
    return single
