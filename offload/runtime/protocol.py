"""What a strategy sees and what it answers, in a simulation or on real workers."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

# How a note begins when a strategy has set its forecast aside. Comparisons count such notes.
FELL_BACK = "fell back"


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    """What is known of a task before it runs."""

    id: Hashable
    kind: str
    after: Mapping[Hashable, float] = field(default_factory=dict)  # parent → bytes that it sends
    data: Mapping[str, float] = field(default_factory=dict)  # data set that it reads → bytes
    predictors: Mapping[str, Any] = field(default_factory=dict)  # numbers or categories
    pipeline: Hashable = None
    # What it needs of a node, by capacity. Unstated: one core, and none of anything else.
    demands: Mapping[str, float] = field(default_factory=dict)


# Not frozen: one is made at every event, and freezing would triple its cost.
@dataclass(slots=True)
class Decision:
    """A strategy's answer. `Decision()` changes nothing.

    Each assignment, in order, puts a task at the back of a node's queue, and a node starts its
    queue strictly in order: the head starts once it is ready and fits beside what runs. Any task
    that has not started may be assigned, ready or not, and assigned again. Its inputs start to
    travel as soon as they exist.
    """

    assignments: Mapping[Hashable, str] = field(default_factory=dict)  # task id → node name
    promised_s: float | None = None  # seconds from now by which every known task will have ended
    wake_s: float | None = None  # ask again after this many seconds, even if nothing happens
    note: str | None = None  # kept with the outcome
    # Task id → amounts that replace its own demands of those names, until it is assigned again.
    demands: Mapping[Hashable, Mapping[str, float]] = field(default_factory=dict)
    # Pipeline → seconds from now by which it will have ended. It counts if made as that arrives.
    pipeline_promises_s: Mapping[Hashable, float] | None = None
    # Ids of tasks to take out of their queues, before the assignments. They then have no node.
    withdrawn: Collection[Hashable] = ()


class NodeState(Protocol):
    """A node at this moment. A reading is NaN where the node has no such sensor."""

    @property
    def name(self) -> str: ...

    @property
    def up(self) -> bool: ...

    @property
    def capacities(self) -> Mapping[str, float]:
        """Its "cores" and "memory_bytes"; empty if it runs one task at a time."""

    def demands(self, task: Task) -> Mapping[str, float]:
        """What a task holds or would hold here of each capacity, and at most all of it."""

    @property
    def running_tasks(self) -> Mapping[Task, float]:
        """Each running task, in order of starting, with the seconds that it has run."""

    @property
    def running(self) -> Task | None:
        """The first of `running_tasks`."""

    @property
    def running_for_s(self) -> float:
        """How long `running` has run; 0 on a free node."""

    @property
    def queue(self) -> Sequence[Task]:
        """The tasks assigned here that have not started, in order of starting."""

    @property
    def cpu_percent(self) -> float: ...

    @property
    def temperature_c(self) -> float: ...

    @property
    def memory_percent(self) -> float: ...

    @property
    def predictors(self) -> Mapping[str, float]:
        """The node's columns of the records, as a task dispatched now would have them."""


class View(Protocol):
    """What an orchestrator knows at this moment. It is live: copy what must outlast `decide`."""

    @property
    def now_s(self) -> float: ...

    @property
    def batch(self) -> int:
        """The number that the records give the batch under way."""

    @property
    def rng(self) -> np.random.Generator:
        """The strategy's own random numbers, seeded by the run."""

    @property
    def tasks(self) -> Mapping[Hashable, Task]:
        """Every task that has arrived and not ended, parents before children."""

    @property
    def ready(self) -> Sequence[Task]:
        """The tasks that have no node and whose parents have all ended."""

    @property
    def nodes(self) -> Mapping[str, NodeState]: ...

    @property
    def available(self) -> Sequence[str]:
        """The names of the nodes that are up. A strategy is asked only while there is one."""

    @property
    def records(self) -> pd.DataFrame:
        """The records so far."""

    def suitable(self, task: Task) -> Sequence[str]:
        """Those of `available` that have all that a task demands; if none has, all of them."""

    def records_since(self, count: int, *, signals: bool = True) -> Sequence[Mapping[str, Any]]:
        """The rows of the records after the first `count`, without the cost of a data frame.

        `signals=False` leaves out the `previous_*` columns, which take most of the time.
        """

    def node_of(self, task: Hashable) -> str | None:
        """Where a task is queued, runs, or left its output; None if it has no node."""

    def replicas(self, data: str) -> Sequence[str]:
        """The nodes that are up and hold a data set. The orchestrator holds every one."""

    def link(self, source: str, target: str) -> tuple[float, float]:
        """The bandwidth in Mbit/s and the latency in seconds between two nodes, when idle."""

    def fetch_s(self, task: Task, node: str) -> float:
        """Seconds, on idle links, to bring `node` the inputs of `task` that already exist."""


class Strategy(Protocol):
    """Decides where tasks run."""

    def decide(self, view: View) -> Decision:
        """Called when tasks arrive, a task ends, a node fails or returns, or a wake-up is due."""
