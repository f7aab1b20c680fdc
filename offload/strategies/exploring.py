"""The strategy for a cluster of which nothing is known yet."""

from collections import Counter
from collections.abc import Hashable

from offload.runtime.protocol import Decision, Task, View
from offload.strategies.simple import load, share

_CANDIDATES = 200  # ready tasks to choose among, so that a long table costs no more than a short
# Work to keep queued on a node. Short tasks would otherwise spend their time waiting to be sent.
_QUEUED_S, _MOST_QUEUED = 0.1, 8.0


class Exploring:
    """A node that has room takes a ready task of the kind that it has run least.

    So no node idles, as in a first-free queue, and the records compare the nodes on equal work.
    """

    name = "exploring"

    def __init__(self) -> None:
        self._tried: Counter[tuple[str, str]] = Counter()  # by kind and node
        self._run: object = None
        self._seen, self._seconds = 0, 0.0

    def decide(self, view: View) -> Decision:
        if view.rng is not self._run:
            self._run, self._seen, self._seconds = view.rng, 0, 0.0
        for row in view.records_since(self._seen, signals=False):
            self._seen, self._seconds = self._seen + 1, self._seconds + row["seconds"]
        full = 1 + min(_QUEUED_S * self._seen // max(self._seconds, 1e-9), _MOST_QUEUED)
        loads = {name: load(view.nodes[name]) for name in view.available}
        ready = list(view.ready[:_CANDIDATES])
        # An idle node takes over from a busy one, whose tasks may have proved long.
        queued = [t for node in view.nodes.values() if node.running for t in reversed(node.queue)]
        assignments: dict[Hashable, str] = {}
        while roomy := [name for name in loads if loads[name] < full - 1e-9]:
            name = min(roomy, key=loads.__getitem__)
            if task := self._choice(view, name, ready):
                ready.remove(task)
            elif loads[name] or not (task := self._choice(view, name, queued)):
                del loads[name]
                continue
            else:
                queued.remove(task)
            assignments[task.id] = name
            self._tried[task.kind, name] += 1
            loads[name] += share(view.nodes[name], task)
        return Decision(assignments)

    def _choice(self, view: View, node: str, ready: list[Task]) -> Task | None:
        by_need = sorted(ready, key=lambda task: self._tried[task.kind, node])
        return next((task for task in by_need if node in view.suitable(task)), None)
