"""The simulator as a Gymnasium environment, and a trained policy as a strategy.

Importing this module registers the environment as "fogcast/Offloading-v0".
"""

from collections.abc import Callable, Hashable, Sequence
from math import log1p
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from offload.errors import InputError
from offload.formats.resources import CORES, MEMORY
from offload.records import HAZARDS
from offload.runtime.capacity import fits
from offload.strategies import Decision, NodeState, Task, View
from sim.engine.outcome import Outcome
from sim.engine.simulation import Simulation
from sim.spec import workload
from sim.spec.testbed import Testbed

try:
    import gymnasium
except ImportError as error:
    raise ImportError("sim.gym needs Gymnasium; install fogcast's `gym` extra") from error

__all__ = ["OffloadingEnv", "Policy"]

Observation = NDArray[np.float32]

_HOLD_S = 1.0  # the longest that a held task waits before it is offered again
_MOST_IDLE_ROUNDS = 300  # of holding every task while none runs; five minutes let any node cool
_TASK_FEATURES, _NODE_FEATURES = 3, 7
_ROOM_FEATURES = 5  # more for each node, if some node is shared
_LIMIT = 30.0  # no feature comes near it: all are shares or logarithms


class _Round:
    """One decision, made a ready task at a time."""

    def __init__(self, view: View, kinds: Sequence[str]) -> None:
        self._view, self._kinds = view, kinds
        self.waiting = list(reversed(view.ready))
        self._assignments: dict[Hashable, str] = {}
        self._added: dict[str, list[Task]] = {name: [] for name in view.nodes}
        self._shared = any(node.capacities for node in view.nodes.values())
        self._held = False

    def observe(self) -> Observation:
        view = self._view
        task = self.waiting[-1] if self.waiting else Task(None, "")
        size = sum(task.after.values()) + sum(task.data.values())
        features = [float(kind == task.kind) for kind in self._kinds]
        features += map(log1p, (size / 2**20, len(self.waiting), len(view.tasks)))
        for name, node in view.nodes.items():
            queued = len(node.running_tasks) + len(node.queue) + len(self._added[name])
            fetch_s = view.fetch_s(task, name) if self.waiting and node.up else 0.0
            features += [node.up, *map(log1p, (queued, node.running_for_s, fetch_s))]
            features += np.divide(
                (node.cpu_percent, node.temperature_c, node.memory_percent), 100
            ).flat
            if self._shared:
                features += self._room(node, task)
        return np.nan_to_num(np.array(features, np.float32)).clip(-_LIMIT, _LIMIT)

    def _room(self, node: NodeState, task: Task) -> list[float]:
        """Whether the task fits beside all that the node has been given; then, of its cores and of
        its memory, the shares that those hold and that the task would."""
        given, capacities = (
            [*node.running_tasks, *node.queue, *self._added[node.name]],
            node.capacities,
        )
        held, wanted = [node.demands(other) for other in given], node.demands(task)
        features = [float(fits(wanted, held, capacities))]
        for name in (CORES, MEMORY):
            # A task holds all of a node that is not shared, and none of what has no limit.
            shares = [
                amounts.get(name, 0.0) / capacities.get(name, 1.0) if capacities else 1.0
                for amounts in (*held, wanted)
            ]
            features += log1p(sum(shares[:-1])), shares[-1]
        return features

    def act(self, action: Any) -> None:
        """A node that is down is answered like a hold, since an agent explores every action."""
        nodes = list(self._view.nodes.values())
        if not (np.issubdtype(np.asarray(action).dtype, np.integer) and 0 <= action <= len(nodes)):
            raise InputError(f"an action is a whole number from 0 to {len(nodes)}, not {action!r}")
        task = self.waiting.pop()
        if action < len(nodes) and (node := nodes[int(action)]).up:
            self._assignments[task.id] = node.name
            self._added[node.name].append(task)
        else:
            self._held = True

    def decision(self) -> Decision:
        return Decision(self._assignments, wake_s=_HOLD_S if self._held else None)


