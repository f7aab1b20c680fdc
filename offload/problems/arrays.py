"""Checks on the numbers that enter a problem, with errors that name the place at fault."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from offload.errors import InputError
from offload.problems.labels import aligned

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Above this size an array is used in place: a copy would double a large problem's memory.
_COPY_LIMIT_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Axes:
    """The labels along a problem's axes, which are named "draws", "tasks" and "nodes"."""

    tasks: Sequence[Hashable]
    nodes: Sequence[Hashable]

    def read(
        self,
        name: str,
        values: ArrayLike,
        axes: tuple[str, ...],
        *,
        signed: bool = False,
        infinite: bool = False,
    ) -> Floats:
        """A checked, read-only array. If `values` leaves out "draws", that axis has length 1."""
        array = self.floats(name, values, axes)
        given = array.shape
        if axes[0] == "draws" and array.ndim == len(axes) - 1:
            array = array[np.newaxis]
        sizes = {"tasks": len(self.tasks), "nodes": len(self.nodes)}
        if not self.tasks and "tasks" in axes and given == (0,):
            array = array.reshape([sizes.get(axis, 1) for axis in axes])
        if array.ndim != len(axes) or any(
            size != sizes.get(axis, max(size, 1))
            for axis, size in zip(axes, array.shape, strict=True)
        ):
            wanted = ", ".join(str(sizes.get(axis, axis)) for axis in axes)
            raise InputError(f"{name} has shape {given}, but needs ({', '.join(axes)}): ({wanted})")
        lowest = array.min(initial=0.0)
        if np.isnan(lowest):
            raise self._fault(name, array, axes, np.isnan(array), "a number")
        if not signed and lowest < 0:
            raise self._fault(name, array, axes, array < 0, "0 or more")
        if not infinite and (np.isinf(lowest) or np.isinf(array.max(initial=0.0))):
            raise self._fault(name, array, axes, np.isinf(array), "finite")
        in_place = array.nbytes > _COPY_LIMIT_BYTES or not array.flags.writeable
        array = array.view() if in_place else array.copy()
        array.flags.writeable = False
        return array

    def floats(self, name: str, values: ArrayLike, axes: tuple[str, ...]) -> Floats:
        """Unchecked, but in the problem's order if `values` has pandas labels."""
        names = {"tasks": self.tasks, "nodes": self.nodes}
        return as_floats(name, aligned(name, values, [(axis, names.get(axis)) for axis in axes]))

    def spread(self, name: str, values: ArrayLike | Mapping[Any, float], axis: str) -> ArrayLike:
        """One value per task or node, from one for all, or a mapping that may leave out zeros."""
        labels = self.tasks if axis == "tasks" else self.nodes
        if isinstance(values, Real):
            return np.full(len(labels), values)
        if not isinstance(values, Mapping):
            return values
        known = set(labels)
        for label in values:
            if label not in known:
                raise InputError(f"{name} names {label!r}, which is not among the {axis}")
        return [values.get(label, 0.0) for label in labels]

    def _fault(
        self, name: str, array: Floats, axes: tuple[str, ...], wrong: Flags, wanted: str
    ) -> InputError:
        place = np.unravel_index(np.argmax(wrong), array.shape)
        words = []
        for axis, index in zip(axes, place, strict=True):
            if axis != "draws":
                labels = self.tasks if axis == "tasks" else self.nodes
                words.append(f"{axis[:-1]} {labels[int(index)]!r}")
            elif len(array) > 1:
                words.append(f"draw {index}")
        return InputError(f"{name} is {array[place]:g} for {', '.join(words)}; it must be {wanted}")


def as_floats(name: str, values: ArrayLike) -> Floats:
    """`values` in single or double precision, copied only if it is in neither."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values; fill them, with inf where a task cannot run")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from error


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}; it must lie strictly between 0 and 1")
    return float(value)


def check_amount(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} is {value!r}; it must be a finite number, 0 or more")
    return float(value)


def check_count(name: str, value: object, least: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more")
    return int(value)
