"""The rules that keep a task off a node, from the hazards that the records show."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import inf, isnan

from offload.strategies.guarded.attempts import Attempt
from offload.strategies.past import Latest, latest_by_key

_LONGER = 2.0  # an attempt speaks for any task that is expected to take over 1 / this of its time
_MARGIN_C = 1.0
_PATIENCE_S = 30.0  # by then the chip has cooled, and the board would take minutes
_TOLERANCE_C = 3.0
_ROOM_TOLERANCE = 0.9


class _Lowest:
    """The lowest value among the attempts that took at most some time."""

    def __init__(self) -> None:
        self._seconds: list[float] = [-inf]  # rising
        self._values: list[float] = [inf]  # falling

    def within(self, seconds: float) -> float:
        return self._values[bisect_right(self._seconds, seconds) - 1]

    def add(self, seconds: float, value: float) -> None:
        if seconds >= 0 and value < self.within(seconds):
            first = bisect_right(self._seconds, seconds)
            last = first + sum(other >= value for other in self._values[first:])
            self._seconds[first:last], self._values[first:last] = [seconds], [value]


class HeatGuard:
    """A task stays off a node that is hotter than a start from which one has overheated there.

    Only attempts that were not much longer count, so short tasks can still use a warm node. Waiting
    for each node to overheat would cost a hazard on each. So once any has, a node must also have
    room for its largest rise below the hottest that any task has run without overheating.
    """

    def __init__(self) -> None:
        self._overheated_from: dict[str, _Lowest] = defaultdict(_Lowest)
        self._falls: dict[str, _Lowest] = defaultdict(_Lowest)  # rises, negated
        self._starts: dict[str, Latest[float]] = latest_by_key(30)
        self._hottest_safe_c, self._coolest_overheated_c = -inf, inf  # means over an attempt

    def learn(self, attempt: Attempt) -> None:
        start_c = attempt.node_temperature_c
        if isnan(start_c):
            return
        self._starts[attempt.node].append(start_c)
        self._falls[attempt.node].add(attempt.seconds, start_c - attempt.temperature_c)
        if attempt.overheated > 0:
            self._overheated_from[attempt.node].add(attempt.seconds, start_c)
            self._coolest_overheated_c = min(self._coolest_overheated_c, attempt.temperature_c)
        elif attempt.overheated == 0 and attempt.temperature_c > self._hottest_safe_c:
            self._hottest_safe_c = attempt.temperature_c

    def limits_c(self, seconds: Mapping[str, float]) -> dict[str, float]:
        """The hottest that each node may be as a task starts that would take `seconds` there."""
        limits, ceiling_c = {}, max(self._hottest_safe_c, self._coolest_overheated_c)
        for node, own_s in seconds.items():
            rise_c = max(0.0, -self._falls[node].within(_LONGER * own_s))
            hot_c = self._overheated_from[node].within(_LONGER * own_s)
            limits[node] = min(hot_c, ceiling_c - rise_c) - _MARGIN_C
        return limits

    def waits_s(
        self,
        limits_c: Mapping[str, float],
        temperatures_c: Mapping[str, float],
        idle_s: Mapping[str, float],
    ) -> dict[str, float]:
        """Those of `limits_c`'s nodes that a task may use, with how long each should cool first.

        A hot node is worth waiting for if it has lately been cool enough, and has not yet been idle
        for long. It is taken to lose a degree a second, or to need as long again as it has had.
        """
        waits = {}
        for node, limit_c in limits_c.items():
            excess_c = temperatures_c[node] - limit_c
            if not excess_c > 0:
                waits[node] = 0.0
            elif idle_s[node] < _PATIENCE_S and min(self._starts[node], default=inf) < limit_c:
                waits[node] = max(idle_s[node], excess_c, 0.5)
        return waits


def least_hot(limits_c: Mapping[str, float], temperatures_c: Mapping[str, float]) -> list[str]:
    """For a task that no node will be cool enough for: those that are least over their limits."""
    excess_c = {node: temperatures_c[node] - limit_c for node, limit_c in limits_c.items()}
    least_c = min(excess_c.values())
    return [node for node in excess_c if excess_c[node] <= least_c + _TOLERANCE_C]


class MemoryGuard:
    """A task stays off a node where its kind has exceeded memory by itself.

    A node's room is the least memory with which tasks have exceeded it, alone or together. Tasks of
    any kind are held to that too.
    """

    def __init__(self) -> None:
        self.room_bytes: dict[str, float] = {}
        self._exceeded: set[tuple[str, str]] = set()  # kinds and nodes
        self._latest: dict[str, Latest[Attempt]] = latest_by_key(256)
        self._crowded: dict[str, list[Attempt]] = defaultdict(list)  # exceeded it beside others

    def learn(self, attempt: Attempt) -> None:
        if attempt.co_runners > 0:
            self._latest[attempt.node].append(attempt)
            if attempt.memory_exceeded > 0:
                self._crowded[attempt.node].append(attempt)
        elif attempt.memory_exceeded > 0:
            self._exceeded.add((attempt.kind, attempt.node))
            self._shrink(attempt.node, attempt.memory_bytes)

    def settle(self, node: str, until_s: float) -> None:
        """Learn from shared attempts that ended by `until_s`, whose neighbours have all ended."""
        crowded = self._crowded[node]
        self._crowded[node] = [a for a in crowded if a.end_s > until_s]
        for attempt in (a for a in crowded if a.end_s <= until_s):
            beside = [
                a
                for a in self._latest[node]
                if a.start_s < attempt.end_s and a.end_s > attempt.start_s
            ]
            moments = [max(attempt.start_s, a.start_s) for a in beside]
            totals = [
                sum(a.memory_bytes for a in beside if a.start_s <= t < a.end_s) for t in moments
            ]
            if len(beside) > 1:
                self._shrink(node, max(totals))

    def end_run(self) -> None:
        """The next attempts are on another clock."""
        for node in list(self._crowded):
            self.settle(node, inf)
        self._latest.clear()

    def permitted(self, kind: str, needed_bytes: float, nodes: Sequence[str]) -> list[str]:
        """If the rules leave no node, those with about the most room."""
        rooms = {node: self.room_bytes.get(node, inf) for node in nodes}
        safe = [n for n in nodes if needed_bytes < rooms[n] and (kind, n) not in self._exceeded]
        most = max(rooms.values())
        return safe or [node for node in nodes if rooms[node] >= _ROOM_TOLERANCE * most]

    def _shrink(self, node: str, total_bytes: float) -> None:
        if 0 < total_bytes < self.room_bytes.get(node, inf):
            self.room_bytes[node] = total_bytes