class Policy:
    """A function from an observation to an action, as a strategy. `kinds` is the environment's."""

    def __init__(self, act: Callable[[Observation], Any], kinds: Sequence[str]) -> None:
        self._act, self._kinds = act, tuple(kinds)

    def decide(self, view: View) -> Decision:
        turn = _Round(view, self._kinds)
        while turn.waiting:
            turn.act(self._act(turn.observe()))
        return turn.decision()


class OffloadingEnv(gymnasium.Env[Observation, np.int64]):
    """An episode is a testbed's workload, and a step sends one ready task to a node.

    The last action holds the task back. The rewards of an episode add up to minus its batches'
    makespans, less `hazard_cost_s` for each hazard that a run of a task met. An episode in which
    the agent keeps the whole cluster idle for five minutes is truncated.
    """

    def __init__(
        self,
        testbed: Testbed | None = None,
        *,
        graph: nx.DiGraph | None = None,
        hazard_cost_s: float = 1.0,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"this environment draws nothing, so no render_mode {render_mode!r}")
        self._testbed, self._graph = testbed or Testbed.default(), graph
        self._hazard_cost_s = hazard_cost_s
        self.kinds = workload.kinds(self._testbed.workload, graph)
        nodes = len(self._testbed.nodes)
        each = _NODE_FEATURES + _ROOM_FEATURES * self._testbed.shared
        size = len(self.kinds) + _TASK_FEATURES + each * nodes
        self.observation_space = gymnasium.spaces.Box(-_LIMIT, _LIMIT, (size,), np.float32)
        self.action_space = gymnasium.spaces.Discrete(nodes + 1)
        self._simulation: Simulation | None = None

    @property
    def view(self) -> View:
        """All that a strategy would see, for observations and rewards of your own."""
        return self._begun().view

    def outcome(self) -> Outcome:
        """The records so far, and the batches that have ended."""
        return self._begun().outcome()

    def action_masks(self) -> NDArray[np.bool_]:
        """Which nodes are up, and True for the hold."""
        return np.array([*(node.up for node in self.view.nodes.values()), True])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """A seed gives the tasks, noise and failures that it gives `sim.simulate`."""
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        self._simulation = Simulation(self._testbed, "agent", seed, self._graph, signals=False)
        self._paid_s, self._paid_rows, self._idle_rounds = self.view.now_s, 0, 0
        self._next_round()
        return self._round.observe(), self._info()

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        simulation = self._begun()
        if not self._round.waiting:
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset")
        self._round.act(action)
        if not self._round.waiting:
            decision = self._round.decision()
            idle = not decision.assignments and not simulation.cluster.running
            self._idle_rounds = self._idle_rounds + 1 if idle else 0
            simulation.apply(decision)
            self._next_round()
        rows = self.view.records_since(self._paid_rows, signals=False)
        hazards = sum(row[name] for row in rows for name in HAZARDS)
        cost = self.view.now_s - self._paid_s + self._hazard_cost_s * hazards
        self._paid_s, self._paid_rows = self.view.now_s, self._paid_rows + len(rows)
        ended, truncated = not self._round.waiting, self._idle_rounds >= _MOST_IDLE_ROUNDS
        return self._round.observe(), -cost, ended, truncated, self._info()

    def _next_round(self) -> None:
        simulation = self._begun()
        while simulation.advance() and not simulation.view.ready:
            simulation.apply(Decision())
        self._round = _Round(simulation.view, self.kinds)

    def _info(self) -> dict[str, Any]:
        return {"action_mask": self.action_masks().astype(np.int8)}

    def _begun(self) -> Simulation:
        if self._simulation is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._simulation


gymnasium.register("fogcast/Offloading-v0", entry_point=f"{__name__}:OffloadingEnv")
