"""pandas objects in the order of a problem's tasks and nodes."""

import sys
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

from offload.errors import InputError


def aligned(name: str, values: Any, axes: list[tuple[str, Sequence[Hashable] | None]]) -> Any:
    """`values`, reordered by its labels if it is a series or a frame. `axes` holds the names due.

    pandas' default labels count as none, and an axis of draws has None for its names.
    """
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(values, pandas.Series | pandas.DataFrame):
        if isinstance(values, list | tuple) and values and hasattr(values[0], "axes"):
            return [aligned(name, part, axes) for part in values]
        return values
    wanted = axes[-values.ndim :]
    if len(wanted) < values.ndim:
        return values  # Its shape is refused later.
    given = [None if isinstance(own, pandas.RangeIndex) else own.tolist() for own in values.axes]
    if values.ndim == 2 and _matches(given, wanted[::-1]) > _matches(given, wanted):
        values, given = values.T, given[::-1]
    for axis, (labels, (what, names)) in enumerate(zip(given, wanted, strict=True)):
        if names is not None and (order := _order(name, labels, what, names)) is not None:
            values = values.take(order, axis=axis)
    return values


def _matches(given: list[Any], wanted: list[tuple[str, Any]]) -> int:
    pairs = zip(given, wanted, strict=True)
    return sum(_texts(labels or ()) == _texts(names or [None]) for labels, (_, names) in pairs)


def _texts(labels: Sequence[Hashable]) -> set[str]:
    return set(map(str, labels))


def _order(
    name: str, labels: list[Hashable] | None, what: str, names: Sequence[Hashable]
) -> list[int] | None:
    """Each name's place among the labels; None to go by position."""
    if labels is None:
        if set(names) == set(range(len(names))) and list(names) != list(range(len(names))):
            _warn(f"{name} is taken in the order of the {what}, and not by its default labels")
        return None
    # A file's header makes text of node 1.
    spell = (lambda label: label) if set(names) <= set(labels) else str
    places = {spell(label): place for place, label in enumerate(labels)}
    absent = [each for each in names if spell(each) not in places]
    if len(absent) == len(names):
        if names:
            _warn(f"no label of {name} is one of the {what}, so it is taken in their order")
        return None
    if absent or len(places) < len(labels):
        fault = f"has no label {absent[0]!r}" if absent else "has a label twice"
        raise InputError(f"{name} {fault}; label it with the {what}, or give an array")
    return [places[spell(each)] for each in names]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
