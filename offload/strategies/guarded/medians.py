"""Runtimes, memory and downloads from running medians, scaled by input size."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from math import exp, log
from operator import attrgetter
from statistics import median

from offload.strategies.guarded.attempts import Attempt
from offload.strategies.past import Latest, latest_by_key

_WINDOW = 15  # the latest attempts kept for a kind on a node, and the latest downloads of a node
_PACE_WINDOW = 7  # a node's latest attempts of any kind, which show a change in its speed soonest
_REFRESH = 0.05  # the medians are taken again when this share of their attempts is new
_SHORTEST_S = 1e-4
_MOST_EXPONENT, _MOST_CONTENTION = 2.0, 5.0


class RunningMedians:
    """A runtime is size ** exponent × the median for its kind on its node × the node's pace.

    A kind that a node has not run takes its median over nodes × the node's median over kinds. A new
    kind counts as the median kind, and a new node as the median node.
    """

    def __init__(self) -> None:
        self._cells: dict[tuple[str, str], Latest[Attempt]] = latest_by_key(_WINDOW)
        self._latest: dict[str, Latest[Attempt]] = latest_by_key(_PACE_WINDOW)
        self._slowdowns: dict[str, Latest[float]] = latest_by_key(_WINDOW)
        self._memories: dict[str, Latest[Attempt]] = latest_by_key(4 * _WINDOW)
        self._memory_bytes: dict[str, dict[float, float]] = defaultdict(dict)  # by kind and size
        self._new = self._kept = 0
        self._exponents: dict[str, float] = {}
        self._contention: dict[str, float] = {}
        # The rest are logarithms.
        self._of_cell: dict[tuple[str, str], float] = {}
        self._of_kind: dict[str, float] = {}
        self._of_node: dict[str, float] = {}
        self._of_any = 0.0
        self._sizes: dict[str, float] = {}  # each kind's median
        self._paces: dict[str, float] = {}

    def learn(self, attempt: Attempt) -> None:
        # The slowdown of a very short download is mostly that of its latency.
        if attempt.download_s > 0.05 and attempt.download_slowdown > 0:
            self._slowdowns[attempt.node].append(attempt.download_slowdown)
        if attempt.memory_bytes >= 0:
            self._memories[attempt.kind].append(attempt)
            self._memory_bytes.pop(attempt.kind, None)
        if attempt.completed and attempt.seconds >= 0:
            self._cells[attempt.kind, attempt.node].append(attempt)
            self._latest[attempt.node].append(attempt)
            self._paces.pop(attempt.node, None)
            self._new += 1

    def refresh(self) -> None:
        if self._new <= _REFRESH * self._kept:
            return
        self._new, self._kept = 0, sum(map(len, self._cells.values()))
        self._sizes = _medians(
            (a.kind, a.log_size) for cell in self._cells.values() for a in cell if a.log_size
        )
        slopes = _medians(
            (a.kind, (self._alone(b) - self._alone(a)) / (b.log_size - a.log_size))
            for a, b in self._pairs(attrgetter("log_size"), 0.1)
            if a.log_size
        )
        self._exponents = {kind: min(max(0, v), _MOST_EXPONENT) for kind, v in slopes.items()}
        self._contention = _medians(
            (a.kind, self._contention_between(a, b)) for a, b in self._pairs(_co_runners, 0.3)
        )
        self._of_cell = cells = {
            key: median(self._alone(a) - self._scale(a.kind, a.log_size) for a in cell)
            for key, cell in self._cells.items()
        }
        self._of_node, self._paces = {}, {}
        for _ in range(2):  # Tukey's median polish
            self._of_kind = _medians(
                (kind, v - self._of_node.get(node, 0)) for (kind, node), v in cells.items()
            )
            self._of_node = _medians(
                (node, v - self._of_kind[kind]) for (kind, node), v in cells.items()
            )
        self._of_any = median(self._of_kind.values())

    def seconds(self, kind: str, log_size: float, nodes: Iterable[str]) -> list[float]:
        """On each of `nodes`, with no other task there."""
        scale = self._scale(kind, log_size)
        return [exp(self._level(kind, node) + scale + self._pace(node)) for node in nodes]

    def contention(self, kind: str) -> float:
        """What each co-runner adds to a runtime, as a share of the runtime alone."""
        return self._contention.get(kind, 0.0)

    def memory_bytes(self, kind: str, log_size: float) -> float:
        """Of the kind's five latest attempts among the nearest in size; 0 if it has none."""
        known = self._memory_bytes[kind]
        if log_size not in known:
            attempts = sorted(self._memories[kind], key=lambda a: -abs(a.log_size - log_size))
            known[log_size] = median([a.memory_bytes for a in attempts[-5:]] or [0.0])
        return known[log_size]

    def download_slowdown(self, node: str) -> float:
        return median(self._slowdowns[node] or [1.0])

    def _pace(self, node: str) -> float:
        if node not in self._paces:
            errors = [
                self._alone(a) - (self._level(a.kind, node) + self._scale(a.kind, a.log_size))
                for a in self._latest[node]
            ]
            self._paces[node] = median(errors or [0.0])
        return self._paces[node]

    def _level(self, kind: str, node: str) -> float:
        level = self._of_cell.get((kind, node))
        if level is None:
            level = self._of_kind.get(kind, self._of_any) + self._of_node.get(node, 0.0)
        return level

    def _scale(self, kind: str, log_size: float) -> float:
        """In proportion to size until the records show otherwise."""
        if not log_size or kind not in self._sizes:
            return 0.0
        return self._exponents.get(kind, 1.0) * (log_size - self._sizes[kind])

    def _alone(self, attempt: Attempt) -> float:
        slowdown = 1 + self.contention(attempt.kind) * _co_runners(attempt)
        return log(max(attempt.seconds, _SHORTEST_S) / slowdown)

    def _contention_between(self, a: Attempt, b: Attempt) -> float:
        """The one that explains why `b`, with more co-runners, took longer than `a`."""
        longer = max(b.seconds, _SHORTEST_S) / max(a.seconds, _SHORTEST_S)
        longer *= exp(self._scale(a.kind, a.log_size) - self._scale(a.kind, b.log_size))
        extra = _co_runners(b) - longer * _co_runners(a)
        return (
            min(max(0, (longer - 1) / extra), _MOST_CONTENTION) if extra > 0 else _MOST_CONTENTION
        )

    def _pairs(self, by: Callable[[Attempt], float], gap: float) -> Iterator[tuple[Attempt, ...]]:
        """Each cell's lower half paired with its upper half, where they differ by over `gap`."""
        for cell in self._cells.values():
            ordered = sorted(cell, key=by)
            pairs = zip(ordered, ordered[(len(cell) + 1) // 2 :], strict=False)
            yield from (pair for pair in pairs if by(pair[1]) - by(pair[0]) > gap)


def _co_runners(attempt: Attempt) -> float:
    return attempt.co_runners if attempt.co_runners > 0 else 0.0


def _medians(pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return {key: median(values) for key, values in groups.items()}
