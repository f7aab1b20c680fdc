"""A node's running and planned tasks, and the first gap that another fits into."""

from bisect import insort
from operator import attrgetter
from typing import NamedTuple

from offload.runtime.capacity import Amounts, fits


class Slot(NamedTuple):
    """Times are in seconds from now."""

    start_s: float
    end_s: float
    held: Amounts
    loss: float  # the share of its time that it loses beside one other task


class Timeline:
    def __init__(self, capacities: Amounts) -> None:
        self._capacities = capacities
        self._slots: list[Slot] = []  # by their starts

    def add(self, slot: Slot) -> None:
        insort(self._slots, slot, key=attrgetter("start_s"))

    def fit(
        self, ready_s: float, seconds: float, held: Amounts, loss: float, bound_s: float
    ) -> tuple[float, Slot] | None:
        """The best slot with its cost, if that is below `bound_s`.

        The cost is the task's end, plus the time by which it would delay those beside it.
        """
        if not self._capacities:
            for other in self._slots:
                if ready_s + seconds <= other.start_s:
                    break
                ready_s = max(ready_s, other.end_s)
            end_s = ready_s + seconds
            return (end_s, Slot(ready_s, end_s, held, loss)) if end_s < bound_s else None
        best, later = None, [slot for slot in self._slots if slot.end_s > ready_s]
        for start_s in sorted({ready_s, *(slot.end_s for slot in later)}):
            if (end_s := start_s + seconds) >= bound_s:
                break
            beside = [slot for slot in later if slot.start_s < end_s and slot.end_s > start_s]
            if not self._has_room(held, start_s, beside):
                continue
            delays_s = 0.0
            for other in beside:
                overlap_s = min(other.end_s, start_s + seconds / (1 - loss))
                overlap_s -= max(start_s, other.start_s)
                end_s += loss * overlap_s
                delays_s += other.loss * overlap_s
            if end_s + delays_s < bound_s:
                bound_s = end_s + delays_s
                best = bound_s, Slot(start_s, end_s, held, loss)
        return best

    def _has_room(self, held: Amounts, start_s: float, beside: list[Slot]) -> bool:
        """A node is at its fullest just as some task starts."""
        return all(
            fits(held, [s.held for s in beside if s.start_s <= time_s < s.end_s], self._capacities)
            for time_s in {max(start_s, slot.start_s) for slot in beside}
        )
